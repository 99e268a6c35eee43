"""The current sensor."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bms.pack.section import AnyCase, Section
from bms.pack.sensors import AUX_INPUTS

_HEADROOM_V = 0.3  # a Hall sensor stops 0.25 V short of its rails, and has an offset
# As shares of a current sensor's range.
_ANALOG_SENSOR_DRIFT = 0.006
_CAN_SENSOR_DRIFT = 0.001
_DHAB_DISAGREEMENT = 0.03
_HIGHEST_SUPPLY_SHARE = 1.1
_CONTROLLER_FULL_SCALE_V = 3.3
_DHAB_GAIN_TOLERANCE = 0.1  # more than calibration explains
_DHAB_KEYS = ("narrow_range_a", "narrow_gain_v_per_a", "range_a", "gain_v_per_a")
_DHAB_PARTS = {
    "s118": (30, 0.0667, 350, 0.0057),
    "s124": (75, 0.0267, 500, 0.004),
    "s133": (75, 0.0267, 750, 0.00267),
}

_Kind = Literal["hall", "shunt", "dhab", "ivt-s", "lem-cab", "none"]


class Current(Section):
    """The pack's current sensor."""

    sensor: Annotated[_Kind, AnyCase] = Field(
        description="`hall`, `shunt` (with an amplifier), `dhab` (two ranges), `ivt-s`, `lem-cab`, "
        "or `none`, which leaves current unprotected."
    )
    range_a: float = Field(default=500, gt=0, le=5000, description="Measuring range, either way.")
    inverted: bool = Field(default=False, description="The sensor reads discharge as negative.")
    offset_error_a: float = Field(
        default=0.5,
        ge=0,
        le=50,
        description="Error at zero: after zeroing with relay control, else raw.",
    )
    gain_error: float = Field(default=0.01, ge=0, le=0.2, description="Relative error.")
    max_offset_a: float = Field(
        default=5,
        gt=0,
        le=100,
        description="More than this with the relays open is a real current.",
    )
    input: Annotated[Literal["aux", "controller"], AnyCase] = Field(
        default="aux",
        description="Analog: read by a monitor (`aux`) or by the `controller`. For a DHAB "
        "the default is `controller`.",
    )
    monitor: int = Field(default=0, ge=0, le=15, description="On AUX: which monitor.")
    aux: int = Field(default=7, ge=0, lt=AUX_INPUTS, description="On AUX: which input.")
    zero_v: float = Field(default=2.5, ge=0.5, le=4.5, description="Analog: output at no current.")
    gain_v_per_a: float = Field(
        default=0.004,
        ge=2e-4,
        le=1,
        description="Analog: sensitivity; of a DHAB, its wide channel's.",
    )
    supply_v: float = Field(default=5.0, ge=3, le=5, description="Analog: its supply.")
    divider: float = Field(
        default=0.6,
        gt=0.1,
        le=1,
        description="On the controller: ratio of the divider before the pin.",
    )
    shunt_ohm: float | None = Field(
        default=None, ge=1e-6, le=0.1, description="Shunt: its resistance."
    )
    amplifier_gain: float | None = Field(
        default=None,
        ge=1,
        le=2000,
        description="Shunt: its amplifier's gain. The two set `gain_v_per_a`.",
    )
    part: Annotated[Literal["s118", "s124", "s133"], AnyCase] = Field(
        default="s124", description="DHAB: `s118`, `s124` or `s133`. It sets both ranges and gains."
    )
    narrow_range_a: float = Field(
        default=75, gt=0, le=1000, description="DHAB: range of its narrow channel."
    )
    narrow_gain_v_per_a: float = Field(
        default=0.0267, ge=2e-4, le=1, description="DHAB: sensitivity of that channel."
    )
    disagreement_a: float | None = Field(
        default=None,
        gt=0,
        le=200,
        description="DHAB: the most that its channels may differ by. Without: 3 % of `range_a`.",
    )
    supply_divider: float = Field(
        default=0.5, gt=0.1, le=0.9, description="DHAB: ratio of the divider on its supply."
    )
    narrow_aux: int = Field(
        default=6, ge=0, lt=AUX_INPUTS, description="DHAB on AUX: the narrow channel's input."
    )
    supply_aux: int = Field(
        default=5, ge=0, lt=AUX_INPUTS, description="DHAB on AUX: the supply's input."
    )
    can_id: int | None = Field(
        default=None,
        ge=0,
        le=0x7FF,
        description="CAN: identifier of the current frame, if changed.",
    )
    little_endian: bool = Field(default=False, description="IVT-S: the byte order was switched.")

    @property
    def is_analog(self) -> bool:
        return self.sensor in ("hall", "shunt", "dhab")

    @property
    def on_aux(self) -> bool:
        return self.is_analog and self.input == "aux"

    @property
    def on_controller(self) -> bool:
        return self.is_analog and self.input == "controller"

    @property
    def aux_inputs(self) -> dict[str, int]:
        """The AUX inputs that it takes, by their key. A DHAB's are wide, narrow and supply."""
        if not self.on_aux:
            return {}
        if self.sensor == "dhab":
            return {"aux": self.aux, "narrow_aux": self.narrow_aux, "supply_aux": self.supply_aux}
        return {"aux": self.aux}

    @property
    def most_disagreement_a(self) -> float:
        return self.disagreement_a or _DHAB_DISAGREEMENT * self.range_a

    @property
    def on_can(self) -> bool:
        return self.sensor in ("ivt-s", "lem-cab")

    @property
    def drift_a(self) -> float:
        """How far the zero may wander with temperature and time, after it has been learnt."""
        return self.range_a * (_CAN_SENSOR_DRIFT if self.on_can else _ANALOG_SENSOR_DRIFT)

    def error_at(self, amps: float) -> float:
        """The most by which a reading of this current may be off."""
        drift_a = 0 if self.sensor == "none" else self.drift_a
        return self.offset_error_a + drift_a + self.gain_error * abs(amps)

    def within_range(self, amps: float) -> float:
        """A limit, capped at the end of the range, where the sensor may be hiding any current."""
        return amps if self.sensor == "none" else min(amps, self.range_a)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_from_the_parts(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        sensor = str(given.get("sensor")).strip().lower()
        if sensor == "dhab":
            # LEM writes "S/124".
            part = str(given.get("part", "s124")).strip().lower().replace("/", "")
            figures = dict(zip(_DHAB_KEYS, _DHAB_PARTS.get(part, ()), strict=False))
            return {"input": "controller"} | figures | given | {"part": part}
        ohm = given.get("shunt_ohm")
        gain = given.get("amplifier_gain")
        if sensor == "shunt" and isinstance(ohm, int | float) and isinstance(gain, int | float):
            return {"gain_v_per_a": ohm * gain} | given
        return given

    @model_validator(mode="after")
    def _figures_agree(self) -> Self:
        if self.sensor == "shunt":
            self._check_shunt()
        if self.sensor == "dhab":
            self._check_dhab()
        if self.is_analog:
            self._check_swing("range_a", "gain_v_per_a")
        return self

    def _check_swing(self, range_key: str, gain_key: str) -> None:
        swing_v = min(self.zero_v, self.supply_v - self.zero_v) - _HEADROOM_V
        needed_v = getattr(self, range_key) * getattr(self, gain_key)
        if needed_v > swing_v + 1e-9:
            raise ValueError(
                f"{range_key} times {gain_key} is {needed_v:g} V, but the output saturates at "
                f"about {swing_v:g} V from zero_v; lower {range_key}"
            )

    def _check_shunt(self) -> None:
        if self.shunt_ohm is None and self.amplifier_gain is None:
            if "gain_v_per_a" not in self.model_fields_set:
                raise ValueError("a shunt needs shunt_ohm and amplifier_gain, or gain_v_per_a")
        elif self.shunt_ohm is None or self.amplifier_gain is None:
            raise ValueError("give both shunt_ohm and amplifier_gain")
        elif abs(self.shunt_ohm * self.amplifier_gain / self.gain_v_per_a - 1) > 1e-3:
            raise ValueError("gain_v_per_a is not shunt_ohm times amplifier_gain; leave it out")
        self._check_divider("divider")

    def _check_dhab(self) -> None:
        # The default part is exempt: its figures may be replaced by those of any other DHAB.
        part_gain_v_per_a = _DHAB_PARTS[self.part][-1]
        differs = abs(self.gain_v_per_a / part_gain_v_per_a - 1) > _DHAB_GAIN_TOLERANCE
        if differs and self.part != "s124":
            raise ValueError(
                f"gain_v_per_a is {self.gain_v_per_a:g}, but the {self.part} gives "
                f"{part_gain_v_per_a:g}; leave gain_v_per_a and range_a out"
            )
        if self.narrow_range_a >= self.range_a or self.narrow_gain_v_per_a <= self.gain_v_per_a:
            raise ValueError(
                "range_a and gain_v_per_a are for a DHAB's wide channel, so narrow_range_a must "
                "be smaller, and narrow_gain_v_per_a larger"
            )
        if self.most_disagreement_a > self.narrow_range_a / 2:
            raise ValueError("disagreement_a must be at most half of narrow_range_a")
        if len(set(self.aux_inputs.values())) < len(self.aux_inputs):
            raise ValueError("aux, narrow_aux and supply_aux must be three different inputs")
        self._check_swing("narrow_range_a", "narrow_gain_v_per_a")
        self._check_divider("divider")
        self._check_divider("supply_divider", _HIGHEST_SUPPLY_SHARE)

    def _check_divider(self, key: str, supply_share: float = 1) -> None:
        pin_v = self.supply_v * supply_share * getattr(self, key)
        if self.on_controller and pin_v > _CONTROLLER_FULL_SCALE_V + 1e-9:
            raise ValueError(
                f"{key} lets {pin_v:.2f} V reach the controller, which reads up to "
                f"{_CONTROLLER_FULL_SCALE_V:g} V; lower it"
            )

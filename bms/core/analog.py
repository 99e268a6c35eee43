"""The analog current sensors and the DC link's voltage divider."""

from collections.abc import Sequence
from typing import NamedTuple

from bms.core.integers import clamp, divide
from bms.core.pins import ADC_FULL_SCALE_MV
from bms.pack.current_sensor import Current
from bms.pack.wiring import Relays

# A saturated Hall sensor stops about 0.25 V from either rail; only a wiring fault gets closer.
# A shunt's amplifier gets closer too, and the core tells the two apart by the cells' voltage.
_RAIL_MARGIN_V = 0.15
# A DHAB's supply, as shares of the nominal one. Beyond them it is not trusted to follow it.
_LOWEST_SUPPLY = 0.8
_HIGHEST_SUPPLY = 1.12
# As shares of the narrow range: its reading gives way to the wide one's between the first two.
_BLEND_FROM = 0.8
_BLEND_TO = 0.9
_LEARN_BELOW = 0.25
BLEND_PARTS = 16
WIDE_ZEROING_SAMPLES = 64
SCALING_STEP_UV = 100  # so that the product of two voltages fits 32 bits


class CurrentReading(NamedTuple):
    """What an analog sensor says. One at a rail has failed, but still gives that current."""

    current_ma: int | None
    failed: bool


class Channel(NamedTuple):
    """Converts one output of a sensor. Voltages are at the input, behind any divider."""

    lowest_uv: int
    highest_uv: int
    zero_uv: int
    uv_per_a: int
    inverted: bool

    @classmethod
    def of(cls, current: Current, *, narrow: bool = False) -> "Channel":
        uv_per_v = 1e6 if current.on_aux else 1e6 * current.divider
        full_scale_uv = 5e6 if current.on_aux else ADC_FULL_SCALE_MV * 1e3
        margin_uv = _RAIL_MARGIN_V * uv_per_v
        gain_v_per_a = current.narrow_gain_v_per_a if narrow else current.gain_v_per_a
        return cls(
            lowest_uv=round(margin_uv),
            highest_uv=round(min(current.supply_v * uv_per_v, full_scale_uv) - margin_uv),
            zero_uv=round(current.zero_v * uv_per_v),
            uv_per_a=round(gain_v_per_a * uv_per_v),
            inverted=current.inverted,
        )

    def read(self, inputs_uv: Sequence[int]) -> CurrentReading:
        """Converts the sensor's one input."""
        (input_uv,) = inputs_uv
        current_ma = divide((input_uv - self.zero_uv) * 1000, self.uv_per_a)
        at_a_rail = not self.lowest_uv <= input_uv <= self.highest_uv
        return CurrentReading(-current_ma if self.inverted else current_ma, at_a_rail)


class DhabLimits(NamedTuple):
    """The figures by which a DHAB's channels are checked and joined."""

    supply_uv: int  # nominal, at the input
    lowest_supply_uv: int
    highest_supply_uv: int
    narrow_range_ma: int
    disagreement_ma: int
    learn_below_ma: int
    blend_from_ma: int
    blend_span_ma: int

    @classmethod
    def of(cls, current: Current) -> "DhabLimits":
        supply_uv = current.supply_v * current.supply_divider * 1e6
        range_ma = current.narrow_range_a * 1000
        return cls(
            supply_uv=round(supply_uv),
            lowest_supply_uv=round(_LOWEST_SUPPLY * supply_uv),
            highest_supply_uv=round(_HIGHEST_SUPPLY * supply_uv),
            narrow_range_ma=round(range_ma),
            disagreement_ma=round(current.most_disagreement_a * 1000),
            learn_below_ma=round(_LEARN_BELOW * range_ma),
            blend_from_ma=round(_BLEND_FROM * range_ma),
            blend_span_ma=max(round((_BLEND_TO - _BLEND_FROM) * range_ma), 1),
        )


class Dhab:
    """Joins a dual-range sensor's two outputs into one current, and checks each by the other.

    At small currents it learns the wide channel's zero from the narrow one.
    """

    def __init__(self, current: Current) -> None:
        self._wide = Channel.of(current)
        self._narrow = Channel.of(current, narrow=True)
        self._limits = DhabLimits.of(current)
        self._wide_offset_ua = 0
        self._samples = 0

    def read(self, inputs_uv: Sequence[int]) -> CurrentReading:
        """Converts the inputs of the wide channel, the narrow one and the supply."""
        wide_uv, narrow_uv, supply_uv = inputs_uv
        limits = self._limits
        if not limits.lowest_supply_uv <= supply_uv <= limits.highest_supply_uv:
            return _FAILED
        wide = self._wide.read([self._at_nominal_supply_uv(wide_uv, supply_uv)])
        narrow = self._narrow.read([self._at_nominal_supply_uv(narrow_uv, supply_uv)])
        wide_ma = wide.current_ma or 0
        narrow_ma = narrow.current_ma or 0
        # Beyond the narrow range, both only have to say so. The narrow one may stop at its rail:
        # if that is a broken wire, the two disagree as soon as its reading would be used.
        excess_ma = self._in_narrow_range(wide_ma) - self._in_narrow_range(narrow_ma)
        if wide.failed or abs(excess_ma) > limits.disagreement_ma:
            return _FAILED
        if abs(narrow_ma) < limits.learn_below_ma:
            self._samples = min(self._samples + 1, WIDE_ZEROING_SAMPLES)
            self._wide_offset_ua += divide(excess_ma * 1000 - self._wide_offset_ua, self._samples)
        wide_ma -= divide(self._wide_offset_ua, 1000)
        # By the larger, or a narrow channel that sticks near its end would hide any current.
        larger_ma = max(abs(narrow_ma), abs(wide_ma))
        blended_ma = clamp(larger_ma - limits.blend_from_ma, 0, limits.blend_span_ma)
        wide_parts = blended_ma * BLEND_PARTS // limits.blend_span_ma
        current_ma = narrow_ma + divide((wide_ma - narrow_ma) * wide_parts, BLEND_PARTS)
        return CurrentReading(current_ma, failed=False)

    def _at_nominal_supply_uv(self, input_uv: int, supply_uv: int) -> int:
        """Both the zero and the gain follow the supply."""
        step = SCALING_STEP_UV
        return input_uv // step * (self._limits.supply_uv // step) // (supply_uv // step) * step

    def _in_narrow_range(self, current_ma: int) -> int:
        return clamp(current_ma, -self._limits.narrow_range_ma, self._limits.narrow_range_ma)


_FAILED = CurrentReading(None, failed=True)


def converter_for(current: Current) -> Channel | Dhab:
    """What turns the voltages of this analog sensor's inputs into a current."""
    return Dhab(current) if current.sensor == "dhab" else Channel.of(current)


def dc_link_mv(relays: Relays, pin_mv: int) -> int:
    """The DC link's voltage, from that at the controller's pin."""
    return pin_mv * round(relays.link_full_scale_v * 10) // (ADC_FULL_SCALE_MV // 100)

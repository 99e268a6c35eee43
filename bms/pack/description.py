"""The whole pack description, and the figures that follow from it."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from bms.pack.cells import Cell
from bms.pack.current_sensor import Current
from bms.pack.declared import Declared, Statement
from bms.pack.fan import Fan
from bms.pack.hook import Hook
from bms.pack.imd import Imd
from bms.pack.inverter import Inverter
from bms.pack.layout import Layout, cell_inputs
from bms.pack.mapped_layout import MappedMessage
from bms.pack.mappings import MOST_MAPPINGS, MessageMapping
from bms.pack.pins import Pins
from bms.pack.policy import (
    Balancing,
    Charger,
    Limits,
    default_balancing,
    default_charger,
    default_limits,
)
from bms.pack.section import AnyCase, Section
from bms.pack.sensor_map import PlacedSensor, placed_sensors
from bms.pack.sensors import Temperatures
from bms.pack.wiring import LONGEST_TIME_CONSTANT_S, Bench, Can, ChainWiring, Relays, Trim

FORMAT = 1
MAX_NAME_LENGTH = 64
_DERIVED: Any = Field(default_factory=dict, validate_default=True)


class Pack(Section):
    """One pack. Make it with `load_pack` or `parse_pack`."""

    format: Literal[1] = Field(default=1, description="Version of this file's format.")
    name: str = Field(
        default="pack", min_length=1, max_length=MAX_NAME_LENGTH, description="Shown in every view."
    )
    rules: str = Field(default="fs-2026", description="Rule edition, or a file that amends one.")
    battery: Annotated[Literal["tractive", "low-voltage"], AnyCase] = Field(
        default="tractive", description="`tractive` or `low-voltage`: which rules judge it."
    )
    cell: Cell
    layout: Layout
    temperatures: Temperatures
    current: Current
    chain: ChainWiring = ChainWiring()
    bench: Bench = Bench()
    relays: Relays | None = None
    limits: Limits = _DERIVED
    balancing: Balancing = _DERIVED
    charger: Charger = _DERIVED
    can: Can = Can()
    inverter: Inverter | None = None
    imd: Imd | None = None
    fan: Fan | None = None
    mappings: tuple[MessageMapping, ...] = Field(default=(), max_length=MOST_MAPPINGS)
    pins: Pins = Pins()
    declared: Declared = Declared()
    # Kept out of the digest, so that signing off a rule needs no new image.
    checked: tuple[Statement, ...] = Field(default=(), exclude=True)
    trims: tuple[Trim, ...] = ()

    _document: Mapping[str, Any] = PrivateAttr(default_factory=dict)
    _path: Path | None = PrivateAttr(None)
    _hook: Hook | None = PrivateAttr(None)
    _first_cell: int = PrivateAttr(1)
    _first_sensor: int = PrivateAttr(1)
    _first_segment: int = PrivateAttr(1)

    @property
    def path(self) -> Path | None:
        """The user's file; None for a shipped pack."""
        return self._path

    @property
    def hook(self) -> Hook | None:
        """The team's own C, from `with_hook`. It goes into the image, but not into `digest`."""
        return self._hook

    @property
    def first_cell(self) -> int:
        """The number that people know the lowest cell by. Above 1 only for a segment alone."""
        return self._first_cell

    @property
    def first_sensor(self) -> int:
        """Likewise for the first temperature sensor."""
        return self._first_sensor

    @property
    def first_segment(self) -> int:
        """Likewise for the first segment."""
        return self._first_segment

    def gives(self, key: str) -> bool:
        """Whether the file itself sets a key such as `cell.max_v`, and no preset or default."""
        section, _, name = key.partition(".")
        return name in self._document.get(section, {})

    @cached_property
    def cells_per_monitor(self) -> tuple[int, ...]:
        return self.layout.cells_per_monitor

    @cached_property
    def sensors_per_monitor(self) -> tuple[int, ...]:
        addresses = [sensor.monitor for sensor in self.sensors]
        return tuple(addresses.count(address) for address in range(len(self.cells_per_monitor)))

    @cached_property
    def cell_inputs(self) -> tuple[tuple[int, ...], ...]:
        """By address, the input that each of a monitor's cells is on. Inputs count from 1."""
        return tuple(map(cell_inputs, self.cells_per_monitor, self.layout.skipped_per_monitor))

    @cached_property
    def inputs_per_monitor(self) -> tuple[int, ...]:
        """By address, the cell inputs up to the highest in use, skipped ones included."""
        return tuple(max(inputs, default=0) for inputs in self.cell_inputs)

    @property
    def skips_inputs(self) -> bool:
        return self.inputs_per_monitor != self.cells_per_monitor

    @cached_property
    def busbar_taps(self) -> tuple[int, ...]:
        """The taps at which a busbar has an input to itself, and so a wire at each of its ends."""
        skipped = self.layout.skipped_per_monitor
        below_a_busbar = [
            number + 1 in skipped[address]
            for address, inputs in enumerate(self.cell_inputs)
            for number in inputs
        ]
        return tuple(tap for tap, is_below in enumerate(below_a_busbar, 1) if is_below)

    @cached_property
    def sensors(self) -> tuple[PlacedSensor, ...]:
        """Every temperature sensor that has a number, in that order."""
        return placed_sensors(self.layout, self.temperatures)

    @cached_property
    def sensors_in_use(self) -> tuple[int, ...]:
        """The numbers of the sensors that protect the pack."""
        return tuple(number for number, sensor in enumerate(self.sensors, 1) if sensor.in_use)

    @property
    def cell_count(self) -> int:
        """Cells in series."""
        return sum(self.cells_per_monitor)

    @property
    def sensor_count(self) -> int:
        """Sensors that have a number, whether in use or not."""
        return len(self.sensors)

    @property
    def capacity_ah(self) -> float:
        return self.cell.capacity_ah * self.layout.parallel

    @property
    def controls_relays(self) -> bool:
        return self.relays is not None and self.relays.control

    @cached_property
    def sensor_cells(self) -> tuple[int, ...]:
        """The number of the cell that each temperature sensor sits on."""
        return tuple(sensor.cell for sensor in self.sensors)

    @property
    def charging_bitrate(self) -> int:
        return self.charger.bitrate or self.can.bitrate

    @cached_property
    def inverter_messages(self) -> tuple[MappedMessage, ...]:
        """The messages that carry the limits to the inverters."""
        period_s = max(self.chain.scan_s, self.can.status_s)
        return tuple(self.inverter.laid_out(period_s)) if self.inverter else ()

    @cached_property
    def mapped_messages(self) -> tuple[MappedMessage, ...]:
        """The messages of `mappings`, as their DBC files lay them out."""
        folder = self.path.parent if self.path else Path()
        counts = {"cell": self.cell_count, "sensor": self.sensor_count}
        return tuple(
            message
            for mapping in self.mappings
            for message in mapping.laid_out(folder, self.chain.scan_s, counts)
        )

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content, in hexadecimal. Comments and the order of keys do not count."""
        content = self.model_dump_json(exclude_defaults=True)
        content += "".join(message.fingerprint for message in self.mapped_messages)
        return hashlib.sha256(content.encode()).hexdigest()

    @field_validator("name")
    @classmethod
    def _is_one_line(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("must be one line of printable text")
        return name

    @field_validator("limits", "balancing", "charger", mode="before")
    @classmethod
    def _fill_in_from_the_cell(cls, given: Any, info: ValidationInfo) -> Any:
        known = info.data
        if not isinstance(given, dict) or not {"cell", "layout"} <= known.keys():
            return given
        cell = known["cell"]
        parallel = known["layout"].parallel
        defaults = {}
        if info.field_name == "limits" and {"temperatures", "current"} <= known.keys():
            defaults = default_limits(
                given, cell, parallel, known["temperatures"], known["current"]
            )
        elif info.field_name == "balancing":
            defaults = default_balancing(cell, parallel)
        elif info.field_name == "charger" and {"limits", "current"} <= known.keys():
            defaults = default_charger(cell, parallel, known["limits"], known["current"])
        return defaults | given

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        problem = (
            self._wiring_problem()
            or self._policy_problem()
            or self._charger_problem()
            or self._fan_problem()
        )
        if problem:
            raise ValueError(problem)
        return self

    def _wiring_problem(self) -> str | None:
        current = self.current
        monitors = len(self.cells_per_monitor)
        taken = {sensor.aux for sensor in self.sensors if sensor.monitor == current.monitor}
        if current.on_aux and current.monitor >= monitors:
            return f"current.monitor: the chain has addresses 0 to {monitors - 1}"
        for key, aux in current.aux_inputs.items():
            if aux in taken:
                return (
                    f"current.{key}: AUX{aux} already reads a temperature; use a higher input, "
                    "fewer sensors or a multiplexer"
                )
        selects = 1 << self.bench.output_gpio < self.temperatures.mux_positions
        if self.bench.output == "gpio" and selects:
            return "bench.output_gpio: that GPIO selects the multiplexers; use GPIO 4 or 5"
        if self.relays and self.relays.link_sensor == "ivt-s" and current.sensor != "ivt-s":
            return "relays.link_sensor: 'ivt-s' needs current.sensor = 'ivt-s'"
        addresses = [trim.monitor for trim in self.trims]
        if len(set(addresses)) != len(addresses) or any(a >= monitors for a in addresses):
            return f"trims: each of the monitors 0 to {monitors - 1} may appear once"
        return None

    def _charger_problem(self) -> str | None:
        if self.relays is None or self.charger.link_capacitance_f is None:
            return None
        seconds = self.relays.precharge_ohm * self.charger.link_capacitance_f
        if seconds > LONGEST_TIME_CONSTANT_S:
            return f"charger.link_capacitance_f: R times C is {seconds:g} s; is it in farads?"
        return None

    def _fan_problem(self) -> str | None:
        if self.fan is None:
            return None
        if not self.sensors_in_use:
            return "fan: it follows the hottest sensor, and this pack has none in use"
        trip_c = max(self.limits.discharge_max_c, self.limits.charge_max_c)
        if self.fan.on_c >= trip_c:
            return f"fan.on_c: the pack trips at {trip_c:g} °C, so start the fan below that"
        return None

    def _policy_problem(self) -> str | None:
        if self.chain.timeout_s < 2 * self.chain.scan_s:
            return "chain.timeout_s: must be at least twice scan_s, or one late scan would trip"
        if self.charger.cell_v > self.limits.overvoltage_v - 0.015:
            return "charger.cell_v: must be at least 0.015 V below limits.overvoltage_v"
        if self.charger.end_a >= self.charger.current_a:
            return "charger.end_a: must be below charger.current_a"
        if self.balancing.min_cell_v <= self.limits.undervoltage_v:
            return "balancing.min_cell_v: must be above limits.undervoltage_v"
        one_cell_w = self.cell.max_v**2 / self.balancing.resistor_ohm
        if one_cell_w > self.balancing.board_w:
            return f"balancing.board_w: one bleed resistor alone takes {one_cell_w:.2f} W"
        return None

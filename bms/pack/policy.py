"""Limits, balancing and charging, with the defaults that follow from the cell."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bms.pack.cells import Cell
from bms.pack.current_sensor import Current
from bms.pack.section import AnyCase, Section
from bms.pack.sensors import Temperatures

RULES_CEILING_C = 60
LONGEST_PULSE_S = 15  # what the firmware's timers can hold
DEFAULT_VOLTAGE_ERROR_V = 0.01


class Limits(Section):
    """Trip levels as measured. Left out, each is the cell's rating moved inward by the error."""

    voltage_error_v: float = Field(
        default=DEFAULT_VOLTAGE_ERROR_V, ge=0, le=0.2, description="Error of a cell reading."
    )
    overvoltage_v: float = Field(ge=2, le=4.8, description="Highest cell voltage.")
    undervoltage_v: float = Field(ge=1, le=4.2, description="Lowest cell voltage.")
    charge_min_c: float = Field(ge=-60, le=45, description="Coldest while charging.")
    charge_max_c: float = Field(ge=0, le=110, description="Hottest while charging.")
    discharge_min_c: float = Field(ge=-60, le=45, description="Coldest otherwise.")
    discharge_max_c: float = Field(ge=0, le=110, description="Hottest otherwise.")
    discharge_a: float = Field(gt=0, le=5000, description="Continuous pack current.")
    discharge_pulse_a: float = Field(gt=0, le=5000, description="Highest pack current.")
    discharge_pulse_s: float = Field(
        ge=0, le=LONGEST_PULSE_S, description="Time allowed between the two."
    )
    charge_a: float = Field(gt=0, le=5000, description="Continuous charge or regeneration.")
    charge_pulse_a: float = Field(gt=0, le=5000, description="Highest charge or regeneration.")
    charge_pulse_s: float = Field(
        ge=0, le=LONGEST_PULSE_S, description="Time allowed between the two."
    )
    power_w: float = Field(
        default=78e3, gt=0, le=2e6, description="Cap on the published power limit."
    )
    warning_v: float = Field(
        default=0.02, ge=0, le=0.5, description="Warn this far from a voltage limit."
    )
    warning_c: float = Field(
        default=2, ge=0, le=20, description="Warn this far from a temperature limit."
    )
    warning_current: float = Field(
        default=0.95, ge=0.5, le=1, description="Warn above this part of the continuous current."
    )
    persistence_s: float = Field(
        default=0.15,
        ge=0,
        le=10,
        description="How long a voltage, current or sensor fault must last.",
    )
    temperature_persistence_s: float = Field(
        default=0.45, ge=0, le=10, description="How long a temperature must be out of its window."
    )
    output_delay_s: float = Field(
        default=0.01, ge=0, le=2, description="From the decision to the open contact."
    )
    sleep_after_s: float = Field(
        default=0,
        ge=0,
        le=1e6,
        description="Sleep, unmonitored, after this long idle; 0 for never.",
    )
    sleep_on_request: bool = Field(
        default=True, description="Obey a `sleep` request over CAN. The FS rules need `false`."
    )

    @model_validator(mode="after")
    def _windows_are_open(self) -> Self:
        for low, high, room in (
            ("undervoltage_v", "overvoltage_v", 0.1),
            ("charge_min_c", "charge_max_c", 1),
            ("discharge_min_c", "discharge_max_c", 1),
            ("discharge_a", "discharge_pulse_a", 0),
            ("charge_a", "charge_pulse_a", 0),
        ):
            if getattr(self, low) + room > getattr(self, high):
                raise ValueError(
                    f"{low} ({getattr(self, low):g}) must be below {high} ({getattr(self, high):g})"
                )
        return self


def published_a(limit_a: float, limits: Limits, current: Current) -> float:
    """Returns the most that is offered under a trip level.

    It stays below the warning level despite the sensor's error.
    """
    warning_a = current.within_range(limit_a) * limits.warning_current
    return max(warning_a - current.error_at(warning_a), warning_a / 2)


def default_limits(
    given: dict[str, object], cell: Cell, parallel: int, sensors: Temperatures, current: Current
) -> dict[str, float]:
    """Returns the cell's ratings as trip levels, moved inward by the measurement error."""

    def figure(key: str, otherwise: float) -> float:
        value = given.get(key)
        return value if isinstance(value, int | float) else otherwise

    def inward_a(cell_a: float) -> float:
        if current.sensor == "none":
            return min(cell_a * parallel, 5000)
        amps = min(cell_a * parallel, current.range_a)
        return int(max(amps - current.error_at(amps), amps / 2) * 100) / 100

    error_v = figure("voltage_error_v", DEFAULT_VOLTAGE_ERROR_V)
    defaults = {
        "overvoltage_v": round(cell.max_v - error_v, 6),
        "undervoltage_v": round(cell.min_v + error_v, 6),
    }
    for way in ("charge", "discharge"):
        coldest_c = getattr(cell, f"{way}_min_c")
        hottest_c = min(getattr(cell, f"{way}_max_c"), RULES_CEILING_C)
        continuous_a = figure(f"{way}_a", inward_a(getattr(cell, f"{way}_a")))
        pulse_a = getattr(cell, f"{way}_pulse_a")
        defaults |= {
            f"{way}_min_c": coldest_c + sensors.cold_error_c(coldest_c),
            f"{way}_max_c": hottest_c - sensors.total_error_c,
            f"{way}_a": continuous_a,
            f"{way}_pulse_a": max(inward_a(pulse_a), continuous_a) if pulse_a else continuous_a,
            f"{way}_pulse_s": min(getattr(cell, f"{way}_pulse_s"), LONGEST_PULSE_S),
        }
    return defaults


class Balancing(Section):
    """Passive balancing."""

    strategy: Annotated[Literal["voltage", "charge", "off"], AnyCase] = Field(
        default="voltage", description="By voltage, or by excess charge, which suits a flat curve."
    )
    start_v: float = Field(
        default=0.008, ge=0.002, le=1, description="Start this far above the lowest."
    )
    stop_v: float = Field(
        default=0.004, ge=0.001, le=1, description="Stop this far above the lowest."
    )
    min_cell_v: float = Field(ge=1.8, le=4.6, description="Never bleed a cell below this.")
    settle_s: float = Field(
        default=5,
        ge=0,
        le=7200,
        description="Rest, after start or current, before voltages are compared.",
    )
    rest_a: float = Field(gt=0, le=500, description="Below this the pack counts as resting.")
    resistor_ohm: float = Field(
        default=75, ge=2, le=10e3, description="Bleed resistor of one cell."
    )
    board_w: float = Field(
        default=2.0, gt=0, le=100, description="Mean bleed power allowed on one board."
    )
    die_max_c: float = Field(
        default=70, ge=20, le=90, description="A hotter monitor stops bleeding."
    )
    neighbours: bool = Field(default=True, description="Neighbouring cells may bleed together.")
    states: tuple[Annotated[Literal["standby", "charge", "drive"], AnyCase], ...] = Field(
        default=("standby", "charge"), description="States in which cells may bleed."
    )
    with_circuit_open: bool | None = Field(
        default=None,
        description="Bleed with the shutdown circuit open. Without: as the rules allow.",
    )

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.stop_v >= self.start_v:
            raise ValueError(f"stop_v ({self.stop_v:g}) must be below start_v ({self.start_v:g})")
        return self


def default_balancing(cell: Cell, parallel: int) -> dict[str, float]:
    capacity_ah = cell.capacity_ah * parallel
    return {
        "min_cell_v": round(cell.nominal_v - 0.2, 3),
        "rest_a": round(min(max(capacity_ah / 8, 1), 500), 3),
    }


class Charger(Section):
    """The charger, and how the pack is charged."""

    kind: Annotated[Literal["elcon", "brusa-nlg5", "plain"], AnyCase] = Field(
        default="elcon",
        description="'elcon' (also TC), 'brusa-nlg5', or 'plain': a supply with an enable input.",
    )
    current_a: float = Field(gt=0, le=500, description="The constant current.")
    cell_v: float = Field(ge=2, le=4.6, description="The highest cell is held at this voltage.")
    end_a: float = Field(gt=0, le=100, description="Charging ends when the taper falls to this.")
    link_capacitance_f: float | None = Field(
        default=None,
        ge=1e-6,
        le=0.1,
        description="On the DC link while charging. Without: a precharge cannot be too fast.",
    )
    address: int = Field(default=0xE5, ge=0, le=0xFF, description="An Elcon's own address.")
    bitrate: Literal[125_000, 250_000, 500_000, 1_000_000] | None = Field(
        default=None, description="Its bit rate. Without: `can.bitrate`."
    )
    power_w: float | None = Field(
        default=None, ge=10, le=200e3, description="Cap on the power into the pack."
    )
    mains_a: float = Field(default=16, ge=1, le=50, description="A Brusa's mains current limit.")


def default_charger(
    cell: Cell, parallel: int, limits: Limits, current: Current
) -> dict[str, float]:
    capacity_ah = cell.capacity_ah * parallel
    # Just below the live limit, since a plain supply is switched off when it reaches that.
    allowed_a = 0.99 * published_a(limits.charge_a, limits, current)
    current_a = min(capacity_ah * 0.75, limits.charge_a * 0.75, allowed_a, 500)
    return {
        "current_a": round(current_a, 2),
        "cell_v": round(limits.overvoltage_v - 0.03, 3),
        "end_a": round(min(max(capacity_ah / 20, 0.2), current_a / 2, 100), 2),
    }

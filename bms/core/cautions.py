"""What a valid description allows, but its user should hear about before a pack is connected."""

from collections.abc import Iterator, Mapping

from bms.core.budget import deadline_budget
from bms.core.parallel_groups import MOST_IN_PARALLEL
from bms.core.timing import LEAST_SENSE_OHM
from bms.errors import InputError
from bms.pack import Pack, changed
from bms.pack.policy import published_a
from bms.pack.sensors import VP_TOLERANCE_V, VP_V

_SHORTEST_SCAN_MS = 10
_SCAN_STEP_MS = 5


def cautions(pack: Pack) -> list[str]:
    """One sentence for each thing that the user should know."""
    return [
        *_beyond_the_preset(pack),
        *_beyond_the_data_sheet(pack),
        *_beyond_the_sensor(pack),
        *_inside_the_sensors_error(pack),
        *_plain_supply_too_strong(pack),
        *_unwatched_temperatures(pack),
        *_high_side_error(pack),
        *_no_undervoltage_comparator(pack),
        *_blind_end_taps(pack),
        *_unseen_lost_cells(pack),
        *_missed_deadlines(pack),
    ]


def charging_cautions(pack: Pack) -> list[str]:
    """The same for a pack that may be charged."""
    if not pack.controls_relays or pack.charger.link_capacitance_f is not None:
        return []
    return [
        "charger.link_capacitance_f is not given, so a precharge that is too fast, as with a "
        "bypassed resistor, is not noticed when charging"
    ]


def scan_that_fits_s(pack: Pack, deadlines_ms: Mapping[str, int] | None = None) -> float | None:
    """The longest scan period, below the pack's own, at which every budget meets its deadline.

    `deadlines_ms` replaces the usual deadlines, by the budget's name. None if no period will do.
    """
    own_ms = round(pack.chain.scan_s * 1000)
    for scan_ms in reversed(range(_SHORTEST_SCAN_MS, own_ms, _SCAN_STEP_MS)):
        try:
            budgets = deadline_budget(changed(pack, chain={"scan_s": scan_ms / 1000}))
        except InputError:
            continue
        if all(
            budget.total_ms <= (deadlines_ms or {}).get(budget.name, budget.deadline_ms)
            for budget in budgets
        ):
            return scan_ms / 1000
    return None


def _beyond_the_preset(pack: Pack) -> Iterator[str]:
    cell = pack.cell
    for key, preset_value in cell.loosened.items():
        yield (
            f"cell.{key} is {getattr(cell, key):g}, looser than the {preset_value:g} of the preset "
            f"{cell.preset}; confirm it against the cell's data sheet"
        )


def _beyond_the_data_sheet(pack: Pack) -> Iterator[str]:
    cell = pack.cell
    limits = pack.limits
    parallel = pack.layout.parallel
    charge_a = cell.charge_a * parallel
    discharge_a = cell.discharge_a * parallel
    charge_pulse_a = max(cell.charge_pulse_a * parallel, charge_a, limits.charge_a)
    discharge_pulse_a = max(cell.discharge_pulse_a * parallel, discharge_a, limits.discharge_a)
    beyond = {
        "overvoltage_v": limits.overvoltage_v > cell.max_v,
        "undervoltage_v": limits.undervoltage_v < cell.min_v,
        "charge_min_c": limits.charge_min_c < cell.charge_min_c,
        "charge_max_c": limits.charge_max_c > cell.charge_max_c,
        "charge_a": limits.charge_a > charge_a,
        "charge_pulse_a": limits.charge_pulse_a > charge_pulse_a,
        "discharge_min_c": limits.discharge_min_c < cell.discharge_min_c,
        "discharge_max_c": limits.discharge_max_c > cell.discharge_max_c,
        "discharge_a": limits.discharge_a > discharge_a,
        "discharge_pulse_a": limits.discharge_pulse_a > discharge_pulse_a,
    }
    for key, is_beyond in beyond.items():
        if is_beyond:
            yield f"limits.{key} lies beyond the cell's data sheet"


def _beyond_the_sensor(pack: Pack) -> Iterator[str]:
    if pack.current.sensor == "none":
        return
    range_a = pack.current.range_a
    for key in ("charge_pulse_a", "discharge_pulse_a"):
        if getattr(pack.limits, key) > range_a:
            yield (
                f"limits.{key} lies beyond what the current sensor can see, so {range_a:g} A trips"
            )


def _inside_the_sensors_error(pack: Pack) -> Iterator[str]:
    if pack.current.sensor == "none":
        return
    error_a = pack.current.error_at(0)
    for key in ("charge_a", "discharge_a"):
        if (limit_a := getattr(pack.limits, key)) <= error_a:
            yield (
                f"limits.{key} is {limit_a:g} A, but the current sensor may read {error_a:g} A "
                "at no current, which would trip; use a sensor of a smaller range"
            )


def _plain_supply_too_strong(pack: Pack) -> Iterator[str]:
    allowed_a = published_a(pack.limits.charge_a, pack.limits, pack.current)
    if pack.charger.kind == "plain" and pack.charger.current_a >= allowed_a:
        yield (
            f"charger.current_a is not below the live charge limit of {allowed_a:.2f} A, so the "
            "BMS will not run the plain supply; set both the supply and current_a lower"
        )


def _unwatched_temperatures(pack: Pack) -> Iterator[str]:
    if not pack.sensors_in_use:
        yield "no temperature sensor is in use, so nothing stops a cell that is too hot or too cold"
        return
    numbered = enumerate(pack.sensors, pack.first_sensor)
    if unused := [str(number) for number, sensor in numbered if not sensor.in_use]:
        yield f"temperatures.unused leaves sensor(s) {', '.join(unused)} unwatched"


def _high_side_error(pack: Pack) -> Iterator[str]:
    sensors = pack.temperatures
    if sensors.side != "high" or sensors.supply_v != VP_V or not pack.sensors_in_use:
        return
    hot_c = pack.cell.discharge_max_c
    read_v = sensors.volts_at(hot_c) * (1 - VP_TOLERANCE_V / VP_V)
    if read_v < sensors.volts_at(hot_c - sensors.error_c):
        yield (
            f"on the high side, the tolerance of the {VP_V:g} V rail alone is more than "
            f"temperatures.error_c at {hot_c:g} °C; raise it, or use a regulated supply"
        )


def _no_undervoltage_comparator(pack: Pack) -> Iterator[str]:
    if pack.skips_inputs and pack.chain.fault_line:
        yield (
            "a monitor that skips an input has its undervoltage comparator off, so FAULT_N does "
            "not report its low cells; the scan still does"
        )


def _blind_end_taps(pack: Pack) -> Iterator[str]:
    if pack.chain.sense_resistance_ohm < LEAST_SENSE_OHM:
        yield (
            f"with chain.sense_resistance_ohm below {LEAST_SENSE_OHM}, a monitor's top or bottom "
            "tap that is already open at power-up may not be found"
        )


def _unseen_lost_cells(pack: Pack) -> Iterator[str]:
    if pack.declared.underrated_links and pack.layout.parallel > MOST_IN_PARALLEL:
        yield (
            "declared.underrated_links asks for a trip on a blown link, but a lost cell can only "
            f"be seen with up to {MOST_IN_PARALLEL} in parallel"
        )


def _missed_deadlines(pack: Pack) -> Iterator[str]:
    for budget in deadline_budget(pack):
        if budget.total_ms > budget.deadline_ms:
            caution = (
                f"a {budget.name} fault may take {budget.total_ms} ms to trip; "
                f"its deadline is {budget.deadline_ms} ms"
            )
            if budget.name == "link":
                caution += ". Lost scans may then delay other trips as well"
            if scan_s := scan_that_fits_s(pack):
                caution += f". With chain.scan_s = {scan_s:g} every deadline is met"
            yield caution

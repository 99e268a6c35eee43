"""The faults to inject into one pack. Limits are crossed as the data sheet and rules set them."""

import math
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from bms.core.timing import scan_timing, split_channels
from bms.inspection.layout import segments_of, sensors_in_use
from bms.pack import Pack
from fsae_rules.editions import Figures

_SCANS_IN_A_ROUND = 4
_SQUEEZES_IN_A_ROUND = 2
_COLDEST_INJECTED_C = -59
_HIGHEST_INJECTED_A = 9000


class Edge(Enum):
    """The two ends of a car's tolerances; see `Tolerances.at_edge`."""

    LOW = "reads low"
    HIGH = "reads high"


class Case(NamedTuple):
    """One fault to inject, and the trip that must follow."""

    checks: tuple[str, ...]  # those for which it is evidence
    injections: tuple[str, ...]  # as for --inject, without the time
    kinds: tuple[str, ...]  # the first fault must be one of these
    place: dict[str, int]
    deadline_s: float
    state: str = "standby"
    phase: int = 0  # it begins just after this many more conversions
    edge: Edge | None = None  # of its tolerances, where the car is not as described

    @property
    def description(self) -> str:
        words = f"{' with '.join(self.injections)} in {self.state}"
        return f"{words}, on a car that {self.edge.value}" if self.edge else words


def cases_for(pack: Pack, rules: Figures, *, thorough: bool) -> list[Case]:
    """Each fault in each state, and at both edges of the car's tolerances.

    Unless `thorough`, each is tried once, and the states and the edges take turns.
    """
    states = ["standby", "precharge", "drive", "charge"]
    if not pack.controls_relays:
        states.remove("precharge")
    by_state = [_in_state(pack, rules, state) for state in states]
    if thorough:
        as_described = [case for cases in by_state for case in cases]
        return [*as_described, *_phases(pack, rules), *_at_the_edges(pack, rules)]
    edges = [None, *Edge]
    return [
        by_state[index % len(states)][index]._replace(edge=edges[index % len(edges)])
        for index in range(len(by_state[0]))
    ]


def _at_the_edges(pack: Pack, rules: Figures) -> list[Case]:
    """Each fault while driving, and the charging window, which is the only one that differs."""
    charging = [
        case for case in _in_state(pack, rules, "charge") if "trip-temperature" in case.checks
    ]
    cases = _in_state(pack, rules, "drive") + charging
    return [case._replace(edge=edge) for edge in Edge for case in cases]


def _case(check: str, injection: str, kind: str, deadline_s: float, **place: int) -> Case:
    """A case with one check, one injection and one right kind of fault."""
    return Case((check,), (injection,), (kind,), place, deadline_s)


def _in_state(pack: Pack, rules: Figures, state: str) -> list[Case]:
    cases: list[Case] = []
    for noisy in (False, True):
        cases += _voltage_limits(pack, rules, noisy)
        cases += _temperature_limits(pack, rules, noisy, charging=state == "charge")
        cases += _current_limits(pack, rules, noisy)
    cases += _sensor_wiring(pack, rules)
    cases += _bad_signals(pack, rules)
    cases += _each_segment(pack, rules)
    cases += _chain_cuts(pack, rules)
    # Not every edition asks for a trip on current.
    cases = [
        case if "trip-current" in case.checks else _also(case, "every-state") for case in cases
    ]
    return [case._replace(state=state) for case in cases]


def _also(case: Case, check: str) -> Case:
    """The case as evidence for one more check."""
    return case._replace(checks=(*case.checks, check))


def _voltage_limits(pack: Pack, rules: Figures, noisy: bool) -> Iterator[Case]:
    cell = pack.cell_count if noisy else 1
    noise = "~0.005" if noisy else ""
    beyond_v = {"overvoltage": pack.cell.max_v + 0.001, "undervoltage": pack.cell.min_v - 0.001}
    for kind, volts in beyond_v.items():
        injection = f"cell-voltage:{cell}={volts:.3f}{noise}"
        yield _case("trip-voltage", injection, kind, rules.voltage_deadline_s, cell=cell)


def _temperature_limits(pack: Pack, rules: Figures, noisy: bool, charging: bool) -> Iterator[Case]:
    cell = pack.cell
    sensors = list(sensors_in_use(pack))
    if not sensors:
        return
    sensor = sensors[-1] if noisy else sensors[0]
    noise = "~0.5" if noisy else ""
    deadline_s = rules.temperature_deadline_s
    rated_max_c = cell.charge_max_c if charging else cell.discharge_max_c
    rated_min_c = cell.charge_min_c if charging else cell.discharge_min_c
    hot = f"temperature:{sensor}={min(rated_max_c, rules.max_temperature_c) + 0.1:.1f}{noise}"
    yield _case("trip-temperature", hot, "overtemperature", deadline_s, sensor=sensor)
    cold = f"temperature:{sensor}={max(rated_min_c, _COLDEST_INJECTED_C) - 0.1:.1f}{noise}"
    case = _case("trip-temperature", cold, "undertemperature", deadline_s, sensor=sensor)
    # Where the cell may be colder than its sensor can tell, the sensor's range is what trips.
    yield case._replace(kinds=("undertemperature", "temperature-sensor"))


def _current_limits(pack: Pack, rules: Figures, noisy: bool) -> Iterator[Case]:
    if pack.current.sensor == "none":
        return
    cell = pack.cell
    for sign, rated_a, pulse_a, pulse_s in (
        (1, cell.discharge_a, cell.discharge_pulse_a, cell.discharge_pulse_s),
        (-1, cell.charge_a, cell.charge_pulse_a, cell.charge_pulse_s),
    ):
        levels = [(max(rated_a, pulse_a), 0.0)]
        if pulse_a:
            levels.append((rated_a, pulse_s))
        for cell_a, allowed_s in levels:
            amps = min(1.002 * pack.layout.parallel * cell_a, _HIGHEST_INJECTED_A)
            noise = f"~{amps / 200:.2f}" if noisy else ""
            yield Case(
                checks=("trip-current",),
                injections=(f"current={sign * amps:.2f}{noise}",),
                kinds=("overcurrent", "stray-current"),
                place={},
                deadline_s=allowed_s + rules.voltage_deadline_s,
            )


def _sensor_wiring(pack: Pack, rules: Figures) -> Iterator[Case]:
    deadline_s = rules.voltage_deadline_s
    if sensor := max(sensors_in_use(pack), default=None):
        kind = "temperature-sensor"
        yield _case("short-to-ground", f"sensor-short:{sensor}", kind, deadline_s, sensor=sensor)
        yield _case(
            "short-to-supply", f"sensor-to-supply:{sensor}", kind, deadline_s, sensor=sensor
        )
    if pack.current.sensor != "none":
        yield _case("lost-current-sensor", "current-sensor-lost", "current-sensor", deadline_s)
        yield _case("short-to-ground", "current-sensor-short", "current-sensor", deadline_s)
        yield _case("short-to-supply", "current-sensor-to-supply", "current-sensor", deadline_s)
    if pack.current.sensor == "dhab":
        for wire in ("dhab-narrow-lost", "dhab-supply-sense-lost"):
            yield _case("lost-current-sensor", wire, "current-sensor", deadline_s)
    for tap in pack.busbar_taps[:1]:
        yield _pulled_tap(tap, rules)
        yield _case("lost-tap", f"busbar-wire-open:{tap}", "open-wire", deadline_s, tap=tap)


def _bad_signals(pack: Pack, rules: Figures) -> Iterator[Case]:
    deadline_s = rules.voltage_deadline_s
    top = len(pack.cells_per_monitor) - 1
    yield _case("digital", "link-noise=0.2", "link", deadline_s)
    yield _case("digital", "link-loss=1", "link", deadline_s)
    yield _case("digital", f"link-delay={rules.message_delay_s + 0.1:g}", "link", deadline_s)
    yield _case("implausible", f"monitor-frozen:{top}", "monitor", deadline_s, monitor=top)
    sensor = min(sensors_in_use(pack), default=None)
    if sensor is None:
        return
    too_hot = f"temperature:{sensor}=190"
    yield _case("implausible", too_hot, "temperature-sensor", deadline_s, sensor=sensor)
    # A chain that is just noisy enough to be ridden through must not hide the next failure.
    yield Case(
        checks=("double-fault",),
        injections=("link-noise=0.0005", f"sensor-open:{sensor}"),
        kinds=("temperature-sensor", "link"),
        place={},
        deadline_s=deadline_s,
    )


def _each_segment(pack: Pack, rules: Figures) -> Iterator[Case]:
    """Pulls a tap and a sensor on each segment, at another place on each."""
    for index, segment in enumerate(segments_of(pack)):
        tap = segment.cells[(5 * index + 2) % len(segment.cells)]
        yield _also(_pulled_tap(tap, rules), "every-segment")
        if segment.sensors:
            sensor = segment.sensors[-1 - index % len(segment.sensors)]
            yield _also(_pulled_sensor(sensor, rules), "every-segment")


def _chain_cuts(pack: Pack, rules: Figures) -> Iterator[Case]:
    top = len(pack.cells_per_monitor) - 1
    for monitor in sorted({0, top // 2, top}):
        injection = f"link-cut:{monitor}"
        yield _case("digital", injection, "link", rules.voltage_deadline_s, monitor=monitor)


def _conversions_in_a_round(pack: Pack) -> int:
    """One for each scan and each squeeze, and one more for each sample that is split."""
    splits = scan_timing(pack).tight and split_channels(pack).during_squeeze
    return _SCANS_IN_A_ROUND + _SQUEEZES_IN_A_ROUND * (2 if splits else 1)


def _phases(pack: Pack, rules: Figures) -> Iterator[Case]:
    """Faults of the channels that are not read in every scan, from each point of their round."""
    conversions = _conversions_in_a_round(pack)
    for phase in range(conversions):
        for tap in (0, pack.cell_count):
            yield _pulled_tap(tap, rules)._replace(phase=phase)
    sensor = min(sensors_in_use(pack), default=None)
    if sensor is None:
        return
    too_hot = next(_temperature_limits(pack, rules, noisy=False, charging=False))
    scans = pack.temperatures.mux_positions
    for phase in range(1, math.ceil(scans * conversions / _SCANS_IN_A_ROUND)):
        yield too_hot._replace(phase=phase)
        yield _pulled_sensor(sensor, rules)._replace(phase=phase)


def _pulled_tap(tap: int, rules: Figures) -> Case:
    return _case("lost-tap", f"open-wire:{tap}", "open-wire", rules.voltage_deadline_s, tap=tap)


def _pulled_sensor(sensor: int, rules: Figures) -> Case:
    injection = f"sensor-open:{sensor}"
    deadline_s = rules.voltage_deadline_s
    return _case("lost-sensor", injection, "temperature-sensor", deadline_s, sensor=sensor)

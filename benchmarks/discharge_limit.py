"""The published discharge limit against measured 10 s pulses, from full to nearly empty.

At each charge, the largest complete pulse gives the cell's response to a step of current. The true
limit is the current that takes the cell to its minimum voltage in 10 s. A car then obeys the
published limit for 10 s, one scan late, and the cell answers each change with that response.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import reference_data, report
from bms.core.derive import settings_for
from bms.core.limits import Limits
from bms.core.signals import Summary
from bms.core.timers import Timers
from bms.pack import Pack, changed, load_pack

PULSE_S = 10.0
SCAN_MS = 50
_TIMES_S = np.arange(1, 201) * SCAN_MS / 1000
_REST_A = 0.05
_LEAST_REST_S = 30
_CUT_SHORT_S = 9.5
_MELASTA: dict[str, object] = {
    "preset": None,
    "chemistry": "lco-hv",
    "capacity_ah": 3.8,
    "min_v": 3.0,
    "nominal_v": 3.8,
    "max_v": 4.35,
    "discharge_a": 57,
    "charge_a": 3.8,
    "charge_min_c": 0,
    "charge_max_c": 45,
    "discharge_min_c": -20,
    "discharge_max_c": 60,
    "resistance_ohm": 0.010,  # as measured, with the fixture
}
CELLS: dict[str, dict[str, object]] = {
    "cells/panasonic_18650pf": {"preset": "panasonic-18650pf"},
    "more-cells/samsung_30t": {"preset": "samsung-30t"},
    "more-cells/samsung_30q": {"preset": "samsung-30q"},
    "more-cells/melasta_slpb7336128hv": _MELASTA,
}


@dataclass(frozen=True)
class Pulse:
    rest_v: float
    celsius: float
    amps: float
    complete: bool
    response_ohm: NDArray[np.float64]  # at each scan after the step


def pulses_in(path: Path) -> Iterator[Pulse]:
    """Each discharge of about 10 s from rest, also one that the minimum voltage cut short."""
    time_s, amps, volts, celsius, _ = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    loaded = np.abs(amps) > _REST_A
    starts = np.flatnonzero(loaded[1:] & ~loaded[:-1]) + 1
    ends = np.flatnonzero(loaded[:-1] & ~loaded[1:]) + 1
    rested_since_s = 0.0
    for start, end in zip(starts, ends, strict=False):
        rest_s = time_s[start - 1] - rested_since_s
        rested_since_s = time_s[end - 1]
        since_s = time_s[start:end] - time_s[start - 1]
        pulse_a = float(np.median(amps[start:end]))
        if pulse_a > 0 and rest_s >= _LEAST_REST_S and since_s[-1] < 1.3 * PULSE_S:
            drop_v = np.interp(_TIMES_S, since_s, volts[start - 1] - volts[start:end])
            complete = since_s[-1] >= _CUT_SHORT_S
            yield Pulse(volts[start - 1], celsius[start - 1], pulse_a, complete, drop_v / pulse_a)


def pulse_sets(path: Path) -> list[list[Pulse]]:
    """The pulses at each charge, which the tests apply from the smallest to the largest."""
    sets: list[list[Pulse]] = []
    for pulse in pulses_in(path):
        if not sets or pulse.amps < 1.1 * sets[-1][-1].amps:
            sets.append([])
        sets[-1].append(pulse)
    return [pulses for pulses in sets if pulses[0].complete]


@dataclass(frozen=True)
class Outcome:
    first_share: float  # the limit at rest, over the lesser of the true limit and the rating
    mean_share: float  # the same for the mean over the 10 s
    least_room_v: float  # above the cell's minimum


def obey(pack: Pack, pulses: list[Pulse]) -> Outcome:
    pulse = [pulse for pulse in pulses if pulse.complete][-1]
    room_v = pulse.rest_v - pack.cell.min_v
    cut_short_a = [pulse.amps for pulse in pulses if not pulse.complete]
    true_a = min([room_v / pulse.response_ohm[-1], *cut_short_a])
    response_ohm = pulse.response_ohm * room_v / true_a / pulse.response_ohm[-1]

    settings = settings_for(pack)
    limits = Limits(settings)
    timers = Timers(settings.wait_ms, settings.grace_ms)
    tenths = round(pulse.celsius * 10)
    currents_a = [0.0]
    volts = [pulse.rest_v]
    for scans in range(1, len(_TIMES_S) + 1):
        cell_uv = round(volts[-1] * 1e6)
        summary = Summary(cell_uv * pack.cell_count // 1000, cell_uv, cell_uv, tenths, tenths)
        limits.update(summary, round(currents_a[-1] * 1000), timers, SCAN_MS, lost_cells=0)
        currents_a.append(limits.continuous.discharge_ma / 1000)
        volts.append(pulse.rest_v - np.diff(currents_a) @ response_ohm[:scans][::-1])
    possible_a = min(true_a, pack.cell.discharge_a)
    return Outcome(
        first_share=currents_a[1] / possible_a,
        mean_share=float(np.mean(currents_a[1:])) / possible_a,
        least_room_v=min(volts) - pack.cell.min_v,
    )


def outcomes_for(folder: Path, pack: Pack) -> list[Outcome]:
    tests = sorted(folder.glob("hppc*.csv"))
    return [obey(pack, pulses) for path in tests for pulses in pulse_sets(path)]


def report_outcomes(title: str, outcomes: list[Outcome]) -> None:
    first = 100 * np.array([outcome.first_share for outcome in outcomes])
    mean = 100 * np.array([outcome.mean_share for outcome in outcomes])
    room_mv = 1000 * min(outcome.least_room_v for outcome in outcomes)
    print(f"{title}, {len(outcomes)} sets of pulses")
    report("  Least room above the minimum voltage", room_mv, "mV", at_least=0)
    report("  Least mean limit over 10 s", mean.min(), "% of the possible", at_least=70)
    report("  Least limit at rest", first.min(), "% of the possible", at_least=70)
    report("  Limits at rest below 70 %", int((first < 70).sum()), "sets")
    report("  Limits at rest above the true one", int((first > 100).sum()), "sets")


if __name__ == "__main__":
    for name, cell in CELLS.items():
        folder = reference_data() / name
        pack = changed(load_pack("bench"), cell=cell)
        outcomes = outcomes_for(folder, pack)
        report_outcomes(folder.name, outcomes)
        # The sensors' usual supply has a tolerance, for which the cold derating starts earlier.
        regulated = outcomes_for(folder, changed(pack, temperatures={"supply_v": 5.0}))
        if regulated != outcomes:
            report_outcomes(f"{folder.name}, sensors on a regulated supply", regulated)

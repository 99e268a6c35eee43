"""Finding a cell or a sensor that moves away from the others.

Each channel is compared with its own recent average. Whatever moves the whole pack, such as a load
or the weather, moves a healthy channel the same way, and at most a few times as far as the typical
one. So this needs no model of the cell, and suits a pack whose cells differ.
"""

from collections.abc import Sequence
from statistics import median_high, median_low
from typing import NamedTuple

from bms.core.integers import clamp, divide, sign_of

AVERAGE_MS = 16_000  # the time constant of the averages
AVERAGE_PARTS = 64
# A cell of twice the resistance, which is also cold or has a busbar within its taps.
MOST_RESPONSE = 4
CONFIRMATIONS = 3  # comparisons before a departure is believed
NO_KNEE = 32_767


class Tolerance(NamedTuple):
    """What one comparison allows, in the units of the values."""

    margin: int  # for noise, and for cells that are not quite alike
    for_load: int  # more margin, for what the recent current can have done
    may_flag: bool  # else departures can only end
    # A channel whose average lies beyond a knee may run away in that direction.
    low_knee: int = -NO_KNEE
    high_knee: int = NO_KNEE
    rising_only: bool = False  # under charge, even a slow fall counts
    loaded: bool = False  # a current flows now


def follow(change: int, elapsed_ms: int) -> int:
    """How far an average moves in this time, when the value differs from it by `change`."""
    parts = min(elapsed_ms, AVERAGE_MS) * AVERAGE_PARTS // AVERAGE_MS
    rounding = sign_of(change) * AVERAGE_PARTS // 2
    return divide(change * parts + rounding, AVERAGE_PARTS)


class Departures:
    """Watches a set of like channels. A departure stands until the channel has come back.

    `ends_at_peak` is for channels whose danger is a rise: that also ends once it is past its peak.
    The typical channel is the median, on the safe side, so up to half of them may fail together.
    """

    def __init__(self, channels: int, *, ends_at_peak: bool) -> None:
        self._ends_at_peak = ends_at_peak
        self._averages: list[int] = []
        self._typical_average: int | None = None  # until the first comparison
        # For each channel, the comparisons that found it too high, or negated, too low.
        self.counts = [0] * channels
        self.typical = 0
        self.typical_change = 0  # from its average

    def first(self, count: int) -> int | None:
        """The number, from 1, of the first channel that has this count."""
        return self.counts.index(count) + 1 if count in self.counts else None

    def compare(self, values: Sequence[int], tolerance: Tolerance, elapsed_ms: int) -> None:
        """Judges each channel's value, and moves its average on."""
        self.typical = median_low(values) if self._ends_at_peak else median_high(values)
        if self._typical_average is None:
            self._averages = list(values)
            self._typical_average = self.typical
        self.typical_change = self.typical - self._typical_average
        typical_step = follow(self.typical_change, elapsed_ms)
        self._typical_average += typical_step
        for index, value in enumerate(values):
            if abs(self.counts[index]) == CONFIRMATIONS:
                self._watch_return(index, value, tolerance, typical_step)
                continue
            self.counts[index] += self._verdict(index, value, tolerance)
            step = typical_step  # a suspect keeps its old place among the others
            if self.counts[index] == 0:
                step = follow(value - self._averages[index], elapsed_ms)
                if tolerance.rising_only:
                    step = max(step, min(MOST_RESPONSE * typical_step, 0))
            self._move_average(index, step)

    def _verdict(self, index: int, value: int, tolerance: Tolerance) -> int:
        """What to add to the count of a channel that has not departed yet."""
        average = self._averages[index]
        change = value - average
        explained = MOST_RESPONSE * self.typical_change
        allowed = tolerance.margin + tolerance.for_load
        # A channel that moves towards the others is no danger.
        if value < self.typical - tolerance.margin and change < min(explained, 0) - allowed:
            direction = -1 if average >= tolerance.low_knee else 0
        elif value > self.typical + tolerance.margin and change > max(explained, 0) + allowed:
            direction = 1 if average <= tolerance.high_knee else 0
        else:
            return -sign_of(self.counts[index])
        if direction == 0:
            return -self.counts[index]
        if not tolerance.may_flag:
            return direction - self.counts[index]
        return direction

    def _watch_return(
        self, index: int, value: int, tolerance: Tolerance, typical_step: int
    ) -> None:
        margin = tolerance.margin
        direction = sign_of(self.counts[index])
        change = value - self._averages[index]
        returned = direction * (value - self.typical) < margin // 2
        if direction == 1 and self._ends_at_peak:
            returned = returned or change < -margin
            self._move_average(index, max(change, 0))
        else:
            # Only a calm pack shows it, since a load moves each cell by a different amount.
            back_in_place = direction * (change - self.typical_change) < margin // 2
            calm = not tolerance.loaded and abs(self.typical_change) < margin
            returned = calm and (returned or back_in_place)
            self._move_average(index, typical_step)
        if returned:
            self.counts[index] = 0
            self._averages[index] = value

    def _move_average(self, index: int, step: int) -> None:
        self._averages[index] = clamp(self._averages[index] + step, -NO_KNEE, NO_KNEE)

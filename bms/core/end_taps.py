"""Finding an open sense wire at a monitor's top or bottom tap.

Every board has diodes from those two inputs to the supply wires beside them. An open one
therefore moves by one diode drop and no further, and its cell keeps reading believably.

What gives it away is how the cell answers a squeeze. A healthy cell loses the drop in both of its
input resistors, as the inner cells of the same monitor do in the same sample. Behind an open tap
it loses a whole diode drop at the first squeeze. If the input then stays down, it loses only one
resistor's drop at each later squeeze.

A change of load since the normal sample moves the end cell too, by its own resistance. That is
learnt from the squeezes of the other cells, which an open end tap does not alter.
"""

from enum import Enum, auto
from typing import NamedTuple

from bms.core.integers import clamp, divide, has_bit, sign_of
from bms.core.signals import MonitorReading

# Real chips keep to their healthy shift within 6.3 mV.
SHIFT_NOISE_MV = 8
# The least diode drop is 300 mV. This much of it is left after the healthy band and a margin.
DIODE_STEP_MV = 100
SUNK_MV = 150
MOST_DIODE_MV = 900
STEADY_LOAD_MV = 20
ODD_SHIFTS_IN_A_ROW = 10
LEAST_SPAN_MV = 1_000
# With less than this in one input resistor, half of the healthy shift can be lost in the noise.
CLEAR_DROP_MV = 30
LEARNING_LOAD_MV = 50
REMEMBERED_LOAD_MV = 1_000


class EndVerdict(Enum):
    """What one squeeze says of an end tap."""

    CONNECTED = auto()
    OPEN = auto()  # to be tested again, and debounced
    PROVEN_OPEN = auto()  # two squeezes already agree


class InnerCells:
    """How one squeeze moved the cells of a monitor that are not at its ends.

    Each reading falls by what the load changed since the normal sample, which is the same for
    all, and by its own resistor drops. Squeezed and other cells together tell the two apart.
    """

    def __init__(
        self, reading: MonitorReading, squeezed_mv: list[int], first: int, busbars: int = 0
    ) -> None:
        self._busbars = busbars
        self.squeezed_mv = squeezed_mv
        self.first = first
        self.falls_mv = [
            normal_uv // 1000 - cell_mv
            for normal_uv, cell_mv in zip(reading.cells_uv, squeezed_mv, strict=True)
        ]
        loaded_fall_mv, loaded_weight_mv = self._means(start=2 - first)
        other_fall_mv, other_weight_mv = self._means(start=1 + first)
        self._contrast_mv = loaded_fall_mv - other_fall_mv
        self._span_mv = max(loaded_weight_mv - other_weight_mv, LEAST_SPAN_MV)
        self.load_mv = loaded_fall_mv - self.resistor_drop_mv(loaded_weight_mv)

    def resistor_drop_mv(self, squeezed_mv: int) -> int:
        """The drop in one input resistor of a squeezed cell that reads this much."""
        return divide(self._contrast_mv * squeezed_mv, self._span_mv)

    def scatter_mv(self) -> int:
        """The most by which an inner cell strays from the others."""
        return max(
            abs(self.falls_mv[index] - self.load_mv - self.resistor_drop_mv(self._weight_mv(index)))
            for index in range(1, len(self.falls_mv) - 1)
        )

    def neighbours_mv(self, index: int) -> int:
        """The sum of the cells that share a wire with this one. One beyond a busbar does not."""
        sum_mv = 0
        if index > 0 and not has_bit(self._busbars, index):
            sum_mv += self.squeezed_mv[index - 1]
        if index < len(self.squeezed_mv) - 1 and not has_bit(self._busbars, index + 1):
            sum_mv += self.squeezed_mv[index + 1]
        return sum_mv

    def _weight_mv(self, index: int) -> int:
        """The squeezed voltages whose resistor drops lower this reading; negative if they lift."""
        if index % 2 == self.first:
            return 2 * self.squeezed_mv[index]
        return -self.neighbours_mv(index)

    def _means(self, start: int) -> tuple[int, int]:
        """The mean fall and weight of every second inner cell from `start` on."""
        squeezed_mv = self.squeezed_mv
        falls_mv = self.falls_mv[start:-1:2]
        # The sum of `_weight_mv`, by slices, since this runs for every monitor at every squeeze.
        if start % 2 == self.first:
            weights_mv = 2 * sum(squeezed_mv[start:-1:2])
        elif self._busbars:
            weights_mv = sum(map(self._weight_mv, range(start, len(squeezed_mv) - 1, 2)))
        else:
            weights_mv = -sum(squeezed_mv[start - 1 : -2 : 2]) - sum(squeezed_mv[start + 1 :: 2])
        return divide(sum(falls_mv), len(falls_mv)), divide(weights_mv, len(falls_mv))


class _Level(NamedTuple):
    """Where an end cell stands in a normal sample."""

    above_mean_mv: int
    module_excess_mv: int


class EndTap:
    """Judges the tap outside one end cell, from that cell's squeezes."""

    def __init__(self) -> None:
        self._healthy_level: _Level | None = None  # at the last squeeze that left no doubt
        self._odd_shifts = 0
        # Sums over recent changes of load: of the inner cells' moves, and of the end cell's beyond.
        self._load_mv = 0
        self._extra_mv = 0

    def learn(self, inner: InnerCells, index: int) -> None:
        """Notes how the cell `index`, which was not squeezed, followed a change of load."""
        load_mv = abs(inner.load_mv)
        if not LEARNING_LOAD_MV <= load_mv <= REMEMBERED_LOAD_MV:
            return
        neighbour_mv = inner.neighbours_mv(index)
        extra_mv = inner.falls_mv[index] - inner.load_mv + inner.resistor_drop_mv(neighbour_mv)
        extra_mv *= sign_of(inner.load_mv)
        if self._load_mv > REMEMBERED_LOAD_MV:
            self._load_mv //= 2
            self._extra_mv = divide(self._extra_mv, 2)
        self._load_mv += load_mv
        self._extra_mv += clamp(extra_mv, -load_mv, 2 * load_mv)

    def judge(
        self, reading: MonitorReading, inner: InnerCells, index: int, *, suspected: bool
    ) -> EndVerdict:
        """The verdict on the squeezed cell `index`. `suspected` is whether the last was OPEN."""
        cells_uv = reading.cells_uv
        above_mean_mv = cells_uv[index] // 1000 - sum(cells_uv) // len(cells_uv) // 1000
        level = _Level(above_mean_mv, reading.module_excess_mv)
        stray_mv = _stray_mv(inner, index)
        steady = abs(inner.load_mv) <= STEADY_LOAD_MV
        healthy = self._healthy_level or level
        sunk = healthy.above_mean_mv - level.above_mean_mv > SUNK_MV
        # Only a step of the module channel counts, since its own error may be 0.65 V.
        hidden_mv = level.module_excess_mv - healthy.module_excess_mv
        hidden = hidden_mv > SUNK_MV
        held_by_diode = steady and sunk and hidden and hidden_mv < MOST_DIODE_MV
        if held_by_diode and not suspected and _shift_is_faint(inner, index):
            return EndVerdict.PROVEN_OPEN
        if stray_mv == 0 and steady and not suspected:
            self._healthy_level = level
            self._odd_shifts = 0
            return EndVerdict.CONNECTED
        unexplained_mv = _unexplained_mv(inner, stray_mv)
        odd = unexplained_mv > 0
        self._odd_shifts = min(self._odd_shifts + 1, ODD_SHIFTS_IN_A_ROW) if odd else 0
        if self._healthy_level is None:  # it may have been open since power-up
            if odd and suspected:  # starting the chain has used up the debounce time
                return EndVerdict.PROVEN_OPEN
            return EndVerdict.OPEN if odd else EndVerdict.CONNECTED
        despite_load_mv = self._despite_load_mv(inner, index)
        if (odd or despite_load_mv > 0) and sunk and hidden and not suspected:
            return EndVerdict.PROVEN_OPEN
        # The module is sampled after the cells, so a changing load spoils that comparison.
        if suspected and (odd or (sunk and (hidden or not steady))):
            return EndVerdict.OPEN
        # A slightly odd shift alone may be noise on this one cell.
        stepped = max(unexplained_mv, despite_load_mv) > DIODE_STEP_MV
        if stepped or self._odd_shifts == ODD_SHIFTS_IN_A_ROW:
            return EndVerdict.OPEN
        return EndVerdict.CONNECTED

    def _despite_load_mv(self, inner: InnerCells, index: int) -> int:
        """How much of a stray the cell's learnt resistance leaves unexplained; 0 if not learnt."""
        if self._load_mv == 0:
            return 0
        by_load_mv = divide(self._extra_mv * inner.load_mv, self._load_mv)
        doubt_mv = abs(inner.load_mv) // 8 + 2 * inner.scatter_mv()
        return abs(_stray_mv(inner, index, by_load_mv)) - doubt_mv


def _shift_is_faint(inner: InnerCells, index: int) -> bool:
    """Whether the input resistors are so small that only the first squeeze shows a break."""
    return inner.resistor_drop_mv(inner.squeezed_mv[index]) < CLEAR_DROP_MV


def _stray_mv(inner: InnerCells, index: int, by_load_mv: int = 0) -> int:
    """How far an end cell's fall lies above the healthy band, or (negative) below it.

    `by_load_mv` is how much further than the inner cells the load is known to have moved it.
    """
    drop_mv = inner.resistor_drop_mv(inner.squeezed_mv[index])
    tolerance_mv = max(divide(drop_mv, 2), SHIFT_NOISE_MV)
    # Behind large input resistors the diodes of a healthy tap take part of the outer one's drop.
    least_mv = min(2 * drop_mv - tolerance_mv, drop_mv + DIODE_STEP_MV)
    most_mv = 2 * drop_mv + tolerance_mv
    fall_mv = inner.falls_mv[index] - inner.load_mv - by_load_mv
    return fall_mv - clamp(fall_mv, least_mv, most_mv)


def _unexplained_mv(inner: InnerCells, stray_mv: int) -> int:
    """How much of a stray neither noise nor a change of load explains; zero or less if none.

    With a plug or a busbar an end cell may have three times the others' resistance, but it has
    hardly less than half.
    """
    if stray_mv == 0:
        return 0
    load_mv = abs(inner.load_mv)
    with_the_load = sign_of(stray_mv) == sign_of(inner.load_mv)
    by_load_mv = 2 * load_mv if with_the_load else load_mv // 2
    return abs(stray_mv) - by_load_mv - 2 * inner.scatter_mv()

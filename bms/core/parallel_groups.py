"""Finding a group of parallel cells that has lost one, by the step in its own resistance.

Whenever the current changes, each group's voltage moves in proportion to its resistance. The ratio
of that move to the typical group's is learnt for each group. A long busbar is part of the ratio
from the start, and cold or an empty cell changes it slowly. Only a lost cell raises it at once.
"""

from dataclasses import dataclass

from bms.core.integers import clamp, divide, older_ms, sign_of, typical
from bms.core.latest_readings import LatestReadings
from bms.core.settings import UV_PER_COUNT, Settings

# With more, one lost cell changes the resistance no more than a few kelvin do.
MOST_IN_PARALLEL = 8

STEP_PERIOD_MS = 200
# The least move of the typical group that counts as a step. It keeps noise well below a loss.
LEAST_STEP_UV = 30_000
LEAST_STEP_PER_CELL_UV = 8_000
LEARNING_STEPS = 4
RATIO_MEMORY_STEPS = 8
VOTES_FOR_A_LOSS = 6
# A group that moves less than this, against the typical one, is not being measured.
LEAST_RATIO_PERMILLE = 300
MOST_RATIO_PERMILLE = 30_000

# Between steps, a group's temperature can drift from the others', and its resistance with it.
DOUBT_MS_PER_PERMILLE = 500
DOUBT_PERMILLE_PER_DC = 4
UNSEEN_SPREAD_DC = 20  # beyond what the sensors show
MOST_DOUBT_PERMILLE = 2_000


def can_see_a_loss(parallel: int) -> bool:
    """Whether a lost cell can be found in groups of this many."""
    return 2 <= parallel <= MOST_IN_PARALLEL


@dataclass(slots=True)
class _Group:
    ratio_permille: int = 0
    votes: int = 0  # steps that showed a loss, less those that did not
    lost_cells: int = 0


class ParallelGroups:
    """Learns each group's resistance against the others'. A loss stands until a restart."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._groups = [_Group() for _ in range(settings.cell_count)]
        self.lost_cells = 0  # of the group that has lost most
        self.weakest: int | None = None  # that group's cell number
        self.relearn()

    def relearn(self) -> None:
        """Forgets the ratios, after a time in which nothing was measured."""
        self._before: list[int] = []
        self._steps = 0  # up to RATIO_MEMORY_STEPS
        self._elapsed_ms = 0
        self._doubt_ms = 0

    def update(self, latest: LatestReadings, step_ms: int) -> None:
        """Takes one scan, and judges the groups if the load has changed enough."""
        settings = self._settings
        self._elapsed_ms = older_ms(self._elapsed_ms, step_ms)
        _, _, _, coldest_dc, hottest_dc = latest.summary
        due = self._elapsed_ms >= STEP_PERIOD_MS and can_see_a_loss(settings.parallel)
        if not due or not latest.trusted or coldest_dc is None or hottest_dc is None:
            return
        self._grow_doubt(hottest_dc - coldest_dc)
        self._elapsed_ms = 0
        now = [cell_uv // UV_PER_COUNT for cell_uv in latest.cells_uv]
        before = self._before or now
        self._before = now
        moves = [value - earlier for value, earlier in zip(now, before, strict=True)]
        typical_move = typical(moves)
        least_uv = max(LEAST_STEP_PER_CELL_UV * settings.parallel, LEAST_STEP_UV)
        if abs(typical_move) * UV_PER_COUNT < least_uv:
            return
        self._steps = min(self._steps + 1, RATIO_MEMORY_STEPS)
        for index, move in enumerate(moves):
            ratio_permille = divide(1000 * sign_of(typical_move) * move, abs(typical_move))
            self._judge(index, min(ratio_permille, MOST_RATIO_PERMILLE))
        self._doubt_ms -= self._doubt_ms // RATIO_MEMORY_STEPS

    def _grow_doubt(self, spread_dc: int) -> None:
        """Lets the doubt grow with time, as far as the spread of temperatures could explain."""
        most_permille = DOUBT_PERMILLE_PER_DC * (spread_dc + UNSEEN_SPREAD_DC)
        most_ms = min(most_permille, MOST_DOUBT_PERMILLE) * DOUBT_MS_PER_PERMILLE
        self._doubt_ms += clamp(most_ms - self._doubt_ms, 0, self._elapsed_ms)

    def _judge(self, index: int, ratio_permille: int) -> None:
        group = self._groups[index]
        if self._steps == 1:
            group.ratio_permille = max(ratio_permille, LEAST_RATIO_PERMILLE)
            group.votes = 0
        if ratio_permille < LEAST_RATIO_PERMILLE:
            return
        # Halfway to what a lost cell adds.
        rise_permille = 500 // (self._settings.parallel - 1)
        rise_permille += self._doubt_ms // DOUBT_MS_PER_PERMILLE
        risen = ratio_permille > group.ratio_permille * (1000 + rise_permille) // 1000
        if risen and self._steps > LEARNING_STEPS:
            group.votes += 1
        else:
            group.votes = max(group.votes - 1, 0)
            if group.votes == 0:
                group.ratio_permille += divide(ratio_permille - group.ratio_permille, self._steps)
        if group.votes == VOTES_FOR_A_LOSS:
            self._count_loss(index)

    def _count_loss(self, index: int) -> None:
        """Notes one more lost cell, and expects the group's resistance to be as much higher."""
        group = self._groups[index]
        group.votes = 0
        left = self._settings.parallel - group.lost_cells
        if left > 1:
            raised_permille = group.ratio_permille * left // (left - 1)
            group.ratio_permille = min(raised_permille, MOST_RATIO_PERMILLE)
            group.lost_cells += 1
        if group.lost_cells > self.lost_cells:
            self.lost_cells = group.lost_cells
            self.weakest = index + 1

"""The last millivolt at which one squeeze takes an end tap of the first monitor for open."""

import pytest

from bms.core.faults import Cause
from bms.core.integers import has_bit
from bms.core.signals import Check
from tests.bms.core.desk import UNUSUAL
from tests.bms.core.exactly import at_and_beyond

BOTTOM, TOP = 1, 8
SQUEEZE_OF = {BOTTOM: Check.SQUEEZE_ODD, TOP: Check.SQUEEZE_EVEN}
# What the cells read under a squeeze. They are unequal, so that no cell can pass for another.
UNEVEN_MV = (3_000, 3_600, 3_300, 3_000, 3_600, 3_300, 3_000, 3_600)
EVEN_MV = (3_800,) * 8
NOISE_MV = 8
DIODE_STEP_MV = 100

either_end = pytest.mark.parametrize("end", [BOTTOM, TOP], ids=["bottom", "top"])
either_way = pytest.mark.parametrize("way", [-1, 1], ids=["less", "more"])


class Monitor:
    """Cells whose input resistors each drop `percent` of a squeezed cell's voltage."""

    def __init__(self, desk, squeezed_mv=UNEVEN_MV, percent=2):
        self.desk = desk
        self.squeezed_mv = dict(enumerate(squeezed_mv, 1))
        self.percent = percent

    def drop_mv(self, cell):
        return self.squeezed_mv[cell] * self.percent // 100

    def tolerance_mv(self, cell):
        return max(self.drop_mv(cell) // 2, NOISE_MV)

    def scan(self, further_mv=None, load_mv=0):
        """Makes a scan in which a new load lowers all cells, and some fall further than is due."""
        desk = self.desk
        check = desk.decisions.check
        for cell, cell_mv in self.squeezed_mv.items():
            fall_mv = load_mv + (further_mv or {}).get(cell, 0) + self._shift_mv(cell, check)
            desk.cells_uv[cell] = (cell_mv + fall_mv) * 1000
        if check in desk.squeezed_mv:
            desk.squeezed_mv[check] = self.squeezed_mv
        desk.step()

    def wait_for(self, check):
        while self.desk.decisions.check is not check:
            self.scan()

    def start(self):
        """Makes a healthy round of checks."""
        for _ in Check:
            self.scan()
        return self

    def verdict(self, end, further_mv=0, load_mv=0, others_mv=None):
        """What the next squeeze of an end cell makes of its tap."""
        self.wait_for(SQUEEZE_OF[end])
        self.scan({end: further_mv} | (others_mv or {}), load_mv)
        if self.desk.faults:
            return "proven"
        return "open" if self.desk.decisions.check is SQUEEZE_OF[end] else "connected"

    def teach(self, end, load_mv, further_mv):
        """Changes the load during the squeeze of the other cells."""
        self.wait_for(SQUEEZE_OF[BOTTOM + TOP - end])
        self.scan({end: further_mv}, load_mv)

    def sink_top(self, sunk_mv=300, hidden_mv=300):
        self.wait_for(SQUEEZE_OF[TOP])
        self.squeezed_mv[TOP] -= sunk_mv
        self.desk.module_excess_mv += hidden_mv

    def _shift_mv(self, cell, check):
        if (cell % 2 == 1) == (check is Check.SQUEEZE_ODD):
            return 2 * self.drop_mv(cell)
        busbars = self.desk.settings.boards[0].busbars
        neighbours = [other for other in (cell - 1, cell + 1) if BOTTOM <= other <= TOP]
        return -sum(self.drop_mv(n) for n in neighbours if not has_bit(busbars, min(cell, n)))


def open_if(beyond):
    return "open" if beyond else "connected"


@pytest.fixture
def plain(new_desk):
    """A healthy monitor of equal cells, with input resistors too small to drop anything."""
    return Monitor(new_desk(), EVEN_MV, percent=0).start()


@either_end
@either_way
@at_and_beyond
@pytest.mark.parametrize(("pack", "percent"), [({}, 0), ({}, 2), (UNUSUAL, 2)])
def test_at_power_up_a_shift_may_stray_by_half_a_resistors_drop_or_by_noise(
    new_desk, end, way, beyond, pack, percent
):
    monitor = Monitor(new_desk(**pack), percent=percent)
    assert monitor.verdict(end, way * (monitor.tolerance_mv(end) + beyond)) == open_if(beyond)


@at_and_beyond
def test_behind_large_resistors_the_diodes_may_take_all_but_100_mv_of_a_drop(new_desk, beyond):
    monitor = Monitor(new_desk(), (3_000,) * 8, percent=8)
    assert monitor.verdict(TOP, DIODE_STEP_MV - monitor.drop_mv(TOP) - beyond) == open_if(beyond)


def test_the_least_load_explains_the_least_stray(new_desk):
    assert Monitor(new_desk(), percent=0).verdict(TOP, NOISE_MV + 1, load_mv=1) == "connected"


@either_way
@at_and_beyond
@pytest.mark.parametrize(
    ("load_mv", "others_mv", "allowance_mv"),
    [
        pytest.param(0, {}, 0, id="at rest"),
        pytest.param(1, {}, 2, id="twice the least load"),
        pytest.param(40, {}, 80, id="twice a load"),
        pytest.param(-40, {}, 20, id="half a load against it"),
        pytest.param(0, {2: 10, 4: -5, 6: -5}, 20, id="twice the scatter of the second cell"),
        pytest.param(0, {7: -10, 5: 5, 3: 5}, 20, id="or of the last but one"),
    ],
)
def test_later_a_step_must_be_100_mv_more_than_can_be_explained(
    plain, way, beyond, load_mv, others_mv, allowance_mv
):
    further_mv = way * (NOISE_MV + DIODE_STEP_MV + allowance_mv + beyond)
    assert plain.verdict(TOP, further_mv, way * load_mv, others_mv) == open_if(beyond)


@pytest.mark.parametrize("load_mv", [0, 100])
def test_one_healthy_shift_starts_the_count_of_odd_ones_afresh(plain, load_mv):
    for _ in range(9):
        assert plain.verdict(TOP, NOISE_MV + 1) == "connected"
    assert plain.verdict(TOP, 0, load_mv) == "connected"
    for _ in range(9):
        assert plain.verdict(TOP, NOISE_MV + 1) == "connected"
    assert plain.verdict(TOP, NOISE_MV + 1) == "open"


@pytest.mark.parametrize(
    ("sunk_mv", "hidden_mv", "load_mv", "verdict"),
    [
        (173, 151, 20, "proven"),  # an eighth of it lowers the mean, which leaves 151 mV
        (172, 151, 20, "connected"),
        (173, 150, 20, "connected"),
        (173, 899, -20, "proven"),
        (173, 900, 20, "connected"),
        (173, 151, 21, "connected"),
    ],
)
def test_behind_small_resistors_a_cell_that_sank_by_a_hidden_diode_drop_is_proof(
    new_desk, sunk_mv, hidden_mv, load_mv, verdict
):
    desk = new_desk()
    desk.module_excess_mv = -200
    monitor = Monitor(desk, (*EVEN_MV[1:], 3_880), percent=0).start()
    monitor.wait_for(SQUEEZE_OF[TOP])
    monitor.squeezed_mv = {cell: mv - 1_000 for cell, mv in monitor.squeezed_mv.items()}
    monitor.sink_top(sunk_mv, hidden_mv)
    assert monitor.verdict(TOP, 0, load_mv) == verdict


@pytest.mark.parametrize(("sunk_mv", "verdict"), [(400, "proven"), (300, "connected")])
def test_resistors_are_small_if_they_drop_less_than_30_mv(new_desk, sunk_mv, verdict):
    monitor = Monitor(new_desk(), (3_300,) * 8, percent=1).start()
    monitor.sink_top(sunk_mv)
    assert monitor.verdict(TOP) == verdict


def test_a_tap_that_is_being_tested_again_waits_for_its_debounce_time(plain):
    assert plain.verdict(TOP, 300) == "open"
    plain.sink_top()
    plain.scan()
    assert not plain.desk.faults
    assert not plain.desk.report.cells_trusted


@either_end
@at_and_beyond
@pytest.mark.parametrize(
    ("lessons", "due_mv", "way"),
    [
        pytest.param([(100, 50)], 200, 1, id="a load"),
        pytest.param([(-100, -50)], 200, -1, id="a load that ends"),
        pytest.param([(50, 25)], 200, 1, id="the least"),
        pytest.param([(100, 50), (49, 0)], 200, 1, id="too small"),
        pytest.param([(1_000, 0), (100, 110)], 40, 1, id="the most"),
        pytest.param([(100, 50), (1_001, 0)], 200, 1, id="too large"),
        pytest.param([(100, 300)], 800, -1, id="at most three times the resistance"),
        pytest.param([(100, -150)], -400, 1, id="at least none"),
        pytest.param([(950, 400), (50, 0), (50, 0), (75, 100)], 200, 1, id="old ones fade"),
    ],
)
def test_a_learnt_resistance_leaves_an_eighth_of_a_load_step_in_doubt(
    new_desk, end, beyond, lessons, due_mv, way
):
    monitor = Monitor(new_desk()).start()
    for load_mv, further_mv in lessons:
        monitor.teach(end, load_mv, further_mv)
    limit_mv = monitor.tolerance_mv(end) + 400 // 8 + DIODE_STEP_MV
    assert monitor.verdict(end, due_mv + way * (limit_mv + beyond), 400) == open_if(beyond)


@pytest.mark.parametrize(
    ("taught", "further_mv", "verdict"),
    [(True, 78, "connected"), (True, 79, "proven"), (False, 79, "connected")],
)
def test_under_load_any_unexplained_stray_of_a_sunken_cell_is_proof(
    plain, taught, further_mv, verdict
):
    if taught:
        plain.teach(TOP, 100, 0)
    plain.sink_top(sunk_mv=500)
    scatter_mv = {2: 10, 4: -10}
    assert plain.verdict(TOP, further_mv, 400, scatter_mv) == verdict


@pytest.mark.parametrize(("sunk_mv", "load_mv"), [(0, 100), (300, 0)])
def test_a_load_alone_or_a_sunken_cell_alone_keeps_no_suspicion(plain, sunk_mv, load_mv):
    assert plain.verdict(TOP, 300) == "open"
    plain.sink_top(sunk_mv, hidden_mv=0)
    plain.scan(load_mv=load_mv)
    assert plain.desk.report.cells_trusted


@pytest.mark.parametrize(("end", "tap"), [(BOTTOM, 0), (TOP, 8)])
def test_the_tap_outside_the_end_cell_is_named(new_desk, end, tap):
    monitor = Monitor(new_desk())
    assert [monitor.verdict(end, 300) for _ in range(2)] == ["open", "proven"]
    assert monitor.desk.faults == [(Cause.OPEN_TAP, tap)]

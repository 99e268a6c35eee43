"""Exact readings of an end cell under a squeeze. The other cells shift as behind 100 Ω."""

import pytest

from bms.core.faults import Cause, Fault, FreezeFrame, Warn
from bms.core.signals import Check
from bms.core.states import State

ODD = Check.SQUEEZE_ODD
EVEN = Check.SQUEEZE_EVEN
TOP = 8  # of the first monitor
DROP_MV = 73  # in one input resistor
OPEN_TOP = [(Cause.OPEN_TAP, TOP)]


def squeeze(desk, top_fall_mv=2 * DROP_MV, load_mv=0, top_load_mv=None, drop_mv=DROP_MV):
    """Sets the answers to both squeezes. The load has changed since the normal sample."""
    for check, parity in ((ODD, 1), (EVEN, 0)):
        for cell in range(1, TOP + 1):
            fall_mv = 2 * drop_mv if cell % 2 == parity else -2 * drop_mv
            desk.squeezed_mv[check][cell] = desk.cells_uv[cell] // 1000 - fall_mv - load_mv
    top_mv = desk.cells_uv[TOP] // 1000 - (load_mv if top_load_mv is None else top_load_mv)
    desk.squeezed_mv[EVEN][TOP] = top_mv - top_fall_mv
    desk.squeezed_mv[ODD][TOP] = top_mv + drop_mv


def sink(desk, hidden_mv=300):
    """The top cell reads a diode drop low from now on."""
    desk.cells_uv[TOP] -= 300_000
    desk.module_excess_mv += hidden_mv


@pytest.fixture
def healthy(new_desk):
    desk = new_desk()
    squeeze(desk)
    desk.standby().until_check(EVEN)
    return desk


@pytest.mark.parametrize(
    ("fall_mv", "trips"), [(DROP_MV, True), (104, True), (115, False), (178, False), (190, True)]
)
def test_at_power_up_any_shift_unlike_the_others_trips(new_desk, fall_mv, trips):
    desk = new_desk()
    squeeze(desk, fall_mv)
    desk.run(200)  # the even cells are squeezed in the third scan, and again in the fourth
    assert desk.faults == (OPEN_TOP if trips else [])


def test_a_whole_diode_drop_trips_when_the_next_squeeze_agrees(healthy):
    squeeze(healthy, 300 + DROP_MV)
    healthy.step()
    sink(healthy)
    squeeze(healthy, DROP_MV)
    assert healthy.scans_to_trip() == 3
    assert healthy.faults == OPEN_TOP


def test_one_bad_sample_of_an_end_cell_is_forgiven(healthy):
    squeeze(healthy, 600)
    healthy.step()
    assert healthy.decisions.check is EVEN
    squeeze(healthy)
    assert healthy.scans_to_trip(20) is None


@pytest.mark.parametrize(
    ("load_mv", "hidden_mv", "trips"), [(200, 0, True), (0, 300, True), (0, 0, False)]
)
def test_a_second_squeeze_that_shows_nothing_leaves_a_sunken_cell_suspected(
    healthy, load_mv, hidden_mv, trips
):
    squeeze(healthy, 300 + DROP_MV)
    healthy.step()
    sink(healthy, hidden_mv)
    squeeze(healthy, load_mv=load_mv)
    healthy.run(300)
    assert healthy.faults == (OPEN_TOP if trips else [])


def test_a_break_that_a_load_step_hid_trips_at_the_very_next_squeeze(healthy):
    squeeze(healthy, 300 + DROP_MV, load_mv=200)
    healthy.step()
    assert healthy.decisions.check is Check.CHECKSUM
    sink(healthy)
    squeeze(healthy, DROP_MV)
    assert healthy.scans_to_trip() == 4
    assert healthy.faults == OPEN_TOP


def test_half_the_shift_alone_trips_only_after_ten_rounds(healthy):
    squeeze(healthy, DROP_MV)
    assert healthy.scans_to_trip() == 9 * 4 + 4
    assert healthy.faults == OPEN_TOP


@pytest.mark.parametrize("load_mv", [-300, 300])
@pytest.mark.parametrize("resistance", [0.5, 1, 3])
def test_an_end_cell_may_have_half_to_three_times_the_resistance(healthy, load_mv, resistance):
    squeeze(healthy, load_mv=load_mv, top_load_mv=round(resistance * load_mv))
    assert healthy.scans_to_trip(50) is None


@pytest.mark.parametrize("load_mv", [-300, 300])
@pytest.mark.parametrize("resistance", [0.5, 1, 3])
def test_once_its_resistance_is_known_a_load_step_hides_no_break(healthy, load_mv, resistance):
    for earlier_mv in (-250, 150) * 4:
        squeeze(healthy, load_mv=earlier_mv, top_load_mv=round(resistance * earlier_mv))
        assert healthy.scans_to_trip(4) is None
    loads = {"load_mv": load_mv, "top_load_mv": round(resistance * load_mv)}
    squeeze(healthy, 300 + DROP_MV, **loads)
    healthy.step()
    sink(healthy)
    squeeze(healthy, DROP_MV, **loads)
    assert healthy.scans_to_trip() == 3
    assert healthy.faults == OPEN_TOP


def test_nothing_is_learnt_from_a_fall_that_no_load_gives(healthy):
    healthy.until_check(ODD)
    squeeze(healthy, load_mv=1200, top_load_mv=0)
    healthy.step()
    squeeze(healthy, load_mv=300)
    healthy.until_check(EVEN)
    healthy.step()
    assert healthy.report.cells_trusted


@pytest.mark.parametrize(("hidden_mv", "trips"), [(300, True), (0, False)])
def test_behind_small_resistors_a_break_that_a_load_step_hid_is_not_taken_for_normal(
    new_desk, hidden_mv, trips
):
    desk = new_desk()
    squeeze(desk, 14, drop_mv=7)
    desk.standby().until_check(EVEN)
    squeeze(desk, 307, load_mv=200, drop_mv=7)
    desk.step()
    sink(desk, hidden_mv)
    squeeze(desk, 7, drop_mv=7)
    desk.run(250)
    assert desk.faults == (OPEN_TOP if trips else [])


def test_a_reset_is_answered_only_after_the_broken_tap_was_squeezed_again(healthy):
    healthy.squeezed_mv[ODD][3] = 100
    healthy.scans_to_trip()
    assert healthy.decisions.spared_monitors == 0b01
    healthy.press_reset()
    assert healthy.decisions.spared_monitors == 0
    healthy.run(250)
    assert healthy.decisions.spared_monitors == 0b01
    assert healthy.report.warnings & Warn.RESET_REFUSED
    squeeze(healthy)
    healthy.run(1000)
    assert healthy.state is State.FAULT and not healthy.report.cells_trusted
    healthy.press_reset()
    assert healthy.scans_until(lambda: not healthy.faults) == 5
    assert healthy.decisions.spared_monitors == 0


def test_a_press_does_not_clear_a_fault_that_latches_before_it_is_answered(healthy):
    healthy.squeezed_mv[ODD][3] = 100
    healthy.scans_to_trip()
    squeeze(healthy)
    healthy.run(1000)
    healthy.press_reset()
    healthy.current_ma = 400_000
    healthy.run(100)
    healthy.current_ma = 0
    healthy.run(1000)
    assert [cause for cause, _ in healthy.faults] == [Cause.OPEN_TAP, Cause.GROSS_CURRENT]
    assert healthy.report.warnings & Warn.RESET_REFUSED
    healthy.press_reset()
    assert healthy.scans_until(lambda: not healthy.faults) == 5


def test_a_reset_is_refused_if_that_squeeze_goes_unanswered(healthy):
    healthy.squeezed_mv[ODD][3] = 100
    healthy.scans_to_trip()
    healthy.run(200)
    squeeze(healthy)
    healthy.monitors[0] = {"checked": False}
    healthy.press_reset()
    healthy.run(250)
    assert healthy.state is State.FAULT and healthy.report.warnings & Warn.RESET_REFUSED


@pytest.mark.parametrize(("tap", "spared"), [(0, 0b01), (8, 0b11), (14, 0b10), (99, 0)])
def test_a_break_that_was_latched_before_a_restart_is_not_squeezed(new_desk, tap, spared):
    freeze = FreezeFrame(State.DRIVE, None, None, None, None, None)
    desk = new_desk(latched=(Fault(Cause.OPEN_TAP, tap, 0, 0, freeze),))
    assert desk.decisions.spared_monitors == spared
    desk.run(1500)
    assert desk.decisions.spared_monitors == spared
    assert desk.faults == [(Cause.OPEN_TAP, tap)]

"""FAULT_N trips when it stays low, unless the readings name a better cause."""

import pytest

from bms.core.faults import Cause
from bms.core.signals import Trouble
from bms.core.states import State


@pytest.fixture
def desk(new_desk):
    return new_desk(chain={"fault_line": True}).activate()


def test_it_trips_after_a_quarter_of_a_second(desk):
    desk.fault_line_low = True
    assert desk.scans_to_trip() == 6
    assert desk.faults == [(Cause.FAULT_LINE, 0)]


def test_a_line_that_recovers_once_in_each_round_of_checks_does_not_trip(desk):
    for scan in range(100):
        desk.fault_line_low = scan % 5 != 0
        desk.step()
    assert desk.state is State.DRIVE


def test_one_late_scan_does_not_make_a_short_pulse_look_long(desk):
    desk.fault_line_low = True
    desk.step()
    desk.step(240)
    desk.step()
    assert Cause.FAULT_LINE not in dict(desk.faults)


def test_the_output_does_not_close_while_it_is_low(new_desk):
    desk = new_desk(chain={"fault_line": True})
    desk.fault_line_low = True
    assert desk.scans_until(lambda: desk.decisions.shutdown_closed, most=30) is None
    assert desk.faults == [(Cause.FAULT_LINE, 0)]


def test_a_reset_is_refused_until_it_is_high_again(desk):
    desk.fault_line_low = True
    desk.run(500)
    desk.press_reset()
    assert desk.state is State.FAULT
    desk.fault_line_low = False
    desk.run(500)
    desk.press_reset()
    assert desk.faults == []


@pytest.mark.parametrize(
    ("happen", "fault"),
    [
        (lambda desk: desk.cells_uv.update({3: 4_320_000}), (Cause.CELL_HIGH, 3)),
        (lambda desk: desk.silent.add(1), (Cause.MONITOR_SILENT, 1)),
        (lambda desk: desk.monitors[1].update(trouble=Trouble.CHIP_FAULT), (Cause.CHIP_FAULT, 1)),
        (lambda desk: desk.monitors[0].update(trouble=Trouble.CHIP_FAULT), (Cause.CHIP_FAULT, 0)),
    ],
)
def test_a_cause_that_has_a_place_is_named_instead(desk, happen, fault):
    desk.fault_line_low = True
    desk.run(150)
    happen(desk)
    desk.run(1000)
    assert desk.faults == [fault]


def test_lost_scans_only_delay_it(desk):
    desk.fault_line_low = True
    for scan in range(9):
        desk.silent = {1} if scan % 4 == 1 else set()
        desk.step()
    assert desk.faults == [(Cause.FAULT_LINE, 0)]


def test_it_counts_only_where_the_description_says_that_it_is_wired(driving):
    driving.fault_line_low = True
    assert driving.scans_to_trip(20) is None


@pytest.mark.parametrize("was_low", [False, True])
@pytest.mark.parametrize(
    ("steps_ms", "trips"),
    [((50, 50, 50, 100), True), ((50, 50, 50, 99), False), ((100, 100, 100), False)],
)
def test_it_takes_both_five_scans_and_250_ms_since_it_was_last_high(desk, was_low, steps_ms, trips):
    for low in (was_low, was_low, was_low, False, True):
        desk.fault_line_low = low
        desk.step()
    for step_ms in steps_ms:
        desk.step(step_ms)
    assert desk.faults == ([(Cause.FAULT_LINE, 0)] if trips else [])


def test_the_250_ms_are_whole_at_power_up(new_desk):
    desk = new_desk(chain={"fault_line": True})
    desk.fault_line_low = True
    desk.run(250)
    desk.step(49)
    assert desk.faults == []

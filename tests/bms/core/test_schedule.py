"""Scans that are lost or late, when a round of checks takes 200 ms and may take 265."""

import pytest

from bms.core.faults import Cause
from bms.core.signals import SENSOR_OPEN_DC, SENSOR_SHORT_DC, Check, Request
from bms.core.states import State

GRACE_MS = {Cause.OPEN_TAP: 0, Cause.SENSOR_OPEN: 0, Cause.SENSOR_SHORT: 0, Cause.CELL_HIGH: 100}
MUXED = {"per_monitor": 8, "mux_positions": 4}


@pytest.fixture
def desk(new_desk):
    return new_desk(overrides={"round_ms": 265, "overdue_ms": 365, "grace_ms": GRACE_MS}).standby()


def lose(desk, address, how, scans):
    desk.silent = {address} if how == "reply" else set()
    desk.monitors[address] = {"checked": False}
    desk.run(50 * scans)
    desk.silent = set()
    desk.monitors[address] = {}


@pytest.mark.parametrize("address", [0, 1])
@pytest.mark.parametrize("how", ["reply", "check"])
def test_the_fifth_loss_in_a_round_trips_though_no_gap_is_long(desk, address, how):
    lose(desk, address, how, 2)
    desk.step()
    lose(desk, address, how, 2)
    desk.step()
    assert desk.state is State.STANDBY
    lose(desk, address, how, 1)
    assert desk.faults == [(Cause.SCANS_LOST, address)]


@pytest.mark.parametrize(("how", "cause"), [("reply", "MONITOR_SILENT"), ("stall", "SCANS_LOST")])
def test_a_monitor_unheard_for_a_whole_round_is_named_as_silent(new_desk, how, cause):
    desk = new_desk(overrides={"chain_timeout_ms": 400}).standby()
    if how == "reply":
        lose(desk, 0, how, 6)
    else:
        desk.step(350)
    assert desk.faults == [(Cause[cause], 0)]


def test_of_two_that_do_not_answer_the_first_is_named(desk):
    desk.monitors = [{"checked": False}, {"checked": False}]
    desk.run(250)
    assert desk.faults == [(Cause.SCANS_LOST, 0)]


def test_a_check_that_is_not_answered_is_made_again(desk):
    check = desk.decisions.check
    lose(desk, 1, "check", 1)
    assert desk.decisions.check is check


@pytest.mark.parametrize(("last_ms", "trips"), [(125, False), (126, True)])
def test_slow_scans_trip_when_no_deadline_could_be_kept(desk, last_ms, trips):
    for step_ms in (120, 120, last_ms):
        desk.step(step_ms)
    assert desk.faults == ([(Cause.SCANS_LOST, 0)] if trips else [])


@pytest.mark.parametrize(
    ("value_dc", "cause"), [(SENSOR_OPEN_DC, "OPEN"), (SENSOR_SHORT_DC, "SHORT")]
)
@pytest.mark.parametrize(("gap_ms", "left_ms"), [(50, 150), (116, 150), (117, 149), (240, 26)])
def test_a_failed_sensor_seen_late_trips_sooner(desk, gap_ms, left_ms, value_dc, cause):
    desk.temperatures_dc[2] = value_dc
    desk.step(gap_ms)
    desk.step(left_ms - 1)
    assert desk.state is State.STANDBY
    desk.step(1)
    assert desk.faults == [(Cause[f"SENSOR_{cause}"], 2)]


@pytest.mark.parametrize(("gap_ms", "left_ms"), [(216, 150), (217, 149), (240, 126)])
def test_a_voltage_seen_late_trips_sooner_by_what_it_cannot_spare(desk, gap_ms, left_ms):
    desk.cells_uv[2] = 4_300_000
    desk.step(gap_ms)
    desk.step(left_ms - 1)
    assert desk.faults[:1] != [(Cause.CELL_HIGH, 2)]
    desk.step(1)
    assert (Cause.CELL_HIGH, 2) in desk.faults


def test_an_open_tap_seen_late_trips_sooner(desk):
    desk.until_check(Check.SQUEEZE_ODD)
    desk.squeezed_mv[Check.SQUEEZE_ODD] = {3: 100, 4: 5_000}
    lose(desk, 0, "reply", 3)
    assert desk.scans_to_trip() == 3
    assert desk.faults == [(Cause.OPEN_TAP, 3)]


def test_no_debounce_is_shortened_while_the_output_is_open(new_desk):
    desk = new_desk()
    desk.temperatures_dc[2] = SENSOR_OPEN_DC
    desk.step(900)
    assert desk.scans_to_trip() == 3


def test_a_host_that_stays_too_slow_never_closes_the_output_and_is_named(new_desk):
    desk = new_desk(overrides={"overdue_ms": 365})
    for _ in range(20):
        desk.step(200)
        assert desk.state is State.SELF_TEST
    desk.step(200)
    assert desk.faults == [(Cause.SCANS_LOST, 0)]


@pytest.mark.parametrize("scans", range(3))
def test_after_sleep_the_multiplexers_start_where_the_monitors_wake(new_desk, scans):
    desk = new_desk(temperatures=MUXED).standby()
    desk.run(50 * scans)
    desk.request = Request.SLEEP
    desk.step()
    desk.request = Request.NONE
    desk.step()
    assert (desk.state, desk.decisions.mux_position) == (State.SELF_TEST, 0)


@pytest.mark.parametrize(("first_ms", "scans"), [(365, 22), (366, 21)])
@pytest.mark.parametrize("slept", [False, True])
def test_the_first_round_is_timed_from_the_start_or_the_waking(new_desk, first_ms, scans, slept):
    desk = new_desk(overrides={"overdue_ms": 365})
    if slept:
        desk.standby()
        for request in (Request.SLEEP, Request.NONE):
            desk.request = request
            desk.step()
    desk.step(first_ms)
    for _ in range(scans - 3):
        desk.step(200)
    assert desk.state is State.SELF_TEST
    desk.step(200)
    assert desk.faults == [(Cause.SCANS_LOST, 0)]


def test_a_finding_later_than_its_whole_persistence_trips_at_first_sight(new_desk):
    desk = new_desk(overrides={"round_ms": 49, "grace_ms": GRACE_MS}).standby()
    desk.temperatures_dc[2] = SENSOR_OPEN_DC
    assert desk.scans_to_trip() == 1


def skipping_the_odd_squeeze(desk, address, scans):
    for _ in range(scans):
        desk.monitors[address] = {"checked": desk.decisions.check is not Check.SQUEEZE_ODD}
        desk.reset_pressed = not desk.reset_pressed
        desk.step()


@pytest.mark.parametrize("address", [0, 1])
def test_a_stored_fault_is_not_reset_before_every_monitor_has_made_every_check(new_desk, address):
    tripped = new_desk().standby()
    tripped.cells_uv[4] = 4_300_000
    tripped.scans_to_trip()
    desk = new_desk(latched=tripped.core.faults, overrides={"overdue_ms": 99_000})
    skipping_the_odd_squeeze(desk, address, 12)
    assert desk.state is State.FAULT


def test_a_check_that_goes_unanswered_after_a_trip_is_noticed_too(new_desk):
    desk = new_desk(overrides={"overdue_ms": 99_000}).standby()
    desk.cells_uv[4] = 4_300_000
    desk.scans_to_trip()
    skipping_the_odd_squeeze(desk, 1, 90)
    assert desk.faults[1:] == [(Cause.UNCHECKED, 1)]


def at_the_turn_of_sensor_3(new_desk, **options):
    desk = new_desk(temperatures=MUXED, **options).standby()
    desk.scans_until(lambda: desk.decisions.mux_position == 1)
    return desk


@pytest.mark.parametrize("bad_scans", [1, 2, 3])
@pytest.mark.parametrize("bad_dc", [SENSOR_OPEN_DC, SENSOR_SHORT_DC, 571, -201])
def test_a_suspect_multiplexer_position_is_read_again_at_once(new_desk, bad_dc, bad_scans):
    desk = at_the_turn_of_sensor_3(new_desk)
    desk.temperatures_dc[3] = bad_dc
    for _ in range(bad_scans):
        desk.step()
        assert desk.decisions.mux_position == 1
    desk.temperatures_dc[3] = 250
    desk.step()
    assert desk.decisions.mux_position == 2
    assert desk.scans_to_trip(20) is None


@pytest.mark.parametrize("good_dc", [570, -200])
def test_a_reading_at_its_limit_is_not_read_again(new_desk, good_dc):
    desk = at_the_turn_of_sensor_3(new_desk)
    desk.temperatures_dc[3] = good_dc
    desk.step()
    assert desk.decisions.mux_position == 2


def test_a_multiplexed_sensor_that_stays_open_trips_as_soon_as_any_other(new_desk):
    desk = at_the_turn_of_sensor_3(new_desk)
    desk.temperatures_dc[3] = SENSOR_OPEN_DC
    assert desk.scans_to_trip() == 4
    assert desk.faults == [(Cause.SENSOR_OPEN, 3)]
    positions = set()
    for _ in range(4):
        desk.step()
        positions.add(desk.decisions.mux_position)
    assert positions == {0, 1, 2, 3}


def test_reading_again_never_makes_the_other_sensors_overdue(new_desk):
    desk = at_the_turn_of_sensor_3(new_desk)
    desk.temperatures_dc = dict.fromkeys(desk.temperatures_dc, 600)
    assert desk.scans_to_trip() == 10
    assert desk.faults == [(Cause.CELL_HOT, 3)]


@pytest.mark.parametrize(("reread_ms", "position"), [(199, 2), (200, 1)])
def test_the_deadline_wins_over_reading_again(new_desk, reread_ms, position):
    desk = at_the_turn_of_sensor_3(new_desk, overrides={"reread_ms": reread_ms})
    desk.temperatures_dc[3] = SENSOR_OPEN_DC
    desk.step()
    assert desk.decisions.mux_position == position


@pytest.mark.parametrize(("readings_dc", "trips"), [((900, 900), True), ((900, 250, 900), False)])
def test_without_time_to_read_again_gross_heat_waits_for_its_next_turn(
    new_desk, readings_dc, trips
):
    desk = at_the_turn_of_sensor_3(new_desk, overrides={"reread_ms": 199})
    for tenths in readings_dc:
        desk.temperatures_dc[3] = tenths
        desk.run(200)
    assert ((Cause.GROSS_HEAT, 3) in desk.faults) == trips


def test_of_two_positions_a_suspect_one_is_read_again_too(new_desk):
    desk = new_desk(temperatures={"mux_positions": 2}).standby()
    desk.scans_until(lambda: desk.decisions.mux_position == 0)
    desk.temperatures_dc[1] = 600
    desk.step()
    assert desk.decisions.mux_position == 0


def test_without_multiplexers_a_suspect_sensor_holds_up_no_check(desk):
    desk.temperatures_dc[1] = 600
    desk.run(150)
    desk.temperatures_dc[1] = 250
    lose(desk, 0, "check", 4)
    assert desk.state is State.STANDBY


@pytest.mark.parametrize(("gap_ms", "cause"), [(278, "SCANS_LOST"), (279, "MONITOR_SILENT")])
def test_a_whole_round_unheard_is_exact(new_desk, gap_ms, cause):
    desk = new_desk(overrides={"chain_timeout_ms": 400}).standby()
    lose(desk, 0, "check", 2)
    desk.silent = {0}
    desk.step(gap_ms)
    assert desk.faults == [(Cause[cause], 0)]

"""The last millisecond and milliampere at which a charge goes on. A millivolt is 133.3 mA."""

import pytest

from bms.core.faults import Warn
from bms.core.signals import CHARGER_OFF, SENSOR_OPEN_DC, ChargerStatus, Request
from bms.core.states import State
from tests.bms.core.desk import LONG_SCANS

FULL_UV = 4_160_000
CHARGER_MA = 10_120
END_MA = 680
DRIFT_MA = 3_500
CAPACITY_MA_MS = 13_500 * 3_600_000
SUPPLY_MA = 15_310  # all that the pack may take
# The limit for regeneration would taper at the same voltage, and hide what the charger is asked.
NO_CEILING = LONG_SCANS | {"ceiling_uv": 4_500_000}
PLAIN = NO_CEILING | {"charger_is_plain": True, "charger_ma": SUPPLY_MA}


@pytest.fixture
def desk(new_desk):
    return new_desk(overrides=NO_CEILING)


def charging(desk, cell_uv, current_ma=0):
    """Begins a charge of a rested pack. No time has passed since."""
    desk.set_cells(cell_uv)
    desk.standby().step(60_000)
    desk.request = Request.CHARGE
    desk.current_ma = -current_ma
    desk.step(0)
    assert desk.state is State.CHARGE
    return desk


def used(desk):
    """Charges for ten minutes and stops, so that anything left from that would show."""
    charging(desk, 3_800_000, current_ma=5_000).step(600_000)
    desk.request = Request.NONE
    desk.current_ma = 0
    return desk


def lasts_exactly(desk, ms):
    """Whether the charge goes on for this long, and ends a millisecond later."""
    for step_ms in (ms, 0, 1):
        desk.step(step_ms)
        if desk.state is not State.CHARGE:
            return False
    desk.step(0)
    return desk.state is State.STANDBY


@pytest.mark.parametrize(("current_ma", "ends"), [(END_MA, True), (END_MA + 1, False)])
def test_a_charge_is_complete_after_5_s_at_the_end_current(desk, current_ma, ends):
    charging(desk, FULL_UV, current_ma)
    assert lasts_exactly(desk, 4_999) == ends
    assert desk.report.charge_complete == ends


def test_those_5_s_begin_again_if_the_cells_take_more(desk):
    charging(desk, FULL_UV).step(4_000)
    desk.set_cells(FULL_UV - 10_000)
    desk.step()
    desk.set_cells(FULL_UV)
    assert lasts_exactly(desk, 4_999)


@pytest.mark.parametrize(("cell_uv", "room_percent"), [(3_850_000, 42), (2_600_000, 100)])
def test_the_pack_may_take_a_quarter_of_its_capacity_more_than_it_has_room_for(
    desk, cell_uv, room_percent
):
    charging(used(desk), cell_uv, current_ma=5_000)
    assert lasts_exactly(desk, CAPACITY_MA_MS * (room_percent + 25) // 100 // 5_000)
    assert Warn.CHARGE_TOO_MUCH in desk.report.warnings


def test_the_charger_may_be_asked_for_three_times_that(desk):
    charging(used(desk), 3_836_900)  # which leaves room for 43.31 %
    assert lasts_exactly(desk, 3 * CAPACITY_MA_MS * 6_831 // 10_000 // CHARGER_MA)
    assert Warn.CHARGE_TOO_LONG in desk.report.warnings


def test_no_charge_lasts_longer_than_a_day(new_desk):
    desk = charging(used(new_desk(overrides=PLAIN)), 3_800_000)
    desk.temperatures_dc = dict.fromkeys(desk.temperatures_dc, 25)  # too cold for any current
    for _ in range(3):
        desk.step(100)
    assert not desk.decisions.charger.on
    assert lasts_exactly(desk, 86_400_000 - 300)


@pytest.mark.parametrize(
    ("cell_uv", "measured_ma", "asked_ma"),
    [(FULL_UV, 1, 1), (FULL_UV - 10_500, -1_000, 1_333), (FULL_UV - 30_500, -4_000, 3_499)],
)
def test_the_charger_is_asked_for_what_flows_and_what_the_cells_have_room_for(
    desk, cell_uv, measured_ma, asked_ma
):
    assert charging(desk, cell_uv, measured_ma).decisions.charger == (True, 58_380, asked_ma)


@pytest.mark.parametrize("cell_uv", [FULL_UV, FULL_UV + 5_000])
def test_a_full_cell_turns_the_charger_off(desk, cell_uv):
    assert charging(desk, cell_uv).decisions.charger == CHARGER_OFF


@pytest.mark.parametrize(
    ("after_ms", "measured_ma", "believed_ma"),
    [(1_000, 7_000, 5_727), (4_000, 3_000, 1_333), (4_000, 7_000, 7_000 - DRIFT_MA)],
)
def test_a_charger_has_2_s_to_follow_and_what_is_left_then_is_drift(
    desk, after_ms, measured_ma, believed_ma
):
    charging(desk, FULL_UV - 10_500).step(after_ms)  # from 10,120 mA towards 1,333
    desk.current_ma = -measured_ma
    desk.step(0)
    assert desk.decisions.charger.current_ma == believed_ma + 1_333


def test_the_chargers_power_is_divided_by_the_next_tenth_of_a_volt(new_desk):
    desk = new_desk(charger={"power_w": 300}).activate(Request.CHARGE)
    assert desk.decisions.charger.current_ma == 5_620  # at 53.3 V


@pytest.mark.parametrize(("measured_ma", "starts"), [(114, True), (113, False)])
def test_a_plain_supply_starts_only_if_the_cells_have_room_for_all_its_current(
    new_desk, measured_ma, starts
):
    desk = charging(used(new_desk(overrides=PLAIN)), FULL_UV - 114_500, measured_ma)
    assert desk.decisions.charger.current_ma == (SUPPLY_MA if starts else 0)


@pytest.mark.parametrize(
    ("cell_uv", "current_ma", "stays_on"),
    [(FULL_UV - 1, 0, True), (FULL_UV, 0, False), (3_800_000, SUPPLY_MA - 1, True)],
)
def test_it_stays_on_below_the_charging_voltage(new_desk, cell_uv, current_ma, stays_on):
    desk = charging(new_desk(overrides=PLAIN), 3_800_000)
    desk.cells_uv[1] = cell_uv
    desk.current_ma = -current_ma
    desk.step(0)
    assert desk.decisions.charger.current_ma == (SUPPLY_MA if stays_on else 0)


def test_at_the_current_limit_it_rests_for_10_s(new_desk):
    desk = charging(new_desk(overrides=PLAIN), 3_800_000)
    desk.current_ma = -SUPPLY_MA
    desk.step(0)
    desk.current_ma = 0
    desk.step(9_999)
    assert not desk.decisions.charger.on
    desk.step(1)
    assert desk.decisions.charger.on


@pytest.mark.parametrize(
    ("room_uv", "current_ma", "ends"),
    [(50_000, END_MA, True), (50_001, END_MA, False), (50_000, END_MA + 1, False)],
)
def test_its_own_taper_ends_the_charge_within_50_mv_of_full(new_desk, room_uv, current_ma, ends):
    desk = charging(new_desk(overrides=PLAIN), 4_000_000)
    desk.set_cells(FULL_UV - room_uv - 10)
    desk.cells_uv[1] = FULL_UV - room_uv
    desk.current_ma = -current_ma
    assert lasts_exactly(desk, 4_999) == ends


def test_a_charger_has_2_s_for_its_first_report(desk):
    desk.charger = ChargerStatus.SILENT
    charging(desk, 3_800_000).step(1_999)
    assert Warn.CHARGER_SILENT not in desk.report.warnings
    desk.step(1)
    assert Warn.CHARGER_SILENT in desk.report.warnings


def test_without_temperatures_the_last_command_stands(desk):
    command = charging(desk, 3_800_000).decisions.charger
    desk.set_cells(FULL_UV)
    desk.temperatures_dc[1] = SENSOR_OPEN_DC
    desk.step()
    assert desk.decisions.charger == command


def test_without_a_sensor_nothing_flows_outside_a_charge(new_desk):
    blind = new_desk(current={"sensor": "none"})
    measured = new_desk()
    for desk in (blind, measured):
        desk.set_cells(FULL_UV - 10_500)
        desk.activate()
    assert blind.decisions.limits.charge_ma == measured.decisions.limits.charge_ma


def test_a_charger_that_has_reported_once_may_not_fall_silent(desk):
    charging(desk, 3_800_000).charger = ChargerStatus.SILENT
    desk.step()
    assert Warn.CHARGER_SILENT in desk.report.warnings

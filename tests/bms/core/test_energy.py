"""Charging and bleeding."""

import pytest

from bms.core.faults import Cause, Warn
from bms.core.signals import CHARGER_OFF, ChargerStatus, Request
from bms.core.states import State

QUICK = {"settle_s": 0.5}


def test_charging_is_constant_current_then_a_taper_on_the_highest_cell(new_desk):
    desk = new_desk().activate(Request.CHARGE)
    assert desk.decisions.charger == (True, 58_380, 10_120)
    desk.current_ma = -8_000
    desk.cells_uv[7] = 4_163_000
    desk.step()
    assert desk.decisions.charger.current_ma == 7_601
    desk.silent = {0}
    desk.step()
    assert desk.decisions.charger.current_ma == 7_601


def test_heat_pauses_the_charger_without_ending_the_charge(new_desk):
    desk = new_desk().activate(Request.CHARGE)
    for tenths in range(250, 411):
        desk.temperatures_dc[1] = tenths
        desk.run(1_000)
    desk.run(10_000)
    assert (desk.state, desk.decisions.charger) == (State.CHARGE, CHARGER_OFF)


def test_charging_ends_after_the_taper_and_does_not_start_again(new_desk):
    desk = new_desk(balancing={"strategy": "off"}).activate(Request.CHARGE)
    desk.set_cells(4_160_000)
    desk.current_ma = -681
    desk.run(6_000)
    desk.current_ma = -680
    assert desk.scans_until(lambda: desk.state is State.STANDBY) == 101
    desk.link_mv = desk.current_ma = 0
    desk.run(500)
    assert (desk.state, desk.report.charge_complete) == (State.STANDBY, True)
    desk.activate(Request.CHARGE)
    assert not desk.report.charge_complete


def test_charging_waits_for_top_balancing(new_desk):
    desk = new_desk().activate(Request.CHARGE)
    desk.set_cells(4_140_000)
    desk.cells_uv[2] = 4_160_000
    desk.run(12_000)
    assert (desk.state, desk.decisions.bleed_masks) == (State.CHARGE, (0b10, 0))
    desk.set_cells(4_158_000)
    desk.run(2_100)
    assert desk.report.charge_complete


def test_without_a_sensor_the_taper_uses_the_chargers_report(new_desk):
    desk = new_desk(current={"sensor": "none"}).activate(Request.CHARGE)
    desk.charger_ma = 3_000
    desk.cells_uv[1] = 4_160_000
    desk.step()
    assert desk.decisions.charger.current_ma == 3_000


def test_a_charger_has_two_seconds_for_its_first_report_in_each_charge(new_desk):
    desk = new_desk()
    desk.charger = ChargerStatus.SILENT
    for _ in range(2):
        desk.precharge(Request.CHARGE).run(1000)
        desk.link_mv = desk.pack_mv
        assert desk.scans_until(lambda: desk.state is State.CHARGE)
        assert desk.scans_until(lambda: desk.report.warnings & Warn.CHARGER_SILENT) == 40


def test_a_charger_fault_ends_the_charge(new_desk):
    desk = new_desk().activate(Request.CHARGE)
    desk.charger = ChargerStatus.SILENT
    desk.step()
    assert (desk.state, desk.report.warnings) == (State.CHARGE, Warn.CHARGER_SILENT)
    desk.charger = ChargerStatus.FAULT
    desk.step()
    assert (desk.state, desk.report.warnings) == (State.STANDBY, Warn.CHARGER_FAULT)
    assert not desk.report.charge_complete


def test_the_charger_has_no_say_while_driving(driving):
    for status in ChargerStatus:
        driving.charger = status
        driving.step()
        assert (driving.state, driving.decisions.charger) == (State.DRIVE, CHARGER_OFF)
        assert not driving.report.warnings & Warn.CHARGER_SILENT


def bleeding(new_desk, **changes):
    desk = new_desk(**({"balancing": QUICK} | changes))
    desk.cells_uv |= {2: 3_850_000, 10: 3_830_000}
    desk.run(2_000)
    assert desk.decisions.bleed_masks == (0b10, 0b10)
    return desk


def test_bleeding_waits_for_the_pack_to_settle(new_desk):
    desk = new_desk()
    desk.cells_uv[2] = 3_850_000
    assert desk.scans_until(lambda: any(desk.decisions.bleed_masks)) == 140
    assert desk.report.balance_remaining_s > 3_600


def test_bleeding_stops_at_once_on_any_doubt(new_desk):
    desk = bleeding(new_desk)
    desk.silent = {1}
    desk.step()
    assert desk.decisions.bleed_masks == (0, 0)
    desk.silent = set()
    desk.step()
    assert desk.decisions.bleed_masks == (0b10, 0b10)
    desk.temperatures_dc[1] = 600
    desk.step()
    assert desk.decisions.bleed_masks == (0, 0)


def test_a_hot_board_stops_until_it_has_cooled(new_desk):
    desk = bleeding(new_desk)
    masks = []
    for die_dc in (700, 701, 651, 650):
        desk.monitors[1] = {"die_dc": die_dc}
        desk.run(1_000)
        masks.append(desk.decisions.bleed_masks)
    assert masks == [(2, 2), (2, 0), (2, 0), (2, 2)]


@pytest.mark.parametrize(("rules", "masks"), [("fs-2026", (2, 2)), ("fsae-2026", (0, 0))])
def test_the_rules_decide_on_bleeding_with_the_circuit_open(new_desk, rules, masks):
    desk = bleeding(new_desk, rules=rules)
    desk.circuit_closed = False
    desk.step()
    assert desk.decisions.bleed_masks == masks


def test_nothing_bleeds_outside_the_allowed_states(new_desk):
    desk = bleeding(new_desk).activate()
    assert desk.scans_until(lambda: any(desk.decisions.bleed_masks), 50) is None


@pytest.mark.parametrize(("strategy", "masks"), [("voltage", (0, 0)), ("charge", (2, 2))])
def test_only_the_charge_strategy_bleeds_under_current(new_desk, strategy, masks):
    desk = bleeding(new_desk, balancing=QUICK | {"strategy": strategy}, relays=None)
    remaining_s = desk.report.balance_remaining_s
    desk.current_ma = -1_688
    desk.run(1_000)
    assert desk.decisions.bleed_masks == (2, 2)
    desk.current_ma = -1_689
    desk.run(3_000)
    assert desk.decisions.bleed_masks == masks
    assert remaining_s - desk.report.balance_remaining_s == (3 if strategy == "charge" else 0)


def test_a_board_stays_within_its_power(new_desk):
    desk = new_desk(balancing=QUICK | {"board_w": 1.0, "neighbours": False})
    desk.cells_uv |= {cell: 3_850_000 + cell * 2_000 for cell in range(2, 9)}
    desk.run(2_000)
    assert desk.decisions.bleed_masks == (0b1010_0000, 0)


def test_an_overcharged_pack_bleeds_only_in_the_deliberate_mode(new_desk):
    usual = new_desk(balancing=QUICK)
    deliberate = new_desk(balancing=QUICK, overrides={"recover_overcharge": True})
    assert not deliberate.standby().decisions.bleed_through_faults
    for desk, masks in ((usual, (0, 0)), (deliberate, (0b10, 0))):
        desk.cells_uv[2] = 4_250_000
        desk.run(3_000)
        assert desk.faults == [(Cause.CELL_HIGH, 2)]
        assert (desk.decisions.bleed_masks, desk.decisions.shutdown_closed) == (masks, False)
    assert deliberate.decisions.bleed_through_faults
    deliberate.temperatures_dc[1] = 900
    deliberate.run(100)
    assert deliberate.decisions.bleed_masks == (0, 0)

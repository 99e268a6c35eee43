"""The core as a whole: what it keeps at a start, a stall, a reset or a sleep, and what not."""

import dataclasses

import pytest

from bms.core.faults import TABLE, Cause, Fault, FreezeFrame, Kind
from bms.core.signals import SENSOR_OPEN_DC, Request
from bms.core.states import State
from tests.bms.core.desk import Desk

STALL = Fault(Cause.PC_STALLED, 0, 0, 0, FreezeFrame(State.DRIVE, None, None, None, None, None))


def test_the_status_light_is_green_unless_a_fault_is_latched(new_desk):
    for desk, green in ((new_desk(), True), (new_desk(latched=(STALL,)), False)):
        assert desk.decisions.status_green == green
        desk.step()
        assert desk.decisions.status_green == green


def stall(desk, latched=()):
    """A PC loses sight of the pack for 10 s. The firmware has no such call, so no twin."""
    desk.now_ms += 10_000
    desk.core.return_to_self_test(desk.now_ms, latched)


def test_after_a_stall_everything_is_off_and_nothing_is_known():
    desk = Desk().activate()
    time_ms = desk.report.time_ms
    stall(desk, latched=(STALL,))
    assert (desk.state, desk.faults) == (State.SELF_TEST, [(Cause.PC_STALLED, 0)])
    assert (desk.decisions.shutdown_closed, desk.decisions.relays) == (False, 0)
    assert (desk.report.time_ms, desk.report.summary.pack_mv) == (time_ms + 10_000, None)


def test_after_a_stall_the_timers_start_from_zero():
    desk = Desk().standby()
    desk.cells_uv[3] = 4_300_000
    desk.run(150)
    stall(desk)
    assert desk.scans_to_trip() == 4


def test_after_a_stall_the_balancer_remembers_its_work_but_waits_for_a_new_plan():
    desk = Desk(balancing={"settle_s": 0})
    desk.cells_uv[2] = 3_900_000
    desk.run(2_000)
    remaining_s = desk.report.balance_remaining_s
    assert desk.decisions.bleed_masks == (0b10, 0)
    stall(desk)
    assert desk.report.balance_remaining_s == remaining_s > 0
    assert desk.standby().decisions.bleed_masks == (0, 0)


def test_the_idle_time_counts_from_the_end_of_the_self_test(new_desk):
    desk = new_desk(limits={"sleep_after_s": 1})
    desk.standby().run(900)
    desk.step(49)
    assert desk.state is State.STANDBY
    desk.step(1)
    assert desk.state is State.SLEEP


@pytest.mark.parametrize(("current_ma", "sleeps"), [(1_688, True), (1_689, False)])
def test_a_pack_is_idle_at_up_to_an_eighth_of_1_c(new_desk, current_ma, sleeps):
    desk = new_desk(limits={"sleep_after_s": 1}, relays=None)
    desk.current_ma = current_ma
    desk.run(1_500)
    assert (desk.state is State.SLEEP) == sleeps


def test_the_request_that_wakes_a_pack_does_not_start_it(new_desk):
    desk = new_desk(limits={"sleep_after_s": 1})
    assert desk.scans_until(lambda: desk.state is State.SLEEP)
    desk.request = Request.DRIVE
    desk.run(1_000)
    assert desk.state is State.STANDBY


def test_sleep_forgets_how_long_the_fault_line_was_low(new_desk):
    desk = new_desk(chain={"fault_line": True}).standby()
    desk.fault_line_low = True
    desk.run(150)
    for request in (Request.SLEEP, Request.NONE):
        desk.request = request
        desk.step()
    assert desk.scans_to_trip() == 6


def test_a_new_start_takes_back_that_the_charge_is_complete(slow_desk):
    slow_desk.set_cells(4_160_000)
    slow_desk.standby().step(60_000)
    for request, complete in ((Request.CHARGE, True), (Request.NONE, True), (Request.DRIVE, False)):
        slow_desk.request = request
        slow_desk.step(6_000)
        slow_desk.step()
        assert slow_desk.report.charge_complete == complete


def test_the_resistor_is_cold_at_power_up(new_desk):
    desk = new_desk(relays={"attempts": 1, "cooldown_s": 1})
    for request in [Request.NONE] * 5 + [Request.DRIVE]:
        desk.request = request
        desk.step(0)
    assert desk.state is State.PRECHARGE


@pytest.mark.parametrize(("first_ms", "trips"), [(249, False), (250, True)])
def test_a_monitors_silence_counts_from_power_up(new_desk, first_ms, trips):
    desk = new_desk()
    desk.silent = {1}
    desk.step(first_ms)
    assert desk.faults == ([(Cause.MONITOR_SILENT, 1)] if trips else [])


def test_a_fault_of_every_kind_can_be_stored(new_desk):
    causes = {TABLE[cause].kind: cause for cause in Cause}.values()
    desk = new_desk(latched=tuple(dataclasses.replace(STALL, cause=cause) for cause in causes))
    desk.step()
    assert {fault.kind for fault in desk.core.faults} == set(Kind)


def test_a_reset_leaves_no_timer_running_to_hold_the_bleeding_back(new_desk):
    desk = new_desk(balancing={"settle_s": 0}, overrides={"bleed_in": frozenset(State)})
    desk.cells_uv[2] = 3_900_000
    desk.run(2_000)
    desk.current_failed = True
    desk.scans_to_trip()
    desk.current_failed = False
    desk.reset_pressed = True
    desk.step()
    assert (desk.faults, desk.decisions.bleed_masks) == ([], (0b10, 0))


def test_a_sensor_that_trips_after_its_reading_was_dropped_has_no_value(desk):
    desk.temperatures_dc[5] = 600
    desk.step()
    desk.silent = {1}
    desk.run(500)
    assert desk.fault(Cause.CELL_HOT).value == 0


def test_a_monitor_is_frozen_whatever_the_next_one_reads_and_takes_the_blame_for_its_sensors(desk):
    desk.frozen = {0}
    desk.temperatures_dc[3] = SENSOR_OPEN_DC
    for noise_uv in range(4):
        desk.cells_uv[9] += noise_uv
        desk.step()
    assert desk.faults == [(Cause.FROZEN, 0)]


def test_the_sum_of_the_cells_is_rounded_down(desk):
    desk.cells_uv[1] += 999
    desk.module_excess_mv = 1_001
    assert desk.scans_to_trip() == 6


@pytest.mark.parametrize(("closed", "bleeds"), [(True, True), (None, True), (False, False)])
def test_a_circuit_that_is_not_sensed_does_not_bar_the_bleeding(new_desk, closed, bleeds):
    desk = new_desk(balancing={"settle_s": 0}, overrides={"bleed_with_circuit_open": False})
    desk.circuit_closed = closed
    desk.cells_uv[2] = 3_900_000
    desk.run(2_000)
    assert any(desk.decisions.bleed_masks) == bleeds


def test_the_recovery_from_an_overcharge_stops_at_any_other_fault(new_desk):
    desk = new_desk(overrides={"recover_overcharge": True})
    desk.cells_uv[2] = 4_250_000
    desk.run(500)
    assert desk.decisions.bleed_through_faults
    desk.current_failed = True
    desk.run(500)
    assert not desk.decisions.bleed_through_faults

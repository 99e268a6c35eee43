"""Skipped inputs, unused sensors and a shunt's rails, step by step in both cores."""

import pytest

from bms.core.faults import Cause, Warn
from bms.core.settings import Window
from bms.core.signals import SENSOR_OPEN_DC, Check, Request
from tests.bms.core.desk import UNUSUAL


@pytest.mark.parametrize(("cell", "tap"), [(1, 1), (2, 1), (3, 3), (4, 4), (5, 4), (8, 7)])
def test_a_cell_that_a_squeeze_collapses_blames_the_busbar_beside_it(new_desk, cell, tap):
    desk = new_desk(**UNUSUAL).standby()
    desk.squeezed_mv[Check.SQUEEZE_ODD if cell % 2 else Check.SQUEEZE_EVEN][cell] = 100
    assert desk.scans_to_trip()
    assert desk.faults == [(Cause.OPEN_TAP, tap)]


@pytest.mark.parametrize("cell", [4, 5])
def test_a_cell_whose_voltage_has_gone_to_a_skipped_input_is_an_open_tap(new_desk, cell):
    desk = new_desk(**UNUSUAL).standby()
    desk.until_check(Check.STATUS if cell % 2 else Check.CHECKSUM)  # before it is squeezed
    desk.cells_uv[cell] = 200_000
    desk.module_excess_mv = 3_600
    assert desk.scans_to_trip()
    assert desk.faults[0] == (Cause.OPEN_TAP, 4)


@pytest.mark.parametrize("sensor", [3, 5])
def test_an_unused_sensor_counts_for_nothing_and_the_others_keep_their_numbers(new_desk, sensor):
    desk = new_desk(**UNUSUAL)
    desk.temperatures_dc |= {1: SENSOR_OPEN_DC, 4: 900}
    desk.standby().run(1000)
    assert desk.report.temperatures_dc == [None, 250, 250, None, 250, 250]
    desk.temperatures_dc[sensor] = 350
    desk.run(3000)
    assert (desk.report.suspects.sensor, desk.faults) == (sensor, [])


def test_without_sensors_the_limits_are_whole_and_no_temperature_is_reported(new_desk):
    desk = new_desk(temperatures={"per_monitor": 0}).activate()
    desk.run(1000)
    assert desk.report.warnings == Warn.NO_TEMPERATURE_SENSOR
    assert desk.report.summary.hottest_dc is None
    assert desk.decisions.limits.charge_ma == desk.settings.charge.published_ma


@pytest.mark.parametrize(
    ("rail_ma", "cells_uv", "cause"),
    [
        (600_000, 2_900_000, Cause.GROSS_CURRENT),
        (600_000, 3_800_000, Cause.CURRENT_FAILED),
        (-600_000, 2_900_000, Cause.CURRENT_FAILED),
        (None, 2_900_000, Cause.CURRENT_FAILED),
    ],
)
def test_a_shunt_at_a_rail_is_believed_only_if_the_cells_agree(new_desk, rail_ma, cells_uv, cause):
    desk = new_desk(**UNUSUAL).activate()
    desk.current_ma = rail_ma
    desk.current_failed = True
    desk.step()
    desk.set_cells(cells_uv)
    assert desk.scans_to_trip(most=5)
    assert desk.faults == [(cause, 0)]


@pytest.mark.parametrize("silent_before", [True, False])
def test_without_the_cells_to_compare_a_shunt_at_a_rail_has_failed(new_desk, silent_before):
    desk = new_desk(**UNUSUAL).activate()
    desk.silent = {1} if silent_before else set()
    desk.step()
    desk.silent = set() if silent_before else {1}
    desk.current_ma = 600_000
    desk.current_failed = True
    desk.set_cells(2_900_000)
    assert desk.scans_to_trip(most=5)
    assert desk.faults[0] == (Cause.CURRENT_FAILED, 0)


def test_a_low_cell_two_away_from_a_busbar_is_no_open_tap(new_desk):
    desk = new_desk(**UNUSUAL).standby()
    desk.until_check(Check.STATUS)
    desk.module_excess_mv = 3_600
    desk.cells_uv[3] = 200_000
    assert desk.scans_to_trip() == 2
    assert desk.faults[0] == (Cause.GROSS_UNDERVOLTAGE, 3)


@pytest.mark.parametrize("cell_uv", [3_000_000, 3_800_000])
def test_without_sensors_the_pack_is_taken_to_lie_between_10_and_40_c(new_desk, cell_uv):
    rating = new_desk().settings.discharge._replace(window_dc=Window(-200, 440))
    without = new_desk(temperatures={"per_monitor": 0}, overrides={"discharge": rating})
    measured = new_desk(overrides={"discharge": rating})
    measured.temperatures_dc |= {1: 100, 2: 400}
    for desk in (without, measured):
        desk.set_cells(cell_uv)
        desk.activate(Request.CHARGE)
    assert without.decisions.limits.discharge_ma == measured.decisions.limits.discharge_ma

"""The last count at which a current reading is zeroed, believed or taken for a failure."""

import pytest

from bms.core.faults import Cause
from bms.core.signals import Request
from bms.core.states import State
from tests.bms.core.desk import UNUSUAL

PACK_MILLIOHM = 18  # the least that the desk's pack can have


def sag(desk, by_mv):
    """Sets the pack this far below its resting voltage, with all but a millivolt spread evenly."""
    each_mv, rest_mv = divmod(by_mv, len(desk.cells_uv))
    desk.set_cells(3_800_000 - 1000 * each_mv)
    desk.cells_uv[5] -= 1000 * rest_mv


def is_believed(desk):
    desk.step()
    return desk.report.current_ma is not None


@pytest.mark.parametrize("way", [-1, 1])
def test_no_reading_counts_for_more_than_20_ka(driving, way):
    driving.current_ma = way * 30_000_000
    driving.step()
    assert driving.report.current_ma == way * 20_000_000


@pytest.mark.parametrize(("reading_ma", "current_ma"), [(5_000, 0), (5_001, None)])
def test_an_offset_of_up_to_5_a_is_zeroed_from_the_first_scan(new_desk, reading_ma, current_ma):
    desk = new_desk()
    desk.current_ma = reading_ma
    desk.step()
    assert desk.report.current_ma == current_ma


def test_the_offset_is_the_mean_of_64_samples(desk):
    desk.run(3_500)
    desk.current_ma = 3_200
    desk.step()
    assert desk.report.current_ma == 3_200 - 3_200 // 64


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize("beyond", [False, True])
def test_the_cells_must_move_by_more_than_the_least_resistance_gives(desk, way, beyond):
    desk.current_ma = way * 20_000
    sag(desk, way * (20 * PACK_MILLIOHM + beyond))
    assert is_believed(desk) == beyond


def test_each_stray_current_is_compared_with_the_cells_afresh(desk):
    for current_ma, sag_mv, scans in ((20_000, 0, 4), (0, 0, 1), (20_000, 500, 1)):
        desk.current_ma = current_ma
        sag(desk, sag_mv)
        desk.run(50 * scans)
    assert desk.report.current_ma == 20_000
    desk.current_ma = 0
    desk.step()
    desk.silent = {1}
    desk.current_ma = 20_000
    assert not is_believed(desk)


@pytest.mark.parametrize(("scans", "believed"), [(1, True), (2, False)])
def test_the_cells_have_three_scans_from_when_the_relays_must_have_opened(driving, scans, believed):
    driving.current_ma = 20_000
    driving.request = Request.NONE
    driving.run(350)
    assert driving.report.current_ma == 20_000
    driving.step(1)
    assert driving.report.current_ma is None
    driving.run(50 * scans)
    sag(driving, 500)
    assert is_believed(driving) == believed


def test_a_sensor_on_the_can_bus_is_believed_from_power_up(new_desk):
    desk = new_desk(current={"sensor": "ivt-s"})
    desk.current_ma = 20_000
    assert is_believed(desk)


def at_the_rail(desk, current_ma, sag_mv):
    desk.current_ma = current_ma
    desk.current_failed = True
    sag(desk, sag_mv)


@pytest.fixture
def shunt(new_desk):
    desk = new_desk(**UNUSUAL).activate()
    desk.current_ma = 10_000
    desk.step()
    return desk


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize("short_mv", [0, 1])
def test_a_shunt_at_a_rail_needs_the_cells_to_show_one_ampere_more_than_its_step(
    shunt, way, short_mv
):
    at_the_rail(shunt, 10_000 + way * 100_000, way * (101 * PACK_MILLIOHM - short_mv))
    assert is_believed(shunt) == (short_mv == 0)


def test_a_reading_that_has_not_risen_is_not_borne_out_by_a_sag(shunt):
    at_the_rail(shunt, 10_000, 500)
    assert not is_believed(shunt)


@pytest.mark.parametrize(("scans", "believed"), [(1, True), (2, False)])
def test_the_cells_have_two_scans_to_show_it(shunt, scans, believed):
    at_the_rail(shunt, 110_000, 0)
    shunt.run(50 * scans)
    sag(shunt, 3_000)
    assert is_believed(shunt) == believed


@pytest.mark.parametrize(("silent", "believed"), [(set(), True), ({1}, False)])
def test_each_time_at_a_rail_is_judged_afresh(shunt, silent, believed):
    at_the_rail(shunt, 110_000, 0 if believed else 3_000)
    shunt.run(100)
    at_the_rail(shunt, 10_000, 0)
    shunt.current_failed = False
    shunt.step()
    at_the_rail(shunt, 110_000, 3_000)
    shunt.silent = silent
    assert is_believed(shunt) == believed


def test_a_shunt_at_a_rail_from_power_up_has_failed(new_desk):
    desk = new_desk(**UNUSUAL)
    at_the_rail(desk, -110_000, 0)
    assert desk.scans_to_trip() == 4
    assert desk.faults == [(Cause.CURRENT_FAILED, 0)]


def test_a_hall_sensor_at_a_rail_has_failed_whatever_the_cells_show(driving):
    at_the_rail(driving, 110_000, 3_000)
    assert not is_believed(driving)


@pytest.mark.parametrize(("current_ma", "state"), [(-6_000, State.DRIVE), (-6_001, State.FAULT)])
def test_more_than_6_a_into_the_pack_is_charging(driving, current_ma, state):
    driving.temperatures_dc[1] = 0
    driving.current_ma = current_ma
    driving.run(500)
    assert driving.state is state
    assert [fault.value for fault in driving.core.faults] == ([0] if state is State.FAULT else [])

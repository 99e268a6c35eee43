"""The last count at which a cell lies far below the others, or a temperature has climbed."""

import pytest

from bms.core.faults import Warn
from bms.core.settings import Window
from bms.core.signals import Request
from tests.bms.core.desk import LONG_SCANS
from tests.bms.core.exactly import AVERAGE_MS, at_and_beyond, compare, settle

# 18 % of charge below 3.8 V is 3.64 V, and 40 mV of that may be hysteresis.
FAR_BELOW_UV = 3_600_000
SAG_100_MV_MA = 13_330
HEATS_16_K_MA = 97_212


def set_temperatures(desk, tenths):
    desk.temperatures_dc = dict.fromkeys(desk.temperatures_dc, tenths)


def is_far_below(desk):
    return Warn.CELL_FAR_BELOW in desk.report.warnings


def has_climbed(desk):
    return Warn.TEMPERATURE_CLIMBING in desk.report.warnings


@at_and_beyond
@pytest.mark.parametrize(
    ("before_ma", "current_ma", "before_uv", "allowance_uv"),
    [
        pytest.param(0, 0, 3_800_000, 0, id="at rest"),
        pytest.param(0, SAG_100_MV_MA, 3_800_000, 200_000, id="twice the sag of a new load"),
        pytest.param(13_760, 0, 3_800_000, 200_000, id="or of a fading one"),
        pytest.param(0, 0, 3_790_000, 40_000, id="four times the others' move"),
    ],
)
def test_far_below_is_more_than_18_percent(
    slow_desk, beyond, before_ma, current_ma, before_uv, allowance_uv
):
    slow_desk.current_ma = before_ma
    slow_desk.set_cells(before_uv)
    settle(slow_desk)
    slow_desk.current_ma = current_ma
    slow_desk.set_cells(3_800_000)
    slow_desk.cells_uv[5] = FAR_BELOW_UV - allowance_uv - beyond
    compare(slow_desk)
    slow_desk.cells_uv[5] = 3_000_000
    compare(slow_desk)
    assert not is_far_below(slow_desk)
    compare(slow_desk)
    assert is_far_below(slow_desk) == beyond


@pytest.mark.parametrize("cell", [1, 14])
def test_a_cell_far_below_must_rise_20_mv_further_to_end_the_warning(slow_desk, cell):
    slow_desk.cells_uv[cell] = FAR_BELOW_UV - 1
    slow_desk.standby()
    for far_below in (False, False, True):
        compare(slow_desk)
        assert is_far_below(slow_desk) == far_below
    slow_desk.cells_uv[cell] = FAR_BELOW_UV + 19_999
    compare(slow_desk)
    assert slow_desk.report.suspects.cell == cell
    slow_desk.cells_uv[cell] += 1
    compare(slow_desk)
    assert not is_far_below(slow_desk)


def test_a_falling_cell_is_named_before_a_rising_one_and_that_before_one_far_below(slow_desk):
    slow_desk.cells_uv[2] = 3_400_000
    settle(slow_desk)
    for cell, cell_uv in ((4, 3_900_000), (6, 3_700_000)):
        slow_desk.cells_uv[cell] = cell_uv
        compare(slow_desk, 3)
        assert slow_desk.report.suspects.cell == cell


@at_and_beyond
@pytest.mark.parametrize(("current_ma", "limit_dc"), [(0, 25), (HEATS_16_K_MA, 25 + 160)])
@pytest.mark.parametrize("sensors", [[1], [6], [1, 2, 3, 4, 5, 6]], ids=["first", "last", "all"])
def test_a_climb_is_2_5_k_more_than_the_current_explains(
    slow_desk, beyond, current_ma, limit_dc, sensors
):
    set_temperatures(slow_desk, 300)
    slow_desk.current_ma = current_ma
    settle(slow_desk)
    for rise_dc in (limit_dc + beyond, 250, 250):
        assert not has_climbed(slow_desk)
        slow_desk.temperatures_dc |= dict.fromkeys(sensors, 300 + rise_dc)
        compare(slow_desk)
    assert has_climbed(slow_desk) == beyond


def test_an_average_of_temperatures_is_kept_to_a_sixteenth_of_a_tenth(slow_desk):
    slow_desk.standby().step(250)
    slow_desk.temperatures_dc[2] += 15
    compare(slow_desk, 2)  # the average follows by 8 and by 7 sixteenths
    slow_desk.temperatures_dc[2] += 11
    compare(slow_desk, 3)
    assert has_climbed(slow_desk)


def test_and_no_finer(slow_desk):
    settle(slow_desk)
    slow_desk.temperatures_dc[2] += 1
    slow_desk.step(15_500)  # the average follows by 15.5 sixteenths, which are rounded up
    slow_desk.temperatures_dc[2] += 25
    compare(slow_desk, 3)
    assert not has_climbed(slow_desk)


@at_and_beyond
def test_no_current_explains_more_than_100_k(new_desk, beyond):
    rating = new_desk().settings.discharge._replace(window_dc=Window(-400, 1_500))
    desk = new_desk(overrides=LONG_SCANS | {"warming_ma": 100, "discharge": rating})
    desk.current_ma = 50_000
    settle(desk)
    for rise_dc in (1_025 + beyond, 1_200, 1_200):
        desk.temperatures_dc[2] = 250 + rise_dc
        compare(desk)
    assert has_climbed(desk) == beyond


@at_and_beyond
def test_a_whole_pack_may_warm_quickly_up_to_30_c(slow_desk, beyond):
    settle(slow_desk)
    for tenths in (300 + beyond, 400, 400):
        set_temperatures(slow_desk, tenths)
        compare(slow_desk)
    assert has_climbed(slow_desk) == beyond


@at_and_beyond
def test_a_climb_ends_more_than_2_5_k_below_its_peak(slow_desk, beyond):
    settle(slow_desk)
    for tenths in (400, 400, 400, 450, 440, 440, 425 - beyond):
        slow_desk.temperatures_dc[2] = tenths
        compare(slow_desk)
    assert has_climbed(slow_desk) != beyond


def test_a_warm_sensor_that_dips_and_returns_is_no_sign_and_is_still_watched(slow_desk):
    slow_desk.temperatures_dc[2] = 290
    settle(slow_desk)
    slow_desk.temperatures_dc[2] = 200
    for _ in range(4):
        slow_desk.step(AVERAGE_MS)
    for tenths, climbed in ((290, False), (320, True)):
        slow_desk.temperatures_dc[2] = tenths
        compare(slow_desk, 3)
        assert has_climbed(slow_desk) == climbed


def test_a_sensor_that_has_cooled_is_watched_from_there(slow_desk):
    slow_desk.temperatures_dc[2] = 300
    settle(slow_desk)
    slow_desk.temperatures_dc[2] = 280
    slow_desk.step(AVERAGE_MS)
    slow_desk.temperatures_dc[2] = 306
    compare(slow_desk, 3)
    assert has_climbed(slow_desk)


@at_and_beyond
def test_0_c_is_a_temperature_like_any_other(slow_desk, beyond):
    set_temperatures(slow_desk, 0)
    settle(slow_desk)
    slow_desk.temperatures_dc[2] = 25 + beyond
    compare(slow_desk, 3)
    assert has_climbed(slow_desk) == beyond


def test_two_of_six_sensors_that_warm_explain_no_climb_of_another(slow_desk):
    slow_desk.temperatures_dc |= {1: 200, 2: 200}
    settle(slow_desk)
    slow_desk.temperatures_dc |= {1: 210, 2: 210, 6: 276}
    compare(slow_desk, 3)
    assert slow_desk.report.suspects.sensor == 6


def test_a_single_sensor_is_watched_as_the_whole_pack(new_desk):
    desk = new_desk(temperatures={"unused": [2, 3, 4, 5, 6]})
    desk.run(1_000)
    desk.temperatures_dc[1] = 350
    desk.run(1_500)
    assert has_climbed(desk)


def test_sleep_forgets_every_sign(slow_desk):
    settle(slow_desk)
    slow_desk.cells_uv[5] -= 100_000
    slow_desk.temperatures_dc[2] += 100
    compare(slow_desk, 3)
    assert Warn.CELL_FALLING in slow_desk.report.warnings and has_climbed(slow_desk)
    slow_desk.request = Request.SLEEP
    slow_desk.step()
    slow_desk.request = Request.NONE
    slow_desk.current_ma = 10_000  # so that no cell can count as back
    compare(slow_desk.standby())
    assert not slow_desk.report.warnings


def test_absurd_currents_cannot_overflow_the_averages(slow_desk):
    settle(slow_desk)
    for current_ma in (20_000_000, -20_000_000):
        slow_desk.current_ma = current_ma
        slow_desk.step(AVERAGE_MS)
    assert not has_climbed(slow_desk)

"""The last count at which a cell departs from the others, or is back. A count is 200 µV."""

import pytest

from bms.core.faults import Warn
from bms.core.signals import Request
from tests.bms.core.exactly import AVERAGE_MS, at_and_beyond, compare, settle

LEVEL_UV = 3_800_000
COUNT_UV = 200
MARGIN_UV = 30_000
ONE_C_MA = 13_500
MARGIN_AT_1C_UV = MARGIN_UV + 13_200
FALL, RISE = -1, 1

either_way = pytest.mark.parametrize("way", [FALL, RISE], ids=["fall", "rise"])


def place(desk, cell_uv, others_uv=0, level_uv=LEVEL_UV):
    """Sets cell 5 and the others, each as a difference from the level."""
    desk.set_cells(level_uv + others_uv)
    desk.cells_uv[5] = level_uv + cell_uv


def has_departed(desk):
    return bool(desk.report.warnings & (Warn.CELL_FALLING | Warn.SPREAD_GROWING))


def departs(desk, way):
    """Whether cell 5 is a suspect as it stands now. Two clear comparisons then confirm that."""
    compare(desk)
    desk.cells_uv[5] += way * 50_000
    compare(desk)
    assert not has_departed(desk)
    compare(desk)
    return has_departed(desk)


def departed(desk, way, start_uv=0):
    place(desk, way * start_uv)
    settle(desk)
    place(desk, way * 150_000)
    compare(desk, 3)
    assert has_departed(desk)


@either_way
@at_and_beyond
@pytest.mark.parametrize(
    ("start_uv", "others_uv", "limit_uv"),
    [
        pytest.param(-20_000, 0, MARGIN_UV, id="from the others"),
        pytest.param(20_000, 0, 20_000 + MARGIN_UV, id="from its own past"),
        pytest.param(0, 20_000, 4 * 20_000 + MARGIN_UV, id="four times as far as the others"),
        pytest.param(0, -20_000, MARGIN_UV, id="against the others"),
    ],
)
def test_a_cell_departs_by_more_than_30_mv(slow_desk, way, beyond, start_uv, others_uv, limit_uv):
    place(slow_desk, way * start_uv)
    settle(slow_desk)
    place(slow_desk, way * (limit_uv + beyond * COUNT_UV), way * others_uv)
    assert departs(slow_desk, way) == beyond


@either_way
@at_and_beyond
def test_a_current_of_1_c_widens_the_margin(slow_desk, way, beyond):
    slow_desk.current_ma = -way * ONE_C_MA
    settle(slow_desk)
    place(slow_desk, way * (MARGIN_AT_1C_UV + beyond * COUNT_UV))
    assert departs(slow_desk, way) == beyond


@at_and_beyond
def test_an_unknown_current_is_taken_for_1_c(slow_desk, beyond):
    settle(slow_desk)
    slow_desk.current_ma = None
    slow_desk.step(AVERAGE_MS)
    slow_desk.current_ma = ONE_C_MA
    place(slow_desk, -MARGIN_AT_1C_UV - beyond * COUNT_UV)
    assert departs(slow_desk, FALL) == beyond


@either_way
@at_and_beyond
@pytest.mark.parametrize(
    ("moved_uv", "for_ms", "followed_uv"),
    [
        (3_000, 500, 0),
        (3_200, 500, COUNT_UV),
        (COUNT_UV, AVERAGE_MS, COUNT_UV),
        (20_000, AVERAGE_MS // 2, 10_000),
        (20_000, 2 * AVERAGE_MS, 20_000),
    ],
)
def test_the_average_follows_within_16_s_to_the_nearest_count(
    slow_desk, way, beyond, moved_uv, for_ms, followed_uv
):
    settle(slow_desk)
    place(slow_desk, way * moved_uv)
    slow_desk.step(for_ms)
    place(slow_desk, way * (followed_uv + MARGIN_UV + beyond * COUNT_UV))
    assert departs(slow_desk, way) == beyond


@at_and_beyond
@pytest.mark.parametrize(
    ("request_", "current_ma", "others_uv", "limit_uv"),
    [
        (Request.CHARGE, -ONE_C_MA, 20_000, MARGIN_AT_1C_UV),
        (Request.CHARGE, -ONE_C_MA, -2_000, 4 * 2_000 + MARGIN_AT_1C_UV),
        (Request.CHARGE, 0, 20_000, 20_000 + MARGIN_UV),
        (Request.DRIVE, -ONE_C_MA, 20_000, 20_000 + MARGIN_AT_1C_UV),
    ],
)
def test_only_while_a_charger_fills_the_pack_a_slow_fall_is_not_forgotten(
    slow_desk, beyond, request_, current_ma, others_uv, limit_uv
):
    slow_desk.current_ma = current_ma
    settle(slow_desk)
    slow_desk.request = request_
    compare(slow_desk)
    place(slow_desk, -20_000, others_uv)
    slow_desk.step(AVERAGE_MS)
    place(slow_desk, -limit_uv - beyond * COUNT_UV, others_uv)
    assert departs(slow_desk, FALL) == beyond


@pytest.mark.parametrize(
    ("way", "level_uv", "current_ma", "watched"),
    [
        (FALL, 3_490_000, 901, True),
        (FALL, 3_489_800, 901, False),
        (FALL, 3_489_800, 900, True),
        (RISE, 4_080_000, -901, True),
        (RISE, 4_080_200, -901, False),
        (RISE, 4_080_200, -900, True),
    ],
)
def test_beyond_a_knee_a_cell_may_run_ahead_at_more_than_a_fifteenth_of_1_c(
    slow_desk, way, level_uv, current_ma, watched
):
    slow_desk.set_cells(level_uv)
    slow_desk.current_ma = current_ma
    settle(slow_desk)
    place(slow_desk, way * 40_000, level_uv=level_uv)
    assert departs(slow_desk, way) == watched


@pytest.mark.parametrize(("pulse_ma", "comparisons"), [(28_815, 1), (28_816, 3)])
def test_a_pulse_that_brings_the_knee_into_play_drops_a_suspicion(slow_desk, pulse_ma, comparisons):
    slow_desk.set_cells(3_400_000)
    slow_desk.standby().step(250)
    slow_desk.cells_uv[5] -= 100_000
    compare(slow_desk)
    slow_desk.current_ma = pulse_ma  # a thirty-second of it reaches the mean
    compare(slow_desk)
    slow_desk.current_ma = -10_000
    compare(slow_desk, comparisons - 1)
    assert not has_departed(slow_desk)
    compare(slow_desk)
    assert has_departed(slow_desk)


@either_way
def test_one_good_comparison_takes_back_only_one_bad_one(slow_desk, way):
    settle(slow_desk)
    for cell_uv in (50_000, 50_000, 0, 50_000, 50_000):
        assert not has_departed(slow_desk)
        place(slow_desk, way * cell_uv)
        compare(slow_desk)
    assert has_departed(slow_desk)


@pytest.mark.parametrize(
    ("current_ma", "comparisons", "caught_up"),
    [(3_501, 4, True), (3_501, 3, False), (3_500, 4, False)],
)
def test_the_averages_catch_up_once_a_new_current_has_lasted_2_s(
    slow_desk, current_ma, comparisons, caught_up
):
    settle(slow_desk)
    slow_desk.current_ma = current_ma
    place(slow_desk, -20_000)
    compare(slow_desk, comparisons)
    place(slow_desk, -40_000)
    assert departs(slow_desk, FALL) != caught_up


def test_the_cells_are_compared_every_500_ms(slow_desk):
    slow_desk.standby().step(249)
    place(slow_desk, -100_000)
    slow_desk.step(1)  # the first comparison takes the cells as they are
    place(slow_desk, -200_000)
    for _ in range(3):
        slow_desk.step(499)
        assert not has_departed(slow_desk)
        slow_desk.step(1)
    assert has_departed(slow_desk)


@either_way
@pytest.mark.parametrize("back", [False, True])
@pytest.mark.parametrize(
    ("start_uv", "limit_uv"),
    [pytest.param(-40_000, 15_000, id="among the others"), pytest.param(40_000, 55_000, id="home")],
)
def test_a_cell_is_back_within_half_the_margin(slow_desk, way, back, start_uv, limit_uv):
    departed(slow_desk, way, start_uv)
    place(slow_desk, way * (limit_uv - back * COUNT_UV), level_uv=LEVEL_UV + 10_000)
    compare(slow_desk)
    assert has_departed(slow_desk) != back


@pytest.mark.parametrize(
    ("moved_uv", "current_ma", "calm"),
    [(29_800, 0, True), (30_000, 0, False), (0, 7_000, True), (0, 7_001, False)],
)
def test_only_a_calm_pack_shows_that_a_cell_is_back(slow_desk, moved_uv, current_ma, calm):
    departed(slow_desk, FALL)
    slow_desk.set_cells(LEVEL_UV + moved_uv)
    slow_desk.current_ma = current_ma
    compare(slow_desk)
    assert has_departed(slow_desk) != calm


def test_the_home_of_a_departed_cell_moves_with_the_others(slow_desk):
    departed(slow_desk, FALL, start_uv=40_000)
    place(slow_desk, -150_000, level_uv=3_700_000)
    slow_desk.step(AVERAGE_MS)
    place(slow_desk, -40_000, level_uv=3_700_000)
    compare(slow_desk)
    assert not has_departed(slow_desk)


def test_a_cell_that_is_back_is_watched_from_where_it_stands(slow_desk):
    departed(slow_desk, FALL, start_uv=-40_000)
    place(slow_desk, -10_000)
    compare(slow_desk)
    place(slow_desk, -10_000 - MARGIN_UV)
    assert not departs(slow_desk, FALL)


def test_the_average_load_starts_from_nothing(slow_desk):
    slow_desk.standby().step(250)
    slow_desk.current_ma = 6_528  # a thirty-second of it is just too little to widen the margin
    place(slow_desk, -MARGIN_UV - COUNT_UV)
    assert departs(slow_desk, FALL)


@either_way
def test_a_cell_that_is_back_has_three_comparisons_again(slow_desk, way):
    departed(slow_desk, way)
    place(slow_desk, 0)
    compare(slow_desk)
    place(slow_desk, way * 50_000)
    assert departs(slow_desk, way)


@either_way
def test_a_cell_that_departs_while_a_fault_is_latched_is_no_sign(slow_desk, way):
    settle(slow_desk)
    slow_desk.temperatures_dc[1] = 600
    compare(slow_desk, 2)
    place(slow_desk, way * 100_000)
    compare(slow_desk, 5)
    assert not has_departed(slow_desk)


def test_without_a_sensor_a_charge_is_taken_to_fill_the_pack(new_desk):
    desk = new_desk(current={"sensor": "none"})
    desk.set_cells(4_100_000)
    desk.activate(Request.CHARGE).run(3_000)
    desk.cells_uv[5] += 50_000  # beyond the knee, where a filling cell may run ahead
    desk.run(2_000)
    assert not has_departed(desk)

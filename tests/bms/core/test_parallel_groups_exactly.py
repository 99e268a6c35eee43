"""The last thousandth at which group 7's resistance counts as a lost cell."""

import pytest

from bms.core.faults import Warn
from bms.core.signals import Request
from bms.core.states import State
from tests.bms.core.desk import LONG_SCANS
from tests.bms.core.exactly import at_and_beyond

HALF_A_LOSS = 250  # with three in parallel, in thousandths of the group's resistance
DOUBT_AFTER_A_STOP = 80  # with all sensors alike


def swing(desk, *ratios, ms=200, move_uv=200_000):
    """Moves the cells down and up in turn. Group 7 moves by these thousandths of that."""
    for ratio in ratios:
        way = -1 if desk.cells_uv[1] == 3_800_000 else 1
        for cell in desk.cells_uv:
            desk.cells_uv[cell] += way * (move_uv * ratio // 1000 if cell == 7 else move_uv)
        desk.step(ms)


def stop(desk):
    desk.step(2_000_000)


def has_lost_a_cell(desk):
    return Warn.PARALLEL_CELL_LOST in desk.report.warnings


def is_a_vote(desk, ratio, ms=200):
    """Whether this ratio counts towards a loss. Five clear steps then make it six."""
    swing(desk, ratio, ms=ms)
    swing(desk, *[ratio + 500] * 4)
    assert not has_lost_a_cell(desk)
    swing(desk, ratio + 500)
    return has_lost_a_cell(desk)


def limit(learnt, doubt=DOUBT_AFTER_A_STOP, half_a_loss=HALF_A_LOSS):
    return learnt * (1000 + half_a_loss + doubt) // 1000


@pytest.fixture
def learnt(slow_desk):
    swing(slow_desk.standby(), *[1000] * 10)
    return slow_desk


@at_and_beyond
@pytest.mark.parametrize(
    ("ratios", "mean"),
    [
        pytest.param([1000] * 4, 1000, id="four steps"),
        pytest.param([1000] * 9 + [1200], 1025, id="the last eight"),
        pytest.param([1000] * 9 + [300], 913, id="a small move"),
        pytest.param([1000] * 9 + [299], 1000, id="no move"),
        pytest.param([0, 1000, 950, 750], 750, id="no move at first"),
        pytest.param([1000] * 8 + [1500, 1200], 1025, id="after a vote"),
        pytest.param([1000] * 8 + [1500, 1500, 1200, 1000], 1000, id="not among votes"),
    ],
)
def test_a_loss_is_judged_against_the_groups_own_mean(slow_desk, beyond, ratios, mean):
    swing(slow_desk.standby(), *ratios)
    stop(slow_desk)
    assert is_a_vote(slow_desk, limit(mean) + beyond) == beyond


@at_and_beyond
@pytest.mark.parametrize(("spread_dc", "doubt"), [(100, 480), (490, 2_000)])
def test_after_a_stop_the_spread_of_temperatures_adds_doubt(learnt, beyond, spread_dc, doubt):
    learnt.temperatures_dc |= {1: 300, 2: 300 - spread_dc}
    stop(learnt)
    assert is_a_vote(learnt, limit(1000, doubt) + beyond) == beyond


@pytest.mark.parametrize(("after_ms", "is_vote"), [(499, True), (500, False)])
def test_a_step_takes_an_eighth_off_the_doubt_and_500_ms_add_a_thousandth(
    learnt, after_ms, is_vote
):
    stop(learnt)
    swing(learnt, 1000)
    assert is_a_vote(learnt, limit(1000, doubt=71), ms=after_ms) == is_vote


@at_and_beyond
def test_of_two_in_parallel_half_a_loss_is_half_as_much_again(new_desk, beyond):
    desk = new_desk(overrides=LONG_SCANS | {"parallel": 2}).standby()
    swing(desk, *[1000] * 4)
    stop(desk)
    assert is_a_vote(desk, limit(1000, half_a_loss=500) + beyond) == beyond


@at_and_beyond
def test_a_second_loss_is_judged_against_what_the_first_left(learnt, beyond):
    swing(learnt, *[1500] * 6)
    stop(learnt)
    two_left_ma = learnt.decisions.limits.charge_ma
    swing(learnt, limit(1500) + beyond, *[2500] * 4)
    assert learnt.decisions.limits.charge_ma == two_left_ma
    swing(learnt, 2500)
    assert (learnt.decisions.limits.charge_ma < two_left_ma) == beyond


def test_of_two_groups_with_one_loss_the_first_stays_named(learnt):
    swing(learnt, *[1500] * 6)
    for step in range(6):
        learnt.cells_uv[9] += 100_000 if step % 2 else -100_000
        swing(learnt, 1500)
    assert learnt.report.suspects.cell == 7


def test_the_first_four_steps_only_teach(slow_desk):
    swing(slow_desk.standby(), 1000, 1000, 1000)
    assert not is_a_vote(slow_desk, 1500)


@pytest.mark.parametrize(("move_uv", "seen"), [(29_800, False), (30_000, True)])
def test_a_step_is_at_least_30_mv(learnt, move_uv, seen):
    swing(learnt, *[2000] * 6, move_uv=move_uv)
    assert has_lost_a_cell(learnt) == seen


@pytest.mark.parametrize(("move_uv", "seen"), [(63_800, False), (64_000, True)])
def test_and_at_least_8_mv_for_each_cell_in_parallel(new_desk, move_uv, seen):
    desk = new_desk(layout={"parallel": 8}).standby()
    for ratio in [1000] * 4 + [2000] * 6:
        swing(desk, ratio, ms=50, move_uv=move_uv)
        desk.run(150)
    assert has_lost_a_cell(desk) == seen


def test_the_groups_are_compared_every_200_ms(learnt):
    swing(learnt, *[1500] * 5)
    swing(learnt, 1500, ms=199)
    assert not has_lost_a_cell(learnt)
    learnt.step(1)
    assert has_lost_a_cell(learnt)


def test_sleep_drops_the_votes_and_all_is_learnt_afresh(learnt):
    swing(learnt, *[1500] * 5)
    learnt.request = Request.SLEEP
    learnt.step()
    swing(learnt, 3000)
    assert learnt.state is State.SLEEP
    learnt.request = Request.NONE
    swing(learnt.standby(), *[1500] * 4)
    stop(learnt)
    assert is_a_vote(learnt, limit(1500) + 1)


def test_a_ratio_is_rounded_down(learnt):
    learnt.cells_uv[7] += 200
    swing(learnt, 300, move_uv=1_000_000)  # which makes it 299.8, and so no move
    stop(learnt)
    assert not is_a_vote(learnt, limit(1000))


def test_nothing_is_judged_while_a_monitor_is_suspected(learnt):
    swing(learnt, *[1500] * 5)
    learnt.monitors[0] = {"die_dc": 1_100}
    swing(learnt, 1500)
    assert not has_lost_a_cell(learnt)


@pytest.mark.parametrize("slept", [False, True])
def test_the_first_comparison_is_after_200_ms_and_doubt_grows_from_none(slow_desk, slept):
    if slept:
        stop(slow_desk.standby())
        for request, step_ms in ((Request.SLEEP, 100), (Request.NONE, 0)):
            slow_desk.request = request
            slow_desk.step(step_ms)
    for _ in range(3):
        slow_desk.step(0)
    slow_desk.step(199)
    swing(slow_desk, 3000, ms=1)  # the first look, which sees no move
    swing(slow_desk, *[1000] * 4)  # 1,000 ms of doubt, less an eighth at each step, leave 698 ms
    assert is_a_vote(slow_desk, limit(1000, doubt=1) + 1, ms=301)


def test_the_first_group_is_judged_too(learnt):
    for sag_uv in (200_000, 0) * 3:
        learnt.set_cells(3_800_000 - sag_uv)
        learnt.cells_uv[1] -= sag_uv // 2
        learnt.step(200)
    assert learnt.report.suspects.cell == 1


def test_among_eight_the_second_loss_adds_a_sixth(new_desk):
    desk = new_desk(layout={"parallel": 8}).standby()
    whole_ma = desk.settings.charge.published_ma
    for ratio in [1000] * 4 + [1142] * 6 + [1400] * 12:
        swing(desk, ratio, ms=50)
        desk.run(150)
    assert desk.activate().decisions.limits.charge_ma == whole_ma * 6 // 8


def test_no_ratio_counts_for_more_than_30(slow_desk):
    swing(slow_desk.standby(), 22_555, 22_560, 22_555, 22_555, move_uv=40_000)
    stop(slow_desk)
    assert limit(22_557) == 30_000
    swing(slow_desk, *[31_000] * 6, move_uv=40_000)
    assert not has_lost_a_cell(slow_desk)

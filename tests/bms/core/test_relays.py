"""A DC link that stays live after the relays were switched off."""

import pytest

from bms.core.faults import Cause, Fault, FreezeFrame
from bms.core.signals import Request
from bms.core.states import State

NO_FEEDBACK = {"feedback": False}


@pytest.mark.parametrize(("link_mv", "scans"), [(47_934, 100), (47_933, None)])
def test_without_feedback_a_dc_link_still_live_after_5_s_is_a_weld(new_desk, link_mv, scans):
    desk = new_desk(relays=NO_FEEDBACK).activate()
    desk.request = Request.NONE
    desk.step()
    desk.link_mv = link_mv
    assert desk.scans_to_trip(120) == scans
    if scans:
        assert desk.fault(Cause.DC_LINK_LIVE).value == link_mv


def test_after_a_restart_the_dc_link_has_its_5_s_too(new_desk):
    desk = new_desk(relays=NO_FEEDBACK)
    desk.link_mv = desk.pack_mv
    desk.run(4_900)
    desk.silent = {1}
    assert desk.scans_to_trip() == 2
    desk.silent = set()
    desk.run(200)
    desk.press_reset()
    assert desk.faults == [(Cause.DC_LINK_LIVE, 0)]
    desk.link_mv = 0
    desk.press_reset()
    assert desk.state is State.STANDBY


def reset_after_a_restart(new_desk, cause, relays, link_mv):
    """Presses reset well within the 5 s, and returns the state that follows."""
    freeze = FreezeFrame(State.STANDBY, None, None, None, None, None)
    desk = new_desk(relays=relays, latched=(Fault(cause, 1, 0, 0, freeze),))
    desk.link_mv = link_mv
    desk.run(1000)
    desk.press_reset()
    return desk.state


@pytest.mark.parametrize("cause", [Cause.DC_LINK_LIVE, Cause.RELAY_WELDED])
@pytest.mark.parametrize(
    ("link_mv", "state"), [(47_934, State.FAULT), (None, State.FAULT), (47_933, State.STANDBY)]
)
def test_a_weld_is_reset_only_once_the_dc_link_is_seen_to_have_fallen(
    new_desk, cause, link_mv, state
):
    assert reset_after_a_restart(new_desk, cause, NO_FEEDBACK, link_mv) is state


@pytest.mark.parametrize(
    ("cause", "relays"),
    [
        (Cause.CELL_HIGH, NO_FEEDBACK),
        (Cause.RELAY_WELDED, {"feedback": True}),
        (Cause.RELAY_WELDED, {"control": False}),
    ],
)
def test_a_live_dc_link_bars_no_other_reset(new_desk, cause, relays):
    assert reset_after_a_restart(new_desk, cause, relays, link_mv=53_200) is State.STANDBY


@pytest.mark.parametrize("relays", [{"feedback": True}, {"control": False}])
def test_a_live_dc_link_is_no_weld_if_feedback_or_other_hardware_answers_for_it(new_desk, relays):
    desk = new_desk(relays=relays)
    desk.link_mv = desk.pack_mv
    assert desk.scans_to_trip(150) is None


@pytest.mark.parametrize("has_driven", [False, True])
def test_those_5_s_are_exact(new_desk, has_driven):
    desk = new_desk(relays=NO_FEEDBACK)
    if has_driven:
        desk.activate().request = Request.NONE
        desk.step()
    desk.link_mv = desk.pack_mv
    desk.run(4_650)
    for step_ms in (49, 1, 150, 149):
        desk.step(step_ms)
    assert desk.state is State.STANDBY
    desk.step(1)
    assert desk.faults == [(Cause.DC_LINK_LIVE, 0)]


@pytest.mark.parametrize(("permille", "scans"), [(833, 58), (834, 135)])
def test_a_chargers_dc_link_must_rise_by_72_4_percent_of_what_it_lacks(new_desk, permille, scans):
    desk = new_desk().standby()
    desk.link_mv = desk.pack_mv * 400 // 1000
    desk.request = Request.CHARGE
    desk.step()
    desk.link_mv = desk.pack_mv * permille // 1000 + 1
    assert desk.scans_to_trip(200) == scans

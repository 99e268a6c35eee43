"""The C core keeps its state in static memory, so its start must wipe out any earlier life.

Each life ends in a state that would change its own beginning.
"""

import pytest

from bms.core.signals import Check, Request
from tests.bms.core.desk import LONG_SCANS, UNUSUAL


def too_slow(desk):
    for _ in range(15):
        desk.step(500)


def suspect_tap(desk):
    desk.squeezed_mv[Check.SQUEEZE_ODD] = {3: 100}
    desk.step()


def broken_tap(desk):
    suspect_tap(desk)
    desk.scans_to_trip()


def running_timers(desk):
    desk.cells_uv[3] = 4_300_000
    desk.current_ma = 400_000
    desk.step()


def three_precharges(desk):
    desk.current_ma = 3_000
    desk.precharge().precharge().activate()


def charge(desk):
    desk.activate(Request.CHARGE)


def stray_current(desk):
    desk.set_cells(3_700_000)
    desk.current_ma = 20_000
    desk.scans_to_trip()
    desk.set_cells(3_800_000)
    for current_ma in (3_000, 20_000):
        desk.current_ma = current_ma
        desk.step()


def new_offset(desk):
    for current_ma in (3_000, 1_000):
        desk.current_ma = current_ma
        desk.step()


def live_dc_link(desk):
    desk.link_mv = desk.pack_mv
    desk.run(3_000)


def warming(desk):
    for tenths in (380, 450):
        desk.temperatures_dc[1] = tenths
        desk.run(2_500)


def lost_cell(desk):
    desk.standby()
    for step, sag_uv in enumerate((200_000, 0) * 5):
        desk.set_cells(3_800_000 - sag_uv)
        desk.cells_uv[7] -= sag_uv // 2 if step >= 4 else 0
        desk.step(200)


def shunt_at_a_rail(desk):
    for failed, cell_uv in ((True, 3_800_000), (False, 3_800_000), (True, 3_000_000)):
        desk.current_failed = failed
        desk.current_ma = 200_000 if failed else 0
        desk.set_cells(cell_uv)
        desk.step()


@pytest.mark.parametrize(
    ("life", "pack"),
    [
        (too_slow, {}),
        (suspect_tap, {}),
        (broken_tap, {}),
        (running_timers, {}),
        (three_precharges, {}),
        (charge, {}),
        (stray_current, {}),
        (new_offset, {}),
        (live_dc_link, {"relays": {"feedback": False}}),
        (warming, {"fan": {"on_c": 40, "off_c": 36}}),
        (lost_cell, {"overrides": LONG_SCANS}),
        (shunt_at_a_rail, UNUSUAL),
    ],
)
def test_a_second_life_in_the_same_memory_is_like_the_first(new_desk, life, pack):
    first = new_desk(**pack)
    second = new_desk(**pack)
    life(first)
    life(second)
    assert second.core.reports == first.core.reports
    # The fixture now replays both lives in one run of the C core.
    second.core.steps[:0] = first.core.steps
    second.core.reports[:0] = first.core.reports

"""A scan period that is nearly all wire time, in which a scan that squeezes splits its sample."""

import pytest

from benchmarks.scan_watch import ScanWatch, bleed_all_but, bleeding_at_once
from bms.core.budget import deadline_budget
from bms.core.timing import scan_timing, split_channels
from bms.inspection.cases import cases_for
from bms.pack import changed, load_pack
from bms.pack.model import edition_of
from bms.runtime.rig import Rig
from bq76pl455.wire import sample_frame
from tests.bms.firmware.car import LARGEST, SMALL
from tests.bms.runtime.cores import both_cores, both_cores_with_own_image

# Two monitors on a slow wire are as tight as sixteen on a fast one, and quicker to simulate.
TIGHT = changed(
    bleeding_at_once(SMALL),
    chain={"scan_s": 0.02, "baud": 125_000},
    temperatures={"per_monitor": 12, "mux_positions": 4},
)


def budget_s(name):
    return next(budget for budget in deadline_budget(TIGHT) if budget.name == name).total_ms / 1000


def assert_trips_within_its_budget(rig, injection, kind, budget):
    onset_s = rig.inject(injection).start_s
    assert rig.run_until(lambda: rig.shutdown_open and rig.first_fault, most_s=2)
    assert rig.first_fault.kind == kind
    assert rig.world.shutdown_opened_s - onset_s <= budget_s(budget)


def test_only_a_period_with_no_room_after_the_squeeze_is_tight():
    assert scan_timing(LARGEST).tight and scan_timing(TIGHT).tight
    assert not scan_timing(changed(LARGEST, chain={"scan_s": 0.03})).tight


@both_cores
def test_the_longest_chain_holds_20_ms_while_each_monitor_bleeds_other_cells(core):
    rig = Rig(LARGEST, core)
    bleed_all_but(rig, [17 * address for address in range(16)])
    watch = ScanWatch(rig, seconds=0.8)
    gaps_ms = sorted(watch.gaps_ms)
    assert watch.mean_period_ms == pytest.approx(20, abs=0.005)
    # Once a second, the controller also plans the bleeding and compares the cells.
    assert gaps_ms[-3] < 21 and gaps_ms[-1] < 25
    assert watch.bleed_duties.min() > 0.06
    assert watch.bleed_duties.max() <= scan_timing(LARGEST).bleed_duty


def test_the_car_holds_its_period_with_all_cells_bleeding():
    pack = changed(bleeding_at_once(load_pack("car")), balancing={"board_w": 10})
    rig = Rig(pack)
    bleed_all_but(rig, [0])
    watch = ScanWatch(rig, seconds=0.5)
    assert watch.gaps_ms == pytest.approx([50] * len(watch.gaps_ms))
    assert (
        0.6 < watch.bleed_duties.min() <= watch.bleed_duties.max() <= scan_timing(pack).bleed_duty
    )


@both_cores_with_own_image
def test_every_scan_of_a_round_reads_the_true_values(core):
    rig = Rig(TIGHT, core, injections=["temperature:2=41@0", "temperature:23=12@0"]).drive()
    rig.inject("current=40@0")
    rig.run(ms=600)
    die_c = rig.world.harness.die_c
    for _ in range(8):
        rig.run(ms=20)
        seen = rig.snapshot()
        others_c = [seen.temperatures_c[index] for index in range(24) if index not in (1, 22)]
        assert (seen.temperatures_c[1], seen.temperatures_c[22]) == pytest.approx((41, 12), abs=1)
        assert others_c == pytest.approx([25] * 22, abs=1)
        assert seen.current_a == pytest.approx(40, abs=1)
        assert seen.cells_v == pytest.approx(rig.world.cells.volts(40), abs=0.005)
        assert seen.die_temperatures_c == pytest.approx(die_c, abs=1)


@both_cores_with_own_image
@pytest.mark.parametrize("tap", [0, 5])
def test_bleeding_neither_disturbs_a_split_sample_nor_hides_an_open_tap(core, tap):
    rig = Rig(TIGHT, core)
    rig.world.harness.wire_ohm[:] = 1.0  # 200 mV of sag, were it measured while bleeding
    bleed_all_but(rig, [*range(1, 28, 2)])
    for _ in range(4):
        rig.run(ms=20)
        assert rig.snapshot().cells_v == pytest.approx(rig.world.cells.volts(0), abs=0.003)
    assert_trips_within_its_budget(rig, f"open-wire:{tap}@0", "open-wire", "open-wire")
    assert rig.first_fault.where == {"tap": tap}


@both_cores_with_own_image
@pytest.mark.parametrize(
    ("injection", "kind", "budget"),
    [
        ("cell-voltage:20=4.3@0", "overvoltage", "voltage"),
        ("temperature:1=62@0", "overtemperature", "temperature"),
        ("sensor-open:4@0", "temperature-sensor", "temperature-sensor"),
        ("link-cut:1@0.011", "link", "link"),
    ],
)
def test_the_budgets_hold(core, injection, kind, budget):
    assert_trips_within_its_budget(Rig(TIGHT, core).standby(), injection, kind, budget)


@both_cores_with_own_image
def test_temperatures_lost_during_a_squeeze_are_not_taken_from_another_position(core):
    rig = Rig(TIGHT, core).standby()
    lost_frame = sample_frame(1, split_channels(TIGHT).during_squeeze, 0)[:7]
    receive = rig.world.model.receive
    lost = []

    def receive_unless_lost(start_s, baud, data):
        if data.startswith(lost_frame):
            lost.append(data)
        else:
            receive(start_s, baud, data)

    true_c = {1: 30, 4: 35, 7: 40, 10: 45}  # one input, at each position of its multiplexer
    for sensor, celsius in true_c.items():
        rig.inject(f"temperature:{sensor}={celsius}@0")
    rig.run(ms=400)
    rig.world.model.receive = receive_unless_lost
    for _ in range(20):
        rig.run(ms=20)
        for sensor, celsius in true_c.items():
            seen_c = rig.snapshot().temperatures_c[sensor - 1]
            assert seen_c is None or seen_c == pytest.approx(celsius, abs=1)
    assert len(lost) >= 4 and not rig.shutdown_open


def test_the_rule_check_starts_a_fault_after_each_conversion_of_a_round():
    rig = Rig(TIGHT).standby()
    conversions = []
    rig.world.on_sample = conversions.append
    for _ in range(4):
        rig.controller.step()
    cases = cases_for(TIGHT, edition_of(TIGHT).figures, thorough=True)
    assert {case.phase for case in cases} == set(range(len(conversions)))

import numpy as np
import pytest

from bms.core.faults import Cause
from bms.core.states import State
from bms.pack import changed, load_pack
from bms.supervisor import pc_supervisor
from bms.supervisor.state_file import load
from bms.supervisor.state_writer import StateFileWriter
from bq76pl455 import ChainError
from tests.bms.supervisor.laptop import Laptop

PACK = changed(load_pack("bench"), balancing={"settle_s": 0})


def bleeding_laptop(pack=PACK, **options):
    laptop = Laptop(pack, balancing=True, **options)
    laptop.world.cells.soc[[2, 16]] += 0.05
    laptop.world.cells.settle()
    assert laptop.start().run_until(lambda: laptop.bleeding)
    return laptop


@pytest.mark.parametrize("length_s", [0.3, 3, 120])
def test_a_stall_only_pauses_the_balancing(length_s, tmp_path):
    writer = StateFileWriter(tmp_path / "state.json")
    laptop = bleeding_laptop(state_writer=writer)
    supervisor = laptop.supervisor
    laptop.stall(length_s)
    assert laptop.run_until(lambda: supervisor.paused) and not laptop.bleeding
    assert "the PC stalled" in supervisor.snapshot().warnings[0]
    assert set(supervisor.snapshot().cells_v) == {None}
    assert laptop.run_until(lambda: laptop.bleeding or supervisor.core.state is State.STANDBY)
    assert not laptop.bleeding  # until the whole check has passed
    assert laptop.run_until(lambda: laptop.bleeding, most_s=2)
    (pause,) = supervisor.pauses
    assert (pause.cause, pause.duration_s) == ("stall", pytest.approx(length_s, abs=0.02))
    supervisor.close()
    assert laptop.world.circuit.edges == [] and load(tmp_path / "state.json").history == ()


def test_the_chips_stop_bleeding_by_themselves_during_a_stall():
    laptop = bleeding_laptop()
    seen = []
    laptop.world.agenda.at(laptop.world.now_s + 1.1, lambda: seen.append(laptop.bleeding))
    laptop.stall(3)
    laptop.run(1)
    assert seen == [False]


@pytest.mark.parametrize("seed", range(3))
def test_stalls_of_any_length_at_any_moment_latch_nothing(seed):
    random = np.random.default_rng(seed)
    laptop = Laptop(changed(PACK, temperatures={"mux_positions": 2}), balancing=True)
    starts_s = np.cumsum(random.uniform(0, 1.2, 40))
    laptop.link.stalls = list(zip(starts_s, random.choice([0.06, 0.15, 0.4, 1.2], 40), strict=True))
    laptop.start().run_until(lambda: not laptop.link.stalls)
    laptop.run(1)
    assert not laptop.standby().faults and laptop.supervisor.pauses


def test_a_pause_does_not_make_the_balancer_forget_a_cells_excess():
    laptop = bleeding_laptop(changed(PACK, balancing={"strategy": "charge"}))
    left_s = laptop.supervisor.report.balance_remaining_s
    laptop.stall(60)
    laptop.run_until(lambda: laptop.supervisor.paused, most_s=70)
    assert laptop.supervisor.report.balance_remaining_s == left_s


@pytest.mark.parametrize(
    ("trouble", "length_s", "cause"), [("unplugged", 45, "adapter"), ("cut", 8, "silence")]
)
def test_balancing_waits_for_a_cable_that_comes_back(trouble, length_s, cause):
    laptop = bleeding_laptop()
    setattr(laptop.link, trouble, True)
    laptop.run(length_s)
    assert laptop.supervisor.paused and not laptop.bleeding
    setattr(laptop.link, trouble, False)
    assert laptop.run_until(lambda: laptop.bleeding, most_s=4) and not laptop.faults
    (pause,) = laptop.supervisor.pauses
    assert (pause.cause, pause.duration_s) == (cause, pytest.approx(length_s, abs=2))


def test_a_chain_that_stays_silent_is_a_fault_in_the_end():
    laptop = bleeding_laptop()
    laptop.link.cut = True
    assert laptop.run_until(lambda: laptop.faults, pc_supervisor.NONE_ANSWERS_TIMEOUT_S + 5)
    assert (laptop.faults[0].kind, laptop.faults[0].where) == ("link", {"monitor": 0})


@pytest.mark.parametrize("stalls", [False, True])
@pytest.mark.parametrize(
    ("injection", "kind"),
    [
        ("link-cut:1@4", "link"),
        ("cell-voltage:7=4.35@4", "overvoltage"),
        ("open-wire:9@4", "open-wire"),
    ],
)
def test_a_fault_of_the_pack_still_latches_while_balancing(injection, kind, stalls):
    laptop = bleeding_laptop(injections=[injection])
    if stalls:
        laptop.link.stalls = [(3.9, 1)] + [(5.3 + at / 2, 0.06) for at in range(40)]
    assert laptop.run_until(lambda: laptop.faults, most_s=15 if stalls else 3)
    assert laptop.faults[0].kind == kind and laptop.faults[0].where
    assert stalls or not laptop.supervisor.pauses


@pytest.mark.parametrize("length_s", [0.2, 0.4, 3])
def test_with_the_output_closed_a_stall_opens_it_for_good_and_is_named(length_s):
    laptop = Laptop(PACK).start().standby()
    laptop.run(0.5)
    stalled_s = laptop.world.now_s
    laptop.stall(length_s)
    laptop.run(length_s + 4)
    (fault,) = laptop.faults
    assert (fault.kind, fault.cause) == ("link", Cause.PC_STALLED)
    assert fault.value == pytest.approx(length_s, abs=0.02)
    assert laptop.world.shutdown_opened_s < stalled_s + 0.5
    assert laptop.world.shutdown_open and len(laptop.world.circuit.edges) == 2


def test_with_the_output_closed_an_unplugged_adapter_is_named():
    laptop = Laptop(PACK).start().standby()
    laptop.link.unplugged = True
    laptop.run(2)
    laptop.link.unplugged = False
    laptop.run(3)
    assert [fault.cause for fault in laptop.faults] == [Cause.ADAPTER_LOST]
    assert laptop.world.shutdown_open


def test_a_short_hold_up_does_not_take_the_blame_for_a_cut_chain():
    laptop = Laptop(PACK, injections=["link-cut:1@2"]).start().standby()
    laptop.link.stalls = [(1.5, 0.03), (1.9, 0.03)]
    assert laptop.run_until(lambda: laptop.faults)
    assert laptop.faults[0].where == {"monitor": 1}


@pytest.mark.parametrize("start_s", np.arange(0, 0.35, 0.02).round(2))
def test_a_self_test_spoilt_by_a_stall_is_tried_again(start_s):
    laptop = Laptop(PACK)
    laptop.stall(2.5, after_s=start_s)
    laptop.start().standby().run(0.5)
    assert not laptop.link.stalls and not laptop.faults and not laptop.world.shutdown_open


def test_a_monitor_that_really_fails_its_self_test_is_not_retried_for_ever(monkeypatch):
    monkeypatch.setattr("bms.supervisor.upkeep.self_test", lambda chain: [[], ["converter"]])
    laptop = Laptop(PACK)
    laptop.link.stalls = [(at / 2, 0.06) for at in range(40)]
    assert laptop.start().run_until(lambda: laptop.faults, most_s=10)
    assert (laptop.faults[0].cause, laptop.faults[0].place) == (Cause.SELF_TEST, 1)


def test_a_missing_monitor_is_reported_at_the_start():
    with pytest.raises(ChainError, match="1 of 2 monitors"):
        Laptop(PACK, injections=["link-cut:1@0"]).start()

"""An open wire at a monitor's top or bottom tap, behind the diodes that every board has there."""

import random

import pytest

from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from bq76pl455 import registers as reg
from bq76pl455.model import self_tests
from bq76pl455.model.chip import Chip
from tests.bms.runtime.cores import both_cores

# Monitors of 14 and 7 cells, so that a top cell is squeezed with the even cells and with the odd.
PACK = changed(
    load_pack("car"),
    layout={"segments": 1, "series": 21, "monitors": [14, 7]},
    relays={"link_full_scale_v": 130},
)


def assert_named_in_time(rig, tap):
    onset_s = rig.inject(f"open-wire:{tap}@0").start_s
    rig.run(ms=520)
    assert (rig.first_fault.kind, rig.first_fault.where) == ("open-wire", {"tap": tap})
    assert rig.world.shutdown_opened_s - onset_s <= 0.5


def squeezes(rig):
    """From now on, the positions of the monitors that are squeezed."""
    seen = set()
    switch = rig.world.harness.switch

    def note(time_s, position, switches):
        if switches.squeezed:
            seen.add(position)
        switch(time_s, position, switches)

    rig.world.harness.switch = note
    return seen


@pytest.mark.parametrize("drop_v", [0.3, 0.8])
@pytest.mark.parametrize("tap", [0, 14, 21])
@pytest.mark.parametrize("sense_ohm", [47, 100, 330, 1000])
def test_it_is_named_whatever_the_diodes_and_resistors(tap, drop_v, sense_ohm):
    rig = Rig(PACK, injections=[f"diode-drop={drop_v}@0", f"sense-resistance={sense_ohm}@0"])
    rig.run(ms=1000 + 7 * tap)
    assert not rig.shutdown_open
    assert_named_in_time(rig, tap)


@both_cores
@pytest.mark.parametrize(("tap", "holds"), [(0, 1), (21, 1), (21, 0.3)])
def test_it_is_named_under_load(core, tap, holds):
    rig = Rig(PACK, core).drive()
    rig.world.harness.inputs.diode_holds = holds
    rig.inject("current=100@0")
    rig.run(ms=300)
    assert_named_in_time(rig, tap)


def jerk(rig, seconds, seed):
    """Draws another current of up to 120 A every 7 ms, so that no squeeze sees a steady load."""
    draw = random.Random(seed)
    for start_ms in range(0, round(1000 * seconds), 7):
        span = f"{start_ms / 1000}..{(start_ms + 6.9) / 1000:.4f}"
        rig.inject(f"current={draw.uniform(0, 120):.0f}@{span}")


@both_cores
@pytest.mark.parametrize("seed", [2, 3])
def test_it_is_named_under_a_load_that_never_settles(core, seed):
    rig = Rig(PACK, core, seed, injections=["diode-drop=0.3@0"]).drive()
    jerk(rig, seconds=1.7, seed=seed)
    rig.run(ms=1000 + 30 * seed)
    assert_named_in_time(rig, tap=21 * (seed % 2))


def test_a_load_that_never_settles_does_not_trip_unlike_end_cells():
    rig = Rig(PACK).drive()
    rig.world.cells.instant_ohm[[0, 13, 14, 20]] *= [1.8, 0.6, 1.5, 1.8]
    jerk(rig, seconds=4, seed=0)
    rig.run(ms=4000)
    assert rig.first_fault is None


@both_cores
@pytest.mark.parametrize(("tap", "drop_v"), [(0, 0.3), (14, 0.8), (21, 0.3)])
def test_one_that_is_open_at_power_up_is_named_and_the_output_never_closes(core, tap, drop_v):
    errors = ["module-error:0=0.65@0", "module-error:1=-0.65@0"]
    rig = Rig(PACK, core, injections=[f"open-wire:{tap}@0", f"diode-drop={drop_v}@0", *errors])
    rig.run(ms=800)
    assert (rig.first_fault.kind, rig.first_fault.where) == ("open-wire", {"tap": tap})
    assert rig.first_fault.time_s <= 0.5
    assert rig.shutdown_open and rig.world.shutdown_opened_s is None


@pytest.mark.parametrize("sense_ohm", [10, 100, 1000])
def test_module_errors_load_steps_and_a_resistive_end_cell_do_not_trip(sense_ohm):
    rig = Rig(PACK, injections=[f"sense-resistance={sense_ohm}@0", "diode-drop=0.3@0"]).drive()
    rig.world.cells.instant_ohm[[0, 20]] *= 2.5
    rig.inject("module-error:0=0.65@1")
    rig.inject("module-error:1=-0.65@1")
    rig.inject("current=30~8@0")  # new at every sample
    rig.run(ms=10_000)
    assert rig.first_fault is None


def test_noise_on_one_end_cell_does_not_trip():
    rig = Rig(PACK).drive()
    rig.inject("cell-voltage:21=3.9~0.02@0")
    rig.run(ms=10_000)
    assert rig.first_fault is None


@both_cores
def test_a_confirmed_break_is_squeezed_again_only_at_a_press_of_reset(core):
    rig = Rig(PACK, core)
    rig.run(ms=800)
    assert_named_in_time(rig, 21)
    seen = squeezes(rig)
    rig.run(ms=600)
    assert seen == {0}
    rig.inject("reset-button@0")
    rig.run(ms=900)
    assert seen == {0, 1} and rig.shutdown_open
    seen.clear()
    rig.world.harness.open_tap(21, False)
    rig.run(ms=400)
    assert seen == {0} and rig.shutdown_open
    rig.inject("reset-button@0")
    rig.run(ms=1000)
    assert not rig.shutdown_open


def lose_writes(monkeypatch, register, most=1_000_000):
    """The chips miss the writes that would set this register to anything but zero."""
    lost = []
    write = Chip.write

    def write_unless_lost(chip, now_s, address, data, **options):
        offset = register.address - address
        if offset >= 0 and any(data[offset : offset + register.size]) and len(lost) < most:
            lost.append(data)
        else:
            write(chip, now_s, address, data, **options)

    monkeypatch.setattr(Chip, "write", write_unless_lost)


@both_cores
@pytest.mark.parametrize("register", [reg.CBENBL, reg.TESTCTRL], ids=lambda r: r.name)
def test_a_squeeze_or_self_test_that_never_runs_keeps_the_output_open(core, register, monkeypatch):
    lose_writes(monkeypatch, register)
    rig = Rig(PACK, core)
    rig.run(ms=2500)
    assert rig.first_fault.kind in ("monitor", "link")
    assert rig.shutdown_open and rig.world.shutdown_opened_s is None


@both_cores
def test_one_lost_squeeze_command_is_made_up_for(core, monkeypatch):
    rig = Rig(PACK, core)
    rig.run(ms=800)
    lose_writes(monkeypatch, reg.CBENBL, most=2)  # one frame, for each of two chips
    assert_named_in_time(rig, 21)


@both_cores
def test_a_converter_test_whose_start_is_lost_does_not_pass(core, monkeypatch):
    finish = self_tests.finish
    monkeypatch.setattr(self_tests, "finish", lambda image, **_: finish(image, adc_broken=True))
    lose_writes(monkeypatch, reg.TESTCTRL, most=2)
    rig = Rig(PACK, core)
    rig.run(ms=1000)
    assert rig.first_fault.kind == "monitor" and rig.world.shutdown_opened_s is None

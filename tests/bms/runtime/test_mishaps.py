"""Trouble on the chain that could hide a fault, against both cores where they differ."""

import itertools

import pytest

from bms.core.budget import deadline_budget
from bms.core.cautions import cautions
from bms.core.faults import Cause
from bms.core.lateness import round_limits
from bms.core.signals import Request
from bms.core.states import State
from bms.errors import InputError
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig, supervisor_in
from bms.sim import World
from bms.supervisor.supervisor import Supervisor, Wiring
from bq76pl455 import registers
from bq76pl455.model.chip import Chip
from bq76pl455.model.uart import ChainModel
from bq76pl455.wire import write_frame
from tests.bms.runtime.cores import both_cores_with_own_image

BENCH = load_pack("bench")
CAR = changed(load_pack("car"), layout={"segments": 1})
MUXED = changed(CAR, temperatures={"per_monitor": 16, "mux_positions": 4})


def opens_after_ms(rig, onset_s):
    assert rig.run_until(lambda: rig.world.shutdown_opened_s, 3)
    return (rig.world.shutdown_opened_s - onset_s) * 1000


@pytest.mark.parametrize(
    "outages", [[(0, 0.15)], [(0.1, 0.2)], [(0.2 * n, 0.15) for n in range(6)]]
)
@pytest.mark.parametrize(("pack", "fault"), [(CAR, "open-wire:0"), (MUXED, "sensor-open:3")])
def test_outages_too_short_for_the_link_timeout_break_no_deadline(pack, fault, outages):
    for onset_s in (1 + n * 0.023 for n in range(9)):
        losses = [f"link-loss=1@{onset_s + a:.3f}..{onset_s + a + b:.3f}" for a, b in outages]
        rig = Rig(pack, injections=[f"{fault}@{onset_s:.3f}", *losses])
        assert 0 < opens_after_ms(rig, onset_s) <= 500


def behind_usb(world):
    world.link.latency_s = 0.016
    return supervisor_in(world)


@pytest.mark.parametrize("sensor", ["hall", "ivt-s"])
def test_a_monitors_reset_is_ridden_through_behind_usb_at_any_phase(sensor):
    pack = changed(BENCH, current={"sensor": sensor})
    for onset_ms in range(1000, 1200, 9):
        rig = Rig(pack, injections=[f"monitor-reset:1@{onset_ms / 1000}"], python=behind_usb)
        rig.run(ms=2000)
        assert (rig.state, rig.snapshot().monitor_resets) == ("standby", 1)


def test_setting_the_monitors_up_again_does_not_lengthen_the_dead_man():
    rig = Rig(BENCH).standby()
    rig.controller.scanner._upkeep.set_up_again()
    died_s = rig.world.link.now()
    rig.world.advance_to(died_s + 1)
    assert (rig.world.shutdown_opened_s - died_s) * 1000 <= deadline_budget(BENCH)[-1].total_ms + 1


def test_only_a_timeout_that_is_warned_of_loosens_the_rounds():
    for timeout_s in (0.304, 0.305, 0.306):
        pack = changed(BENCH, chain={"timeout_s": timeout_s})
        assert (round_limits(pack) != round_limits(BENCH)) == bool(cautions(pack))


def test_no_corrupt_byte_files_one_multiplexed_sensor_under_another():
    rig = Rig(MUXED, injections=[f"temperature:{4 * n + 1}={30 + 5 * n}@0" for n in range(4)])
    link = rig.standby().world.link
    write = rig.world.link.write
    damages = []

    def write_badly(data):
        if damages and data[1] == registers.GPIO_OUT.address:
            (at, bits) = damages.pop()
            data = bytearray(data)
            data[at] ^= bits
        write(bytes(data))

    link.write = write_badly
    for at, bit, writes_before in itertools.product(range(5), range(8), range(8)):
        damages[:] = [(at, 1 << bit), *[(0, 0)] * writes_before]
        for _ in range(5):
            rig.controller.step()
            assert rig.snapshot().temperatures_c[:16:4] == pytest.approx([30, 35, 40, 45], abs=1)
        assert not damages
    assert rig.state == "standby"


@both_cores_with_own_image
def test_nor_does_one_while_a_suspect_sensor_is_read_again(core, monkeypatch):
    frame = write_frame(registers.GPIO_OUT.address, b"\0")  # selects sensor 1
    take = ChainModel.receive
    unspoilt = []  # the frames to let pass before the next one that is spoilt

    def receive(model, start_s, baud, data):
        if unspoilt and data.startswith(frame) and not unspoilt.pop():
            data = bytes([data[0] ^ 4]) + data[1:]  # so long that it swallows the next frame
        take(model, start_s, baud, data)

    monkeypatch.setattr(ChainModel, "receive", receive)
    for frames_before in range(2, 5):
        rig = Rig(MUXED, core).standby()
        unspoilt[:] = [False, *[True] * frames_before]
        rig.inject("sensor-open:1@0")
        assert opens_after_ms(rig, rig.world.now_s) <= 500
        assert not unspoilt


@both_cores_with_own_image
def test_a_pack_that_overheats_in_its_sleep_never_closes_the_output(core):
    for scans in range(2):
        rig = Rig(changed(MUXED, limits={"sleep_on_request": True}), core).standby()
        rig.run(ms=50 * scans)
        rig.world.vehicle.request = Request.SLEEP
        assert rig.run_until(lambda rig=rig: rig.state == "sleep", 1)
        for sensor in (5, 9, 13):
            rig.inject(f"temperature:{sensor}=70@0")
        rig.run(ms=200)
        rig.world.vehicle.request = Request.NONE
        assert rig.run_until(lambda rig=rig: rig.state == "fault", 2)
        assert [closed for _, closed in rig.world.circuit.edges] == [True, False]


@both_cores_with_own_image
@pytest.mark.parametrize("flag", ["USER_ECC_ERR", "FACT_ECC_ERR"])
def test_a_monitor_whose_memory_is_beyond_repair_fails_its_self_test(monkeypatch, core, flag):
    reset = Chip.reset

    def reset_badly(chip, now_s):
        reset(chip, now_s)
        if chip.position == 1:
            chip.faults.set(registers.FAULT_DEV, registers.FAULT_DEV.pack(**{flag: 1}))

    monkeypatch.setattr(Chip, "reset", reset_badly)
    rig = Rig(CAR, core)
    rig.run(ms=1000)
    assert (rig.first_fault.cause, rig.first_fault.place) == (Cause.SELF_TEST, 1)
    assert not rig.world.circuit.edges


def test_a_scan_that_overruns_still_lets_the_filters_recover_from_the_squeeze():
    slow = {"sense_resistance_ohm": 1000, "filter_capacitance_f": 1e-6, "scan_s": 0.02}
    rig = Rig(changed(BENCH, chain=slow))
    gaps_s = []
    released_s = [0]
    scanner = rig.controller.scanner
    sample = scanner.chain.sample
    squeeze = scanner._squeeze
    check_taps = squeeze.check_taps

    def note_release(*arguments):
        check_taps(*arguments)
        released_s.append(rig.world.link.now())

    def note_gap(*channels):
        gaps_s.append(rig.world.link.now() - released_s[-1])
        return sample(*channels)

    squeeze.check_taps = note_release
    scanner.chain.sample = note_gap
    rig.run(ms=1000)
    assert min(gaps_s) == pytest.approx(5 * 2 * 1000 * 1e-6)


@pytest.mark.parametrize(("keep", "state"), [(False, State.STANDBY), (True, State.CHARGE)])
def test_a_reset_starts_the_charger_only_if_both_were_asked_for_together(keep, state):
    world = World(BENCH, soc=0.5, injections=["temperature:2=70@0..2"])
    world.pin_is_wired = False
    world.charger.plugged_in = True
    supervisor = Supervisor(BENCH, Wiring(world.link, world, world.can, 5, takes_requests=False))
    supervisor.request = Request.CHARGE
    supervisor.start()
    for scan in range(100):
        supervisor.step()
        if scan == 70:
            assert supervisor.core.state is State.FAULT
            supervisor.press_reset(keep_request=keep)
    assert supervisor.core.state is state


@pytest.mark.parametrize(("way", "amps"), [("charge", -300), ("discharge", 300)])
def test_a_limit_beyond_the_sensors_range_trips_at_the_end_of_that_range(way, amps):
    pack = changed(BENCH, layout={"parallel": 12}, limits={f"{way}_a": 100, f"{way}_pulse_a": 120})
    assert any(f"{way}_pulse_a lies beyond what the current sensor" in c for c in cautions(pack))
    rig = Rig(pack, injections=[f"current={amps}@1"], soc=0.5)
    assert opens_after_ms(rig, 1) <= 500
    assert rig.first_fault.kind == "overcurrent"


def test_a_range_that_the_sensor_saturates_short_of_is_refused():
    with pytest.raises(InputError, match=r"saturates at about 2\.2 V"):
        changed(CAR, current={"range_a": 600})

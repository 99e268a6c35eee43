"""The same stories on the Python core and on the firmware image, in the simulated world."""

import pytest

from bms.core.signals import Request
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig, supervisor_in
from tests.bms.firmware.car import SMALL
from tests.bms.runtime.cores import both_cores, both_cores_with_own_image

IVT = changed(
    SMALL,
    current={"sensor": "ivt-s", "max_offset_a": 0.5, "little_endian": True, "inverted": True},
    relays={"link_sensor": "ivt-s"},
    temperatures={"sensor": "enepaq", "per_monitor": 8, "mux_positions": 4},
    can={"requests": "pins"},
    chain={"fault_line": True},
    layout={"bridge_monitor": True},
    cell={"charge_max_c": 45},
    rules="fsae-2026",
)
CAB = changed(SMALL, current={"sensor": "lem-cab", "range_a": 350}, relays={"control": False})
ON_PIN = changed(SMALL, current={"input": "controller"}, relays={"feedback": False})


def trips(rig, injection, deadline_ms=500):
    onset_s = rig.inject(injection).start_s
    rig.run(ms=deadline_ms + 150)
    assert rig.world.shutdown_opened_s - onset_s <= deadline_ms / 1000
    assert rig.world.lamp
    return rig.first_fault.kind, *rig.first_fault.where.values()


@both_cores
@pytest.mark.parametrize(
    ("injection", "fault"),
    [
        ("cell-voltage:7=4.30", ("overvoltage", 7)),
        ("cell-voltage:28=2.4", ("undervoltage", 28)),
        ("current=900", ("overcurrent",)),
        ("current=-60", ("overcurrent",)),
        ("open-wire:9", ("open-wire", 9)),
        ("open-wire:14", ("open-wire", 14)),
        ("sensor-open:3", ("temperature-sensor", 3)),
        ("sensor-short:12", ("temperature-sensor", 12)),
        ("current-sensor-lost", ("current-sensor",)),
        ("link-cut:1", ("link", 1)),
        ("monitor-frozen:0", ("monitor", 0)),
        ("relay-stuck:negative", ("stuck-relay", "negative")),
    ],
)
def test_a_fault_opens_the_shutdown_circuit_in_time(core, injection, fault):
    rig = Rig(SMALL, core).drive()
    assert trips(rig, f"{injection}@0") == fault
    assert not rig.world.circuit.contacts


@both_cores
@pytest.mark.parametrize(
    ("injection", "kind"),
    [("weld:positive", "weld"), ("precharge-open", "precharge"), ("precharge-short", "precharge")],
)
def test_a_bad_relay_circuit_never_drives(core, injection, kind):
    rig = Rig(SMALL, core, scenario="drive", injections=[f"{injection}@0"])
    assert not rig.run_until(lambda: rig.state == "drive", most_s=4.5)
    assert rig.first_fault.kind == kind


@both_cores
def test_spikes_noise_and_a_reset_monitor_are_ridden_through(core):
    spikes = ["cell-voltage:7=4.35@2.5..2.6", "temperature:3=65@3..3.1", "current=200@3.5..3.6"]
    rig = Rig(SMALL, core, 0, "drive", [*spikes, "monitor-reset:1@4", "link-noise=0.001@4.2"])
    rig.run(ms=6000)
    last = rig.snapshot()
    assert (last.state, last.faults, last.monitor_resets) == ("drive", (), 1)
    assert last.link_errors > 0


@both_cores
def test_a_trip_latches_and_a_reset_restarts_nothing(core):
    rig = Rig(SMALL, core).drive()
    assert trips(rig, "temperature:3=65@0..0.8", 1000) == ("overtemperature", 3)
    rig.run(ms=1000)
    assert rig.shutdown_open
    rig.reset()
    rig.run(ms=1500)
    assert (rig.state, rig.shutdown_open, rig.world.circuit.contacts) == ("standby", False, 0)
    assert rig.drive().first_fault is None


@both_cores
def test_a_lost_request_opens_the_relays_for_good(core):
    rig = Rig(SMALL, core).drive()
    rig.inject("request-lost@0..1")
    rig.run(ms=450)
    assert not rig.world.circuit.contacts
    rig.run(ms=1500)
    assert (rig.state, rig.world.lamp) == ("standby", False)


@both_cores
def test_a_trip_stops_the_charger_at_once(core):
    rig = Rig(SMALL, core).charge()
    rig.run(ms=2500)
    assert rig.world.current_a == pytest.approx(-10.1, abs=0.1)
    rig.inject("cell-voltage:1=4.3@0")
    rig.run_until(lambda: rig.shutdown_open)
    rig.run(ms=50)
    assert not rig.world.charger.command.on


@both_cores_with_own_image
def test_sleep_powers_the_chain_down_and_waking_tests_it_again(core):
    rig = Rig(changed(SMALL, limits={"sleep_on_request": True}), core).standby()
    rig.world.vehicle.request = Request.SLEEP
    rig.run(ms=500)
    assert rig.shutdown_open
    assert not any(chip.awake for chip in rig.world.model.chips)
    assert rig.standby().first_fault is None


@both_cores_with_own_image
@pytest.mark.parametrize("pack", [IVT, CAB, ON_PIN], ids=["ivt-s", "lem-cab", "hall"])
def test_each_current_sensor_measures_and_is_missed(core, pack):
    rig = Rig(pack, core).drive()
    rig.world.set_load(50)
    rig.run(ms=300)
    assert rig.snapshot().current_a == pytest.approx(50, abs=1)
    assert trips(rig, "current-sensor-lost@0") == ("current-sensor",)


@both_cores_with_own_image
def test_multiplexed_sensors_are_told_apart_and_a_cold_one_is_negative(core):
    rig = Rig(IVT, core, injections=["temperature:7=-2@0", "temperature:10=40@0"]).standby()
    rig.run(ms=500)
    celsius = rig.snapshot().temperatures_c
    assert (celsius[6], celsius[9]) == pytest.approx((-2, 40), abs=0.3)
    assert sorted(celsius)[1:-1] == pytest.approx([25] * 14, abs=1)
    assert trips(rig, "sensor-open:15@0") == ("temperature-sensor", 15)


@both_cores
def test_bleeding_neither_disturbs_the_readings_nor_hides_an_open_tap(core):
    rig = Rig(SMALL, core)
    world = rig.world
    world.harness.wire_ohm[:] = 1.0  # 200 mV of sag, were it measured while bleeding
    world.cells.soc[:] = 0.7
    world.cells.soc[4] = 0.75
    rig.run(ms=8500)
    last = rig.snapshot()
    assert last.balancing == (5,)
    assert last.cells_v == pytest.approx(world.cells.volts(0), abs=0.003)
    assert world.cells.soc[4] < 0.75 and set(world.cells.soc[5:]) == {world.cells.soc[0]}
    assert trips(rig, "open-wire:5@0") == ("open-wire", 5)
    assert not any(switches.bleeding for switches in world.harness.switches)


@both_cores
def test_drifted_configuration_is_repaired_and_a_stuck_register_trips(core):
    rig = Rig(SMALL, core).standby()
    chip = rig.world.model.chips[1]
    good = chip.registers[0x8D]
    chip.registers[141] = 0xFE
    rig.run(ms=600)
    assert (chip.registers[0x8D], rig.shutdown_open) == (good, False)
    chip.stuck[0x8D] = 0xFE
    rig.run(ms=700)
    assert (
        rig.first_fault.words == "monitor, monitor 1: does not keep its configuration at segment 1"
    )


@both_cores
def test_a_monitor_that_fails_its_self_test_never_closes_the_output(core):

    def spoil(world):
        world.model.chips[1].adc_broken = True
        return world

    rig = Rig(SMALL, core, python=lambda world: supervisor_in(spoil(world)))
    spoil(rig.world)
    rig.run(ms=1200)
    assert rig.first_fault.words == "monitor, monitor 1: failed its self-test at segment 1"
    assert rig.world.circuit.edges == []


@both_cores
def test_a_monitor_that_was_unplugged_and_asleep_comes_back_for_a_reset(core):
    rig = Rig(SMALL, core).standby()
    assert trips(rig, "link-cut:1@0..3") == ("link", 1)
    rig.run(ms=4000)
    rig.reset()
    assert rig.state == "standby"


@pytest.mark.parametrize("soc", [0.6, 0.85])
def test_a_drive_soon_after_power_up_is_not_taken_to_have_begun_before_it(soc):
    rig = Rig(load_pack("bench"), scenario="drive", soc=soc)
    rig.run(ms=45_000)
    assert rig.snapshot().soc_percent == pytest.approx(100 * rig.world.cells.soc.min(), abs=1)


def test_the_simulated_driver_waits_long_enough_for_a_slow_scan():
    chain = {"scan_s": 0.2, "timeout_s": 0.5}
    rig = Rig(changed(load_pack("car"), layout={"segments": 1}, chain=chain), scenario="charge")
    assert rig.run_until(lambda: rig.state == "charge", 10)

"""Dangers within the limits, and harmless things that must not trip, in the simulated car."""

import json
from pathlib import Path

import pytest

from bms.core.lateness import ridden_through_ms
from bms.core.signals import Request
from bms.errors import InputError
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from tests.bms.firmware.car import SMALL
from tests.bms.runtime.cores import both_cores

PACKS = Path(__file__).parents[2] / "cases" / "packs"
WHOLE_CAR = load_pack("car")


def case_pack(name):
    return changed(load_pack(str(PACKS / f"{name}.toml")), layout={"segments": 1})


def warnings_of(rig):
    return " | ".join(rig.snapshot().warnings)


@both_cores
def test_a_cell_that_collapses_under_charge_stops_it_and_is_named(core):
    rig = Rig(SMALL, core, soc=0.6).charge()
    rig.inject("cell-voltage:12=3.0@0")
    assert rig.run_until(lambda: rig.world.current_a == 0 and rig.state == "standby", most_s=5)
    rig.run(ms=500)
    assert "fallen away from the others, so charging is barred (cell 12)" in warnings_of(rig)
    assert not rig.snapshot().faults


def test_a_warning_and_its_cell_come_back_from_a_log(cli, tmp_path):
    log = tmp_path / "run.log"
    arguments = ["--fast", "--json", "--duration=4", "--inject=temperature:3=40@1"]
    live = json.loads(cli("run", "bench", *arguments, "--record", log).out)
    replayed = json.loads(cli("monitor", "--log", log, "--json").out)
    assert "climbed abnormally, so charging is barred (sensor 3)" in live["warnings"][0]
    assert replayed["warnings"] == live["warnings"]


def test_balance_leaves_a_failed_cell_out_unless_told_otherwise(cli):
    arguments = ["--fast", "--imbalance=0", "--duration=9", "--inject=cell-voltage:12=3.5@0"]
    assert "--to-lowest" in cli("balance", *arguments).out
    on_purpose = json.loads(cli("balance", *arguments, "--to-lowest", "--json").out)
    assert len(on_purpose["balancing"]) > 10


def test_both_main_relays_welded_trip_without_feedback():
    rig = Rig(case_pack("no-relay-feedback"), injections=["weld:positive@0", "weld:negative@0"])
    assert rig.run_until(lambda: rig.state == "fault", most_s=5.2)
    assert rig.first_fault.kind == "weld"


@pytest.mark.parametrize("parallel", [2, 8])
def test_a_blown_link_trips_a_pack_with_underrated_links(parallel):
    pack = changed(SMALL, layout={"parallel": parallel}, declared={"underrated_links": True})
    rig = Rig(pack, scenario="drive", injections=["parallel-cell-lost:12@8"])
    assert rig.run_until(lambda: rig.state == "fault", most_s=20)
    assert (rig.first_fault.kind, rig.first_fault.place) == ("parallel-cell", 12)
    assert rig.first_fault.time_s > 8


@pytest.mark.parametrize("described", [False, True])
@pytest.mark.parametrize("farads", [5e-6, 100e-6, 1000e-6])
def test_a_charger_of_any_usual_capacitance_precharges(farads, described):
    pack = changed(SMALL, charger={"link_capacitance_f": farads if described else None})
    rig = Rig(pack, injections=[f"link-capacitance={farads * 1.2}@0"], soc=0.6).charge()
    assert rig.world.circuit.ratio_at_closing > 0.95


def test_a_plain_supply_runs_at_the_derived_current_beside_a_coarse_sensor():
    pack = changed(case_pack("pouch-132s"), charger={"kind": "plain"})
    rig = Rig(pack, soc=0.5).charge()
    rig.run(ms=3000)
    assert rig.world.current_a == pytest.approx(-pack.charger.current_a)


def test_a_pack_without_a_current_sensor_loses_none_of_its_limit_to_drift():
    rig = Rig(case_pack("two-monitors"), soc=0.5).standby()
    assert rig.snapshot().charge_limit_a > 0.8 * rig.pack.limits.charge_a


def test_a_charge_without_the_chargers_capacitance_is_cautioned(cli):
    arguments = ["run", "car", "--fast", "--duration=0.1"]
    assert "charger.link_capacitance_f" in cli(*arguments, "--scenario=charge").err
    assert "charger.link_capacitance_f" not in cli(*arguments).err


def test_a_chargers_capacitance_in_microfarads_is_refused():
    with pytest.raises(InputError, match="is it in farads"):
        changed(SMALL, charger={"link_capacitance_f": 0.047})


@pytest.mark.parametrize(("drift_a", "state"), [(-3, "drive"), (-6.5, "fault")])
def test_a_warm_pouch_pack_that_stands_bears_the_drift_of_its_sensor(drift_a, state):
    pack = case_pack("pouch-132s")
    warm = [f"temperature:{sensor + 1}=47@0" for sensor in range(pack.sensor_count)]
    rig = Rig(pack, injections=warm).drive()
    rig.inject(f"current-offset={drift_a}@0")
    rig.run(ms=1500)
    assert rig.state == state


@both_cores
def test_a_dip_of_the_sensors_supply_is_no_stray_current_but_a_real_one_is(core):
    rig = Rig(SMALL, core).standby()
    rig.inject("current-sensor-supply=4.5@0..1")
    rig.run(ms=1500)
    assert rig.state == "standby"
    rig.inject("current=-10@0")
    rig.run(ms=700)
    assert rig.first_fault.kind == "stray-current"


@pytest.mark.parametrize(("dropout", "state"), [(False, "charge"), (True, "standby")])
def test_a_hot_pack_starts_to_charge_once_cool_unless_the_circuit_was_broken(dropout, state):
    rig = Rig(SMALL, injections=["temperature:3=55@0..2"], soc=0.6).standby()
    rig.world.charger.plugged_in = True
    rig.world.vehicle.request = Request.CHARGE
    rig.run(ms=500)
    assert "too hot to charge" in warnings_of(rig)
    if dropout:
        rig.inject("shutdown-button@0.01..0.02")
    rig.run(ms=3500)
    assert rig.state == state


@both_cores
def test_the_car_rides_through_a_burst_of_200_ms_at_any_phase(core):
    assert ridden_through_ms(WHOLE_CAR) >= 200
    rig = Rig(WHOLE_CAR, core).standby()
    for count in range(8 if core == "firmware" else 25):
        start_s = 0.558 * count
        rig.inject(f"link-loss=1@{start_s:.3f}..{start_s + 0.2:.3f}")
    rig.run(ms=1000 * start_s + 600)
    assert (rig.state, rig.world.shutdown_opened_s) == ("standby", None)


@pytest.mark.parametrize(
    "fault", ["open-wire:9", "cell-voltage:7=4.3", "current=200", "monitor-frozen:1"]
)
def test_a_fault_beside_such_a_burst_keeps_its_deadline(fault):
    for step in range(9):
        onset_s = 1 + 0.023 * step
        burst_s = onset_s + (0.19 if fault.startswith("open-wire") else 0.04)
        burst = f"link-loss=1@{burst_s:.3f}..{burst_s + 0.2:.3f}"
        rig = Rig(SMALL, injections=[f"{fault}@{onset_s:.3f}", burst])
        assert rig.run_until(lambda rig=rig: rig.world.shutdown_opened_s, most_s=3)
        assert rig.world.shutdown_opened_s - onset_s <= 0.5


@pytest.mark.parametrize("scan_s", [0.03, 0.05])
def test_one_bad_sample_behind_a_multiplexer_does_not_trip_at_any_phase(scan_s):
    rig = Rig(changed(case_pack("fsae-120s-192ntc"), chain={"scan_s": scan_s})).standby()
    for count in range(9):
        start_s = (2 * 8 + 1) * scan_s * count
        rig.inject(f"sensor-open:3@{start_s:.3f}..{start_s + 0.05:.3f}")
    rig.run(ms=1000 * start_s + 1000)
    assert rig.state == "standby"


@pytest.mark.parametrize("chance", [0.005, 0.03, 0.2])
def test_corrupt_replies_are_ridden_through_for_as_long_as_the_budget_says(chance):
    rig = Rig(WHOLE_CAR).standby()
    burst_s = ridden_through_ms(WHOLE_CAR) / 1000
    for step in range(10):
        start_s = step * 0.021
        rig.inject(f"link-noise={chance}@{start_s:.3f}..{start_s + burst_s:.3f}")
        rig.run(ms=1_000)
    assert rig.first_fault is None

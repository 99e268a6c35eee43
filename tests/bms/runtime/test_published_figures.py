"""The limits and the state of charge, as a simulated car reads them."""

import json

import pytest

from bms.pack import changed
from bms.runtime.rig import Rig
from tests.bms.firmware.car import SMALL
from tests.bms.runtime.cores import both_cores, both_cores_with_own_image


@both_cores
@pytest.mark.parametrize("fault", ["open-wire:9@0", "open-wire:28@0", "monitor-frozen:1@0"])
def test_a_reading_that_is_not_trusted_leaves_the_state_of_charge_alone(core, fault):
    rig = Rig(SMALL, core).standby()
    rig.run(ms=1_000)
    before = rig.snapshot().soc_percent
    rig.inject(fault)
    rig.run(ms=20_000 if core == "python" else 3_000)
    assert rig.shutdown_open
    assert rig.snapshot().soc_percent == pytest.approx(before, abs=0.1)


def test_an_open_wire_does_not_spoil_the_saved_state_of_charge(cli, tmp_path):
    arguments = ["run", "bench", "--fast", "--json", "--state", tmp_path / "state.json"]
    before = json.loads(cli(*arguments, "--duration=2").out)["soc_percent"]
    cli(*arguments, "--duration=10", "--inject=open-wire:9@0")
    after = json.loads(cli(*arguments, "--duration=2", "--reset").out)["soc_percent"]
    assert after == pytest.approx(before, abs=0.3)


def test_current_through_welded_relays_is_still_counted():
    rig = Rig(SMALL).standby()
    before = rig.snapshot().soc_percent
    rig.inject("current=54@0")  # 4C
    rig.run(ms=9_000)
    assert before - rig.snapshot().soc_percent == pytest.approx(1, abs=0.3)


def least_limit_a(rig, ms):
    limits_ma = []
    rig.run_until(lambda: limits_ma.append(rig.world.vehicle.limits.discharge_ma), ms / 1000)
    return min(limits_ma) / 1000


@pytest.mark.parametrize("positions", [1, 2, 8])
def test_a_temperature_spike_of_150_ms_takes_no_drive_away_at_any_phase(positions):
    sensors = {"mux_positions": positions}
    pack = changed(SMALL, temperatures=sensors, chain={"scan_s": 0.03 if positions > 2 else 0.05})
    rig = Rig(pack).drive()
    for step in range(12):
        start_s = step * 0.021
        rig.inject(f"temperature:3=55@{start_s:.3f}..{start_s + 0.15:.3f}")
        assert least_limit_a(rig, 900) > 100


@pytest.mark.parametrize("start_s", [0.001, 0.012, 0.025, 0.038, 0.049])
def test_a_lasting_change_of_temperature_is_followed_within_300_ms(start_s):
    rig = Rig(SMALL).drive()
    onset_s = rig.inject(f"temperature:3=55.5@{start_s}").start_s
    assert rig.run_until(lambda: rig.world.vehicle.limits.discharge_ma == 0, 1)
    assert rig.world.now_s - onset_s <= 0.3


@pytest.mark.parametrize("resistance", [0.7, 1, 2])
def test_a_car_at_84_percent_may_brake_straight_after_accelerating(resistance):
    rig = Rig(SMALL, soc=0.84)
    rig.world.cells.resistance_factor *= resistance
    vehicle = rig.drive().world.vehicle
    at_rest_ma = vehicle.limits.charge_ma
    for _ in range(3):
        vehicle.demand_w = 8_000
        rig.run(ms=2_000)
        assert vehicle.limits.charge_ma >= 0.7 * at_rest_ma
        vehicle.demand_w = -8_000
        rig.run(ms=1_000)
    assert rig.first_fault is None


@pytest.mark.parametrize("celsius", [0, 25])
def test_a_car_that_obeys_empties_a_measured_cell_without_a_trip(celsius):
    rig = Rig(changed(SMALL, cell={"preset": "panasonic-18650pf"}), soc=0.12)
    cells = rig.world.cells
    cells.ambient_c = celsius
    cells.temperature_c[:] = celsius
    vehicle = rig.drive().world.vehicle
    lowest_v = []
    for demand_w in (9_000, 0) * 4:
        vehicle.demand_w = demand_w
        rig.run_until(lambda: lowest_v.append(min(rig.snapshot().cells_v)), 5)
    assert rig.first_fault is None
    assert 2.5 < min(lowest_v) < 2.7


@both_cores_with_own_image
def test_a_car_that_takes_the_published_pulses_gains_current_and_does_not_trip(core):
    ratings = {"discharge_a": 40, "discharge_pulse_a": 80, "discharge_pulse_s": 1.5}
    rig = Rig(changed(SMALL, limits=ratings), core).drive()
    rig.run(ms=300)
    offered = rig.snapshot()
    assert offered.discharge_pulse_a == pytest.approx(71.7, abs=0.1)
    assert offered.discharge_pulse_left_s == pytest.approx(1.18, abs=0.05)
    rig.world.vehicle.takes_pulses = True
    rig.world.vehicle.demand_w = 20_000
    currents_a = []
    rig.run_until(lambda: currents_a.append(rig.world.current_a), 4)
    assert rig.first_fault is None
    assert {round(amps) for amps in currents_a[3:]} == {34, 72}


@both_cores
def test_a_trip_under_load_puts_no_healthy_cell_under_suspicion(core):
    rig = Rig(SMALL, core, scenario="drive", injections=["sensor-open:3@3"])
    rig.run(ms=4_500)
    assert rig.first_fault.current_a > 20
    assert rig.snapshot().resistance_outliers == ()

"""Skipped inputs, sensor maps, high-side thermistors and wide multiplexers, end to end."""

import pytest

from bms.core.cautions import scan_that_fits_s
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from bms.sim.tolerances import Tolerances
from tests.bms.firmware.car import Car
from tests.bms.runtime.cores import both_cores_with_own_image

CAR = changed(
    load_pack("car"),
    layout={"segments": None, "series": [13, 7], "monitors": None},
    relays={"precharge_ohm": 250, "switch_s": 0.1, "link_full_scale_v": 100},
)
# Busbars above cells 1, 6 and 12 of the first monitor, and above the third of the second.
BUSBARS = changed(CAR, layout={"skipped_inputs": [[2, 8, 15], [4]]}, balancing={"settle_s": 1})
SKIPPED_BITS = (0x4082, 0x0008)


def assert_trips(rig, injection, kind, deadline_s=0.5, **place):
    assert not rig.shutdown_open
    onset_s = rig.inject(f"{injection}@0").start_s
    rig.run_until(lambda: rig.first_fault, most_s=deadline_s + 0.1)
    assert (rig.first_fault.kind, rig.first_fault.where) == (kind, place)
    rig.run(ms=60)
    assert rig.world.shutdown_opened_s - onset_s <= deadline_s


def switched_inputs(rig):
    """From now on, the inputs of each monitor that are ever bled, and those ever squeezed."""
    bled = [0, 0]
    squeezed = [0, 0]
    switch = rig.world.harness.switch

    def note(time_s, position, switches):
        bled[position] |= switches.bleeding
        squeezed[position] |= switches.squeezed
        switch(time_s, position, switches)

    rig.world.harness.switch = note
    return bled, squeezed


@both_cores_with_own_image
def test_each_cell_is_read_from_its_own_input_and_no_busbar_is_squeezed(core):
    volts = [3.6 + cell / 100 for cell in range(20)]
    forced = [f"cell-voltage:{cell}={value:.2f}@0" for cell, value in enumerate(volts, 1)]
    rig = Rig(BUSBARS, core, injections=forced)
    _, squeezed = switched_inputs(rig)
    rig.standby().run(ms=400)
    assert rig.snapshot().cells_v == pytest.approx(volts, abs=0.003)
    assert squeezed == [0xFFFF & ~SKIPPED_BITS[0], 0xFF & ~SKIPPED_BITS[1]]
    assert_trips(rig, "cell-voltage:7=2.4", "undervoltage", cell=7)


@both_cores_with_own_image
def test_the_cell_above_a_busbar_is_the_one_that_bleeds(core):
    rig = Rig(BUSBARS, core)
    rig.world.cells.soc[:] = 0.8
    rig.world.cells.soc[[6, 16]] = 0.9
    rig.world.cells.settle()
    bled, _ = switched_inputs(rig)
    assert rig.run_until(lambda: rig.snapshot().balancing, most_s=10)
    rig.run(ms=600)
    assert rig.snapshot().balancing == (7, 17)
    assert bled == [1 << 8, 1 << 4]


@both_cores_with_own_image
def test_a_comparator_beyond_a_busbar_names_its_cell(core):
    rig = Rig(BUSBARS, core).standby()
    rig.world.model.converters.offset_v[0, 15 - 9] = -0.5  # so only the comparator sees input 10
    assert_trips(rig, "cell-voltage:8=4.4", "overvoltage", deadline_s=0.7, cell=8)


@pytest.mark.parametrize("current_a", [0, 120])
@pytest.mark.parametrize("tap", range(21))
def test_every_open_wire_is_named_beside_skipped_inputs(tap, current_a):
    rig = Rig(BUSBARS, seed=tap).drive()
    rig.inject(f"current={current_a}@0")
    rig.run(ms=200 + 50 * (tap % 4))
    assert_trips(rig, f"open-wire:{tap}", "open-wire", tap=tap)


@pytest.mark.parametrize(
    ("core", "tap"),
    [
        *(("python", tap) for tap in (1, 6, 12, 16)),
        pytest.param("firmware", 6, marks=pytest.mark.slow),
    ],
)
def test_the_second_wire_of_a_busbar_is_named_as_its_tap(core, tap):
    assert_trips(Rig(BUSBARS, core).standby(), f"busbar-wire-open:{tap}", "open-wire", tap=tap)


@pytest.mark.parametrize("sense_ohm", [47, 100, 1000])
def test_a_poor_busbar_under_a_changing_load_raises_nothing(sense_ohm):
    pack = changed(BUSBARS, chain={"sense_resistance_ohm": sense_ohm})
    rig = Rig(pack, injections=["busbar-resistance=0.001@0"], soc=0.6).drive()
    for current_a in (120, 0, -30, 90, 10) * 3:
        rig.inject(f"current={current_a}@0")
        rig.run(ms=430)
        assert rig.controller.report.cells_trusted
        assert not [words for words in rig.snapshot().warnings if "cell" in words]
    assert not rig.shutdown_open


def test_a_lost_parallel_cell_and_a_falling_one_are_seen_beside_a_busbar():
    rig = Rig(BUSBARS, injections=["parallel-cell-lost:7@8"], soc=0.7).drive()
    for current_a in (70, 0) * 14:
        rig.inject(f"current={current_a}@0")
        rig.run(ms=500)
    assert any("lost a parallel cell" in w and "(cell 7)" in w for w in rig.snapshot().warnings)
    rig = Rig(BUSBARS, soc=0.7).standby()
    rig.run(ms=1000)
    rig.inject(f"cell-voltage:6={rig.snapshot().cells_v[5] - 0.2:.3f}@0")
    rig.run(ms=3000)
    assert any("fallen away" in w and "(cell 6)" in w for w in rig.snapshot().warnings)


@both_cores_with_own_image
def test_a_map_reads_each_sensor_from_its_own_input_and_leaves_out_the_unused(core):
    entries = [
        {"monitor": 0, "aux": 5, "position": 1, "cell": 2},
        {"monitor": 0, "aux": 0, "cell": 9},
        {"monitor": 0, "aux": 5, "cell": 13},
        {"monitor": 1, "aux": 2, "position": 1, "cell": 20},
    ]
    sensors = {"per_monitor": None, "mux_positions": 2, "map": entries, "unused": [2]}
    forced = ["temperature:1=21@0", "temperature:3=33@0", "temperature:4=44@0"]
    rig = Rig(changed(CAR, temperatures=sensors), core, injections=forced).drive()
    rig.inject("sensor-short:2@0")
    rig.run(ms=600)
    assert rig.snapshot().temperatures_c == pytest.approx((21, None, 33, 44), abs=0.3)
    assert_trips(rig, "temperature:4=61", "overtemperature", deadline_s=1, sensor=4)


def test_a_monitor_without_sensors_leaves_the_numbers_to_the_next():
    rig = Rig(changed(CAR, temperatures={"per_monitor": [0, 2]})).standby()
    assert_trips(rig, "sensor-open:1", "temperature-sensor", sensor=1)


@pytest.mark.parametrize(
    ("core", "sensors"),
    [
        ("python", {"per_monitor": 0}),
        pytest.param("firmware", {"per_monitor": 0}, marks=pytest.mark.slow),
        ("python", {"per_monitor": 1, "unused": [1, 2]}),
    ],
)
def test_a_pack_without_sensors_charges_says_so_and_shows_no_temperature(core, sensors):
    rig = Rig(changed(CAR, temperatures=sensors), core, soc=0.5).charge()
    assert rig.run_until(lambda: rig.world.current_a < -3, most_s=5)
    assert rig.snapshot().warnings == (
        "no temperature sensor in use: temperature is not protected",
    )
    assert not any(rig.snapshot().temperatures_c)
    assert_trips(rig, "cell-voltage:20=4.3", "overvoltage", cell=20)
    assert rig.first_fault.hottest_c is None


@both_cores_with_own_image
def test_high_side_thermistors_read_true_and_trip(core):
    pack = changed(CAR, temperatures={"side": "high", "supply_v": 5.0})
    forced = ["temperature:1=-15@0", "temperature:2=10@0", "temperature:3=50@0"]
    rig = Rig(pack, core, injections=forced).standby()
    rig.run(ms=300)
    assert rig.snapshot().temperatures_c[:3] == pytest.approx((-15, 10, 50), abs=0.3)
    assert_trips(rig, "sensor-open:9", "temperature-sensor", sensor=9)


@pytest.mark.parametrize("supply_v", [5.1, 5.5])
def test_the_high_side_trips_by_60_degrees_wherever_the_rail_lies(supply_v):
    pack = changed(CAR, temperatures={"side": "high"})
    rig = Rig(pack, injections=[f"sensor-supply={supply_v}@0"]).standby()
    assert_trips(rig, "temperature:5=59", "overtemperature", deadline_s=1, sensor=5)


def test_sixteen_ways_are_all_read_and_trip_in_time_at_the_period_that_is_named():
    pack = changed(CAR, temperatures={"per_monitor": [32, 16], "mux_positions": 16})
    pack = changed(pack, chain={"scan_s": scan_that_fits_s(pack)})
    celsius = [15 + sensor / 2 for sensor in range(48)]
    forced = [f"temperature:{sensor}={value}@0" for sensor, value in enumerate(celsius, 1)]
    rig = Rig(pack, injections=forced).standby()
    rig.run(ms=300)
    assert rig.snapshot().temperatures_c == pytest.approx(celsius, abs=0.2)
    assert_trips(rig, "sensor-open:32", "temperature-sensor", sensor=32)


@pytest.mark.parametrize("seed", range(2))
def test_a_car_with_all_of_it_and_real_tolerances_drives_without_a_trip(seed):
    pack = changed(
        BUSBARS,
        temperatures={"per_monitor": [6, 3], "unused": [4], "side": "high"},
        current={"sensor": "dhab"},
    )
    rig = Rig(pack, seed=seed, scenario="drive", tolerances=Tolerances.drawn(pack, seed))
    rig.run(ms=25_000)
    assert (rig.state, rig.first_fault) == ("drive", None)


@both_cores_with_own_image
def test_a_monitor_with_a_skipped_input_comes_back_from_a_reset_with_no_fault_left(core):
    rig = Rig(BUSBARS, core).standby()
    rig.inject("monitor-reset:1@0")
    rig.run(ms=1000)
    assert (rig.shutdown_open, rig.snapshot().monitor_resets) == (False, 1)
    assert all(chip.faults.unlatched for chip in rig.world.model.chips)


@pytest.mark.slow
def test_the_console_says_where_faults_and_extremes_are():
    car = Car(BUSBARS, injections=["cell-voltage:7=3.5@0", "temperature:8=40@0"]).standby()
    status = car.type(b"status\r")
    assert "lowest: cell 7 at segment 1, monitor 0, input 9" in status
    assert "hottest: sensor 8 at segment 2, monitor 1, AUX1" in status
    assert_trips(car, "open-wire:16", "open-wire", tap=16)
    wires = "tap 16 at segment 2, monitor 1, input 3 or segment 2, monitor 1, input 4"
    assert f"where: {wires}" in car.type(b"faults\r")

"""The shunt and the dual-range DHAB, from the simulated sensor to the trip."""

import pytest

from bms.core.analog import Dhab
from bms.pack import changed
from bms.runtime.rig import Rig
from tests.bms.runtime.cores import both_cores_with_own_image
from tests.bms.runtime.test_unusual_packs import CAR, assert_trips

SHUNT_KEYS = {"shunt_ohm": 200e-6, "amplifier_gain": 50, "range_a": 200, "gain_v_per_a": None}
SHUNT = changed(CAR, current={"sensor": "shunt", **SHUNT_KEYS})
DHAB = changed(CAR, current={"sensor": "dhab"})
DHAB_ON_AUX = changed(DHAB, current={"input": "aux"}, temperatures={"per_monitor": 4})


def reading_a(rig, current_a):
    rig.inject(f"current={current_a}@0")
    rig.run(ms=120)
    return rig.snapshot().current_a


@pytest.mark.parametrize(
    ("core", "where"),
    [
        ("python", "aux"),
        ("python", "controller"),
        pytest.param("firmware", "controller", marks=pytest.mark.slow),
    ],
)
def test_a_shunt_ignores_its_supply_and_a_current_that_saturates_it_is_an_overcurrent(core, where):
    rig = Rig(changed(SHUNT, current={"input": where}), core).drive()
    rig.inject("current-sensor-supply=4.7@0")
    assert reading_a(rig, 100) == pytest.approx(100, abs=1)
    assert reading_a(rig, -20) == pytest.approx(-20, abs=0.5)
    assert_trips(rig, "current=-270", "overcurrent")


@pytest.mark.parametrize("current_a", [0, 110, -30])
@pytest.mark.parametrize("fault", ["lost", "short", "to-supply"])
def test_a_shunt_at_a_rail_with_no_current_to_match_has_failed(fault, current_a):
    rig = Rig(SHUNT, soc=0.5).drive()
    reading_a(rig, current_a)
    assert_trips(rig, f"current-sensor-{fault}", "current-sensor")


@both_cores_with_own_image
@pytest.mark.parametrize("pack", [DHAB, DHAB_ON_AUX], ids=["controller", "aux"])
def test_a_dhab_reads_true_whatever_its_supply_and_its_wide_zero(core, pack):
    rig = Rig(pack, core, injections=["dhab-wide-offset=6@0"], soc=0.6).drive()
    rig.inject("current-sensor-supply=4.6@0")
    assert reading_a(rig, 2) == pytest.approx(2, abs=0.15)
    assert reading_a(rig, -30) == pytest.approx(-30, abs=0.3)
    for current_a in (64, 70, 120):
        assert reading_a(rig, current_a) == pytest.approx(current_a, abs=1.2)
    rig.inject("current=50~25@0")
    rig.run(ms=400)
    assert_trips(rig, "current=900", "overcurrent")


@pytest.mark.parametrize(
    ("core", "fault"),
    [
        ("python", "current-sensor-lost"),
        ("python", "current-sensor-short"),
        ("python", "current-sensor-to-supply"),
        ("python", "current-sensor-supply=3.5"),
        ("python", "dhab-wide-offset=-20"),
        ("python", "dhab-wide-stuck"),
        ("python", "dhab-narrow-lost"),
        ("python", "dhab-supply-sense-lost"),
        pytest.param("firmware", "dhab-wide-stuck", marks=pytest.mark.slow),
        pytest.param("firmware", "dhab-narrow-lost", marks=pytest.mark.slow),
        pytest.param("firmware", "dhab-supply-sense-lost", marks=pytest.mark.slow),
    ],
)
def test_a_dhab_that_fails_in_any_part_trips(core, fault):
    rig = Rig(DHAB, core).drive()
    reading_a(rig, 40)
    assert_trips(rig, fault, "current-sensor")


@both_cores_with_own_image
def test_a_narrow_channel_may_stop_anywhere_up_to_its_rail(core, monkeypatch):
    monkeypatch.setattr("bms.sim.devices._HALL_CLAMP_V", 0.05)
    rig = Rig(DHAB, core).drive()
    reading_a(rig, 110)
    rig.run(ms=600)
    assert (rig.state, rig.snapshot().current_a) == ("drive", pytest.approx(110, abs=1.2))


def test_a_stuck_wide_channel_cannot_hide_a_current_beyond_the_narrow_one():
    rig = Rig(DHAB, injections=["dhab-wide-stuck@0"]).drive()
    assert_trips(rig, "current=200", "current-sensor")


@both_cores_with_own_image
def test_a_narrow_channel_that_sticks_near_its_end_cannot_hide_an_overcurrent(core, monkeypatch):
    rig = Rig(DHAB, core).drive()
    reading_a(rig, 62)
    sensor = rig.world.current_sensor
    healthy_volts = sensor.input_volts
    _, stuck_v, _ = healthy_volts(62)

    def with_narrow_stuck(current_a):
        wide_v, _, supply_v = healthy_volts(current_a)
        return [wide_v, stuck_v, supply_v]

    monkeypatch.setattr(sensor, "input_volts", with_narrow_stuck)
    assert_trips(rig, "current=200", "overcurrent")


@pytest.mark.parametrize(
    ("wide_v", "narrow_v", "supply_v", "current_a"),
    [
        (2.54, 2.767, 5.0, 10),
        (2.413, 2.6287, 4.75, 10),
        (3.7, 4.75, 5.0, 300),
        (0.525, 0.2625, 5.25, -500),
    ],
)
def test_the_makers_formula_holds_for_the_s124(wide_v, narrow_v, supply_v, current_a):
    inputs_uv = [round(wide_v * 0.6e6), round(narrow_v * 0.6e6), round(supply_v * 0.5e6)]
    assert Dhab(DHAB.current).read(inputs_uv) == (pytest.approx(current_a * 1000, abs=60), False)


@both_cores_with_own_image
def test_drift_that_the_core_allows_does_not_drain_a_parked_pack(core):
    wide_range = {"range_a": 1000, "gain_v_per_a": 0.002, "max_offset_a": 2}
    pack = changed(CAR, current=wide_range, cell={"capacity_ah": 0.3})
    rig = Rig(pack, core, soc=0.6).standby()
    rig.run(ms=1000)
    before_percent = rig.snapshot().soc_percent
    rig.inject("current-offset=6@0")
    rig.run(ms=3000)
    parked = rig.snapshot()
    assert (parked.state, parked.current_a) == ("standby", pytest.approx(6, abs=0.5))
    assert parked.soc_percent == pytest.approx(before_percent, abs=0.1)

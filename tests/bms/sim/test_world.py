import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms.errors import InputError
from bms.pack import changed, load_pack
from bms.runtime.rig import Rig
from bms.sim import World
from bms.sim.injection import parse_injection
from bms.sim.injection_kinds import KINDS

CAR = load_pack("car")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cell-voltge:7=4@5", "did you mean 'cell-voltage'"),
        ("cell-voltage:141=4@5", "a cell from 1 to 140"),
        ("cell-voltage:7@5", "needs a value"),
        ("current:1=5@5", "takes no target"),
        ("open-wire:3=1@5", "takes no value"),
        ("weld:left@0", "negative, positive, precharge"),
        ("current=5@3..2", "end after it starts"),
        ("current=5", "KIND[:TARGET][=VALUE]@START[..END]"),
    ],
)
def test_a_bad_injection_is_explained(text, words):
    with pytest.raises(InputError) as caught:
        parse_injection(text, CAR)
    assert words in str(caught.value)


def test_an_injection_as_people_type_it():
    assert parse_injection(" Cell_Voltage:7 = 4,35 @ 5s..6", CAR) == parse_injection(
        "cell-voltage:7=4.35@5..6", CAR
    )


@given(
    st.sampled_from(sorted(KINDS)),
    st.sampled_from(["", ":1", ":positive", "=0.5", ":1=0.5"]),
    st.text("0123456789.e-~@", max_size=6),
)
def test_any_injection_is_refused_or_runs(kind, middle, tail):
    with contextlib.suppress(InputError):
        world = World(CAR, injections=[f"{kind}{middle}@0{tail}"])
        world.advance_to(0.3)
        assert world.pack_v > 0


def test_an_hour_at_1c_moves_the_charge_by_the_whole_and_warms_the_cells():
    world = World(load_pack("bench"), injections=["current=4.5@0"], soc=1)
    world.advance_to(1800)
    assert world.cells.soc.mean() == pytest.approx(0.5, abs=0.005)
    assert world.cells.temperature_c.mean() > 26


def test_an_open_tap_reads_believably_until_it_is_squeezed():
    world = World(CAR, injections=["open-wire:9@0"])
    world.advance_to(10)
    assert world.levels(10, None)[0, 15::-1][:14] == pytest.approx(world.cells.volts(0)[:14])


TINY = {
    "cell": {"capacity_ah": 0.1, "resistance_ohm": 0.05},
    "charger": {"current_a": 3, "end_a": 0.4},
}


@pytest.mark.slow
def test_a_charge_tapers_balances_and_ends_without_a_trip():
    pack = changed(load_pack("bench"), **TINY, balancing={"rest_a": 0.6, "settle_s": 1})
    rig = Rig(pack, scenario="charge")
    rig.world.cells.soc[3] += 0.02
    assert rig.run_until(lambda: rig.world.finished, 400)
    last = rig.snapshot()
    assert (last.charge_complete, last.faults, last.state) == (True, (), "standby")
    assert 4.1 < min(last.cells_v) < max(last.cells_v) < min(last.cells_v) + 0.01


@pytest.mark.parametrize(("soc", "celsius"), [(0.04, 25), (0.99, 25), (0.8, 51), (0.8, -5)])
def test_a_car_that_obeys_the_limits_never_trips(soc, celsius):
    pack = changed(CAR, layout={"segments": 1}, cell={"charge_max_c": 45})
    rig = Rig(pack, scenario="endurance", soc=soc)
    rig.world.cells.temperature_c[:] = rig.world.cells.ambient_c = celsius
    rig.run(ms=60_000)
    assert (rig.state, rig.world.scenario.distance_m > 200) == ("drive", True)


def test_a_table_is_a_scenario(cli, tmp_path):
    (tmp_path / "lap.csv").write_text("time_s,current_a\n0,0\n1,20\n2,60\n")
    last = json.loads(
        cli("run", "bench", "--scenario", tmp_path / "lap.csv", "--fast", "--json").out
    )
    assert last["faults"][0]["kind"] == "overcurrent"
    assert 1.5 < last["shutdown_opened_s"] < 2.2

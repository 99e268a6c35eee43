"""Eight packs from teams' documents: as they are, and as the first release had to be told them."""

from pathlib import Path

import pytest

from bms.pack import load_pack
from bms.runtime.rig import Rig
from bms.snapshot.pack_info import pack_info
from tests.bms.runtime.cores import both_cores_with_own_image
from tests.bms.runtime.test_unusual_packs import assert_trips

CASES = Path(__file__).parents[2] / "cases"
# What release c785e67 made of each: its cells and its sensors.
RELEASED = {
    "enepaq-30s14p": (30, 30),
    "fsae-120s-192ntc": (120, 192),
    "fsae-144s": (144, 60),
    "fsae-4x10": (40, 32),
    "lv-7s4p": (7, 5),
    "salvaged-phev-96s": (96, 18),
    "tiva-mux16": (36, 48),
    "two-monitors": (20, 6),
}


@both_cores_with_own_image
@pytest.mark.parametrize("name", RELEASED)
def test_it_drives_reads_everything_and_trips_in_time(name, core):
    pack = load_pack(CASES / "packs" / f"{name}.toml")
    rig = Rig(pack, core, soc=0.6).drive()
    rig.inject("current=10@0")
    rig.run(ms=600)
    shown = rig.snapshot()
    assert shown.info == pack_info(pack)
    assert None not in shown.cells_v
    assert shown.temperatures_c.count(None) == len(pack.temperatures.unused)
    if pack.current.sensor != "none":
        assert shown.current_a == pytest.approx(10, abs=2.5)
    sensor = pack.sensors_in_use[-1]
    assert_trips(rig, f"sensor-open:{sensor}", "temperature-sensor", sensor=sensor)


@pytest.mark.parametrize("name", RELEASED)
def test_its_released_description_keeps_its_meaning(name):
    pack = load_pack(CASES / "released_packs" / f"{name}.toml")
    assert (pack.cell_count, len(pack.sensors_in_use)) == RELEASED[name]
    assert_trips(Rig(pack, soc=0.6).standby(), "cell-voltage:3=4.3", "overvoltage", cell=3)

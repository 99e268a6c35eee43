from pathlib import Path

import pytest

from bms.core.cautions import cautions, scan_that_fits_s
from bms.pack import changed, load_pack

CAR = load_pack("car")
MULTIPLEXED = load_pack(Path(__file__).parents[2] / "cases/packs/fsae-120s-192ntc.toml")


@pytest.mark.parametrize(
    ("key", "looser", "tighter"),
    [
        ("max_v", 4.25, 4.15),
        ("min_v", 2.4, 2.8),
        ("discharge_a", 46, 40),
        ("charge_a", 14, 10),
        ("charge_min_c", -5, 5),
        ("charge_max_c", 61, 45),
        ("discharge_min_c", -41, -20),
        ("discharge_max_c", 80, 55),
    ],
)
def test_a_rating_looser_than_its_preset_gets_a_caution(key, looser, tighter):
    (caution,) = cautions(changed(CAR, cell={key: looser}))
    assert caution.startswith(f"cell.{key} is {looser}, looser than")
    assert cautions(changed(CAR, cell={key: tighter})) == []


def test_a_pulse_rating_that_the_preset_lacks_gets_a_caution():
    pack = changed(CAR, cell={"discharge_pulse_a": 90, "discharge_pulse_s": 2})
    assert "cell.discharge_pulse_a is 90, looser than the 0" in cautions(pack)[0]


def test_a_missed_deadline_names_the_longest_scan_period_that_meets_it():
    slow = changed(MULTIPLEXED, chain={"scan_s": 0.05})
    scan_s = scan_that_fits_s(slow)
    assert f"chain.scan_s = {scan_s:g}" in cautions(slow)[0]
    assert cautions(changed(slow, chain={"scan_s": scan_s})) == []
    assert cautions(changed(slow, chain={"scan_s": scan_s + 0.005})) != []


def test_no_scan_period_is_named_where_none_would_help():
    pack = changed(CAR, limits={"persistence_s": 0.5})
    assert scan_that_fits_s(pack) is None
    assert "scan_s" not in cautions(pack)[0]


def test_a_current_limit_inside_the_sensors_error_gets_a_caution():
    small_cells = changed(CAR, cell={"charge_a": 2})
    assert cautions(small_cells)[0].startswith("limits.charge_a is 3 A, but the current sensor")
    assert cautions(changed(small_cells, current={"range_a": 150})) == []


def test_a_plain_supply_above_the_live_limit_gets_a_caution():
    too_strong = changed(CAR, charger={"kind": "plain", "current_a": 31})
    assert "live charge limit of 30.91 A" in cautions(too_strong)[0]
    assert cautions(changed(too_strong, charger={"current_a": 30.9})) == []
    assert cautions(changed(too_strong, charger={"kind": "elcon"})) == []

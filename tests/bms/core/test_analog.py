"""From the voltages of a current sensor, a thermistor or the DC link to the core's units."""

import pytest

from bms.core.analog import converter_for
from bms.core.signals import SENSOR_OPEN_DC, SENSOR_SHORT_DC
from bms.core.thermometry import Thermometer
from bms.pack import changed, load_pack
from tests.firmware_tiva.core.analog_twin import AnalogTwin
from tests.firmware_tiva.core.twin import COMPILER

CAR = load_pack("car")  # a Hall sensor of 4 mV/A on a monitor's input
BACKWARDS = changed(
    CAR,
    current={"input": "controller", "inverted": True, "divider": 0.7},
    temperatures={"side": "high"},
)
# Both channels on a monitor: 2 mV/A wide, and 20 mV/A narrow up to 100 A.
DHAB = changed(
    CAR,
    current={
        "sensor": "dhab",
        "input": "aux",
        "gain_v_per_a": 0.002,
        "narrow_gain_v_per_a": 0.02,
        "narrow_range_a": 100,
        "disagreement_a": 15,
    },
    temperatures={"per_monitor": 4},
)
ZERO_UV = 2_500_000
FAILED = (None, True)


@pytest.fixture
def inputs_of():
    """Makes a pack's conversions. Afterwards the C ones must give the same results."""
    twins = []

    def make(pack):
        twins.append(AnalogTwin(pack))
        return twins[-1]

    yield make
    if COMPILER:
        for twin in twins:
            twin.assert_c_agrees()


def dhab(inputs, wide_ma, narrow_ma):
    """What the DHAB reads if its channels show these currents."""
    return inputs.current(ZERO_UV + 2 * wide_ma, ZERO_UV + 20 * narrow_ma, ZERO_UV)


@pytest.mark.parametrize(
    ("input_uv", "reading"),
    [
        (149_999, (-587_500, True)),
        (150_000, (-587_500, False)),
        (2_499_997, (0, False)),
        (2_503_999, (999, False)),
        (4_850_000, (587_500, False)),
        (4_850_001, (587_500, True)),
    ],
)
def test_a_sensor_within_150_mv_of_a_rail_has_failed(inputs_of, input_uv, reading):
    assert inputs_of(CAR).current(input_uv) == reading


@pytest.mark.parametrize(
    ("pin_uv", "reading"),
    [
        (104_999, (587_500, True)),
        (105_000, (587_500, False)),
        (3_195_000, (-516_071, False)),
        (3_195_001, (-516_071, True)),
    ],
)
def test_behind_a_divider_the_upper_rail_may_be_the_converters(inputs_of, pin_uv, reading):
    assert inputs_of(BACKWARDS).current(pin_uv) == reading


@pytest.mark.parametrize(
    ("supply_uv", "reading"),
    [
        (1_999_999, FAILED),
        (2_000_000, (50_000, False)),
        (2_800_000, (50_000, False)),
        (2_800_001, FAILED),
    ],
)
def test_a_dhab_is_read_against_its_supply_within_limits(inputs_of, supply_uv, reading):
    wide_uv, narrow_uv = (round(uv * supply_uv / ZERO_UV) for uv in (2_600_000, 3_500_000))
    assert inputs_of(DHAB).current(wide_uv, narrow_uv, supply_uv) == reading


@pytest.mark.parametrize(
    ("wide_ma", "narrow_ma", "reading"),
    [
        (0, 0, (0, False)),
        (65_000, 50_000, (50_000, False)),
        (0, -15_000, (-15_000, False)),
        (65_050, 50_000, FAILED),
        (-65_050, -50_000, FAILED),
        (400_000, 85_000, (400_000, False)),
        (400_000, 84_995, FAILED),
        (-400_000, -120_000, (-400_000, False)),
        (1_175_000, 120_000, (1_175_000, False)),
        (1_175_050, 120_000, FAILED),
    ],
)
def test_a_dhabs_channels_must_agree_as_far_as_the_narrow_one_reaches(
    inputs_of, wide_ma, narrow_ma, reading
):
    assert dhab(inputs_of(DHAB), wide_ma, narrow_ma) == reading


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize(
    ("narrow_ma", "wide_ma", "wide_sixteenths"),
    [
        (80_620, 74_200, 0),
        (80_625, 74_200, 1),
        (85_000, 78_600, 8),
        (78_600, 85_000, 8),
        (89_995, 83_600, 15),
        (90_000, 83_600, 16),
    ],
)
def test_the_narrow_channel_gives_way_to_the_wide_one_as_the_larger_nears_its_end(
    inputs_of, way, narrow_ma, wide_ma, wide_sixteenths
):
    current_ma, _ = dhab(inputs_of(DHAB), way * wide_ma, way * narrow_ma)
    blend_ma = narrow_ma + (wide_ma - narrow_ma) * wide_sixteenths / 16
    assert current_ma == pytest.approx(way * blend_ma, abs=0.99)


@pytest.mark.parametrize(("narrow_ma", "current_ma"), [(2, 2), (3, 3), (4, 2)])
def test_a_narrow_range_too_small_to_blend_gives_way_at_once(narrow_ma, current_ma):
    keys = {
        "narrow_range_a": 0.004,
        "range_a": 10,
        "gain_v_per_a": 0.1,
        "narrow_gain_v_per_a": 0.2,
        "disagreement_a": 0.002,
    }
    tiny = changed(DHAB, current=keys)
    inputs_uv = (ZERO_UV + 200, ZERO_UV + 200 * narrow_ma, ZERO_UV)  # 2 mA on the wide one
    assert converter_for(tiny.current).read(inputs_uv) == (current_ma, False)


@pytest.mark.parametrize(("narrow_ma", "offset_ma"), [(0, 10_000), (24_950, 10_000), (25_000, 0)])
def test_the_wide_channels_zero_is_learnt_at_small_currents(inputs_of, narrow_ma, offset_ma):
    inputs = inputs_of(DHAB)
    assert dhab(inputs, narrow_ma + 10_000, narrow_ma) == (narrow_ma, False)
    assert dhab(inputs, 300_000, 120_000) == (300_000 - offset_ma, False)


def test_that_zero_is_the_mean_of_64_samples(inputs_of):
    inputs = inputs_of(DHAB)
    for _ in range(100):
        dhab(inputs, -1_000, 0)
    dhab(inputs, 11_800, 0)
    assert dhab(inputs, 300_000, 120_000) == (300_000 + 1_000 - 12_800 // 64, False)


@pytest.mark.parametrize(("pin_mv", "share"), [(0, 0), (1_650, 0.5), (3_300, 1)])
def test_the_dc_link_is_read_as_a_share_of_its_full_scale(inputs_of, pin_mv, share):
    assert inputs_of(CAR).dc_link_mv(pin_mv) == share * CAR.relays.link_full_scale_v * 1000


def word_at(pack, celsius):
    return round(pack.temperatures.volts_at(celsius) / 5 * 0xFFFF)


@pytest.mark.parametrize("pack", [CAR, BACKWARDS], ids=["low side", "high side"])
def test_a_thermistor_reads_true_at_every_5_k_in_any_order(inputs_of, pack):
    inputs = inputs_of(pack)
    for celsius in (*range(-10, 90, 5), *range(90, -10, -5), 100, -10, 25):
        assert inputs.temperature_dc(word_at(pack, celsius)) == 10 * celsius


@pytest.mark.parametrize("hot_c", [60, 150])
def test_between_those_the_nearest_tenth_on_a_straight_line_is_taken(inputs_of, hot_c):
    inputs = inputs_of(CAR)
    inputs.temperature_dc(word_at(CAR, 20))
    hot_word = word_at(CAR, hot_c)
    cold_word = word_at(CAR, hot_c - 5)
    for word in range(hot_word, cold_word):
        exact_dc = 10 * hot_c - 50 * (word - hot_word) / (cold_word - hot_word)
        assert abs(inputs.temperature_dc(word) - exact_dc) <= 0.5


def test_a_result_beyond_the_table_is_a_failed_sensor(inputs_of):
    inputs = inputs_of(CAR)
    hottest_word = word_at(CAR, 150)
    coldest_word = word_at(CAR, -30)
    assert inputs.temperature_dc(hottest_word - 1) == SENSOR_SHORT_DC
    assert inputs.temperature_dc(coldest_word) == -300
    assert inputs.temperature_dc(hottest_word) == 1_500
    assert inputs.temperature_dc(hottest_word + 1) == 1_500
    assert inputs.temperature_dc(coldest_word + 1) == SENSOR_OPEN_DC


def test_the_table_reaches_down_to_40_below_zero_where_the_input_allows():
    sensors = changed(CAR, temperatures={"supply_v": 5, "pullup_ohm": 47e3}).temperatures
    word = round(sensors.volts_at(-40) / 5 * 0xFFFF)
    assert Thermometer.of(sensors).read_dc([word, word + 1]) == [-400, SENSOR_OPEN_DC]


def test_a_pack_without_sensors_needs_no_curve():
    sensors = changed(CAR, temperatures={"per_monitor": 0}).temperatures
    assert Thermometer.of(sensors) == Thermometer(0, words=(0, 0xFFFF), high_side=False)

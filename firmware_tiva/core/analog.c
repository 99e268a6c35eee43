#include "analog.h"

#include "integers.h"

#define LAST_ROW ((int32_t)(sizeof thermometer_words / sizeof thermometer_words[0]) - 1)

/* The first of the two rows between which a word within the table lies. A pack's sensors read much
 * alike, so the search starts where the last one ended. */
static int32_t row_below(uint16_t word) {
    static int32_t last_row;
    int32_t row = last_row;
    while (row > 0 && thermometer_words[row] >= word) {
        row--;
    }
    while (thermometer_words[row + 1] < word) {
        row++;
    }
    last_row = row;
    return row;
}

int16_t temperature_dc(uint16_t result) {
    /* On the high side warmth raises the result, so it is counted down from full scale. */
    const uint16_t word = BMS_THERMOMETER_HIGH_SIDE ? (uint16_t)(UINT16_MAX - result) : result;
    if (word > thermometer_words[LAST_ROW]) {
        return BMS_SENSOR_OPEN_DC;
    }
    if (word < thermometer_words[0]) {
        return BMS_SENSOR_SHORT_DC;
    }
    const int32_t row = row_below(word);
    int32_t span = thermometer_words[row + 1] - thermometer_words[row];
    int32_t colder_dc =
        ((word - thermometer_words[row]) * BMS_THERMOMETER_STEP_DC + span / 2) / span;
    return (int16_t)(BMS_THERMOMETER_HOTTEST_DC - row * BMS_THERMOMETER_STEP_DC - colder_dc);
}

static bool is_at_a_rail(int32_t input_uv) {
    return input_uv < BMS_CURRENT_LOWEST_UV || input_uv > BMS_CURRENT_HIGHEST_UV;
}

static int32_t channel_ma(int32_t input_uv, int32_t uv_per_a) {
    int32_t signal_uv = (input_uv - BMS_CURRENT_ZERO_UV) * (BMS_CURRENT_INVERTED ? -1 : 1);
    /* In two parts, since a thousand times the signal does not fit 32 bits. */
    return signal_uv / uv_per_a * 1000 + signal_uv % uv_per_a * 1000 / uv_per_a;
}

#if BMS_CURRENT_INPUTS > 1

/* Both the zero and the gain of a DHAB follow its supply. */
static int32_t at_nominal_supply_uv(int32_t input_uv, int32_t supply_uv) {
    const uint32_t step = BMS_SCALING_STEP_UV;
    uint32_t product = (uint32_t)input_uv / step * (BMS_DHAB_SUPPLY_UV / step);
    return (int32_t)(product / ((uint32_t)supply_uv / step) * step);
}

static int32_t in_narrow_range(int32_t current_ma) {
    return clamp(current_ma, -BMS_DHAB_NARROW_RANGE_MA, BMS_DHAB_NARROW_RANGE_MA);
}

/* Joins the two outputs into one current. BMS_NONE if either, or the supply, fails its check. */
static int32_t dhab_ma(const int32_t *inputs_uv) {
    static int32_t wide_offset_ua; /* learnt from the narrow channel at small currents */
    static int32_t samples;
    const int32_t supply_uv = inputs_uv[CURRENT_SUPPLY];
    if (supply_uv < BMS_DHAB_LOWEST_SUPPLY_UV || supply_uv > BMS_DHAB_HIGHEST_SUPPLY_UV) {
        return BMS_NONE;
    }
    int32_t wide_uv = at_nominal_supply_uv(inputs_uv[CURRENT_OUTPUT], supply_uv);
    int32_t narrow_uv = at_nominal_supply_uv(inputs_uv[CURRENT_NARROW_OUTPUT], supply_uv);
    int32_t wide_ma = channel_ma(wide_uv, BMS_CURRENT_UV_PER_A);
    int32_t narrow_ma = channel_ma(narrow_uv, BMS_NARROW_UV_PER_A);
    /* Beyond the narrow range, both only have to say so. The narrow one may stop at its rail:
     * if that is a broken wire, the two disagree as soon as its reading would be used. */
    int32_t excess_ma = in_narrow_range(wide_ma) - in_narrow_range(narrow_ma);
    if (is_at_a_rail(wide_uv) || magnitude(excess_ma) > BMS_DHAB_DISAGREEMENT_MA) {
        return BMS_NONE;
    }
    if (magnitude(narrow_ma) < BMS_DHAB_LEARN_BELOW_MA) {
        samples = smaller(samples + 1, BMS_WIDE_ZEROING_SAMPLES);
        wide_offset_ua += (excess_ma * 1000 - wide_offset_ua) / samples;
    }
    wide_ma -= wide_offset_ua / 1000;
    /* By the larger, or a narrow channel that sticks near its end would hide any current. */
    int32_t larger_ma = larger(magnitude(narrow_ma), magnitude(wide_ma));
    int32_t blended_ma = clamp(larger_ma - BMS_DHAB_BLEND_FROM_MA, 0, BMS_DHAB_BLEND_SPAN_MA);
    int32_t wide_parts = blended_ma * BMS_BLEND_PARTS / BMS_DHAB_BLEND_SPAN_MA;
    return narrow_ma + (wide_ma - narrow_ma) * wide_parts / BMS_BLEND_PARTS;
}

void analog_current_read(measurements_t *measured, const int32_t inputs_uv[BMS_CURRENT_INPUTS]) {
    measured->current_ma = dhab_ma(inputs_uv);
    measured->current_failed = measured->current_ma == BMS_NONE;
}

#else

void analog_current_read(measurements_t *measured, const int32_t inputs_uv[BMS_CURRENT_INPUTS]) {
    measured->current_ma = channel_ma(inputs_uv[CURRENT_OUTPUT], BMS_CURRENT_UV_PER_A);
    measured->current_failed = is_at_a_rail(inputs_uv[CURRENT_OUTPUT]);
}

#endif

int32_t dc_link_mv(int32_t pin_mv) {
    return pin_mv * BMS_LINK_FULL_SCALE_DV / (BMS_ADC_FULL_SCALE_MV / 100);
}

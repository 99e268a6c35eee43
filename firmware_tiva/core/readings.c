#include "readings.h"

#include "analog.h"
#include "chain.h"
#include "integers.h"
#include "settings.h"

static measurements_t *measured;

/* Every sample with cells begins with them, and ends with the module. */
static void take_voltages(unsigned address, const uint8_t *data, unsigned words) {
    const monitor_share_t *board = &settings.boards[address];
    int32_t *cells_uv = &measured->cells_uv[board->first_cell];
    for (unsigned index = 0; index < board->cells; index++) {
        cells_uv[index] = microvolts(word_at(data, BMS_WORD_CELL_1 - input_of_cell(board, index)));
    }
    int32_t module_uv = microvolts(word_at(data, words - 1));
    measured->monitors[address].module_mv = module_uv * BMS_MODULE_DIVIDER / 1000;
}

static void take_current(unsigned address, const uint8_t *data, const uint8_t *words) {
    if (BMS_CURRENT_ON_AUX && address == BMS_CURRENT_MONITOR) {
        int32_t inputs_uv[BMS_CURRENT_INPUTS];
        for (unsigned index = 0; index < BMS_CURRENT_INPUTS; index++) {
            inputs_uv[index] = microvolts(word_at(data, words[index]));
        }
        analog_current_read(measured, inputs_uv);
    }
}

static void take_temperatures(unsigned address, const uint8_t *data, unsigned aux0_word) {
    reading_t *reading = &measured->monitors[address];
    for (unsigned index = 0; BMS_SENSORS_IN_USE > 0 && index < BMS_TEMPERATURE_INPUTS; index++) {
        reading->temperatures_dc[index] = temperature_dc(word_at(data, aux0_word - index));
    }
}

static void take_health(unsigned address, const uint8_t *data) {
    reading_t *reading = &measured->monitors[address];
    int32_t reference = word_at(data, BMS_WORD_REFERENCE) - word_at(data, BMS_WORD_REFERENCE + 1);
    int32_t die_uv = microvolts(word_at(data, BMS_WORD_ANALOG_DIE));
    reading->die_dc = (int16_t)((die_uv - BMS_DIE_ZERO_UV) / BMS_DIE_UV_PER_DC);
    reading->reference_mv = (uint16_t)(microvolts((uint16_t)larger(reference, 0)) / 1000);
    reading->logic_supply_mv = (uint16_t)(microvolts(word_at(data, BMS_WORD_LOGIC_SUPPLY)) / 1000);
}

static void take_whole_sample(unsigned address, const uint8_t *data) {
    take_voltages(address, data, BMS_SCAN_WORDS);
    take_current(address, data, current_words);
    take_temperatures(address, data, BMS_WORD_AUX0);
    take_health(address, data);
}

static void take_cell_sample(unsigned address, const uint8_t *data) {
    take_voltages(address, data, BMS_BEFORE_SQUEEZE_WORDS);
    take_current(address, data, split_current_words);
}

static void take_temperature_sample(unsigned address, const uint8_t *data) {
    take_temperatures(address, data, BMS_TEMPERATURE_INPUTS - 1);
}

uint32_t readings_sample_whole(measurements_t *measurements) {
    measured = measurements;
    return chain_sample(BMS_SCAN_CHANNELS, BMS_SCAN_AVERAGING, BMS_SCAN_WORDS,
                        BMS_SCAN_CONVERSION_US, take_whole_sample);
}

uint32_t readings_sample_cells(measurements_t *measurements) {
    measured = measurements;
    return chain_sample(BMS_BEFORE_SQUEEZE_CHANNELS, BMS_SCAN_AVERAGING, BMS_BEFORE_SQUEEZE_WORDS,
                        BMS_BEFORE_SQUEEZE_CONVERSION_US, take_cell_sample);
}

uint32_t readings_sample_temperatures(measurements_t *measurements) {
    measured = measurements;
    return chain_sample(BMS_DURING_SQUEEZE_CHANNELS, BMS_SCAN_AVERAGING, BMS_DURING_SQUEEZE_WORDS,
                        BMS_DURING_SQUEEZE_CONVERSION_US, take_temperature_sample);
}

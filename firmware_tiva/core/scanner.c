#include "scanner.h"

#include "analog.h"
#include "cell_inputs.h"
#include "chain.h"
#include "integers.h"
#include "settings.h"
#include "squeeze.h"
#include "upkeep.h"

static measurements_t *measured;
static uint32_t disturbed_us; /* when bleeding or a squeeze last ended */
static bool awake;
static bool bleeding;
static bool mux_written_once; /* it went back to a suspect sensor, so the scan had not set it */

void scanner_start(void) {
    awake = true;
    upkeep_start();
}

static void take_sample(unsigned address, const uint8_t *data) {
    const monitor_share_t *board = &settings.boards[address];
    reading_t *reading = &measured->monitors[address];
    int32_t *cells_uv = &measured->cells_uv[board->first_cell];
    for (unsigned index = 0; index < board->cells; index++) {
        cells_uv[index] = microvolts(word_at(data, BMS_WORD_CELL_1 - input_of_cell(board, index)));
    }
    for (unsigned index = 0; BMS_SENSORS_IN_USE > 0 && index < BMS_TEMPERATURE_INPUTS; index++) {
        reading->temperatures_dc[index] = temperature_dc(word_at(data, BMS_WORD_AUX0 - index));
    }
    int32_t reference = word_at(data, BMS_WORD_REFERENCE) - word_at(data, BMS_WORD_REFERENCE + 1);
    int32_t die_uv = microvolts(word_at(data, BMS_WORD_ANALOG_DIE));
    reading->answered = true;
    reading->die_dc = (int16_t)((die_uv - BMS_DIE_ZERO_UV) / BMS_DIE_UV_PER_DC);
    reading->module_mv = microvolts(word_at(data, BMS_WORD_MODULE)) * BMS_MODULE_DIVIDER / 1000;
    reading->reference_mv = (uint16_t)(microvolts((uint16_t)larger(reference, 0)) / 1000);
    reading->logic_supply_mv = (uint16_t)(microvolts(word_at(data, BMS_WORD_LOGIC_SUPPLY)) / 1000);
    if (BMS_CURRENT_ON_AUX && address == BMS_CURRENT_MONITOR) {
        int32_t inputs_uv[BMS_CURRENT_INPUTS];
        for (unsigned index = 0; index < BMS_CURRENT_INPUTS; index++) {
            inputs_uv[index] = microvolts(word_at(data, current_words[index]));
        }
        analog_current_read(measured, inputs_uv);
    }
}

static void select_position(unsigned position) {
    if (settings.mux_positions > 1) {
        upkeep_set_gpio((uint8_t)(position % settings.mux_positions));
    }
}

static uint32_t sample(void) {
    uint32_t passed_us = hal_now_us() - disturbed_us;
    if (passed_us < BMS_SETTLE_US) {
        hal_wait_us(BMS_SETTLE_US - passed_us);
    }
    return chain_sample(BMS_SCAN_CHANNELS, BMS_SCAN_AVERAGING, BMS_SCAN_WORDS,
                        BMS_SCAN_CONVERSION_US, take_sample);
}

/* Returns a mask of the monitors that answered. */
static uint32_t run_check(const decisions_t *last) {
    if (last->check == CHECK_STATUS) {
        return upkeep_check_status(measured);
    }
    if (last->check == CHECK_CHECKSUM) {
        return upkeep_check_configuration();
    }
    bool even = last->check == CHECK_SQUEEZE_EVEN;
    uint32_t checked = squeeze_check_taps(measured, even, last->spared_monitors);
    disturbed_us = hal_now_us();
    return checked;
}

void scanner_measure(measurements_t *measurements, const decisions_t *last) {
    measured = measurements;
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        measured->monitors[address].answered = false;
    }
    if (BMS_CURRENT_ON_AUX) {
        measured->current_ma = BMS_NONE;
        measured->current_failed = false;
    }
    if (!last->chain_awake) {
        return;
    }
    if (!awake) {
        scanner_start();
    }
    upkeep_find_silent_monitors();
    if (bleeding) {
        CHAIN_SEND(frames_stop_bleeding);
        disturbed_us = hal_now_us();
        bleeding = false;
    }
    if (mux_written_once) {
        select_position(upkeep_gpio());
    }
    uint32_t sampled = sample();
    if (sampled == 0) {
        chain_find_first_silent();
        sampled = sample();
    }
    if (sampled == EVERY_MONITOR) {
        /* `scanner_apply` repeats this. The check in between keeps one corrupt byte from spoiling
         * both. */
        select_position(last->mux_position + 1U);
    }
    uint32_t checked = run_check(last);
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        measured->monitors[address].checked = has_bit(checked, address);
        measured->monitors[address].trouble = upkeep_troubles(address);
    }
}

void scanner_apply(const decisions_t *decisions) {
    if (!awake) {
        return;
    }
    mux_written_once = decisions->mux_position != upkeep_gpio();
    select_position(decisions->mux_position);
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        uint16_t mask = by_input(address, decisions->bleed_masks[address]);
        if (mask != 0) {
            chain_write(address, BMS_REG_CBENBL, (uint8_t[]){(uint8_t)(mask >> 8), (uint8_t)mask},
                        2);
            bleeding = true;
        }
    }
    if (!decisions->chain_awake) {
        chain_write(CHAIN_ALL, BMS_REG_DEV_CTRL, (uint8_t[]){BMS_POWER_DOWN}, 1);
        awake = false;
    }
}

uint32_t scanner_link_errors(void) {
    return chain_errors();
}

uint32_t scanner_monitor_resets(void) {
    return upkeep_monitor_resets();
}

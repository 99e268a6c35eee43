#include "scanner.h"

#include "cell_inputs.h"
#include "chain.h"
#include "integers.h"
#include "readings.h"
#include "settings.h"
#include "squeeze.h"
#include "upkeep.h"

static measurements_t *measured;
static uint32_t sampled;      /* a mask of the monitors that have answered in this scan */
static uint32_t disturbed_us; /* when bleeding or a squeeze last ended */
static unsigned next_mux_position;
static bool awake;
static bool bleeding;
static bool squeezed;          /* in the last scan */
static bool has_whole_samples; /* of the last scan: all came, and none was split */
static bool rereading;         /* the core has gone back to a suspect sensor, and may stay there */

void scanner_start(void) {
    awake = true;
    has_whole_samples = false;
    upkeep_start();
}

static void select_position(unsigned position) {
    if (settings.mux_positions > 1) {
        upkeep_set_gpio((uint8_t)(position % settings.mux_positions));
    }
}

/* `scanner_apply` repeats this. The check in between keeps one corrupt byte from spoiling both. */
static void advance_multiplexers(void) {
    if (sampled == EVERY_MONITOR && !rereading) {
        select_position(next_mux_position);
    }
}

static void stop_bleeding(void) {
    if (bleeding) {
        CHAIN_SEND(frames_stop_bleeding);
        disturbed_us = hal_now_us();
        bleeding = false;
    }
}

/* If no monitor answers, it looks for the first silent one and samples those below it. */
static uint32_t sample(uint32_t (*sample_once)(measurements_t *)) {
    uint32_t answered = sample_once(measured);
    if (answered == 0) {
        chain_find_first_silent();
        answered = sample_once(measured);
    }
    return answered;
}

static uint32_t check_taps(const decisions_t *last, void (*meanwhile)(void)) {
    bool even = last->check == CHECK_SQUEEZE_EVEN;
    uint32_t checked = squeeze_check_taps(measured, even, last->spared_monitors, meanwhile);
    disturbed_us = hal_now_us();
    return checked;
}

/* Returns a mask of the monitors that were checked. */
static uint32_t scan_whole(const decisions_t *last) {
    sampled = sample(readings_sample_whole);
    has_whole_samples = sampled == EVERY_MONITOR;
    advance_multiplexers();
    if (last->check == CHECK_STATUS) {
        return upkeep_check_status(measured);
    }
    if (last->check == CHECK_CHECKSUM) {
        return upkeep_check_configuration();
    }
    return check_taps(last, NULL);
}

static void add_temperatures(void) {
    if (BMS_DURING_SQUEEZE_WORDS > 0) {
        sampled &= readings_sample_temperatures(measured);
    }
    advance_multiplexers();
}

/* Samples the temperatures during the squeeze. The chips' health is the last scan's. */
static uint32_t scan_in_two_parts(const decisions_t *last) {
    sampled = sample(readings_sample_cells);
    has_whole_samples = false;
    return check_taps(last, add_temperatures);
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
    stop_bleeding();
    wait_from(disturbed_us, BMS_SETTLE_US);
    next_mux_position = last->mux_position + 1U;
    squeezed = last->check != CHECK_STATUS && last->check != CHECK_CHECKSUM;
    bool splits = BMS_SCAN_IS_TIGHT && squeezed && has_whole_samples;
    uint32_t checked = splits ? scan_in_two_parts(last) : scan_whole(last);
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        measured->monitors[address].answered = has_bit(sampled, address);
        measured->monitors[address].checked = has_bit(checked, address);
        measured->monitors[address].trouble = upkeep_troubles(address);
    }
}

static void bleed(const uint16_t *masks) {
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        uint16_t mask = by_input(address, masks[address]);
        if (mask != 0) {
            const uint8_t switches[] = {(uint8_t)(mask >> 8), (uint8_t)mask};
            chain_write(address, BMS_REG_CBENBL, switches, sizeof switches);
            bleeding = true;
        }
    }
}

void scanner_apply(const decisions_t *decisions) {
    if (!awake) {
        return;
    }
    if (settings.mux_positions > 1 && decisions->mux_position != upkeep_gpio()) {
        /* The scan has not set it, and one corrupt byte must not spoil both writes. */
        rereading = decisions->mux_position + 1U == next_mux_position;
        select_position(decisions->mux_position);
        chain_resynchronise();
    }
    select_position(decisions->mux_position);
    if (!(BMS_SCAN_IS_TIGHT && squeezed)) { /* else the next scan is due by now */
        bleed(decisions->bleed_masks);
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

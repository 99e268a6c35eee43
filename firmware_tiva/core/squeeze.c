#include "squeeze.h"

#include "analog.h"
#include "cell_inputs.h"
#include "chain.h"
#include "integers.h"
#include "settings.h"

static measurements_t *measured;
static unsigned first_squeezed; /* the index of a cell on its monitor */

/* What the replies to the current request have shown. Each is a mask of monitors. */
static struct {
    uint32_t unshifted;
    uint32_t squeezing;
} seen;

/* A skipped input is never squeezed: below 1.8 V its resistor may not switch off again. */
static uint16_t squeeze_mask(unsigned address) {
    return by_input(address, first_squeezed == 1 ? BMS_SQUEEZED_EVEN : BMS_SQUEEZED_ODD);
}

/* How much further two squeezed inner cells have fallen than the two beside them. */
static int32_t squeeze_shift_mv(const monitor_share_t *board) {
    int32_t shift_mv = 0;
    for (unsigned index = 1; index < 5; index++) {
        unsigned cell = board->first_cell + index;
        int32_t fall_mv = measured->cells_uv[cell] / 1000 - measured->squeezed_mv[cell];
        shift_mv += index % 2 == first_squeezed ? fall_mv : -fall_mv;
    }
    return shift_mv / 2;
}

static void take_squeezed(unsigned address, const uint8_t *data) {
    const monitor_share_t *board = &settings.boards[address];
    uint16_t *squeezed_mv = &measured->squeezed_mv[board->first_cell];
    for (unsigned index = 0; index < board->cells; index++) {
        uint16_t word = word_at(data, BMS_MOST_INPUTS - 1 - input_of_cell(board, index));
        squeezed_mv[index] = (uint16_t)(microvolts(word) / 1000);
    }
    bool unshifted = board->cells > 0 && squeeze_shift_mv(board) < BMS_LEAST_SQUEEZE_SHIFT_MV;
    include_if(unshifted, &seen.unshifted, address);
}

static void take_squeeze_state(unsigned address, const uint8_t *data) {
    bool enabled = (data[BMS_SQUEEZE_STATE_BYTES - 1] & BMS_SQUEEZE_ENABLED) != 0;
    include_if(enabled && word_at(data, 0) == squeeze_mask(address), &seen.squeezing, address);
}

static void write_squeeze(unsigned target, uint16_t mask) {
    const uint8_t switches[] = {BMS_CBCONFIG_SQUEEZING, (uint8_t)(mask >> 8), (uint8_t)mask};
    chain_write(target, BMS_REG_CBCONFIG, switches, sizeof switches);
}

static void begin_squeeze(uint32_t spared) {
    CHAIN_SEND(frames_begin_squeeze);
    if (spared == 0 && !BMS_SKIPS_INPUTS) {
        write_squeeze(CHAIN_ALL, squeeze_mask(0));
        return;
    }
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        if (!has_bit(spared, address)) {
            write_squeeze(address, squeeze_mask(address));
        }
    }
}

/* Writes have no reply, so a monitor counts as checked only if it is seen to have squeezed. */
uint32_t squeeze_check_taps(measurements_t *measurements, bool even, uint32_t spared,
                            void (*meanwhile)(void)) {
    const uint32_t all_cells = (uint32_t)(BMS_SQUEEZED_EVEN | BMS_SQUEEZED_ODD) << 16;
    uint32_t checked = 0;
    uint32_t lost = EVERY_MONITOR;
    measured = measurements;
    first_squeezed = even ? 1 : 0;
    for (unsigned attempt = 0; attempt < BMS_SQUEEZE_ATTEMPTS && lost != 0; attempt++) {
        seen.unshifted = 0;
        seen.squeezing = 0;
        begin_squeeze(spared);
        const uint32_t began_us = hal_now_us();
        if (meanwhile != NULL && attempt == 0) {
            meanwhile();
        }
        wait_from(began_us, BMS_SQUEEZE_US);
        checked |= chain_sample(all_cells, BMS_NO_AVERAGING, BMS_MOST_INPUTS,
                                BMS_CELLS_CONVERSION_US, take_squeezed);
        lost = seen.unshifted & ~spared;
        if (lost != 0) {
            chain_read(BMS_REG_CBENBL, BMS_SQUEEZE_STATE_BYTES, take_squeeze_state);
            lost &= ~seen.squeezing;
        }
        checked &= ~lost;
        CHAIN_SEND(frames_end_squeeze);
    }
    return checked;
}

#include "cell_inputs.h"

#include "integers.h"
#include "settings.h"

uint16_t by_input(unsigned address, unsigned cell_mask) {
    if (!BMS_SKIPS_INPUTS) {
        return (uint16_t)cell_mask;
    }
    const monitor_share_t *board = &settings.boards[address];
    unsigned input_mask = 0;
    for (unsigned index = 0; index < board->cells; index++) {
        input_mask |= has_bit(cell_mask, index) ? 1U << input_of_cell(board, index) : 0U;
    }
    return (uint16_t)input_mask;
}

uint16_t by_cell(unsigned address, unsigned input_mask) {
    const monitor_share_t *board = &settings.boards[address];
    if (!BMS_SKIPS_INPUTS) {
        return (uint16_t)(input_mask & ((1U << board->cells) - 1));
    }
    unsigned cell_mask = 0;
    for (unsigned index = 0; index < board->cells; index++) {
        cell_mask |= has_bit(input_mask, input_of_cell(board, index)) ? 1U << index : 0U;
    }
    return (uint16_t)cell_mask;
}

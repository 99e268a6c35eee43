/* Converts between masks of a monitor's cells and of its inputs, of which a board may skip some. */
#ifndef BMS_CELL_INPUTS_H
#define BMS_CELL_INPUTS_H

#include <stdint.h>

uint16_t by_input(unsigned address, unsigned cell_mask);
uint16_t by_cell(unsigned address, unsigned input_mask);

#endif

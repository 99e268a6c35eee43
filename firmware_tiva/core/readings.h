/* From a monitor's result words to the core's integers: the twin of bms/supervisor/readings.py.
 * Each function samples the chain, and returns a mask of the monitors that answered. */
#ifndef BMS_READINGS_H
#define BMS_READINGS_H

#include "signals.h"

/* The cells, the module, a current sensor on AUX, the temperatures and the chip's health. */
uint32_t readings_sample_whole(measurements_t *measurements);
/* The cells, the module and a current sensor on AUX. */
uint32_t readings_sample_cells(measurements_t *measurements);
uint32_t readings_sample_temperatures(measurements_t *measurements);

#endif

/* The open-wire test's part of a scan: the twin of bms/supervisor/squeeze.py. */
#ifndef BMS_SQUEEZE_H
#define BMS_SQUEEZE_H

#include "signals.h"

/* Squeezes the odd or the even cells of all but the `spared` monitors, and fills `squeezed_mv`.
 * Calls `meanwhile` once, while the inputs drain, unless it is NULL.
 * Returns a mask of the monitors that were checked. */
uint32_t squeeze_check_taps(measurements_t *measurements, bool even, uint32_t spared,
                            void (*meanwhile)(void));

#endif

/* Keeps the monitors addressed and configured, and checks that they are: the twin of
 * bms/supervisor/upkeep.py. */
#ifndef BMS_UPKEEP_H
#define BMS_UPKEEP_H

#include "signals.h"

/* Wakes, configures and self-tests the chain. */
void upkeep_start(void);
/* Is called in every scan. It decides in which of them a silent monitor is looked for. */
void upkeep_find_silent_monitors(void);

/* Sets the pins of all monitors. A monitor that is configured again gets the same levels. */
void upkeep_set_gpio(uint8_t levels);
uint8_t upkeep_gpio(void);

/* Both put right what they can, and return a mask of the monitors that answered. */
uint32_t upkeep_check_status(measurements_t *measurements);
uint32_t upkeep_check_configuration(void);

/* The TROUBLE_ bits of one monitor. */
uint8_t upkeep_troubles(unsigned address);
uint32_t upkeep_monitor_resets(void);

#endif

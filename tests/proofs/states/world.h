/* The parts of the world around the core. A search links one file for each. */
#ifndef WORLD_H
#define WORLD_H

#include "search.h"
#include "settings.h"

/* The vehicle: requests_direct.c or requests_can.c. */
void requests_start(uint32_t now_ms);
/* Gives the core its request. Returns the request that holds by the manual's words. */
request_t requests_send(measurements_t *measured, uint32_t now_ms, int32_t step_ms);

/* The pack: pack_measured.c or pack_free.c. */
void pack_start(const fault_t *restored, unsigned count);
void pack_measure(measurements_t *measured, const decisions_t *decided);
/* Whether what the core was last told of the pack speaks against a reset of this fault. */
bool pack_shows_cause(cause_t cause);
/* Whether a press of reset has to wait for a test of broken taps. */
bool pack_has_untested_taps(const report_t *report);

#endif

/* The driver for the daisy chain: the twin of the Python package `bq76pl455`. */
#ifndef BMS_CHAIN_DRIVER_H
#define BMS_CHAIN_DRIVER_H

#include "bms_chain.h"
#include "hal.h"
#include "signals.h"

#define CHAIN_ALL 0xFFU
#define EVERY_MONITOR ((1U << BMS_MONITOR_COUNT) - 1)
#define CHAIN_SEND(frames) hal_chain_write(frames, sizeof frames)

/* Is given each monitor's good reply, possibly twice. */
typedef void chain_reply_t(unsigned address, const uint8_t *data);

/* Wakes, resets and addresses whatever is there. */
void chain_start(void);
/* Addresses the chain again in service. With `wake`, what stays silent is sent a wake-up. */
void chain_recover(bool wake);
/* Monitors below this address are answering. */
unsigned chain_reachable(void);
/* Polls the monitors one by one, after a broadcast that nobody answered. */
void chain_find_first_silent(void);
/* Makes the base expect a new frame. */
void chain_resynchronise(void);
uint32_t chain_errors(void);

/* Writes at most six bytes to one monitor, or to CHAIN_ALL. */
void chain_write(unsigned monitor, uint8_t address, const uint8_t *data, unsigned size);
/* Both return a mask of the monitors that answered. */
uint32_t chain_read(uint8_t address, unsigned size, chain_reply_t *take);
uint32_t chain_sample(uint32_t channels, uint8_t averaging, unsigned words, uint32_t busy_us,
                      chain_reply_t *take);

/* Adds a monitor to a mask of monitors. */
static inline void include_if(bool condition, uint32_t *monitors, unsigned address) {
    if (condition) {
        *monitors |= 1U << address;
    }
}

/* Returns once this long has passed since a time on the clock of `hal_now_us`. */
static inline void wait_from(uint32_t began_us, uint32_t duration_us) {
    uint32_t passed_us = hal_now_us() - began_us;
    if (passed_us < duration_us) {
        hal_wait_us(duration_us - passed_us);
    }
}

/* A call would take longer than the work, and a scan makes hundreds. */
__attribute__((always_inline)) static inline uint16_t word_at(const uint8_t *data, unsigned index) {
    return (uint16_t)(data[2 * index] << 8 | data[2 * index + 1]);
}

#endif

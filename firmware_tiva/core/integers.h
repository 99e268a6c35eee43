/* Small arithmetic that the parts of the core share. */
#ifndef BMS_INTEGERS_H
#define BMS_INTEGERS_H

#include "signals.h"

static inline int32_t smaller(int32_t a, int32_t b) {
    return a < b ? a : b;
}

static inline int32_t larger(int32_t a, int32_t b) {
    return a > b ? a : b;
}

static inline int32_t clamp(int32_t value, int32_t lowest, int32_t highest) {
    return smaller(larger(value, lowest), highest);
}

/* Moves an average by `step`, but neither away from its goal nor past it. So it can be proved to
 * stay within the range of its inputs. */
static inline int32_t towards(int32_t average, int32_t goal, int32_t step) {
    return clamp(average + step, smaller(average, goal), larger(average, goal));
}

static inline int32_t magnitude(int32_t value) {
    return value < 0 ? -value : value;
}

/* -1, 0 or 1. */
static inline int32_t sign_of(int32_t value) {
    return clamp(value, -1, 1);
}

static inline int32_t or_zero(int32_t value) {
    return value == BMS_NONE ? 0 : value;
}

static inline bool has_bit(uint32_t mask, unsigned index) {
    return (mask & (1U << index)) != 0;
}

/* The index of the lowest bit that is set. The mask is not zero. */
static inline unsigned lowest_bit(uint32_t mask) {
    return (unsigned)__builtin_ctz(mask);
}

/* Adds `step_ms` to an age, which stops growing instead of wrapping. Neither is negative. */
static inline int32_t older_ms(int32_t age_ms, int32_t step_ms) {
    uint32_t sum_ms = (uint32_t)age_ms + (uint32_t)step_ms;
    return sum_ms < BMS_LONG_AGO_MS ? (int32_t)sum_ms : BMS_LONG_AGO_MS;
}

#endif

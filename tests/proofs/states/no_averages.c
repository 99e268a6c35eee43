/* In place of the parts that average or count, whose states are too many to visit: the early signs,
 * the lost parallel cell, the published limits, the charge and the bleeding. */
#include "parts.h"

void trends_start(void) {
}

void trends_update(const latest_readings_t *latest, int32_t current_ma, int32_t step_ms,
                   bool charging, bool tripped) {
}

unsigned trends_warnings(void) {
    return 0;
}

suspects_t trends_suspects(void) {
    return (suspects_t){BMS_NONE, BMS_NONE};
}

void parallel_groups_start(void) {
}

void parallel_groups_relearn(void) {
}

void parallel_groups_update(const latest_readings_t *latest, int32_t step_ms, loss_t *loss) {
}

void limits_start(limits_t *limits) {
}

void limits_update(limits_t *limits, const summary_t *summary, int32_t current_ma, int32_t step_ms,
                   int32_t lost_cells) {
}

unsigned temperature_bar(const summary_t *summary) {
    return 0;
}

void charging_start(int32_t lowest_uv) {
}

unsigned charging_overrun(void) {
    return 0;
}

int32_t charging_without_drift_ma(int32_t charging_ma) {
    return charging_ma;
}

bool charging_full(void) {
    return false;
}

/* The worst case for the rules: whenever the core asks, the charger is to be on. */
charger_command_t charging_command(const summary_t *summary, int32_t charging_ma, int32_t limit_ma,
                                   int32_t step_ms) {
    return (charger_command_t){.on = true};
}

void bleeding_start(void) {
}

void bleeding_masks(const latest_readings_t *latest, int32_t current_ma, bool allowed,
                    int32_t step_ms, uint16_t *masks) {
}

int32_t bleeding_remaining_s(void) {
    return 0;
}

bool bleeding_balanced(void) {
    return true;
}

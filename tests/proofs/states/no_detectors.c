/* In place of the detectors, when pack_free.c gives their verdicts. These only fill the gaps. */
#include "parts.h"

void timers_clear(void) {
}

void timers_see(cause_t cause, unsigned place, seen_t seen) {
}

void timers_beyond_if(bool condition, cause_t cause, unsigned place) {
}

void timers_proven(cause_t cause, unsigned place) {
}

bool timers_quiet(void) {
    return true;
}

void latest_readings_start(latest_readings_t *latest, const measurements_t *measured) {
}

void latest_readings_update(latest_readings_t *latest, unsigned mux_position, int32_t step_ms) {
}

void watch_cells(const latest_readings_t *latest) {
}

bool watch_temperatures(const latest_readings_t *latest, window_t window_dc) {
    return false;
}

void watch_current(int32_t current_ma) {
}

unsigned near_limits(const summary_t *summary, window_t window_dc, int32_t current_ma) {
    return 0;
}

void diagnosis_start(void) {
}

check_outcome_t diagnosis_watch(const latest_readings_t *latest, uint32_t spared_monitors,
                                bool output_closed, bool tripped) {
    return (check_outcome_t){.done = true};
}

void diagnosis_confirm_open(unsigned tap) {
}

uint16_t diagnosis_broken_monitors(void) {
    return 0;
}

void diagnosis_forget_breaks(void) {
}

check_t diagnosis_check(void) {
    return CHECK_STATUS;
}

bool diagnosis_fully_checked(void) {
    return true;
}

unsigned diagnosis_flagged_cell(cause_t cause, unsigned address) {
    return 1;
}

int32_t diagnosis_frozen_monitor_of(unsigned sensor) {
    return BMS_NONE;
}

int32_t diagnosis_tap_behind(const measurements_t *measured, unsigned cell) {
    return BMS_NONE;
}

void schedule_start(void) {
}

int32_t schedule_overdue_scans(void) {
    return 0;
}

bool schedule_can_spare_a_turn(int32_t step_ms) {
    return false;
}

int32_t schedule_pass_time(int32_t step_ms, bool check_done) {
    return 0;
}

void current_start(void) {
}

bool current_implausible(void) {
    return false;
}

int32_t current_read(const measurements_t *measured, int32_t pack_mv, bool relays_open,
                     bool may_be_missing) {
    return 0;
}

fault_t fault_with_evidence(cause_t cause, unsigned place, const latest_readings_t *latest,
                            const report_t *report) {
    return (fault_t){.cause = (uint8_t)cause, .place = (uint16_t)place};
}

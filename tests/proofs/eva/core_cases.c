/* Makes Eva look at some calls in the core one case at a time.
 *
 * Eva keeps one range for each variable. For a value that is either BMS_NONE or a measurement, that
 * range holds every number in between too. So each such value has a rule here. It is proved after
 * each function that makes the value (`assert`), and assumed before each that uses it (`admit`).
 * Nothing here changes a value: each wrapper calls the real function with the real arguments. */
#include "bounds.h"
#include "parts.h"

/* clang-format off */
#define NONE(value) ((value) == BMS_NONE)
#define IS_CELL_UV(value) (0 <= (value) <= MOST_CELL_UV)
#define IS_PACK_MV(value) (0 <= (value) <= MOST_CELL_UV / 1000 * BMS_CELL_COUNT)
#define IS_DC(value) (INT16_MIN <= (value) <= INT16_MAX)
#define IS_MA(value) (-2 * BMS_LARGEST_MA <= (value) <= 2 * BMS_LARGEST_MA)

#define HAS_CELLS(s) (IS_CELL_UV(s.lowest_uv) && IS_CELL_UV(s.highest_uv) && IS_PACK_MV(s.pack_mv))
#define NO_CELLS(s) (NONE(s.lowest_uv) && NONE(s.highest_uv) && NONE(s.pack_mv))
#define HAS_SENSORS(s) (IS_DC(s.coldest_dc) && IS_DC(s.hottest_dc))
#define NO_SENSORS(s) (NONE(s.coldest_dc) && NONE(s.hottest_dc))
#define SUMMARY_RULE(s) \
    (HAS_CELLS(s) && HAS_SENSORS(s)) || (HAS_CELLS(s) && NO_SENSORS(s)) || \
    (NO_CELLS(s) && NO_SENSORS(s))

#define CURRENT_RULE(value) NONE(value) || IS_MA(value)
#define PACK_RULE(value) NONE(value) || IS_PACK_MV(value)
#define PERMILLE_RULE(value) NONE(value) || 0 <= (value) <= BMS_LARGEST_DC_LINK_MV
#define LIMITS_RULE(l) \
    (NONE(l->unloaded_uv) && NONE(l->coldest.value_dc) && NONE(l->hottest.value_dc)) || \
    (-MOST_CELL_UV <= l->unloaded_uv <= 2 * MOST_CELL_UV && \
     IS_DC(l->coldest.value_dc) && IS_DC(l->hottest.value_dc))
/* clang-format on */

int trailing_zeros(unsigned mask) {
    //@ assert has_a_bit: mask != 0;
    int count = 0;
    for (; mask % 2 == 0; mask /= 2) {
        count++;
    }
    return count;
}

/* The summary of a scan */

static void case_latest_readings_start(latest_readings_t *latest, const measurements_t *measured) {
    latest_readings_start(latest, measured);
    //@ assert SUMMARY_RULE(latest->summary);
}

static void case_latest_readings_update(latest_readings_t *latest, unsigned mux_position,
                                        int32_t step_ms) {
    latest_readings_update(latest, mux_position, step_ms);
    //@ assert SUMMARY_RULE(latest->summary);
}

/* The current. The rules are also about variables of current.c, so it is part of this file. */

#include "current.c"

static void case_current_start(void) {
    current_start();
    //@ assert PACK_RULE(unloaded_mv);
    //@ assert PACK_RULE(rail.good_mv);
}

static int32_t case_current_read(const measurements_t *measured, int32_t pack_mv, bool relays_open,
                                 bool may_be_missing) {
    //@ admit PACK_RULE(pack_mv);
    //@ admit PACK_RULE(unloaded_mv);
    //@ admit PACK_RULE(rail.good_mv);
    /*@ assert measured->current_ma < -settings.max_offset_ma ||
               -settings.max_offset_ma <= measured->current_ma <= settings.max_offset_ma ||
               measured->current_ma > settings.max_offset_ma; */
    int32_t current_ma = current_read(measured, pack_mv, relays_open, may_be_missing);
    //@ assert CURRENT_RULE(current_ma);
    //@ assert PACK_RULE(unloaded_mv);
    //@ assert PACK_RULE(rail.good_mv);
    return current_ma;
}

static void case_watch_current(int32_t current_ma) {
    //@ admit CURRENT_RULE(current_ma);
    watch_current(current_ma);
}

/* The DC link, in relays.c */

#include "relays.c"

static void case_relays_watch(state_t state, int32_t state_ms, const inputs_t *inputs,
                              int32_t pack_mv) {
    //@ admit 0 <= start_permille <= BMS_START_BELOW_PERMILLE;
    //@ assert NONE(inputs->link_mv) || inputs->link_mv > BMS_NONE;
    //@ assert pack_mv < 1000 || pack_mv >= 1000;
    relays_watch(state, state_ms, inputs, pack_mv);
    //@ assert PERMILLE_RULE(dc_link_permille);
}

static unsigned case_relays_try_to_start(bool charging) {
    //@ admit PERMILLE_RULE(dc_link_permille);
    //@ admit 0 <= start_permille <= BMS_START_BELOW_PERMILLE;
    /*@ assert dc_link_permille < BMS_START_BELOW_PERMILLE ||
               dc_link_permille >= BMS_START_BELOW_PERMILLE; */
    unsigned refusal = relays_try_to_start(charging);
    //@ assert 0 <= start_permille <= BMS_START_BELOW_PERMILLE;
    return refusal;
}

/* The limits */

static void case_limits_start(limits_t *limits) {
    limits_start(limits);
    //@ assert LIMITS_RULE(limits);
}

static void case_limits_update(limits_t *limits, const summary_t *summary, int32_t current_ma,
                               int32_t step_ms, int32_t lost_cells) {
    //@ admit SUMMARY_RULE((*summary));
    //@ admit CURRENT_RULE(current_ma);
    //@ admit LIMITS_RULE(limits);
    limits_update(limits, summary, current_ma, step_ms, lost_cells);
    //@ assert LIMITS_RULE(limits);
}

/* The other users of the summary and the current */

static void case_trends_update(const latest_readings_t *latest, int32_t current_ma, int32_t step_ms,
                               bool charging, bool tripped) {
    //@ admit SUMMARY_RULE(latest->summary);
    //@ admit CURRENT_RULE(current_ma);
    trends_update(latest, current_ma, step_ms, charging, tripped);
}

static void case_parallel_groups_update(const latest_readings_t *latest, int32_t step_ms,
                                        loss_t *loss) {
    //@ admit SUMMARY_RULE(latest->summary);
    parallel_groups_update(latest, step_ms, loss);
}

static void case_charging_start(int32_t lowest_uv) {
    //@ admit NONE(lowest_uv) || IS_CELL_UV(lowest_uv);
    charging_start(lowest_uv);
}

static int32_t case_charging_without_drift_ma(int32_t charging_ma) {
    //@ admit CURRENT_RULE(charging_ma);
    int32_t corrected_ma = charging_without_drift_ma(charging_ma);
    //@ assert IS_MA(corrected_ma);
    return corrected_ma;
}

static charger_command_t case_charging_command(const summary_t *summary, int32_t charging_ma,
                                               int32_t limit_ma, int32_t step_ms) {
    //@ admit SUMMARY_RULE((*summary));
    //@ admit CURRENT_RULE(charging_ma);
    return charging_command(summary, charging_ma, limit_ma, step_ms);
}

/* A cell's index within its monitor is in bounds only if Eva takes the monitors one by one. */
static int32_t case_diagnosis_tap_behind(const measurements_t *measured, unsigned cell) {
    //@ assert 1 <= cell <= BMS_CELL_COUNT;
    int32_t tap = BMS_NONE;
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        const monitor_share_t *board = &settings.boards[address];
        if (cell > board->first_cell && cell <= board->first_cell + board->cells) {
            tap = diagnosis_tap_behind(measured, cell);
        }
    }
    return tap;
}

/* One range cannot say "not zero". */
static int32_t case_typical(const int16_t *values, unsigned count) {
    int32_t value = typical(values, count);
    //@ assert value < 0 || value == 0 || value > 0;
    return value;
}

/* From here on, the core calls the wrappers. */

#define typical case_typical
#include "parallel_groups.c"

#define latest_readings_start case_latest_readings_start
#define latest_readings_update case_latest_readings_update
#define current_start case_current_start
#define current_read case_current_read
#define watch_current case_watch_current
#define relays_watch case_relays_watch
#define relays_try_to_start case_relays_try_to_start
#define limits_start case_limits_start
#define limits_update case_limits_update
#define trends_update case_trends_update
#define parallel_groups_update case_parallel_groups_update
#define charging_start case_charging_start
#define charging_without_drift_ma case_charging_without_drift_ma
#define charging_command case_charging_command
#define diagnosis_tap_behind case_diagnosis_tap_behind
#include "core.c"
#include "sequence.c"

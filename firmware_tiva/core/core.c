/* One step of the battery management system. */
#include "core.h"

#include "fan.h"
#include "fault_line.h"
#include "parts.h"

static report_t report;
static latest_readings_t latest;
static sequence_t sequence;
static uint32_t last_ms;
static int32_t lamp_test_ms;
static limits_t limits;
static loss_t loss;
static bool rereading;        /* the multiplexers stay where they are for the next scan */
static bool charger_due;      /* in this charge it has reported, or has had the time to */
static uint32_t kinds_beyond; /* in the last step; bit n is kind n */

static warnings_t warnings(void);
static int32_t likely_current_ma(void);

/* Drops all that was measured, so that nothing from before sleep counts afterwards. */
static void forget_measurements(void) {
    latest_readings_start(&latest, report.measured);
    diagnosis_start();
    schedule_start();
    bleeding_start();
    limits_start(&limits);
    trends_start();
    if (BMS_OBEYS_FAULT_LINE) {
        fault_line_start();
    }
    parallel_groups_relearn();
    report.current_ma = BMS_NONE;
}

static bool is_latched(unsigned kind) {
    for (unsigned index = 0; index < report.fault_count; index++) {
        if (fault_table[report.faults[index].cause].kind == kind) {
            return true;
        }
    }
    return false;
}

const report_t *core_start(const measurements_t *measured, uint32_t now_ms, const fault_t *latched,
                           unsigned latched_count) {
    __builtin_memset(&report, 0, sizeof report);
    report.measured = measured;
    report.suspects = (suspects_t){BMS_NONE, BMS_NONE};
    report.temperatures_dc = latest.temperatures_dc;
    report.decisions.lamp = true;
    report.decisions.chain_awake = true;
    for (unsigned index = 0; index < latched_count; index++) {
        fault_t fault = latched[index];
        if (fault.cause < 1 || fault.cause > BMS_CAUSE_COUNT) {
            fault.cause = CAUSE_STATE_LOST;
        }
        if (!is_latched(fault_table[fault.cause].kind)) {
            report.faults[report.fault_count++] = fault;
        }
    }
    sequence = (sequence_t){.state = STATE_SELF_TEST};
    last_ms = now_ms;
    lamp_test_ms = 0;
    charger_due = false;
    timers_clear();
    relays_start();
    if (BMS_HAS_FAN) {
        fan_start();
    }
    current_start();
    parallel_groups_start();
    loss = (loss_t){.weakest = BMS_NONE};
    forget_measurements();
    for (unsigned index = 0; index < report.fault_count; index++) {
        if (report.faults[index].cause == CAUSE_OPEN_TAP) {
            diagnosis_confirm_open(report.faults[index].place);
        }
    }
    report.decisions.spared_monitors = diagnosis_broken_monitors();
    report.summary = measured_summary(&latest);
    report.warnings = warnings();
    return &report;
}

static int32_t pass_time(uint32_t now_ms) {
    uint32_t elapsed_ms = now_ms - last_ms;
    int32_t step_ms = elapsed_ms < BMS_LONG_AGO_MS ? (int32_t)elapsed_ms : BMS_LONG_AGO_MS;
    last_ms = now_ms;
    report.time_ms += (uint32_t)step_ms;
    lamp_test_ms = older_ms(lamp_test_ms, step_ms);
    sequence_pass_time(&sequence, step_ms);
    relays_pass_time(step_ms);
    return step_ms;
}

static window_t temperature_window(void) {
    bool charging =
        sequence.state == STATE_CHARGE || or_zero(report.current_ma) < -settings.charging_ma;
    return charging ? settings.charge.window_dc : settings.discharge.window_dc;
}

static void trip(cause_t cause, unsigned place) {
    if (cause == CAUSE_COMPARATOR_HIGH || cause == CAUSE_COMPARATOR_LOW) {
        place = diagnosis_flagged_cell(cause, place);
    }
    if (cause == CAUSE_PARALLEL_CELL_LOST) {
        place = (unsigned)loss.weakest;
    } else if (fault_table[cause].place == PLACE_CELL) {
        int32_t tap = diagnosis_tap_behind(report.measured, place);
        if (tap != BMS_NONE) {
            cause = CAUSE_OPEN_TAP;
            place = (unsigned)tap;
        }
    }
    if (fault_table[cause].place == PLACE_SENSOR) {
        int32_t address = diagnosis_frozen_monitor_of(place);
        if (address != BMS_NONE) {
            cause = CAUSE_FROZEN;
            place = (unsigned)address;
        }
    }
    if (cause == CAUSE_OPEN_TAP) {
        diagnosis_confirm_open(place);
    }
    /* The first of each kind, so that one broken wire cannot flood the list. */
    if (!is_latched(fault_table[cause].kind)) {
        report.faults[report.fault_count] = fault_with_evidence(cause, place, &latest, &report);
        report.fault_count++;
    }
}

/* Judges this scan's check. Returns by how much a late check must shorten a debounce. */
static int32_t watch_monitors(int32_t step_ms) {
    bool output_closed = state_in(sequence.state, BMS_OUTPUT_CLOSED_IN);
    check_outcome_t outcome = diagnosis_watch(&latest, report.decisions.spared_monitors,
                                              output_closed, sequence.state == STATE_FAULT);
    int32_t late_ms = schedule_pass_time(step_ms, outcome.done && !rereading);
    if (schedule_overdue_scans() >= (output_closed ? 1 : BMS_OVERDUE_SCAN_LIMIT)) {
        unsigned address = outcome.first_missing;
        bool unheard = latest.unheard_ms[address] > settings.round_ms;
        bool silent = unheard && !report.measured->monitors[address].answered;
        timers_see(silent ? CAUSE_MONITOR_SILENT : CAUSE_SCANS_LOST, address, SEEN_BEYOND);
    }
    return output_closed ? late_ms : 0;
}

/* Whether every cell reading is fresh, has been checked, and is under no suspicion. */
static bool cells_trusted(void) {
    bool suspected = has_bit(kinds_beyond, KIND_OPEN_WIRE) || has_bit(kinds_beyond, KIND_MONITOR);
    return latest.complete && diagnosis_fully_checked() && !suspected;
}

/* Judges the measurements, and latches each fault whose timer runs out. */
static void watch(int32_t step_ms) {
    state_t state = sequence.state;
    latest_readings_update(&latest, report.decisions.mux_position, step_ms);
    bool sensor_starting = state == STATE_SELF_TEST && sequence.state_ms < BMS_SENSOR_START_MS;
    /* A sensor on a silent monitor is the chain's fault, and trips as that. */
    report.current_ma = current_read(report.measured, latest.summary.pack_mv,
                                     settings.controls_relays && relays_settled_open(),
                                     sensor_starting || !latest.complete);
    watch_current(report.current_ma);
    watch_cells(&latest);
    bool suspect = watch_temperatures(&latest, temperature_window());
    /* Behind a multiplexer, one bad sample would otherwise stand until its next turn. */
    bool may_reread = settings.mux_positions > 1 && state != STATE_FAULT;
    rereading = suspect && may_reread && schedule_can_spare_a_turn(step_ms);
    int32_t late_ms = watch_monitors(step_ms);
    if (BMS_OBEYS_FAULT_LINE) {
        fault_line_watch(report.measured, kinds_beyond, step_ms);
    }
    if (settings.controls_relays) {
        relays_watch(state, sequence.state_ms, &report.measured->inputs, latest.summary.pack_mv);
    }
    timers_beyond_if(loss.lost_cells > 0 && settings.trips_on_lost_cell, CAUSE_PARALLEL_CELL_LOST,
                     0);
    kinds_beyond = timers_advance(step_ms, late_ms, trip);
    latest.trusted = cells_trusted();
    parallel_groups_update(&latest, step_ms, &loss);
    trends_update(&latest, likely_current_ma(), step_ms, state == STATE_CHARGE,
                  report.fault_count > 0);
}

static situation_t situation(void) {
    bool measured = latest.summary.hottest_dc != BMS_NONE &&
                    (report.current_ma != BMS_NONE || !settings.has_current_sensor);
    bool resting = magnitude(or_zero(report.current_ma)) <= settings.rest_ma;
    bool balanced = bleeding_balanced() || !state_in(STATE_CHARGE, settings.bleed_in);
    bool line_low = BMS_OBEYS_FAULT_LINE && report.measured->inputs.fault_line_low;
    bool weld_remains = settings.controls_relays && is_latched(KIND_WELD) && relays_may_be_welded();
    return (situation_t){
        .inputs = &report.measured->inputs,
        .fault_count = report.fault_count,
        .taps_untested = diagnosis_broken_monitors() != 0,
        .healthy = measured && diagnosis_fully_checked() && schedule_overdue_scans() == 0 &&
                   kinds_beyond == 0 && !line_low && !weld_remains,
        .quiet = timers_quiet(),
        .idle = resting && bleeding_remaining_s() == 0,
        .charged = charging_full() && balanced,
        .charge_barred = (trends_warnings() & BMS_BARS_CHARGING) != 0,
        .temperature_bar = temperature_bar(&latest.summary),
        .charge_overrun = charging_overrun(),
    };
}

/* The sensor's current or, with no sensor, what the charger reports. */
static int32_t best_current_ma(void) {
    if (settings.has_current_sensor) {
        return report.current_ma;
    }
    return sequence.state == STATE_CHARGE ? -report.measured->inputs.charger_ma : 0;
}

/* Whether the vehicle may draw from the pack. */
static bool connected(void) {
    state_t state = sequence.state;
    if (!settings.controls_relays) {
        return state_in(state, BMS_OUTPUT_CLOSED_IN);
    }
    bool settled = sequence.state_ms >= settings.relays.switch_ms;
    return (state == STATE_DRIVE || state == STATE_CHARGE) && settled;
}

/* The sensor's current or, with no sensor, what may be flowing. BMS_NONE if that is unknown. */
static int32_t likely_current_ma(void) {
    if (settings.has_current_sensor) {
        return report.current_ma;
    }
    if (sequence.state == STATE_CHARGE) {
        return -settings.charger_ma;
    }
    return connected() ? BMS_NONE : 0;
}

static bool may_bleed(void) {
    bool circuit_allows =
        settings.bleed_with_circuit_open || report.measured->inputs.circuit != CIRCUIT_OPEN;
    return state_in(sequence.state, settings.bleed_in) && circuit_allows && timers_quiet();
}

static void decide(int32_t step_ms) {
    decisions_t *decisions = &report.decisions;
    state_t state = sequence.state;
    int32_t current_ma = best_current_ma();
    decisions->shutdown_closed = state_in(state, BMS_OUTPUT_CLOSED_IN);
    decisions->lamp = state == STATE_FAULT || lamp_test_ms < BMS_LAMP_TEST_MS;
    decisions->relays = settings.controls_relays ? relays_command(state, sequence.state_ms) : 0;
    /* A gap in the readings trips within its deadline; until then the last limits stand. */
    if (latest.trusted && current_ma != BMS_NONE) {
        limits_update(&limits, &latest.summary, current_ma, step_ms, loss.lost_cells);
    }
    decisions->limits = connected() ? limits.continuous : (live_limits_t){0};
    decisions->pulse_limits = connected() ? limits.pulse : (pulse_limits_t){0};
    decisions->charger = (charger_command_t){0};
    if (state == STATE_CHARGE) {
        if (current_ma != BMS_NONE) {
            current_ma = -charging_without_drift_ma(-current_ma);
        }
        decisions->charger = charging_command(&latest.summary, -or_zero(current_ma),
                                              decisions->limits.charge_ma, step_ms);
    }
    bleeding_masks(&latest, current_ma, latest.trusted && may_bleed(), step_ms,
                   decisions->bleed_masks);
    if (BMS_HAS_FAN) {
        decisions->fan = fan_update(state, measured_summary(&latest).hottest_dc, step_ms);
    }
    decisions->chain_awake = state != STATE_SLEEP;
    decisions->check = diagnosis_check();
    decisions->spared_monitors = sequence.retest_scans > 0 ? 0 : diagnosis_broken_monitors();
    if (state == STATE_SLEEP) {
        decisions->mux_position = 0; /* where monitors wake */
    } else if ((latest.complete && !rereading) || state == STATE_FAULT) {
        decisions->mux_position = (uint8_t)((decisions->mux_position + 1) % settings.mux_positions);
    }
}

static warnings_t warn_if(bool applies, warnings_t warning) {
    return applies ? warning : 0U;
}

static warnings_t warnings(void) {
    const inputs_t *inputs = &report.measured->inputs;
    state_t state = sequence.state;
    bool charger_silent = inputs->charger == CHARGER_STATUS_SILENT && charger_due;
    warnings_t raised = sequence.refusal | sequence.waiting_for | trends_warnings() |
                        near_limits(&latest.summary, temperature_window(), report.current_ma) |
                        warn_if(loss.lost_cells > 0, WARN_PARALLEL_CELL_LOST) |
                        warn_if(current_implausible(), WARN_CURRENT_IMPLAUSIBLE) |
                        warn_if(sequence.reset_refused_ms > 0, WARN_RESET_REFUSED) |
                        warn_if(!settings.has_current_sensor, WARN_NO_CURRENT_SENSOR) |
                        warn_if(!latest.complete && state != STATE_SLEEP, WARN_MONITOR_SILENT) |
                        warn_if(inputs->request == REQUEST_LOST, WARN_REQUEST_LOST) |
                        warn_if(inputs->charger == CHARGER_STATUS_FAULT, WARN_CHARGER_FAULT) |
                        warn_if(charger_silent, WARN_CHARGER_SILENT);
    if (BMS_SENSORS_IN_USE == 0) {
        raised |= WARN_NO_TEMPERATURE_SENSOR;
    }
    return raised;
}

/* Notes when a charger's silence begins to count. A precharge can be over before that. */
static void await_charger(void) {
    bool heard = report.measured->inputs.charger != CHARGER_STATUS_SILENT;
    bool waited = sequence.state_ms >= BMS_FIRST_REPORT_MS;
    charger_due = sequence.state == STATE_CHARGE && (charger_due || heard || waited);
}

void core_step(uint32_t now_ms) {
    int32_t step_ms = pass_time(now_ms);
    if (sequence.state != STATE_SLEEP) {
        watch(step_ms);
    }
    situation_t now = situation();
    event_t event = sequence_advance(&sequence, &now);
    if (event == EVENT_RESET) {
        report.fault_count = 0;
        diagnosis_forget_breaks();
        timers_clear();
    } else if (event == EVENT_REST) {
        forget_measurements();
    } else if (event == EVENT_CHARGE) {
        charging_start(or_zero(latest.summary.lowest_uv));
    }
    await_charger();
    decide(step_ms);
    report.state = sequence.state;
    report.suspects = trends_suspects();
    if (report.suspects.cell == BMS_NONE) {
        report.suspects.cell = loss.weakest;
    }
    report.warnings = warnings();
    report.summary = measured_summary(&latest);
    report.balance_remaining_s = bleeding_remaining_s();
    report.charge_complete = sequence.charge_complete;
    report.cells_trusted = latest.trusted;
}

void core_add_warnings(warnings_t more) {
    report.warnings |= more;
}

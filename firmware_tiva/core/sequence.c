/* Which event, if any, moves the state machine in this step. */
#include "parts.h"

static event_t event_for(request_t request) {
    if (request == REQUEST_DRIVE) {
        return EVENT_DRIVE;
    }
    return request == REQUEST_CHARGE ? EVENT_CHARGE : EVENT_NONE;
}

void sequence_pass_time(sequence_t *sequence, int32_t step_ms) {
    sequence->state_ms = older_ms(sequence->state_ms, step_ms);
    sequence->idle_ms = older_ms(sequence->idle_ms, step_ms);
    sequence->reset_refused_ms = larger(sequence->reset_refused_ms - step_ms, 0);
}

static event_t in_standby(sequence_t *sequence, const situation_t *now) {
    request_t request = now->inputs->request;
    bool circuit_open = now->inputs->circuit == CIRCUIT_OPEN;
    if (!now->idle || event_for(request) != EVENT_NONE) {
        sequence->idle_ms = 0;
    }
    bool long_idle = settings.sleep_after_ms > 0 && sequence->idle_ms >= settings.sleep_after_ms;
    bool asked_to_sleep = request == REQUEST_SLEEP && settings.sleep_on_request;
    if (now->quiet && (asked_to_sleep || long_idle)) {
        sequence->granted = request;
        return EVENT_REST;
    }
    /* Only a switch that was seen off, with the circuit closed, can start anything. */
    if (circuit_open || event_for(request) == EVENT_NONE) {
        sequence->armed = request == REQUEST_NONE && !circuit_open;
        return EVENT_NONE;
    }
    if (sequence->armed && request == REQUEST_CHARGE) {
        sequence->waiting_for = now->temperature_bar;
        if (now->temperature_bar != 0 || now->charge_barred) {
            return EVENT_NONE;
        }
    }
    if (!sequence->armed || !now->healthy) {
        return EVENT_NONE;
    }
    sequence->armed = false;
    sequence->charge_complete = false;
    sequence->granted = request;
    if (!settings.controls_relays) {
        return event_for(request);
    }
    sequence->refusal = relays_try_to_start(request == REQUEST_CHARGE);
    return sequence->refusal != 0 ? EVENT_NONE : EVENT_START;
}

static event_t while_active(sequence_t *sequence, const situation_t *now) {
    if (now->inputs->request != sequence->granted || now->inputs->circuit == CIRCUIT_OPEN) {
        return EVENT_STOP;
    }
    if (sequence->state == STATE_CHARGE) {
        sequence->charge_complete = now->charged;
        sequence->refusal = now->charge_overrun;
        bool unsafe = now->charge_barred || now->charge_overrun != 0;
        if (now->charged || unsafe || now->inputs->charger == CHARGER_STATUS_FAULT) {
            return EVENT_STOP;
        }
    }
    bool precharged = sequence->state == STATE_PRECHARGE && relays_precharged();
    return precharged ? event_for(sequence->granted) : EVENT_NONE;
}

/* Answers a press of reset: at once, or when broken taps have been squeezed again. */
static event_t in_fault(sequence_t *sequence, const situation_t *now, bool reset_pressed) {
    bool answer_due = reset_pressed;
    bool acceptable = now->healthy;
    if (sequence->retest_scans > 0) {
        sequence->retest_scans--;
        answer_due = sequence->retest_scans == 0;
        /* A press cannot be meant for a fault that latched after it. */
        acceptable = acceptable && now->fault_count == sequence->faults_at_press;
    } else if (reset_pressed && now->taps_untested) {
        sequence->retest_scans = BMS_RETEST_SCANS;
        sequence->faults_at_press = now->fault_count;
        answer_due = false;
    }
    if (answer_due && !acceptable) {
        sequence->reset_refused_ms = BMS_RESET_REFUSAL_SHOWN_MS;
    }
    return answer_due && acceptable ? EVENT_RESET : EVENT_NONE;
}

static event_t next_event(sequence_t *sequence, const situation_t *now, bool reset_pressed) {
    request_t request = now->inputs->request;
    if (now->fault_count > 0 && sequence->state != STATE_FAULT) {
        return EVENT_TRIP;
    }
    switch (sequence->state) {
    case STATE_SELF_TEST:
        return now->healthy && now->quiet ? EVENT_PASSED : EVENT_NONE;
    case STATE_STANDBY:
        return in_standby(sequence, now);
    case STATE_FAULT:
        return in_fault(sequence, now, reset_pressed);
    case STATE_SLEEP: {
        bool released = sequence->granted == REQUEST_SLEEP && request == REQUEST_NONE;
        bool wanted = reset_pressed || released || event_for(request) != EVENT_NONE;
        return wanted ? EVENT_WAKE : EVENT_NONE;
    }
    default:
        return while_active(sequence, now);
    }
}

event_t sequence_advance(sequence_t *sequence, const situation_t *now) {
    /* A button that is stuck at power-up is not a press. */
    bool reset_pressed = now->inputs->reset_pressed && sequence->reset_was_up;
    sequence->reset_was_up = !now->inputs->reset_pressed;
    if (now->inputs->request == REQUEST_NONE) {
        sequence->refusal = 0;
    }
    if (sequence->last_request != REQUEST_NONE && sequence->last_request != now->inputs->request) {
        sequence->armed = false; /* a request that waits cannot turn into another */
    }
    sequence->last_request = now->inputs->request;
    sequence->waiting_for = 0;
    event_t event = next_event(sequence, now, reset_pressed);
    if (state_in(sequence->state, transitions[event].from)) {
        sequence->state = (state_t)transitions[event].to;
        sequence->state_ms = 0;
        sequence->idle_ms = 0;
        sequence->reset_refused_ms = 0;
        sequence->armed = false;
    }
    return event;
}

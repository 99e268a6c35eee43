/* It keeps its own memory of the past, and sees none of the core's private variables. */
#include "monitor.h"

#include <string.h>

#include "world.h"

/* The outputs after the step before. */
static struct {
    uint8_t causes[BMS_KIND_COUNT];
    uint16_t places[BMS_KIND_COUNT];
    unsigned fault_count;
    bool output_closed;
    bool active;
} before;

static bool button_was_up;       /* not at the start: a stuck button is no press */
static unsigned scans_to_answer; /* of a press that waits for the test of broken taps */
static unsigned faults_at_press; /* of that press */

static bool seen_off;
static request_t fresh_request; /* REQUEST_NONE if there is none */

static void require(bool holds, const char *broken_rule) {
    if (!holds) {
        search_fail(broken_rule);
    }
}

/* Without relay control, the reported state is what tells other hardware to close the relays. */
static bool is_active(const report_t *report) {
    return report->decisions.relays != 0 || report->decisions.charger.on ||
           report->state == STATE_PRECHARGE || report->state == STATE_DRIVE ||
           report->state == STATE_CHARGE;
}

/* Rule 1: a latched fault never coexists with a closed output. */
static void check_outputs(const report_t *report) {
    if (report->fault_count > 0) {
        require(!report->decisions.shutdown_closed,
                "rule 1: the shutdown output is closed while a fault is latched");
        require(!is_active(report),
                "rule 1: a relay or the charger is on while a fault is latched");
    }
}

static bool is_still_latched(unsigned index, const report_t *report) {
    return index < report->fault_count && report->faults[index].cause == before.causes[index] &&
           report->faults[index].place == before.places[index];
}

/* Rule 2: only a press of reset clears a fault, and only with its cause gone. */
static void check_latch(const controls_t *controls, const report_t *report) {
    bool pressed = controls->button_down && button_was_up;
    button_was_up = !controls->button_down;
    for (unsigned index = 0; index < before.fault_count; index++) {
        if (is_still_latched(index, report)) {
            continue;
        }
        require(pressed || scans_to_answer > 0, "rule 2: a fault was cleared without a press");
        require(pressed || index < faults_at_press,
                "rule 2: a fault was cleared by a press that came before it");
        require(!pack_shows_cause((cause_t)before.causes[index]),
                "rule 2: a fault was cleared while its cause was there");
        search_saw(pressed ? SAW_RESET : SAW_LATE_RESET);
    }
    if (scans_to_answer > 0) {
        scans_to_answer--;
    } else if (pressed && before.fault_count > 0 && report->fault_count > 0) {
        if (pack_has_untested_taps(report)) {
            scans_to_answer = BMS_RETEST_SCANS;
            faults_at_press = report->fault_count;
        } else {
            search_saw(SAW_REFUSED_RESET);
        }
    }
    if (scans_to_answer == 0 || report->fault_count == 0) {
        scans_to_answer = 0;
        faults_at_press = 0;
    }
}

/* Rule 3: a relay is on only for a request that was seen off, then on, and has stood since.
 * A start, a trip, sleep or an open circuit spoil both halves. One request serves one closing. */
static void check_request(const controls_t *controls, const report_t *report) {
    request_t request = controls->request;
    bool on = request == REQUEST_DRIVE || request == REQUEST_CHARGE;
    bool undisturbed =
        before.output_closed && report->decisions.shutdown_closed && !controls->circuit_open;
    bool has_ended = before.active && !is_active(report);
    if (undisturbed && on && seen_off) {
        fresh_request = request;
    } else if (!undisturbed || request != fresh_request || has_ended) {
        fresh_request = REQUEST_NONE;
    }
    seen_off = undisturbed && request == REQUEST_NONE;
    if (fresh_request == REQUEST_NONE) {
        require(!is_active(report), "rule 3: a relay or the charger is on without a fresh request");
        if (on && undisturbed) {
            search_saw(SAW_IGNORED_REQUEST);
        }
    }
}

static void note_what_was_reached(const report_t *report) {
    bool connected = !settings.controls_relays || (report->decisions.relays & RELAY_POSITIVE) != 0;
    if (report->state == STATE_DRIVE && connected) {
        search_saw(SAW_DRIVING);
    }
    if (report->state == STATE_CHARGE && connected) {
        search_saw(SAW_CHARGING);
    }
    if (report->state == STATE_SLEEP) {
        search_saw(SAW_SLEEP);
    }
    if (report->fault_count > 0 && before.active) {
        search_saw(SAW_TRIP);
    }
    for (unsigned index = before.fault_count; index < report->fault_count; index++) {
        search_saw_fault(fault_table[report->faults[index].cause].kind);
    }
}

static void remember(const report_t *report) {
    memset(&before, 0, sizeof before);
    for (unsigned index = 0; index < report->fault_count; index++) {
        before.causes[index] = report->faults[index].cause;
        before.places[index] = report->faults[index].place;
    }
    before.fault_count = report->fault_count;
    before.output_closed = report->decisions.shutdown_closed;
    before.active = is_active(report);
}

void monitor_start(unsigned restored_faults, const report_t *report) {
    require(report->fault_count >= restored_faults, "rule 2: a restart has cleared a fault");
    require(!is_active(report), "rule 3: a relay or the charger is on at the start");
    check_outputs(report);
    remember(report);
}

void monitor_step(const controls_t *controls, const report_t *report) {
    check_outputs(report);
    check_latch(controls, report);
    check_request(controls, report);
    note_what_was_reached(report);
    remember(report);
}

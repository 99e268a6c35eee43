/* In place of a pack: verdicts that may be anything in any step, whatever came before.
 *
 * The sequence learns of the pack through the fields of `situation_t` and two functions of
 * relays.c. This file compiles sequence.c as it stands, but turns each of those into a question
 * to the search. So a step branches only on the verdicts that it reads. */
#include "parts.h"
#include "world.h"

void pack_start(const fault_t *restored, unsigned count) {
}

void pack_measure(measurements_t *measured, const decisions_t *decided) {
    measured->inputs.link_mv = BMS_NONE;
    measured->inputs.charger = (charger_status_t)choose(IN_CHARGER);
}

bool pack_shows_cause(cause_t cause) {
    return !choose(IN_HEALTHY);
}

bool pack_has_untested_taps(const report_t *report) {
    return choose(IN_TAPS_UNTESTED);
}

uint32_t timers_advance(int32_t step_ms, int32_t late_ms, on_expiry_t *on_expiry) {
    int trip = choose(IN_TRIP);
    if (trip == TRIP_CELL || trip == TRIP_BOTH) {
        on_expiry(CAUSE_CELL_HIGH, 1);
    }
    if (trip == TRIP_TAP || trip == TRIP_BOTH) {
        on_expiry(CAUSE_OPEN_TAP, 3);
    }
    return 0;
}

/* What core.c works out by itself is passed on. For a verdict, `now->ask(...)` is called. */
typedef struct {
    const inputs_t *inputs;
    uint8_t fault_count;
    int (*ask)(input_t input);
} free_situation_t;

static event_t real_sequence_advance(sequence_t *sequence, const free_situation_t *now);

event_t sequence_advance(sequence_t *sequence, const situation_t *now) {
    const free_situation_t free_now = {
        .inputs = now->inputs,
        .fault_count = now->fault_count,
        .ask = choose,
    };
    return real_sequence_advance(sequence, &free_now);
}

#define situation_t free_situation_t
#define sequence_advance real_sequence_advance
#define healthy ask(IN_HEALTHY)
#define quiet ask(IN_QUIET)
#define idle ask(IN_IDLE)
#define taps_untested ask(IN_TAPS_UNTESTED)
#define charged ask(IN_CHARGED)
#define charge_barred ask(IN_CHARGE_BARRED)
#define temperature_bar ask(IN_TEMPERATURE_BAR)
#define charge_overrun ask(IN_CHARGE_OVERRUN)
#define relays_try_to_start(charging) choose(IN_START_REFUSED)
#define relays_precharged() choose(IN_PRECHARGED)

#include "sequence.c"

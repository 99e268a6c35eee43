/* Precharge, and whether the relays do as they are told. */
#include "parts.h"

static int32_t heat_ms; /* of the resistor, as the rest that it still needs */
static int32_t off_ms;
static int32_t discharging_ms; /* unlike off_ms from 0, as the link may be live at a restart */
static bool onto_charger;
static bool has_risen; /* as far as a charger's DC link must, to be given more time */
static int32_t start_permille;
static int32_t dc_link_permille;
static uint8_t commanded;
static bool precharged;

void relays_start(void) {
    heat_ms = 0;
    off_ms = BMS_LONG_AGO_MS;
    discharging_ms = 0;
    commanded = 0;
}

void relays_pass_time(int32_t step_ms) {
    heat_ms = larger(heat_ms - step_ms, 0);
    off_ms = commanded != 0 ? 0 : older_ms(off_ms, step_ms);
    discharging_ms = commanded != 0 ? 0 : older_ms(discharging_ms, step_ms);
}

bool relays_settled_open(void) {
    return off_ms > settings.relays.switch_ms;
}

bool relays_precharged(void) {
    return precharged;
}

/* For how long the precharge relay is closed alone.
 * Without feedback this finds a welded negative relay, since only then does the DC link rise. */
static int32_t weld_test_ms(void) {
    return settings.relays.feedback ? 0 : settings.relays.switch_ms;
}

static bool dc_link_below(int32_t permille) {
    return dc_link_permille != BMS_NONE && dc_link_permille < permille;
}

/* Without feedback, only a DC link that is seen to have fallen shows that they are open. */
bool relays_may_be_welded(void) {
    return !settings.relays.feedback && !dc_link_below(BMS_LIVE_ABOVE_PERMILLE + 1);
}

static void watch_discharge(void) {
    if (dc_link_permille == BMS_NONE) {
        timers_see(CAUSE_DC_LINK_LIVE, 0, SEEN_DOUBTFUL);
    } else {
        timers_beyond_if(dc_link_permille > BMS_LIVE_ABOVE_PERMILLE, CAUSE_DC_LINK_LIVE, 0);
    }
}

static void watch_precharge(int32_t charging_ms) {
    const relay_settings_t *times = &settings.relays;
    if (onto_charger && dc_link_permille != BMS_NONE) {
        int32_t needed_permille = (1000 - start_permille) * times->charger_rise_permille / 1000;
        has_risen |= dc_link_permille - start_permille >= needed_permille;
    }
    int32_t fastest_ms = onto_charger ? times->charger_fastest_ms : times->fastest_ms;
    int32_t slowest_ms = has_risen ? times->charger_slowest_ms : times->slowest_ms;
    if (charging_ms > slowest_ms) {
        timers_see(CAUSE_PRECHARGE_SLOW, 0, SEEN_BEYOND);
    } else if ((commanded & RELAY_NEGATIVE) == 0) {
        if (dc_link_permille > start_permille + BMS_WELD_RISE_PERMILLE) {
            timers_proven(CAUSE_RELAY_WELDED, lowest_bit(RELAY_NEGATIVE));
        }
    } else if (dc_link_permille >= settings.relays.done_permille) {
        bool too_fast = charging_ms < fastest_ms;
        timers_beyond_if(too_fast, CAUSE_PRECHARGE_FAST, 0);
        precharged = !too_fast && dc_link_permille <= BMS_PLAUSIBLE_UP_TO_PERMILLE;
    }
}

void relays_watch(state_t state, int32_t state_ms, const inputs_t *inputs, int32_t pack_mv) {
    dc_link_permille = BMS_NONE;
    if (inputs->link_mv != BMS_NONE && pack_mv >= 1000) {
        dc_link_permille = clamp(inputs->link_mv, 0, BMS_LARGEST_DC_LINK_MV) * 1000 / pack_mv;
    }
    precharged = false;
    if (settings.relays.feedback) {
        for (unsigned place = 0; place < BMS_RELAY_COUNT; place++) {
            bool is_on = has_bit(commanded, place);
            bool is_closed = has_bit(inputs->relays_closed, place);
            timers_beyond_if(is_closed && !is_on, CAUSE_RELAY_WELDED, place);
            timers_beyond_if(is_on && !is_closed, CAUSE_RELAY_STUCK, place);
        }
    } else if (state == STATE_DRIVE || state == STATE_CHARGE) {
        timers_beyond_if(dc_link_below(BMS_CONNECTED_ABOVE_PERMILLE), CAUSE_RELAY_STUCK,
                         lowest_bit(RELAY_POSITIVE));
    } else if (discharging_ms >= BMS_DISCHARGED_AFTER_MS - settings.relays.switch_ms) {
        watch_discharge(); /* early by its debounce time */
    }
    if (state == STATE_PRECHARGE) {
        watch_precharge(state_ms - weld_test_ms());
    }
}

unsigned relays_try_to_start(bool charging) {
    if (heat_ms > (settings.relays.attempts - 1) * settings.relays.cooldown_ms) {
        return WARN_RESISTOR_COOLING;
    }
    /* A DC link reading that is stuck high would otherwise skip the precharge. */
    if (!dc_link_below(BMS_START_BELOW_PERMILLE)) {
        return WARN_LINK_STILL_CHARGED;
    }
    heat_ms += settings.relays.cooldown_ms;
    onto_charger = charging;
    has_risen = false;
    start_permille = dc_link_permille;
    return 0;
}

uint8_t relays_command(state_t state, int32_t state_ms) {
    commanded = 0;
    if (state == STATE_PRECHARGE) {
        commanded = state_ms >= weld_test_ms() ? RELAY_PRECHARGE | RELAY_NEGATIVE : RELAY_PRECHARGE;
    } else if (state == STATE_DRIVE || state == STATE_CHARGE) {
        commanded = RELAY_NEGATIVE | RELAY_POSITIVE;
        if (state_ms < settings.relays.switch_ms) {
            commanded |= RELAY_PRECHARGE;
        }
    }
    return commanded;
}

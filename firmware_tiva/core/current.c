/* The current sensor's health and offset. */
#include "parts.h"

static int32_t offset_ua;
static int32_t samples;
static int32_t last_ma;
static int32_t unloaded_mv; /* the pack, when the sensor last read no current; or BMS_NONE */
static int32_t stray_scans;
static bool cells_agree; /* that the current which the sensor reads is flowing */
static bool implausible; /* in this step, the sensor read a current that does not flow */
/* For an output that a huge current can drive to a rail. */
static struct {
    int32_t good_ma;
    int32_t good_mv; /* the pack at that last good reading, or BMS_NONE */
    int32_t scans;
    bool saturated;
} rail;

void current_start(void) {
    if (BMS_CURRENT_REACHES_RAILS) {
        rail.good_mv = BMS_NONE;
        rail.saturated = false;
    }
    offset_ua = 0;
    samples = 0;
    unloaded_mv = BMS_NONE;
    cells_agree = settings.least_pack_milliohm == 0; /* a CAN sensor needs no such proof */
    implausible = false;
}

int32_t current_last_ma(void) {
    return last_ma;
}

bool current_implausible(void) {
    return implausible;
}

/* Whether its supply could cause this reading. It can fall far, but hardly rise. */
static bool supply_could_explain(void) {
    int32_t rise_ma = settings.current_inverted ? -last_ma : last_ma;
    return rise_ma <= settings.discharge.peak_ma;
}

/* Notes whether the pack's voltage has moved as this current would move it.
 * An analog sensor's zero follows its supply, so a dip reads as tens of amperes. */
static void compare_with_cells(int32_t pack_mv, bool flowing, bool relays_open) {
    int32_t milliohm = settings.least_pack_milliohm;
    if (!flowing) {
        unloaded_mv = pack_mv;
        stray_scans = 0;
        cells_agree = milliohm == 0;
    } else if (unloaded_mv != BMS_NONE && milliohm != 0 && stray_scans < BMS_COMPARED_SCANS) {
        int32_t moved_mv = sign_of(last_ma) * (unloaded_mv - pack_mv);
        cells_agree = moved_mv > magnitude(last_ma) / 1000 * milliohm;
        stray_scans = relays_open ? stray_scans + 1 : 0;
    }
}

/* Whether a real current has driven the output to a rail, as the pack's voltage shows. */
static bool is_saturated(const measurements_t *measured, int32_t pack_mv) {
    if (measured->current_ma == BMS_NONE) {
        return false;
    }
    int32_t raw_ma = clamp(measured->current_ma, -BMS_LARGEST_MA, BMS_LARGEST_MA);
    if (!measured->current_failed) {
        rail.good_ma = raw_ma;
        rail.good_mv = pack_mv;
        rail.scans = 0;
        rail.saturated = false;
    } else if (rail.scans < BMS_RAIL_SCANS) {
        rail.scans++;
        if (rail.good_mv != BMS_NONE && pack_mv != BMS_NONE) {
            int32_t moved_mv =
                raw_ma > rail.good_ma ? rail.good_mv - pack_mv : pack_mv - rail.good_mv;
            int32_t most_a = moved_mv / settings.least_pack_milliohm;
            rail.saturated = most_a > magnitude(raw_ma - rail.good_ma) / 1000;
        }
    }
    return rail.saturated;
}

int32_t current_read(const measurements_t *measured, int32_t pack_mv, bool relays_open,
                     bool may_be_missing) {
    implausible = false;
    if (!settings.has_current_sensor) {
        return BMS_NONE;
    }
    bool saturated = BMS_CURRENT_REACHES_RAILS && is_saturated(measured, pack_mv);
    if (measured->current_failed && !saturated) {
        timers_see(CAUSE_CURRENT_FAILED, 0, SEEN_BEYOND);
        return BMS_NONE;
    }
    if (measured->current_ma == BMS_NONE) {
        timers_see(CAUSE_CURRENT_FAILED, 0, SEEN_DOUBTFUL);
        timers_beyond_if(!may_be_missing, CAUSE_CURRENT_MISSING, 0);
        return BMS_NONE;
    }
    int32_t raw_ma = clamp(measured->current_ma, -BMS_LARGEST_MA, BMS_LARGEST_MA);
    bool within_offset = magnitude(raw_ma) <= settings.max_offset_ma;
    if (relays_open && within_offset) {
        samples = smaller(samples + 1, BMS_ZEROING_SAMPLES);
        offset_ua += (raw_ma * 1000 - offset_ua) / samples;
    }
    last_ma = raw_ma - offset_ua / 1000;
    bool flowing = !within_offset && magnitude(last_ma) > settings.drift_ma;
    if (pack_mv != BMS_NONE) {
        compare_with_cells(pack_mv, flowing, relays_open);
    }
    if (flowing && relays_open) {
        implausible = !cells_agree && supply_could_explain();
        timers_see(implausible ? CAUSE_CURRENT_OFFSET : CAUSE_STRAY_CURRENT, 0, SEEN_BEYOND);
    }
    return implausible ? BMS_NONE : last_ma;
}

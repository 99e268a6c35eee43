/* Constant current, then a taper that holds the highest cell, then top balancing. */
#include "parts.h"

static int32_t tapered_ms;
static charger_command_t command;
static int32_t recent_command_ma;
static int64_t room_ma_ms;
static int64_t put_in_ma_ms;
static int64_t asked_ma_ms;
static int32_t elapsed_ms;
static int32_t rest_ms; /* for which a plain supply must yet stay off */

unsigned temperature_bar(const summary_t *summary) {
    if (summary->hottest_dc == BMS_NONE) {
        return 0;
    }
    /* Any closer to a limit, the charger would get no current, and noise could trip. */
    int32_t margin_dc = larger(settings.warning_dc, BMS_NOISE_BAND_DC);
    unsigned warnings = 0;
    if (summary->hottest_dc > settings.charge.window_dc.high - margin_dc) {
        warnings |= WARN_TOO_HOT_TO_CHARGE;
    }
    if (summary->coldest_dc < settings.charge.window_dc.low + margin_dc) {
        warnings |= WARN_TOO_COLD_TO_CHARGE;
    }
    return warnings;
}

void charging_start(int32_t lowest_uv) {
    tapered_ms = 0;
    command = (charger_command_t){0};
    recent_command_ma = settings.charger_ma;
    int32_t held_bp = clamp(charge_bp(lowest_uv - BMS_START_DOUBT_UV), 0, BMS_FULL_BP);
    int32_t room_bp = BMS_FULL_BP - held_bp + BMS_SPARE_ROOM_BP;
    room_ma_ms = (int64_t)settings.capacity_mah * (room_bp * BMS_MA_MS_PER_MAH_BP);
    put_in_ma_ms = 0;
    asked_ma_ms = 0;
    elapsed_ms = 0;
    rest_ms = 0;
}

unsigned charging_overrun(void) {
    if (put_in_ma_ms > room_ma_ms) {
        return WARN_CHARGE_TOO_MUCH;
    }
    bool too_slow = asked_ma_ms > BMS_MOST_TIME_FACTOR * room_ma_ms;
    return too_slow || elapsed_ms > BMS_LONGEST_CHARGE_MS ? WARN_CHARGE_TOO_LONG : 0U;
}

int32_t charging_without_drift_ma(int32_t charging_ma) {
    int32_t possible_ma = clamp(charging_ma, 0, recent_command_ma);
    return clamp(possible_ma, charging_ma - settings.drift_ma, charging_ma + settings.drift_ma);
}

/* Books the time since the last command, and the charge that went in and was asked for. */
static void count(int32_t charging_ma, int32_t step_ms) {
    int32_t asked_ma = command.current_ma;
    elapsed_ms = older_ms(elapsed_ms, step_ms);
    rest_ms = larger(rest_ms - step_ms, 0);
    put_in_ma_ms += (int64_t)charging_ma * step_ms;
    asked_ma_ms += (int64_t)asked_ma * step_ms;
    int32_t change_ma_ms =
        (asked_ma - recent_command_ma) * smaller(step_ms, BMS_CHARGER_RESPONSE_MS);
    recent_command_ma =
        towards(recent_command_ma, asked_ma, change_ma_ms / BMS_CHARGER_RESPONSE_MS);
}

bool charging_full(void) {
    return tapered_ms >= BMS_TAPERED_FOR_MS;
}

/* The constant current, or less where that would exceed the charger's power. */
static int32_t highest_ma(int32_t pack_mv) {
    if (settings.charger_w == 0) {
        return settings.charger_ma;
    }
    int32_t pack_dv = larger(pack_mv, 0) / 100 + 1;
    return smaller(settings.charger_ma, settings.charger_w * 1000 / pack_dv * 10);
}

/* Sets the current of a supply that can only be on or off. Returns whether the pack is full. */
static bool switch_supply(int32_t room_uv, int32_t taper_ma, int32_t charging_ma,
                          int32_t limit_ma) {
    if (command.on) {
        rest_ms = BMS_SUPPLY_REST_MS;
        bool stays_on = room_uv > 0 && limit_ma > larger(charging_ma, 0);
        command.current_ma = stays_on ? settings.charger_ma : 0;
        /* Its own voltage limit may taper it, a little below ours. */
        return room_uv <= BMS_SUPPLY_FULL_WITHIN_UV && charging_ma <= settings.charger_end_ma;
    }
    bool has_room = taper_ma >= settings.charger_ma;
    bool starts = has_room && limit_ma >= settings.charger_ma && rest_ms == 0;
    command.current_ma = starts ? settings.charger_ma : 0;
    return !has_room;
}

charger_command_t charging_command(const summary_t *summary, int32_t charging_ma, int32_t limit_ma,
                                   int32_t step_ms) {
    count(charging_ma, step_ms);
    if (summary->coldest_dc != BMS_NONE) {
        int32_t room_uv = settings.charger_cell_uv - summary->highest_uv;
        int32_t taper_ma = charging_ma + extra_ma(room_uv, conductance(summary->coldest_dc));
        bool tapered;
        if (settings.charger_is_plain) {
            tapered = switch_supply(room_uv, taper_ma, charging_ma, limit_ma);
        } else {
            command.current_ma =
                clamp(taper_ma, 0, smaller(highest_ma(summary->pack_mv), limit_ma));
            /* Judged on voltage alone: a pause for heat or cold is not a full pack. */
            tapered = taper_ma <= settings.charger_end_ma;
        }
        tapered_ms = tapered ? older_ms(tapered_ms, step_ms) : 0;
        command.on = command.current_ma > 0;
        command.voltage_mv = command.on ? settings.charger_mv : 0;
    }
    return command;
}

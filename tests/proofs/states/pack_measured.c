/* Readings of one monitor, the relays' contacts and the DC link, for the real detectors. */
#include "world.h"

#define NOISE_UV 50
#define ROOM_DC 250
/* The tap above the third cell. The odd squeeze collapses that cell, and the even one the next. */
#define BROKEN_TAP 3

static bool noise; /* readings that never change would be a fault of their own */
static bool tap_seen_open;

void pack_start(const fault_t *restored, unsigned count) {
    for (unsigned index = 0; index < count; index++) {
        tap_seen_open |= restored[index].cause == CAUSE_OPEN_TAP;
    }
}

/* The cells are full, so that a charge ends before its counters can grow without end. */
static int32_t cell_uv(unsigned index) {
    if (index == 0 && choose(IN_PACK) == PACK_OVERVOLTAGE) {
        return settings.cell_uv.high + 50000;
    }
    if (index == 0 && choose(IN_PACK) == PACK_UNDERVOLTAGE) {
        return settings.cell_uv.low - 50000;
    }
    return settings.charger_cell_uv + (index == 1 && noise ? NOISE_UV : 0);
}

static int16_t temperature_dc(void) {
    if (choose(IN_PACK) == PACK_HOT) {
        return (int16_t)(settings.discharge.window_dc.high + 50);
    }
    return choose(IN_PACK) == PACK_SENSOR_OPEN ? BMS_SENSOR_OPEN_DC : ROOM_DC;
}

static void squeeze(measurements_t *measured, check_t check) {
    tap_seen_open = choose(IN_PACK) == PACK_OPEN_TAP;
    if (tap_seen_open) {
        unsigned collapsed = check == CHECK_SQUEEZE_ODD ? BROKEN_TAP - 1 : BROKEN_TAP;
        unsigned lifted = check == CHECK_SQUEEZE_ODD ? BROKEN_TAP : BROKEN_TAP - 1;
        measured->squeezed_mv[collapsed] = 0;
        measured->squeezed_mv[lifted] = 5000;
    }
}

static void read_monitor(measurements_t *measured, const decisions_t *decided) {
    reading_t *reading = &measured->monitors[0];
    reading->answered = decided->chain_awake && choose(IN_PACK) != PACK_SILENT;
    if (!reading->answered) {
        return;
    }
    noise = !noise;
    int32_t module_uv = 0;
    for (unsigned index = 0; index < BMS_CELL_COUNT; index++) {
        measured->cells_uv[index] = cell_uv(index);
        measured->squeezed_mv[index] = (uint16_t)(measured->cells_uv[index] / 1000);
        module_uv += measured->cells_uv[index];
    }
    reading->module_mv = module_uv / 1000;
    reading->checked = true;
    reading->trouble = choose(IN_PACK) == PACK_CHIP_FAULT ? TROUBLE_CHIP_FAULT : 0;
    reading->temperatures_dc[0] = temperature_dc();
    reading->die_dc = ROOM_DC;
    reading->reference_mv = (BMS_REFERENCE_MV_LOW + BMS_REFERENCE_MV_HIGH) / 2;
    reading->logic_supply_mv = (BMS_LOGIC_SUPPLY_MV_LOW + BMS_LOGIC_SUPPLY_MV_HIGH) / 2;
    bool squeezed = decided->check == CHECK_SQUEEZE_ODD || decided->check == CHECK_SQUEEZE_EVEN;
    if (squeezed && decided->spared_monitors == 0) {
        squeeze(measured, decided->check);
    }
}

static int32_t dc_link_mv(void) {
    static const int32_t percent[] = {
        [DC_LINK_EMPTY] = 0, [DC_LINK_RISING] = 30, [DC_LINK_FULL] = 100, [DC_LINK_TOO_HIGH] = 120};
    if (choose(IN_DC_LINK) == DC_LINK_UNREAD) {
        return BMS_NONE;
    }
    int32_t pack_mv = BMS_CELL_COUNT * (settings.charger_cell_uv / 1000);
    return pack_mv * percent[choose(IN_DC_LINK)] / 100;
}

static uint8_t closed_contacts(uint8_t commanded) {
    if (choose(IN_CONTACTS) == CONTACTS_WELDED) {
        return commanded | RELAY_POSITIVE;
    }
    return choose(IN_CONTACTS) == CONTACTS_STUCK ? 0 : commanded;
}

void pack_measure(measurements_t *measured, const decisions_t *decided) {
    read_monitor(measured, decided);
    measured->current_ma = 0;
    if (choose(IN_PACK) == PACK_OVERCURRENT) {
        measured->current_ma = settings.discharge.gross_ma + 1000;
    }
    measured->current_failed = choose(IN_PACK) == PACK_CURRENT_FAILED;
    inputs_t *inputs = &measured->inputs;
    inputs->charger = (charger_status_t)choose(IN_CHARGER);
    inputs->link_mv = settings.controls_relays ? dc_link_mv() : BMS_NONE;
    if (settings.controls_relays && settings.relays.feedback) {
        inputs->relays_closed = closed_contacts(decided->relays);
    }
}

/* Stricter than the rule: most causes must also bar the reset of another fault. */
bool pack_shows_cause(cause_t cause) {
    /* An open tap shows only in a squeeze. */
    if (tap_seen_open || (choose(IN_PACK) != PACK_WELL && choose(IN_PACK) != PACK_OPEN_TAP)) {
        return true;
    }
    if (!settings.controls_relays) {
        return false;
    }
    if (settings.relays.feedback) {
        return choose(IN_CONTACTS) == CONTACTS_WELDED;
    }
    bool fallen = choose(IN_DC_LINK) == DC_LINK_EMPTY || choose(IN_DC_LINK) == DC_LINK_RISING;
    return fault_table[cause].kind == KIND_WELD && !fallen;
}

bool pack_has_untested_taps(const report_t *report) {
    for (unsigned index = 0; index < report->fault_count; index++) {
        if (report->faults[index].cause == CAUSE_OPEN_TAP) {
            return true;
        }
    }
    return false;
}

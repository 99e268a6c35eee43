/* All that the application does with the frames that it receives, for ever and for any frames. */
#include "any.h"
#include "bounds.h"
#include "bus.h"
#include "layout.h"
#include "storage.h"
#include "update.h"

/* Longer than any cycle that the insulation monitor's reader accepts. */
#define LONG_CYCLE_US 200000

static measurements_t measured;
static report_t report;
static uint32_t image[LAYOUT_SLOT_BYTES / 4];

const uint32_t *hal_image(void) {
    return image;
}

bool storage_writable(void) {
    return ANY_BOOL;
}

/* The driver's high time lies within its period. */
static void watch_devices(void) {
    const hal_pwm_cycle short_cycle = {ANY(0, LONG_CYCLE_US), ANY(0, LONG_CYCLE_US)};
    const hal_pwm_cycle long_cycle = {ANY(LONG_CYCLE_US, INT32_MAX), ANY(0, INT32_MAX)};
    if (ANY_BOOL) {
        can_watch_update(short_cycle, ANY_BOOL);
    } else {
        can_watch_update(long_cycle, ANY_BOOL);
    }
    can_all_warnings(&report);
    can_insulation_state();
    can_insulation_ohm();
}

static void serve_tester(void) {
    const hal_inputs pins = {ANY_BOOL, ANY_BOOL, ANY_BOOL, ANY_BOOL, ANY_U8};
    report.state = ANY_U8;
    report.current_ma = ANY_I32;
    report.decisions.relays = ANY_U8;
    report.decisions.shutdown_closed = ANY_BOOL;
    update_watch_pins(&pins, ANY_BOOL);
    if (update_service(&report)) {
        update_keep_tester_waiting();
    }
}

int main(void) {
    ANY_BYTES(image, sizeof image);
    bus_start(ANY_U8);
    /*@ loop unroll 0;
        loop widen_hints "all", 0, MOST_CHARGER_MA; */
    for (;;) {
        bus_receive();
        can_fill(&measured);
        //@ assert 0 <= measured.inputs.charger_ma <= MOST_CHARGER_MA;
        watch_devices();
        serve_tester();
    }
}

/* The scanner and the chain's driver: they scan for ever, on any bytes and any decisions. */
#include "analog.h"
#include "any.h"
#include "bounds.h"
#include "scanner.h"

static measurements_t measured;
static decisions_t decisions;

static void decide(void) {
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        decisions.bleed_masks[address] = ANY_U16;
    }
    decisions.chain_awake = ANY_BOOL;
    decisions.check = ANY_U8;
    decisions.spared_monitors = ANY_U16;
    decisions.mux_position = ANY_U8;
}

static void check_bounds(void) {
    for (unsigned cell = 0; cell < BMS_CELL_COUNT; cell++) {
        //@ assert 0 <= measured.cells_uv[cell] <= MOST_CELL_UV;
        //@ assert measured.squeezed_mv[cell] <= MOST_SQUEEZED_MV;
    }
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        const reading_t *reading = &measured.monitors[address];
        const int every_cell = EVERY_CELL_OF(address);
        //@ assert 0 <= reading->module_mv <= MOST_MODULE_MV;
        //@ assert reading->comparators_high <= every_cell;
        //@ assert reading->comparators_low <= every_cell;
    }
}

/* What the controller's own converter can give, with 12 bits. */
static void read_analog_pins(void) {
    int32_t inputs_uv[BMS_CURRENT_INPUTS];
    for (unsigned input = 0; input < BMS_CURRENT_INPUTS; input++) {
        inputs_uv[input] = ANY(0, BMS_ADC_FULL_SCALE_MV) * 1000;
    }
    if (BMS_CURRENT_ON_CONTROLLER) {
        analog_current_read(&measured, inputs_uv);
    }
    if (BMS_LINK_ON_CONTROLLER) {
        measured.inputs.link_mv = dc_link_mv(ANY(0, BMS_ADC_FULL_SCALE_MV));
    }
}

int main(void) {
    scanner_start();
    /* The hints are bounds for Eva to try on a value that grows. It checks the one it takes. */
    /*@ loop unroll 0;
        loop widen_hints "all", -500000000, 500000000; */
    for (;;) {
        decide();
        scanner_measure(&measured, &decisions);
        check_bounds();
        read_analog_pins();
        decide();
        scanner_apply(&decisions);
        scanner_link_errors();
        scanner_monitor_resets();
    }
}

/* The core: it starts with any stored faults, and then steps for ever on any measurements. */
#include "any.h"
#include "bounds.h"
#include "core.h"
#include "storage.h"

static measurements_t measured;

static void measure_monitor(unsigned address) {
    reading_t *reading = &measured.monitors[address];
    reading->answered = ANY_BOOL;
    reading->checked = ANY_BOOL;
    reading->trouble = ANY_U8;
    for (unsigned input = 0; input < BMS_TEMPERATURE_INPUTS; input++) {
        reading->temperatures_dc[input] = ANY_I16;
    }
    reading->die_dc = ANY_I16;
    reading->reference_mv = ANY_U16;
    reading->logic_supply_mv = ANY_U16;
    reading->comparators_high = ANY(0, EVERY_CELL_OF(address));
    reading->comparators_low = ANY(0, EVERY_CELL_OF(address));
    reading->module_mv = ANY(0, MOST_MODULE_MV);
}

static void measure(void) {
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        measure_monitor(address);
    }
    for (unsigned cell = 0; cell < BMS_CELL_COUNT; cell++) {
        measured.cells_uv[cell] = ANY(0, MOST_CELL_UV);
        measured.squeezed_mv[cell] = ANY(0, MOST_SQUEEZED_MV);
    }
    measured.current_ma = ANY_I32;
    measured.current_failed = ANY_BOOL;
    measured.inputs = (inputs_t){
        .request = ANY_U8,
        .reset_pressed = ANY_BOOL,
        .circuit = ANY_U8,
        .relays_closed = ANY_U8,
        .fault_line_low = ANY_BOOL,
        .charger = ANY_U8,
        .link_mv = ANY_I32,
        .charger_ma = ANY(0, MOST_CHARGER_MA),
    };
}

static const report_t *start(void) {
    fault_t latched[STORAGE_FAULTS_PER_TRIP + 1];
    ANY_BYTES(latched, sizeof latched);
    return core_start(&measured, ANY_U32, latched, ANY(0, STORAGE_FAULTS_PER_TRIP + 1));
}

static void read_report(const report_t *report) {
    report_cell_uv(report, ANY(0, BMS_CELL_COUNT - 1));
    report_temperature_dc(report, ANY(0, BMS_SENSOR_COUNT - 1));
    report_die_dc(report, ANY(0, BMS_MONITOR_COUNT - 1));
}

int main(void) {
    measure();
    const report_t *report = start();
    /* The hints are bounds for Eva to try on a value that grows. It checks the one it takes. */
    /*@ loop unroll 0;
        loop widen_hints "all", -20000000, -32768, 0, BMS_PARALLEL, 32767, 1000000, 20000000; */
    for (;;) {
        measure();
        core_step(ANY_U32);
        core_add_warnings(ANY_U32);
        read_report(report);
    }
}

/* Runs the core for one step on the inputs that the search chooses, with the monitor watching. */
#include "world.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core.h"
#include "monitor.h"

/* Every step begins at this time, which is no other variable's value. */
#define CLOCK_MS 0xC10CC10CU
#define MOST_CLOCKS 4

static measurements_t measured;
static const report_t *report;
static unsigned char *clocks[MOST_CLOCKS]; /* the variables that hold the time of the last step */
static unsigned clock_count;

static void find_clocks(void) {
    const uint32_t clock_ms = CLOCK_MS;
    for (unsigned char *word = snapshot_start; word < snapshot_end; word += sizeof clock_ms) {
        if (memcmp(word, &clock_ms, sizeof clock_ms) == 0 && clock_count < MOST_CLOCKS) {
            clocks[clock_count++] = word;
        }
    }
}

/* The core uses only the time between two steps, so the clock may be set back after each. */
static void set_clocks_back(uint32_t now_ms) {
    const uint32_t clock_ms = CLOCK_MS;
    for (unsigned index = 0; index < clock_count; index++) {
        if (memcmp(clocks[index], &now_ms, sizeof now_ms) != 0) {
            fprintf(stderr, "the core keeps a time other than that of its last step\n");
            exit(2);
        }
        memcpy(clocks[index], &clock_ms, sizeof clock_ms);
    }
}

/* Wipes what the core only writes for others to read, and the inputs that each step sets anew.
 * Without this, no state would ever come round again. */
static void wipe_records(void) {
    report_t *records = (report_t *)report;
    records->time_ms = 0;
    records->warnings = 0;
    for (unsigned index = 0; index < BMS_KIND_COUNT; index++) {
        fault_t *fault = &records->faults[index];
        if (index < report->fault_count) {
            *fault = (fault_t){.cause = fault->cause, .place = fault->place};
        } else if (fault->cause != 0) {
            *fault = (fault_t){0};
        }
    }
    memset(&measured.inputs, 0, sizeof measured.inputs);
}

static unsigned choose_restored(fault_t *faults) {
    switch (choose(IN_RESTORED)) {
    case RESTORED_TAP:
        faults[0] = (fault_t){.cause = CAUSE_OPEN_TAP, .place = 3};
        return 1;
    case RESTORED_LIVE_LINK:
        faults[0] = (fault_t){.cause = CAUSE_DC_LINK_LIVE};
        return 1;
    case RESTORED_DAMAGED:
        faults[0] = (fault_t){.cause = UINT8_MAX};
        return 1;
    case RESTORED_TWO:
        faults[0] = (fault_t){.cause = CAUSE_CELL_HIGH, .place = 1};
        faults[1] = (fault_t){.cause = CAUSE_OPEN_TAP, .place = 3};
        return 2;
    default:
        return 0;
    }
}

static int32_t choose_step_ms(void) {
    switch (choose(IN_STEP)) {
    case STEP_ZERO:
        return 0;
    case STEP_SHORT:
        return SCAN_MS / 2;
    case STEP_SCAN:
        return SCAN_MS;
    default:
        return BMS_LONG_AGO_MS; /* the core takes any longer step for this one */
    }
}

static void start(void) {
    fault_t restored[2];
    unsigned count = choose_restored(restored);
    pack_start(restored, count);
    requests_start(CLOCK_MS);
    report = core_start(&measured, CLOCK_MS, restored, count);
    monitor_start(count, report);
    find_clocks();
}

static void scan(void) {
    int32_t step_ms = choose_step_ms();
    uint32_t now_ms = CLOCK_MS + (uint32_t)step_ms;
    request_t request = requests_send(&measured, now_ms, step_ms);
    inputs_t *inputs = &measured.inputs;
    inputs->reset_pressed = choose(IN_BUTTON);
    inputs->circuit = (circuit_t)choose(IN_CIRCUIT);
    pack_measure(&measured, &report->decisions);
    const controls_t controls = {
        .request = request,
        .button_down = inputs->reset_pressed,
        .circuit_open = inputs->circuit == CIRCUIT_OPEN,
    };
    core_step(now_ms);
    monitor_step(&controls, report);
    set_clocks_back(now_ms);
}

void world_step(void) {
    if (report == NULL) {
        start();
    } else {
        scan();
    }
    wipe_records();
}

void world_print_outputs(void) {
    const decisions_t *decided = &report->decisions;
    printf("%s, output %s", state_labels[report->state],
           decided->shutdown_closed ? "closed" : "open");
    for (unsigned relay = 0; relay < BMS_RELAY_COUNT; relay++) {
        if (decided->relays & (1U << relay)) {
            printf(", %s relay on", relay_names[relay]);
        }
    }
    if (decided->charger.on) {
        printf(", charger on");
    }
    for (unsigned index = 0; index < report->fault_count; index++) {
        printf(", %s latched", kind_labels[fault_table[report->faults[index].cause].kind]);
    }
    printf("\n");
}

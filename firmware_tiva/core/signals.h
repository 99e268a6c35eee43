/* What goes into the core and what comes out; see bms/core/signals.py for each field. */
#ifndef BMS_SIGNALS_H
#define BMS_SIGNALS_H

#include <stdbool.h>
#include <stdint.h>

#include "bms_config.h"

/* Python's None. */
#define BMS_NONE INT32_MIN
#define BMS_NONE_DC INT16_MIN

typedef enum { CIRCUIT_OPEN, CIRCUIT_CLOSED, CIRCUIT_UNSENSED } circuit_t;

typedef struct {
    bool answered; /* without it, the rest is left from an earlier scan */
    bool checked;
    uint8_t trouble;
    int16_t temperatures_dc[BMS_TEMPERATURE_INPUTS];
    int16_t die_dc;
    uint16_t reference_mv;
    uint16_t logic_supply_mv;
    uint16_t comparators_high;
    uint16_t comparators_low;
    int32_t module_mv;
} reading_t;

typedef struct {
    request_t request;
    bool reset_pressed;
    circuit_t circuit;
    uint8_t relays_closed;
    bool fault_line_low;
    charger_status_t charger;
    int32_t link_mv; /* the DC link, or BMS_NONE */
    int32_t charger_ma;
} inputs_t;

/* Kept from scan to scan, since the core reads the cells in place to save memory.
 * The cells of a monitor that did not answer must still hold its last good sample. */
typedef struct {
    reading_t monitors[BMS_MONITOR_COUNT];
    int32_t cells_uv[BMS_CELL_COUNT];
    uint16_t squeezed_mv[BMS_CELL_COUNT];
    int32_t current_ma; /* or BMS_NONE */
    bool current_failed;
    inputs_t inputs;
} measurements_t;

typedef struct {
    int32_t discharge_ma;
    int32_t charge_ma;
    int32_t discharge_w;
    int32_t charge_w;
} live_limits_t;

typedef struct {
    int32_t discharge_ma;
    int32_t charge_ma;
    int32_t discharge_left_ms;
    int32_t charge_left_ms;
} pulse_limits_t;

typedef struct {
    bool on;
    int32_t voltage_mv;
    int32_t current_ma;
} charger_command_t;

/* All zero is the safe state. */
typedef struct {
    uint16_t bleed_masks[BMS_MONITOR_COUNT];
    bool shutdown_closed;
    bool lamp;
    bool fan;
    uint8_t relays;
    charger_command_t charger;
    live_limits_t limits;
    pulse_limits_t pulse_limits;
    bool chain_awake;
    check_t check;
    uint16_t spared_monitors;
    uint8_t mux_position;
} decisions_t;

/* Each is BMS_NONE unless all that it covers is fresh. */
typedef struct {
    int32_t pack_mv;
    int32_t lowest_uv;
    int32_t highest_uv;
    int32_t coldest_dc;
    int32_t hottest_dc;
} summary_t;

typedef struct {
    uint8_t cause; /* cause_t */
    uint8_t state; /* state_t; it begins the freeze frame */
    uint16_t place;
    int32_t value;
    uint32_t time_ms;
    int32_t current_ma; /* this and the rest may be BMS_NONE */
    int32_t pack_mv;
    int32_t lowest_cell_mv;
    int32_t highest_cell_mv;
    int32_t hottest_dc;
} fault_t;

typedef uint64_t warnings_t; /* WARN_ bits */

/* The places that the warnings are about. Each may be BMS_NONE. */
typedef struct {
    int32_t cell;
    int32_t sensor;
} suspects_t;

/* Read cells and temperatures through the functions below, which know what is fresh. */
typedef struct {
    uint32_t time_ms;
    state_t state;
    decisions_t decisions;
    const measurements_t *measured;
    fault_t faults[BMS_KIND_COUNT];
    uint8_t fault_count;
    warnings_t warnings;
    suspects_t suspects;
    const int16_t *temperatures_dc;
    int32_t current_ma; /* or BMS_NONE */
    summary_t summary;
    int32_t balance_remaining_s;
    bool charge_complete;
    bool cells_trusted;
} report_t;

/* Indices count from 0. Each gives BMS_NONE for a value that is not fresh. */
int32_t report_cell_uv(const report_t *report, unsigned index);
int32_t report_temperature_dc(const report_t *report, unsigned index);
int32_t report_die_dc(const report_t *report, unsigned address);

#endif

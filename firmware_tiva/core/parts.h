/* The parts of the core, each the twin of the Python module of the same name. Private to it. */
#ifndef BMS_PARTS_H
#define BMS_PARTS_H

#include "integers.h"
#include "settings.h"

/* timers.c */
typedef enum { SEEN_HEALTHY, SEEN_WAITING, SEEN_DOUBTFUL, SEEN_BEYOND } seen_t;
typedef void on_expiry_t(cause_t cause, unsigned place);
void timers_clear(void);
void timers_see(cause_t cause, unsigned place, seen_t seen);
void timers_beyond_if(bool condition, cause_t cause, unsigned place);
void timers_proven(cause_t cause, unsigned place);
/* Moves the timers on, and returns the kinds of fault that were seen: bit n is kind n.
 * `late_ms` is taken off the debounce time of the causes that are shortened when late. */
uint32_t timers_advance(int32_t step_ms, int32_t late_ms, on_expiry_t *on_expiry);
bool timers_quiet(void);
/* How far the timer of a cause that has no place has run. */
int32_t timers_elapsed_ms(cause_t cause);

/* latest_readings.c */
typedef struct {
    const measurements_t *measured;
    bool complete;
    bool trusted;
    uint8_t mux_position;
    bool answered_before[BMS_MONITOR_COUNT];
    int32_t unheard_ms[BMS_MONITOR_COUNT];
    int16_t temperatures_dc[BMS_SENSOR_COUNT];
    summary_t summary;
} latest_readings_t;
void latest_readings_start(latest_readings_t *latest, const measurements_t *measured);
void latest_readings_update(latest_readings_t *latest, unsigned mux_position, int32_t step_ms);
int32_t module_excess_mv(const measurements_t *measured, unsigned address);
/* The summary to show and to record. The one to decide on may hold assumed temperatures. */
static inline summary_t measured_summary(const latest_readings_t *latest) {
    summary_t summary = latest->summary;
    if (BMS_SENSORS_IN_USE == 0) {
        summary.coldest_dc = BMS_NONE;
        summary.hottest_dc = BMS_NONE;
    }
    return summary;
}

/* protection.c */
void watch_cells(const latest_readings_t *latest);
/* True if a sensor that was read in this scan has failed or is beyond a limit. */
bool watch_temperatures(const latest_readings_t *latest, window_t window_dc);
void watch_current(int32_t current_ma);
unsigned near_limits(const summary_t *summary, window_t window_dc, int32_t current_ma);

/* taps.c */
uint32_t taps_squeezed_open(const measurements_t *measured, unsigned address, int first);
int32_t taps_behind(const measurements_t *measured, unsigned address, int index);

/* end_taps.c */
typedef enum { END_CONNECTED, END_OPEN, END_PROVEN_OPEN } end_verdict_t;
/* How one squeeze moved the cells of a monitor that are not at its ends. */
typedef struct {
    const monitor_share_t *board;
    const int32_t *normal_uv;
    const uint16_t *squeezed_mv;
    int count;
    int first;
    int32_t module_excess_mv;
    int32_t contrast_mv;
    int32_t span_mv;
    int32_t load_mv;
} inner_cells_t;
/* Where an end cell stood at the last squeeze that left no doubt. */
typedef struct {
    int32_t module_excess_mv;
    int16_t above_mean_mv;
    /* Sums over recent changes of load: of the inner cells' moves, and of the end cell's beyond. */
    int16_t load_mv;
    int16_t extra_mv;
    bool seen_healthy;
    uint8_t odd_shifts;
} end_tap_t;
inner_cells_t inner_cells(const measurements_t *measured, unsigned address, int first);
/* Notes how the cell `index`, which was not squeezed, followed a change of load. */
void end_tap_learn(end_tap_t *tap, const inner_cells_t *inner, int index);
end_verdict_t end_tap_judge(end_tap_t *tap, const inner_cells_t *inner, int index, bool suspected);

/* diagnosis.c */
void diagnosis_start(void);
typedef struct {
    bool done;              /* every monitor answered, and nothing has to be tested again */
    unsigned first_missing; /* the first monitor that did not answer; 0 if all did */
} check_outcome_t;
check_outcome_t diagnosis_watch(const latest_readings_t *latest, uint32_t spared_monitors,
                                bool output_closed, bool tripped);
void diagnosis_confirm_open(unsigned tap);
uint16_t diagnosis_broken_monitors(void);
void diagnosis_forget_breaks(void);
check_t diagnosis_check(void);
bool diagnosis_fully_checked(void);
unsigned diagnosis_flagged_cell(cause_t cause, unsigned address);
int32_t diagnosis_frozen_monitor_of(unsigned sensor);
int32_t diagnosis_tap_behind(const measurements_t *measured, unsigned cell);
int32_t wrong_supply_mv(const reading_t *reading);

/* schedule.c */
void schedule_start(void);
int32_t schedule_overdue_scans(void);
bool schedule_can_spare_a_turn(int32_t step_ms);
int32_t schedule_pass_time(int32_t step_ms, bool check_done);

/* current.c */
void current_start(void);
bool current_implausible(void);
int32_t current_read(const measurements_t *measured, int32_t pack_mv, bool relays_open,
                     bool may_be_missing);
int32_t current_last_ma(void);

/* evidence.c */
fault_t fault_with_evidence(cause_t cause, unsigned place, const latest_readings_t *latest,
                            const report_t *report);

/* relays.c */
void relays_start(void);
void relays_pass_time(int32_t step_ms);
bool relays_settled_open(void);
void relays_watch(state_t state, int32_t state_ms, const inputs_t *inputs, int32_t pack_mv);
bool relays_precharged(void);
bool relays_may_be_welded(void);
unsigned relays_try_to_start(bool charging);
uint8_t relays_command(state_t state, int32_t state_ms);

/* resistance.c */
int32_t conductance(int32_t coldest_dc);
int32_t discharge_conductance(int32_t resting_uv, int32_t coldest_dc);
int32_t extra_ma(int32_t room_uv, int32_t siemens_tenths);
int32_t drop_uv(int32_t current_ma, int32_t siemens_tenths);

/* spike_filter.c */
typedef struct {
    int32_t value_dc;  /* BMS_NONE before the first reading */
    int32_t jumped_ms; /* BMS_NONE while the reading stays near the value */
} spike_filter_t;
void spike_filter_start(spike_filter_t *filter);
int32_t spike_filter_update(spike_filter_t *filter, int32_t reading_dc, int32_t step_ms);

/* pulse.c */
int32_t pulse_left_ms(bool *used_up, const rating_t *rating, int32_t timer_ms);

/* limits.c */
typedef struct {
    spike_filter_t coldest;
    spike_filter_t hottest;
    bool discharge_pulse_used_up;
    bool charge_pulse_used_up;
    int32_t unloaded_uv; /* or BMS_NONE */
    int32_t last_to_floor_ma;
    int32_t last_to_ceiling_ma;
    live_limits_t continuous;
    pulse_limits_t pulse;
} limits_t;
void limits_start(limits_t *limits);
void limits_update(limits_t *limits, const summary_t *summary, int32_t current_ma, int32_t step_ms,
                   int32_t lost_cells);

/* departures.c */
typedef struct {
    int32_t margin;
    int32_t for_load;
    bool may_flag;
    int32_t low_knee;
    int32_t high_knee;
    bool rising_only;
    bool loaded;
} tolerance_t;
typedef struct {
    int16_t *averages;
    int8_t *counts;
    unsigned channels;
    bool ends_at_peak;
    bool started;
    int32_t typical_average;
    int32_t typical;
    int32_t typical_change;
} departures_t;
/* Room for a value of each cell or sensor, which is too much for the stack. It keeps nothing from
 * one comparison to the next. */
#define MOST_CHANNELS (BMS_CELL_COUNT > BMS_SENSOR_COUNT ? BMS_CELL_COUNT : BMS_SENSOR_COUNT)
extern int16_t channel_scratch[MOST_CHANNELS];
/* The mean without the lowest and the highest value, which one failure would spoil. */
int32_t typical(const int16_t *values, unsigned count);
/* How far an average moves in this time, when the value differs from it by `change`. */
int32_t follow(int32_t change, int32_t elapsed_ms);
void departures_compare(departures_t *set, const int16_t *values, const tolerance_t *tolerance,
                        int32_t elapsed_ms);
/* The number, from 1, of the first channel that has this count; or BMS_NONE. */
int32_t departures_first(const departures_t *set, int32_t count);

/* trends.c */
void trends_start(void);
void trends_update(const latest_readings_t *latest, int32_t current_ma, int32_t step_ms,
                   bool charging, bool tripped);
unsigned trends_warnings(void);
suspects_t trends_suspects(void);
int32_t trends_lowest_sound_uv(const latest_readings_t *latest);

/* parallel_groups.c */
typedef struct {
    int32_t lost_cells; /* of the group that has lost most */
    int32_t weakest;    /* that group's cell number, or BMS_NONE */
} loss_t;
void parallel_groups_start(void);
void parallel_groups_relearn(void);
void parallel_groups_update(const latest_readings_t *latest, int32_t step_ms, loss_t *loss);

/* charging.c */
unsigned temperature_bar(const summary_t *summary);
void charging_start(int32_t lowest_uv);
unsigned charging_overrun(void);
int32_t charging_without_drift_ma(int32_t charging_ma);
bool charging_full(void);
charger_command_t charging_command(const summary_t *summary, int32_t charging_ma, int32_t limit_ma,
                                   int32_t step_ms);

/* balancer.c */
typedef struct {
    int32_t excess_s[BMS_CELL_COUNT];
    uint16_t masks[BMS_MONITOR_COUNT];
    int32_t last_lowest_uv;
    int32_t remaining_s;
    bool judged;
} balancer_t;
/* The charge of a cell that rests at this voltage, in hundredths of a percent. */
int32_t charge_bp(int32_t voltage_uv);
/* `lowest_uv` is 0 unless the pack is rested. Bit n of `paused` stops board n. */
void balancer_plan(balancer_t *balancer, const int32_t *cells_uv, int32_t lowest_uv,
                   int32_t elapsed_s, uint32_t paused);

/* bleeding.c */
void bleeding_start(void);
void bleeding_masks(const latest_readings_t *latest, int32_t current_ma, bool allowed,
                    int32_t step_ms, uint16_t *masks);
int32_t bleeding_remaining_s(void);
bool bleeding_balanced(void);

/* sequence.c */
typedef struct {
    const inputs_t *inputs;
    uint8_t fault_count;
    bool taps_untested;
    bool healthy;
    bool quiet;
    bool idle;
    bool charged;
    bool charge_barred;
    unsigned temperature_bar;
    unsigned charge_overrun;
} situation_t;
typedef struct {
    state_t state;
    int32_t state_ms;
    int32_t idle_ms;
    int32_t reset_refused_ms;
    request_t granted;
    unsigned refusal;
    unsigned waiting_for;
    request_t last_request;
    uint8_t retest_scans;
    uint8_t faults_at_press;
    bool armed;
    bool reset_was_up;
    bool charge_complete;
} sequence_t;
#define EVENT_NONE ((event_t)0)
void sequence_pass_time(sequence_t *sequence, int32_t step_ms);
event_t sequence_advance(sequence_t *sequence, const situation_t *now);

#endif

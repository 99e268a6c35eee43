/* Early signs of a failing cell, while all its readings are still within their limits. */
#include "parts.h"

static int16_t cell_averages[BMS_CELL_COUNT];
static int8_t cell_counts[BMS_CELL_COUNT];
static int16_t sensor_averages[BMS_SENSOR_COUNT];
static int8_t sensor_counts[BMS_SENSOR_COUNT];

static struct {
    departures_t cells;
    departures_t sensors;
    int32_t elapsed_ms;
    /* Averages of the current, of its magnitude, and of the warming that it can cause. */
    int32_t mean_ma;
    int32_t load_ma;
    int32_t heat;
    int32_t steady_ma;   /* the current since its last change */
    int32_t settling;    /* comparisons until that counts as steady */
    int32_t pack_climbs; /* comparisons, up to BMS_CONFIRMATIONS */
    int32_t far_below;   /* likewise */
    int32_t lowest_cell;
    unsigned warnings;
    suspects_t suspects;
} trends;

void trends_start(void) {
    __builtin_memset(&trends, 0, sizeof trends);
    __builtin_memset(cell_counts, 0, sizeof cell_counts);
    __builtin_memset(sensor_counts, 0, sizeof sensor_counts);
    trends.cells.channels = BMS_CELL_COUNT;
    trends.cells.averages = cell_averages;
    trends.cells.counts = cell_counts;
    trends.sensors.channels = BMS_SENSORS_IN_USE;
    trends.sensors.averages = sensor_averages;
    trends.sensors.counts = sensor_counts;
    trends.sensors.ends_at_peak = true;
    trends.suspects = (suspects_t){BMS_NONE, BMS_NONE};
}

unsigned trends_warnings(void) {
    return trends.warnings;
}

suspects_t trends_suspects(void) {
    return trends.suspects;
}

/* The comparisons in a row that have seen a sign, up to BMS_CONFIRMATIONS. */
static int32_t counted(int32_t count, bool seen, bool may_flag) {
    if (!seen) {
        return 0;
    }
    return may_flag ? smaller(count + 1, BMS_CONFIRMATIONS) : count;
}

static bool is_far_below(int32_t cell_uv) {
    int32_t typical_uv = trends.cells.typical * BMS_UV_PER_COUNT;
    cell_uv += BMS_FAR_BELOW_DOUBT_UV;
    if (cell_uv >= typical_uv) {
        return false;
    }
    return charge_bp(typical_uv) - charge_bp(cell_uv) > BMS_FAR_BELOW_BP;
}

int32_t trends_lowest_sound_uv(const latest_readings_t *latest) {
    int32_t lowest_uv = latest->summary.highest_uv;
    for (unsigned index = 0; index < BMS_CELL_COUNT; index++) {
        int32_t cell_uv = latest->measured->cells_uv[index];
        if (cell_uv < lowest_uv && cell_counts[index] >= 0 && !is_far_below(cell_uv)) {
            lowest_uv = cell_uv;
        }
    }
    return lowest_uv;
}

static void average_in(int32_t *average, int32_t value) {
    *average = towards(*average, value, follow(value - *average, trends.elapsed_ms));
}

/* Moves the averages of the current on, and returns the load that may still show. */
static int32_t follow_current(int32_t current_ma) {
    int32_t heating_ma = settings.discharge.continuous_ma; /* an unknown current may be anything */
    if (current_ma == BMS_NONE) {
        current_ma = settings.capacity_mah;
    } else {
        heating_ma = magnitude(current_ma);
    }
    current_ma = clamp(current_ma, -BMS_MOST_LOAD_MA, BMS_MOST_LOAD_MA);
    if (magnitude(current_ma - trends.steady_ma) > settings.drift_ma) {
        trends.steady_ma = current_ma;
        trends.settling = BMS_CONFIRMATIONS + 1;
    }
    average_in(&trends.mean_ma, current_ma);
    average_in(&trends.load_ma, magnitude(current_ma));
    int32_t tenths = smaller(heating_ma * 10 / settings.warming_ma, BMS_MOST_HEAT_DC);
    int32_t heat_dc = smaller(tenths * tenths / 10, BMS_MOST_HEAT_DC);
    average_in(&trends.heat, heat_dc * BMS_COUNTS_PER_DC);
    return larger(magnitude(current_ma), trends.load_ma);
}

static void compare_cells(const int32_t *cells_uv, bool charging, bool may_flag) {
    int32_t slow_ma = settings.capacity_mah / BMS_SLOW_RATE_PARTS;
    bool emptying = trends.mean_ma > slow_ma;
    bool filling = trends.mean_ma < -slow_ma;
    const tolerance_t tolerance = {
        .margin = BMS_CELL_MARGIN_UV / BMS_UV_PER_COUNT,
        .for_load =
            trends.load_ma * (BMS_DRIFT_AT_1C_UV / BMS_UV_PER_COUNT) / settings.capacity_mah,
        .may_flag = may_flag,
        .low_knee = emptying ? settings.knees_uv.low / BMS_UV_PER_COUNT : -BMS_NO_KNEE,
        .high_knee = filling ? settings.knees_uv.high / BMS_UV_PER_COUNT : BMS_NO_KNEE,
        .rising_only = charging && filling,
        .loaded =
            settings.has_current_sensor && magnitude(trends.steady_ma) > 2 * settings.drift_ma,
    };
    int16_t *values = channel_scratch;
    for (unsigned index = 0; index < BMS_CELL_COUNT; index++) {
        values[index] = (int16_t)(cells_uv[index] / BMS_UV_PER_COUNT);
    }
    /* Once a new current is steady the averages catch up, so that its step widens no margin. */
    int32_t elapsed_ms = trends.settling == 1 ? BMS_AVERAGE_MS : trends.elapsed_ms;
    trends.settling = larger(trends.settling - 1, 0);
    departures_compare(&trends.cells, values, &tolerance, elapsed_ms);
}

static void compare_sensors(const int16_t *temperatures_dc, bool may_flag) {
    const tolerance_t tolerance = {
        .margin = BMS_TEMPERATURE_MARGIN_DC * BMS_COUNTS_PER_DC,
        .for_load = trends.heat,
        .may_flag = may_flag,
        .low_knee = -BMS_NO_KNEE,
        .high_knee = BMS_NO_KNEE,
    };
    int16_t *values = channel_scratch;
    unsigned channel = 0;
    for (unsigned index = 0; index < BMS_SENSOR_COUNT; index++) {
        if (sensor_in_use(index)) {
            values[channel++] = (int16_t)(temperatures_dc[index] * BMS_COUNTS_PER_DC);
        }
    }
    departures_compare(&trends.sensors, values, &tolerance, trends.elapsed_ms);
    bool warm = trends.sensors.typical > BMS_WARM_PACK_DC * BMS_COUNTS_PER_DC;
    bool climbs = warm && trends.sensors.typical_change > tolerance.margin + trends.heat;
    trends.pack_climbs = counted(trends.pack_climbs, climbs, may_flag);
}

static void watch_lowest(const latest_readings_t *latest, int32_t sag_uv, bool may_flag) {
    int32_t lowest_uv = latest->summary.lowest_uv;
    bool seen;
    if (trends.far_below == BMS_CONFIRMATIONS) {
        /* No load ends the warning, and neither does noise around the threshold. */
        seen = is_far_below(lowest_uv - BMS_FAR_BELOW_DOUBT_UV / 2);
    } else {
        int32_t swing_uv =
            BMS_MOST_RESPONSE * magnitude(trends.cells.typical_change) * BMS_UV_PER_COUNT;
        seen = is_far_below(lowest_uv + larger(sag_uv, swing_uv));
    }
    trends.far_below = counted(trends.far_below, seen, may_flag);
    trends.lowest_cell = 1;
    while (trends.lowest_cell < BMS_CELL_COUNT &&
           latest->measured->cells_uv[trends.lowest_cell - 1] != lowest_uv) {
        trends.lowest_cell++;
    }
}

/* Raises a warning if it has a cell, which becomes the suspect. */
static void warn_of_cell(unsigned warning, int32_t cell) {
    if (cell != BMS_NONE) {
        trends.warnings |= warning;
        trends.suspects.cell = cell;
    }
}

/* The number of the sensor that is this one among those in use. It passes BMS_NONE on. */
static int32_t sensor_of_channel(int32_t channel) {
    int32_t sensor = channel;
    for (int32_t index = 0; BMS_SENSORS_MAPPED && index < sensor; index++) {
        sensor += sensor_in_use((unsigned)index) ? 0 : 1;
    }
    return sensor;
}

static void name_signs(void) {
    trends.warnings = 0;
    trends.suspects.cell = BMS_NONE;
    /* From the last warning to the first, whose cell is the one to name. */
    bool far_below = trends.far_below == BMS_CONFIRMATIONS;
    warn_of_cell(WARN_CELL_FAR_BELOW, far_below ? trends.lowest_cell : BMS_NONE);
    warn_of_cell(WARN_SPREAD_GROWING, departures_first(&trends.cells, BMS_CONFIRMATIONS));
    warn_of_cell(WARN_CELL_FALLING, departures_first(&trends.cells, -BMS_CONFIRMATIONS));
    trends.suspects.sensor =
        sensor_of_channel(departures_first(&trends.sensors, BMS_CONFIRMATIONS));
    if (trends.suspects.sensor != BMS_NONE || trends.pack_climbs == BMS_CONFIRMATIONS) {
        trends.warnings |= WARN_TEMPERATURE_CLIMBING;
    }
}

void trends_update(const latest_readings_t *latest, int32_t current_ma, int32_t step_ms,
                   bool charging, bool tripped) {
    trends.elapsed_ms = older_ms(trends.elapsed_ms, step_ms);
    if (trends.elapsed_ms < BMS_COMPARE_EVERY_MS || !latest->trusted) {
        return;
    }
    int32_t load_ma = follow_current(current_ma);
    compare_cells(latest->measured->cells_uv, charging, !tripped);
    if (latest->summary.coldest_dc != BMS_NONE) {
        if (BMS_SENSORS_IN_USE > 0) {
            compare_sensors(latest->temperatures_dc, !tripped);
        }
        int32_t sag_uv = 2 * drop_uv(load_ma, conductance(latest->summary.coldest_dc));
        watch_lowest(latest, sag_uv, !tripped);
    }
    trends.elapsed_ms = 0;
    name_signs();
}

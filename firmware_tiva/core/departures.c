/* Finding a cell or a sensor that moves away from the others. */
#include "parts.h"

int16_t channel_scratch[MOST_CHANNELS];

int32_t typical(const int16_t *values, unsigned count) {
    int32_t sum = 0;
    int32_t lowest = INT16_MAX;
    int32_t highest = INT16_MIN;
    for (unsigned index = 0; index < count; index++) {
        sum += values[index];
        lowest = smaller(lowest, values[index]);
        highest = larger(highest, values[index]);
    }
    return (sum - lowest - highest) / (int32_t)(count - 2);
}

/* The value that would be at this index if they were sorted. Bisection needs no copy of them. */
static int32_t ranked(const int16_t *values, unsigned count, unsigned rank) {
    int32_t lowest = INT16_MAX;
    int32_t highest = INT16_MIN;
    for (unsigned index = 0; index < count; index++) {
        lowest = smaller(lowest, values[index]);
        highest = larger(highest, values[index]);
    }
    while (lowest < highest) {
        int16_t middle = (int16_t)(lowest + (highest - lowest) / 2);
        unsigned not_above = 0;
        for (unsigned index = 0; index < count; index++) {
            not_above += values[index] <= middle;
        }
        if (not_above > rank) {
            highest = middle;
        } else {
            lowest = middle + 1;
        }
    }
    return lowest;
}

int32_t follow(int32_t change, int32_t elapsed_ms) {
    int32_t parts = smaller(elapsed_ms, BMS_AVERAGE_MS) * BMS_AVERAGE_PARTS / BMS_AVERAGE_MS;
    int32_t rounding = sign_of(change) * BMS_AVERAGE_PARTS / 2;
    return (change * parts + rounding) / BMS_AVERAGE_PARTS;
}

int32_t departures_first(const departures_t *set, int32_t count) {
    for (unsigned index = 0; index < set->channels; index++) {
        if (set->counts[index] == count) {
            return (int32_t)index + 1;
        }
    }
    return BMS_NONE;
}

static void move_average(departures_t *set, unsigned index, int32_t step) {
    set->averages[index] = (int16_t)clamp(set->averages[index] + step, -BMS_NO_KNEE, BMS_NO_KNEE);
}

/* What to add to the count of a channel that has not departed yet. */
static int32_t verdict(const departures_t *set, unsigned index, int32_t value,
                       const tolerance_t *tolerance) {
    int32_t average = set->averages[index];
    int32_t change = value - average;
    int32_t explained = BMS_MOST_RESPONSE * set->typical_change;
    int32_t allowed = tolerance->margin + tolerance->for_load;
    int32_t direction;
    /* A channel that moves towards the others is no danger. */
    if (value < set->typical - tolerance->margin && change < smaller(explained, 0) - allowed) {
        direction = average >= tolerance->low_knee ? -1 : 0;
    } else if (value > set->typical + tolerance->margin &&
               change > larger(explained, 0) + allowed) {
        direction = average <= tolerance->high_knee ? 1 : 0;
    } else {
        return -sign_of(set->counts[index]);
    }
    if (direction == 0) {
        return -set->counts[index];
    }
    if (!tolerance->may_flag) {
        return direction - set->counts[index];
    }
    return direction;
}

static void watch_return(departures_t *set, unsigned index, int16_t value,
                         const tolerance_t *tolerance, int32_t typical_step) {
    int32_t margin = tolerance->margin;
    int32_t direction = sign_of(set->counts[index]);
    int32_t change = value - set->averages[index];
    bool returned = direction * (value - set->typical) < margin / 2;
    if (direction == 1 && set->ends_at_peak) {
        returned = returned || change < -margin;
        move_average(set, index, larger(change, 0));
    } else {
        /* Only a calm pack shows it, since a load moves each cell by a different amount. */
        bool back_in_place = direction * (change - set->typical_change) < margin / 2;
        bool calm = !tolerance->loaded && magnitude(set->typical_change) < margin;
        returned = calm && (returned || back_in_place);
        move_average(set, index, typical_step);
    }
    if (returned) {
        set->counts[index] = 0;
        set->averages[index] = value;
    }
}

void departures_compare(departures_t *set, const int16_t *values, const tolerance_t *tolerance,
                        int32_t elapsed_ms) {
    /* The median, on the safe side, so that up to half of the channels may fail together. */
    unsigned middle = set->ends_at_peak ? (set->channels - 1) / 2 : set->channels / 2;
    set->typical = ranked(values, set->channels, middle);
    if (!set->started) {
        set->started = true;
        __builtin_memcpy(set->averages, values, set->channels * sizeof values[0]);
        set->typical_average = set->typical;
    }
    set->typical_change = set->typical - set->typical_average;
    int32_t typical_step = follow(set->typical_change, elapsed_ms);
    set->typical_average = towards(set->typical_average, set->typical, typical_step);
    for (unsigned index = 0; index < set->channels; index++) {
        int8_t *count = &set->counts[index];
        if (magnitude(*count) == BMS_CONFIRMATIONS) {
            watch_return(set, index, values[index], tolerance, typical_step);
            continue;
        }
        *count = (int8_t)(*count + verdict(set, index, values[index], tolerance));
        int32_t step = typical_step; /* a suspect keeps its old place among the others */
        if (*count == 0) {
            step = follow(values[index] - set->averages[index], elapsed_ms);
            if (tolerance->rising_only) {
                step = larger(step, smaller(BMS_MOST_RESPONSE * typical_step, 0));
            }
        }
        move_average(set, index, step);
    }
}

/* Finding an open sense wire at a monitor's top or bottom tap, where diodes hold the input. */
#include "parts.h"

/* Learning never gets this far. The limit lets the proof see that a product fits 32 bits. */
#define MOST_EXTRA_MV (5 * BMS_REMEMBERED_LOAD_MV)

static int32_t fall_mv(const inner_cells_t *inner, int index) {
    return inner->normal_uv[index] / 1000 - inner->squeezed_mv[index];
}

/* The sum of the cells that share a wire with this one. One beyond a busbar does not. */
static int32_t neighbours_mv(const inner_cells_t *inner, int index) {
    int32_t sum_mv = 0;
    if (index > 0 && !busbar_below(inner->board, (unsigned)index)) {
        sum_mv += inner->squeezed_mv[index - 1];
    }
    if (index < inner->count - 1 && !busbar_below(inner->board, (unsigned)index + 1)) {
        sum_mv += inner->squeezed_mv[index + 1];
    }
    return sum_mv;
}

/* The squeezed voltages whose resistor drops lower this reading; negative if they lift. */
static int32_t weight_mv(const inner_cells_t *inner, int index) {
    if (index % 2 == inner->first) {
        return 2 * inner->squeezed_mv[index];
    }
    return -neighbours_mv(inner, index);
}

/* The drop in one input resistor of a squeezed cell that reads this much. */
static int32_t resistor_drop_mv(const inner_cells_t *inner, int32_t squeezed_mv) {
    return inner->contrast_mv * squeezed_mv / inner->span_mv;
}

typedef struct {
    int32_t fall_mv;
    int32_t weight_mv;
} means_t;

/* Over every second inner cell from `start` on. Calls would double the time that it takes. */
__attribute__((flatten)) static means_t means(const inner_cells_t *inner, int start) {
    means_t sums = {0};
    for (int index = start; index < inner->count - 1; index += 2) {
        sums.fall_mv += fall_mv(inner, index);
        sums.weight_mv += weight_mv(inner, index);
    }
    int count = (inner->count - start) / 2;
    return (means_t){sums.fall_mv / count, sums.weight_mv / count};
}

inner_cells_t inner_cells(const measurements_t *measured, unsigned address, int first) {
    const monitor_share_t *board = &settings.boards[address];
    inner_cells_t inner = {
        .board = board,
        .normal_uv = &measured->cells_uv[board->first_cell],
        .squeezed_mv = &measured->squeezed_mv[board->first_cell],
        .count = board->cells,
        .first = first,
        .module_excess_mv = module_excess_mv(measured, address),
    };
    means_t loaded = means(&inner, 2 - first);
    means_t other = means(&inner, 1 + first);
    inner.contrast_mv = loaded.fall_mv - other.fall_mv;
    inner.span_mv = larger(loaded.weight_mv - other.weight_mv, BMS_LEAST_SPAN_MV);
    inner.load_mv = loaded.fall_mv - resistor_drop_mv(&inner, loaded.weight_mv);
    return inner;
}

/* The most by which an inner cell strays from the others. */
static int32_t scatter_mv(const inner_cells_t *inner) {
    int32_t most_mv = 0;
    for (int index = 1; index < inner->count - 1; index++) {
        int32_t expected_mv = inner->load_mv + resistor_drop_mv(inner, weight_mv(inner, index));
        most_mv = larger(most_mv, magnitude(fall_mv(inner, index) - expected_mv));
    }
    return most_mv;
}

/* How far an end cell's fall lies above the healthy band, or (negative) below it.
 * `by_load_mv` is how much further than the inner cells the load is known to have moved it. */
static int32_t stray_mv(const inner_cells_t *inner, int index, int32_t by_load_mv) {
    int32_t drop_mv = resistor_drop_mv(inner, inner->squeezed_mv[index]);
    int32_t tolerance_mv = larger(drop_mv / 2, BMS_SHIFT_NOISE_MV);
    /* Behind large input resistors, a healthy tap's diodes take part of the outer one's drop. */
    int32_t least_mv = smaller(2 * drop_mv - tolerance_mv, drop_mv + BMS_DIODE_STEP_MV);
    int32_t most_mv = 2 * drop_mv + tolerance_mv;
    int32_t own_mv = fall_mv(inner, index) - inner->load_mv - by_load_mv;
    return own_mv - clamp(own_mv, least_mv, most_mv);
}

/* How much of a stray neither noise nor a change of load explains; zero or less if none. */
static int32_t unexplained_mv(const inner_cells_t *inner, int32_t stray) {
    if (stray == 0) {
        return 0;
    }
    int32_t load_mv = magnitude(inner->load_mv);
    bool with_the_load = sign_of(stray) == sign_of(inner->load_mv);
    int32_t by_load_mv = with_the_load ? 2 * load_mv : load_mv / 2;
    return magnitude(stray) - by_load_mv - 2 * scatter_mv(inner);
}

static int32_t above_mean_mv(const inner_cells_t *inner, int index) {
    int32_t sum_uv = 0;
    for (int cell = 0; cell < inner->count; cell++) {
        sum_uv += inner->normal_uv[cell];
    }
    return inner->normal_uv[index] / 1000 - sum_uv / inner->count / 1000;
}

/* Whether the input resistors are so small that only the first squeeze shows a break. */
static bool shift_is_faint(const inner_cells_t *inner, int index) {
    return resistor_drop_mv(inner, inner->squeezed_mv[index]) < BMS_CLEAR_DROP_MV;
}

/* How much of a stray the cell's learnt resistance leaves unexplained; 0 if not learnt. */
static int32_t despite_load_mv(const end_tap_t *tap, const inner_cells_t *inner, int index) {
    if (tap->load_mv == 0) {
        return 0;
    }
    int32_t extra_mv = clamp(tap->extra_mv, -MOST_EXTRA_MV, MOST_EXTRA_MV);
    int32_t by_load_mv = extra_mv * inner->load_mv / tap->load_mv;
    int32_t doubt_mv = magnitude(inner->load_mv) / 8 + 2 * scatter_mv(inner);
    return magnitude(stray_mv(inner, index, by_load_mv)) - doubt_mv;
}

void end_tap_learn(end_tap_t *tap, const inner_cells_t *inner, int index) {
    int32_t load_mv = magnitude(inner->load_mv);
    if (load_mv < BMS_LEARNING_LOAD_MV || load_mv > BMS_REMEMBERED_LOAD_MV) {
        return;
    }
    int32_t neighbour_mv = neighbours_mv(inner, index);
    int32_t extra_mv =
        fall_mv(inner, index) - inner->load_mv + resistor_drop_mv(inner, neighbour_mv);
    extra_mv *= sign_of(inner->load_mv);
    if (tap->load_mv > BMS_REMEMBERED_LOAD_MV) {
        tap->load_mv /= 2;
        tap->extra_mv /= 2;
    }
    tap->load_mv = (int16_t)(tap->load_mv + load_mv);
    tap->extra_mv = (int16_t)(tap->extra_mv + clamp(extra_mv, -load_mv, 2 * load_mv));
}

end_verdict_t end_tap_judge(end_tap_t *tap, const inner_cells_t *inner, int index, bool suspected) {
    int32_t level_mv = above_mean_mv(inner, index);
    int32_t stray = stray_mv(inner, index, 0);
    bool steady = magnitude(inner->load_mv) <= BMS_STEADY_LOAD_MV;
    bool sunk = tap->seen_healthy && tap->above_mean_mv - level_mv > BMS_SUNK_MV;
    /* Only a step of the module channel counts, since its own error may be 0.65 V. */
    int32_t hidden_mv = inner->module_excess_mv - tap->module_excess_mv;
    bool hidden = hidden_mv > BMS_SUNK_MV;
    bool held_by_diode = steady && sunk && hidden && hidden_mv < BMS_MOST_DIODE_MV;
    if (held_by_diode && !suspected && shift_is_faint(inner, index)) {
        return END_PROVEN_OPEN;
    }
    if (stray == 0 && steady && !suspected) {
        tap->seen_healthy = true;
        tap->above_mean_mv = (int16_t)level_mv;
        tap->module_excess_mv = inner->module_excess_mv;
        tap->odd_shifts = 0;
        return END_CONNECTED;
    }
    int32_t unexplained = unexplained_mv(inner, stray);
    bool odd = unexplained > 0;
    tap->odd_shifts = odd ? (uint8_t)smaller(tap->odd_shifts + 1, BMS_ODD_SHIFTS_IN_A_ROW) : 0;
    if (!tap->seen_healthy) {   /* it may have been open since power-up */
        if (odd && suspected) { /* starting the chain has used up the debounce time */
            return END_PROVEN_OPEN;
        }
        return odd ? END_OPEN : END_CONNECTED;
    }
    int32_t despite_load = despite_load_mv(tap, inner, index);
    if ((odd || despite_load > 0) && sunk && hidden && !suspected) {
        return END_PROVEN_OPEN;
    }
    /* The module is sampled after the cells, so a changing load spoils that comparison. */
    if (suspected && (odd || (sunk && (hidden || !steady)))) {
        return END_OPEN;
    }
    /* A slightly odd shift alone may be noise on this one cell. */
    bool stepped = larger(unexplained, despite_load) > BMS_DIODE_STEP_MV;
    if (stepped || tap->odd_shifts == BMS_ODD_SHIFTS_IN_A_ROW) {
        return END_OPEN;
    }
    return END_CONNECTED;
}

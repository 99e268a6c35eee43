/* Finding an open sense wire on one monitor. Its tap n lies above its first n cells. */
#include "parts.h"

/* Whether a squeeze left less than half of the cell's voltage, or of the lowest allowed. */
static bool collapsed(int32_t squeezed_mv, int32_t normal_uv) {
    return 2 * squeezed_mv * 1000 < larger(normal_uv, settings.cell_uv.low);
}

/* The tap to blame when no neighbour tells: at a busbar, below the first cell, or above. */
static int outer_tap(const monitor_share_t *board, int index) {
    if (busbar_below(board, (unsigned)index + 1)) {
        return index + 1;
    }
    return index == 0 || busbar_below(board, (unsigned)index) ? index : index + 1;
}

/* The mean without the lowest and the highest cell, which one open tap would spoil. */
static int32_t typical_uv(const int32_t *cells_uv, int count) {
    int32_t sum_uv = 0;
    int32_t lowest_uv = INT32_MAX;
    int32_t highest_uv = INT32_MIN;
    for (int index = 0; index < count; index++) {
        sum_uv += cells_uv[index];
        lowest_uv = smaller(lowest_uv, cells_uv[index]);
        highest_uv = larger(highest_uv, cells_uv[index]);
    }
    return (sum_uv - lowest_uv - highest_uv) / (count - 2);
}

/* Whether the module's own wire sees a cell's worth of voltage that the taps do not. */
static bool voltage_is_hidden(const measurements_t *measured, unsigned address) {
    return module_excess_mv(measured, address) > settings.cell_uv.low / 2000;
}

static int32_t rise_uv(const int32_t *normal_uv, const uint16_t *squeezed_mv, int count,
                       int index) {
    if (index < 0 || index >= count) {
        return 0;
    }
    int32_t healthy_uv =
        normal_uv[index] + normal_uv[index] / 1000 * settings.squeeze_rise_permille;
    /* The first term once an earlier squeeze has left the capacitor charged. */
    return larger(normal_uv[index] - typical_uv(normal_uv, count),
                  squeezed_mv[index] * 1000 - healthy_uv);
}

uint32_t taps_squeezed_open(const measurements_t *measured, unsigned address, int first) {
    const monitor_share_t *board = &settings.boards[address];
    const int32_t *normal_uv = &measured->cells_uv[board->first_cell];
    const uint16_t *squeezed_mv = &measured->squeezed_mv[board->first_cell];
    uint32_t taps = 0;
    for (int index = first; index < board->cells; index += 2) {
        if (!collapsed(squeezed_mv[index], normal_uv[index])) {
            continue;
        }
        int32_t below_uv = rise_uv(normal_uv, squeezed_mv, board->cells, index - 1);
        int32_t above_uv = rise_uv(normal_uv, squeezed_mv, board->cells, index + 1);
        if (larger(below_uv, above_uv) > BMS_APART_UV) {
            taps |= 1U << (above_uv >= below_uv ? index + 1 : index);
        } else if (normal_uv[index] >= settings.cell_uv.low ||
                   voltage_is_hidden(measured, address)) {
            taps |= 1U << outer_tap(board, index);
        }
    }
    return taps;
}

int32_t taps_behind(const measurements_t *measured, unsigned address, int index) {
    const monitor_share_t *board = &settings.boards[address];
    const int32_t *cells_uv = &measured->cells_uv[board->first_cell];
    int32_t usual_uv = typical_uv(cells_uv, board->cells);
    int32_t own_uv = cells_uv[index] - usual_uv;
    for (int other = index + 1; other >= index - 1; other -= 2) {
        if (other >= 0 && other < board->cells) {
            int32_t other_uv = cells_uv[other] - usual_uv;
            if (smaller(own_uv, other_uv) < -BMS_APART_UV &&
                larger(own_uv, other_uv) > BMS_APART_UV) {
                return larger(index, other);
            }
        }
    }
    bool at_an_end = index == 0 || index == board->cells - 1;
    bool at_a_busbar =
        busbar_below(board, (unsigned)index) || busbar_below(board, (unsigned)index + 1);
    if ((at_an_end || at_a_busbar) && own_uv < -BMS_APART_UV &&
        voltage_is_hidden(measured, address)) {
        return outer_tap(board, index);
    }
    return BMS_NONE;
}

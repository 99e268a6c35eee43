/* Finding a group of parallel cells that has lost one, by the step in its own resistance. */
#include "parts.h"

#define CAN_SEE_A_LOSS (BMS_PARALLEL >= 2 && BMS_PARALLEL <= BMS_MOST_IN_PARALLEL)

#if CAN_SEE_A_LOSS

typedef struct {
    int16_t before; /* its voltage at the last look */
    int16_t ratio_permille;
    uint8_t votes; /* steps that showed a loss, less those that did not */
    uint8_t lost_cells;
} group_t;

static group_t groups[BMS_CELL_COUNT];
static bool looked;
static int32_t steps; /* up to BMS_RATIO_MEMORY_STEPS */
static int32_t elapsed_ms;
static int32_t doubt_ms;

void parallel_groups_start(void) {
    __builtin_memset(groups, 0, sizeof groups);
}

void parallel_groups_relearn(void) {
    looked = false;
    steps = 0;
    elapsed_ms = 0;
    doubt_ms = 0;
}

/* Lets the doubt grow with time, as far as the spread of temperatures could explain. */
static void grow_doubt(int32_t spread_dc) {
    int32_t most_permille = BMS_DOUBT_PERMILLE_PER_DC * (spread_dc + BMS_UNSEEN_SPREAD_DC);
    int32_t most_ms = smaller(most_permille, BMS_MOST_DOUBT_PERMILLE) * BMS_DOUBT_MS_PER_PERMILLE;
    doubt_ms = larger(doubt_ms, smaller(doubt_ms + elapsed_ms, most_ms));
}

/* Notes one more lost cell, and expects the group's resistance to be as much higher. */
static void count_loss(unsigned index, loss_t *loss) {
    group_t *group = &groups[index];
    group->votes = 0;
    if (group->lost_cells < BMS_PARALLEL - 1) {
        int32_t left = BMS_PARALLEL - group->lost_cells;
        int32_t raised_permille = group->ratio_permille * left / (left - 1);
        group->ratio_permille = (int16_t)smaller(raised_permille, BMS_MOST_RATIO_PERMILLE);
        group->lost_cells++;
    }
    if (group->lost_cells > loss->lost_cells) {
        loss->lost_cells = group->lost_cells;
        loss->weakest = (int32_t)index + 1;
    }
}

static void judge(unsigned index, int32_t ratio_permille, loss_t *loss) {
    group_t *group = &groups[index];
    if (steps == 1) {
        group->ratio_permille = (int16_t)larger(ratio_permille, BMS_LEAST_RATIO_PERMILLE);
        group->votes = 0;
    }
    if (ratio_permille < BMS_LEAST_RATIO_PERMILLE) {
        return;
    }
    /* Halfway to what a lost cell adds. */
    int32_t rise_permille = 500 / (BMS_PARALLEL - 1) + doubt_ms / BMS_DOUBT_MS_PER_PERMILLE;
    bool risen = ratio_permille > group->ratio_permille * (1000 + rise_permille) / 1000;
    if (risen && steps > BMS_LEARNING_STEPS) {
        group->votes++;
    } else {
        group->votes = (uint8_t)larger(group->votes - 1, 0);
        if (group->votes == 0) {
            int32_t learnt = (ratio_permille - group->ratio_permille) / steps;
            group->ratio_permille = (int16_t)(group->ratio_permille + learnt);
        }
    }
    if (group->votes == BMS_VOTES_FOR_A_LOSS) {
        count_loss(index, loss);
    }
}

void parallel_groups_update(const latest_readings_t *latest, int32_t step_ms, loss_t *loss) {
    const summary_t *summary = &latest->summary;
    elapsed_ms = older_ms(elapsed_ms, step_ms);
    if (elapsed_ms < BMS_STEP_PERIOD_MS || !latest->trusted || summary->hottest_dc == BMS_NONE) {
        return;
    }
    grow_doubt(summary->hottest_dc - summary->coldest_dc);
    elapsed_ms = 0;
    int16_t *moves = channel_scratch;
    for (unsigned index = 0; index < BMS_CELL_COUNT; index++) {
        int16_t now = (int16_t)(latest->measured->cells_uv[index] / BMS_UV_PER_COUNT);
        moves[index] = (int16_t)(looked ? now - groups[index].before : 0);
        groups[index].before = now;
    }
    looked = true;
    int32_t typical_move = typical(moves, BMS_CELL_COUNT);
    int32_t least_uv = larger(BMS_LEAST_STEP_PER_CELL_UV * BMS_PARALLEL, BMS_LEAST_STEP_UV);
    if (magnitude(typical_move) * BMS_UV_PER_COUNT < least_uv) {
        return;
    }
    steps = smaller(steps + 1, BMS_RATIO_MEMORY_STEPS);
    for (unsigned index = 0; index < BMS_CELL_COUNT; index++) {
        int32_t ratio_permille = 1000 * moves[index] / typical_move;
        judge(index, smaller(ratio_permille, BMS_MOST_RATIO_PERMILLE), loss);
    }
    doubt_ms -= doubt_ms / BMS_RATIO_MEMORY_STEPS;
}

#else /* such a pack's image spends no memory on it */

void parallel_groups_start(void) {
}

void parallel_groups_relearn(void) {
}

void parallel_groups_update(const latest_readings_t *latest, int32_t step_ms, loss_t *loss) {
    (void)latest;
    (void)step_ms;
    (void)loss;
}

#endif

#include "soc_tracker.h"

#include "bms_app.h"
#include "estimator.h"
#include "integers.h"
#include "settings.h"
#include "storage.h"

/* Half a point, at most every ten seconds: even a pack that never rests takes 1,400 hours to
 * reach the 500,000 writes that a single word is rated for. */
#define SAVE_AFTER_PERMILLE 5
#define SAVE_EVERY_MS 10000u
#define OUTLIERS_EVERY_MS 500u

static uint32_t updated_ms, saved_ms, outliers_ms;
static int32_t saved_permille = BMS_NONE;
static bool was_connected, save_now;

/* Whether the relays are off and no current flows. Some does until they open, or if they weld. */
static bool reads_only_its_offset(const report_t *report) {
    /* A sensor of a wide range may drift further than its offset, and the core allows that. */
    const int32_t most_ma = larger(settings.max_offset_ma, settings.drift_ma);
    return report->decisions.relays == 0u && magnitude(or_zero(report->current_ma)) <= most_ma;
}

/* The current to count: exactly zero behind open relays, so that no sensor offset adds up. */
static int32_t counted_current_ma(const report_t *report) {
    if (BMS_CONTROLS_RELAYS && reads_only_its_offset(report)) {
        return 0;
    }
    return BMS_HAS_CURRENT_SENSOR ? report->current_ma : -report->measured->inputs.charger_ma;
}

static int32_t mean_temperature_dc(const report_t *report) {
    int32_t sum = 0;
    for (unsigned sensor = 0; sensor < BMS_SENSOR_COUNT; sensor++) {
        sum += sensor_in_use(sensor) ? report->temperatures_dc[sensor] : 0;
    }
    return report->summary.hottest_dc == BMS_NONE ? BMS_NONE : sum / larger(BMS_SENSORS_IN_USE, 1);
}

void soc_tracker_start(void) {
    estimator_saved_t saved;
    const bool loaded = storage_load_charge(&saved, sizeof saved);
    estimator_start(ESTIMATOR_FILTER, loaded ? &saved : NULL);
}

void soc_tracker_update(const report_t *report) {
    const bool connected = report->state == STATE_DRIVE || report->state == STATE_CHARGE;
    estimator_update(report->time_ms - updated_ms, counted_current_ma(report),
                     report->cells_trusted ? report->measured->cells_uv : NULL,
                     mean_temperature_dc(report));
    updated_ms = report->time_ms;
    /* The supply is often switched off soon after the relays have opened. */
    save_now |= was_connected && !connected;
    was_connected = connected;
}

void soc_tracker_save_soon(void) {
    save_now = true;
}

bool soc_tracker_save_if_due(const report_t *report) {
    if (!save_now && report->time_ms - saved_ms < SAVE_EVERY_MS) {
        return false;
    }
    const int32_t permille = soc_tracker_permille();
    const bool moved = permille != BMS_NONE && (saved_permille == BMS_NONE ||
                                                permille >= saved_permille + SAVE_AFTER_PERMILLE ||
                                                permille <= saved_permille - SAVE_AFTER_PERMILLE);
    estimator_saved_t saved;
    const bool due = (moved || save_now) && estimator_save(&saved);
    save_now = false;
    saved_ms = report->time_ms;
    if (due) {
        saved_permille = permille;
        storage_save_charge(&saved, sizeof saved);
    }
    return due;
}

static int32_t rounded(bool known, float value) {
    return known ? (int32_t)(value + 0.5f) : BMS_NONE;
}

int32_t soc_tracker_permille(void) {
    estimate_t estimate;
    estimator_read(&estimate);
    return rounded(estimate.known, estimate.soc * 1000.0f);
}

void soc_tracker_describe(can_extras_t *extras) {
    estimate_t estimate;
    estimator_read(&estimate);
    extras->soc_bp = rounded(estimate.known, estimate.soc * 10000.0f);
    extras->uncertainty_permille = rounded(estimate.known, estimate.uncertainty * 1000.0f);
    extras->energy_wh = rounded(estimate.known, estimate.energy_wh);
    extras->usable_energy_wh = rounded(estimate.known, estimate.usable_energy_wh);
    extras->health_percent = rounded(estimate.health > 0.0f, estimate.health * 100.0f);
    if (extras->outliers[0] != 0 && updated_ms - outliers_ms < OUTLIERS_EVERY_MS) {
        return;
    }
    outliers_ms = updated_ms;
    unsigned cell = 0;
    for (unsigned slot = 0; slot < BMS_CAN_OUTLIERS_SHOWN; slot++) {
        while (cell < BMS_CELL_COUNT && !estimator_is_outlier(cell)) {
            cell++;
        }
        extras->outliers[slot] = cell < BMS_CELL_COUNT ? (int32_t)cell + 1 : BMS_NONE;
        cell++;
    }
}

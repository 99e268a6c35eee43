"""Early signs of a failing cell, while all its readings are still within their limits.

A cell falls or rises away from the others, lies far below them, or a temperature climbs faster than
the current explains. Each is a warning. All but lying far below also stop and bar charging.
"""

from collections.abc import Sequence

from bms.core.departures import (
    AVERAGE_MS,
    CONFIRMATIONS,
    MOST_RESPONSE,
    NO_KNEE,
    Departures,
    Tolerance,
    follow,
)
from bms.core.faults import Suspects, Warn
from bms.core.integers import clamp, older_ms
from bms.core.latest_readings import LatestReadings
from bms.core.resistance import conductance, drop_uv
from bms.core.settings import UV_PER_COUNT, Settings

COMPARE_EVERY_MS = 500
MOST_LOAD_MA = 5_000_000

CELL_MARGIN_UV = 30_000
# What a current of 1 C moves a cell by within the averaging time, at 30 mV for each percent.
DRIFT_AT_1C_UV = 13_200
# Below this share of 1 C, even a cell on a knee of its curve stays within the margin.
SLOW_RATE_PARTS = 15

COUNTS_PER_DC = 16
TEMPERATURE_MARGIN_DC = 25
MOST_HEAT_DC = 1_000
# A pack that is brought in from the cold may warm quickly, which is no danger.
WARM_PACK_DC = 300

# More than a cell of 85 % of the capacity lags behind the others when they are nearly empty.
FAR_BELOW_BP = 1_800
FAR_BELOW_DOUBT_UV = 40_000  # for hysteresis and relaxation, which matter on a flat curve

BARS_CHARGING = int(Warn.CELL_FALLING | Warn.SPREAD_GROWING | Warn.TEMPERATURE_CLIMBING)


class Trends:
    """Compares cells and sensors with their own recent past and with each other, twice a second."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cells = Departures(settings.cell_count, ends_at_peak=False)
        self._sensors = Departures(len(settings.sensors_in_use), ends_at_peak=True)
        self._elapsed_ms = 0
        # Averages of the current, of its magnitude, and of the warming that it can cause.
        self._mean_ma = 0
        self._load_ma = 0
        self._heat = 0
        self._steady_ma = 0  # the current since its last change
        self._settling = 0  # comparisons until that counts as steady
        self._pack_climbs = 0  # comparisons, up to CONFIRMATIONS
        self._far_below = 0  # likewise
        self._far_below_cell: int | None = None
        self.warnings = 0
        self.suspects = Suspects()

    def update(
        self,
        latest: LatestReadings,
        current_ma: int | None,
        step_ms: int,
        *,
        charging: bool,
        tripped: bool,
    ) -> None:
        """Takes one scan. After a trip no new sign is raised, since the fault already says more."""
        self._elapsed_ms = older_ms(self._elapsed_ms, step_ms)
        if self._elapsed_ms < COMPARE_EVERY_MS or not latest.trusted:
            return
        load_ma = self._follow_current(current_ma)
        self._compare_cells(latest.cells_uv, charging=charging, may_flag=not tripped)
        if latest.summary.coldest_dc is not None:
            if self._settings.sensors_in_use:
                self._compare_sensors(latest.temperatures_dc, may_flag=not tripped)
            sag_uv = 2 * drop_uv(load_ma, conductance(self._settings, latest.summary.coldest_dc))
            self._watch_lowest(latest.cells_uv, sag_uv, may_flag=not tripped)
        self._elapsed_ms = 0
        self._name_signs()

    def lowest_sound_uv(self, cells_uv: Sequence[int]) -> int:
        """The lowest cell that may be a balancing target: not falling, and not far below."""
        cells = zip(cells_uv, self._cells.counts, strict=True)
        sound_uv = (uv for uv, count in cells if count >= 0 and not self._is_far_below(uv))
        return min([max(cells_uv), *sound_uv])

    def _follow_current(self, current_ma: int | None) -> int:
        """Moves the averages of the current on, and returns the load that may still show."""
        settings = self._settings
        heating_ma = settings.discharge.continuous_ma  # an unknown current may be anything
        if current_ma is None:
            current_ma = settings.capacity_mah
        else:
            heating_ma = abs(current_ma)
        current_ma = clamp(current_ma, -MOST_LOAD_MA, MOST_LOAD_MA)
        if abs(current_ma - self._steady_ma) > settings.drift_ma:
            self._steady_ma = current_ma
            self._settling = CONFIRMATIONS + 1
        self._mean_ma += follow(current_ma - self._mean_ma, self._elapsed_ms)
        self._load_ma += follow(abs(current_ma) - self._load_ma, self._elapsed_ms)
        tenths = min(heating_ma * 10 // settings.warming_ma, MOST_HEAT_DC)
        heat_dc = min(tenths * tenths // 10, MOST_HEAT_DC)
        self._heat += follow(heat_dc * COUNTS_PER_DC - self._heat, self._elapsed_ms)
        return max(abs(current_ma), self._load_ma)

    def _compare_cells(self, cells_uv: Sequence[int], *, charging: bool, may_flag: bool) -> None:
        settings = self._settings
        slow_ma = settings.capacity_mah // SLOW_RATE_PARTS
        emptying = self._mean_ma > slow_ma
        filling = self._mean_ma < -slow_ma
        tolerance = Tolerance(
            margin=CELL_MARGIN_UV // UV_PER_COUNT,
            for_load=self._load_ma * (DRIFT_AT_1C_UV // UV_PER_COUNT) // settings.capacity_mah,
            may_flag=may_flag,
            low_knee=settings.knees_uv.low // UV_PER_COUNT if emptying else -NO_KNEE,
            high_knee=settings.knees_uv.high // UV_PER_COUNT if filling else NO_KNEE,
            rising_only=charging and filling,
            loaded=settings.has_current_sensor and abs(self._steady_ma) > 2 * settings.drift_ma,
        )
        values = [cell_uv // UV_PER_COUNT for cell_uv in cells_uv]
        # Once a new current is steady the averages catch up, so that its step widens no margin.
        elapsed_ms = AVERAGE_MS if self._settling == 1 else self._elapsed_ms
        self._settling = max(self._settling - 1, 0)
        self._cells.compare(values, tolerance, elapsed_ms)

    def _compare_sensors(self, temperatures_dc: Sequence[int | None], *, may_flag: bool) -> None:
        sensors = self._sensors
        margin = TEMPERATURE_MARGIN_DC * COUNTS_PER_DC
        in_use = self._settings.sensors_in_use
        values = [(temperatures_dc[index] or 0) * COUNTS_PER_DC for index in in_use]
        sensors.compare(values, Tolerance(margin, self._heat, may_flag), self._elapsed_ms)
        warm = sensors.typical > WARM_PACK_DC * COUNTS_PER_DC
        climbs = warm and sensors.typical_change > margin + self._heat
        self._pack_climbs = _counted(self._pack_climbs, seen=climbs, may_flag=may_flag)

    def _watch_lowest(self, cells_uv: Sequence[int], sag_uv: int, *, may_flag: bool) -> None:
        lowest_uv = min(cells_uv)
        if self._far_below == CONFIRMATIONS:
            # No load ends the warning, and neither does noise around the threshold.
            seen = self._is_far_below(lowest_uv - FAR_BELOW_DOUBT_UV // 2)
        else:
            swing_uv = MOST_RESPONSE * abs(self._cells.typical_change) * UV_PER_COUNT
            seen = self._is_far_below(lowest_uv + max(sag_uv, swing_uv))
        self._far_below = _counted(self._far_below, seen=seen, may_flag=may_flag)
        confirmed = self._far_below == CONFIRMATIONS
        self._far_below_cell = cells_uv.index(lowest_uv) + 1 if confirmed else None

    def _is_far_below(self, cell_uv: int) -> bool:
        curve = self._settings.balancing.curve
        typical_uv = self._cells.typical * UV_PER_COUNT
        cell_uv += FAR_BELOW_DOUBT_UV
        if cell_uv >= typical_uv:
            return False
        return curve.charge_bp(typical_uv) - curve.charge_bp(cell_uv) > FAR_BELOW_BP

    def _name_signs(self) -> None:
        falling = self._cells.first(-CONFIRMATIONS)
        rising = self._cells.first(CONFIRMATIONS)
        far_below = self._far_below_cell
        channel = self._sensors.first(CONFIRMATIONS)
        climbing = self._settings.sensors_in_use[channel - 1] + 1 if channel else None
        self.warnings = 0
        for warning, applies in (
            (Warn.CELL_FALLING, falling),
            (Warn.SPREAD_GROWING, rising),
            (Warn.CELL_FAR_BELOW, far_below),
            (Warn.TEMPERATURE_CLIMBING, climbing or self._pack_climbs == CONFIRMATIONS),
        ):
            if applies:
                self.warnings |= int(warning)
        self.suspects = Suspects(cell=falling or rising or far_below, sensor=climbing)


def _counted(count: int, *, seen: bool, may_flag: bool) -> int:
    """The comparisons in a row that have seen a sign, up to `CONFIRMATIONS`."""
    if not seen:
        return 0
    return min(count + 1, CONFIRMATIONS) if may_flag else count

"""Constant current, then a taper that holds the highest cell, then top balancing."""

from balancing.curve import FULL_BP
from bms.core.faults import Warn
from bms.core.integers import clamp, divide, older_ms
from bms.core.protection import NOISE_BAND_DC
from bms.core.resistance import conductance, extra_ma
from bms.core.settings import Settings
from bms.core.signals import CHARGER_OFF, ChargerCommand, LiveLimits, Summary

TAPERED_FOR_MS = 5_000
CHARGER_RESPONSE_MS = 2_000
FIRST_REPORT_MS = 2_000  # from the start of a charge; an Elcon reports once a second
# Of a plain supply, which can only be switched on and off.
SUPPLY_REST_MS = 10_000
SUPPLY_FULL_WITHIN_UV = 50_000

# What the pack can take is judged from its lowest cell, with room for the errors of that.
START_DOUBT_UV = 50_000
SPARE_ROOM_BP = 2_500
MA_MS_PER_MAH_BP = 360
# A charge may last this many times as long as the current asked for needs to fill that room.
MOST_TIME_FACTOR = 3
LONGEST_CHARGE_MS = 86_400_000  # with its pauses and its top balancing


def temperature_bar(settings: Settings, summary: Summary) -> int:
    """The Warn bits of a pack that is too hot or too cold to begin a charge."""
    if summary.coldest_dc is None or summary.hottest_dc is None:
        return 0
    # Any closer to a limit, the charger would get no current, and noise could trip.
    margin_dc = max(settings.warning_dc, NOISE_BAND_DC)
    warnings = 0
    if summary.hottest_dc > settings.charge.window_dc.high - margin_dc:
        warnings |= Warn.TOO_HOT_TO_CHARGE
    if summary.coldest_dc < settings.charge.window_dc.low + margin_dc:
        warnings |= Warn.TOO_COLD_TO_CHARGE
    return warnings


class Charging:
    """Commands the charger through one charge. `lowest_uv` is the lowest cell before it."""

    def __init__(self, settings: Settings, lowest_uv: int) -> None:
        self._settings = settings
        self._tapered_ms = 0
        self._command = CHARGER_OFF
        self._recent_command_ma = settings.charger_ma
        held_bp = clamp(settings.balancing.curve.charge_bp(lowest_uv - START_DOUBT_UV), 0, FULL_BP)
        room_bp = FULL_BP - held_bp + SPARE_ROOM_BP
        self._room_ma_ms = settings.capacity_mah * room_bp * MA_MS_PER_MAH_BP
        self._put_in_ma_ms = 0
        self._asked_ma_ms = 0
        self._elapsed_ms = 0
        self._rest_ms = 0  # for which a plain supply must yet stay off

    @property
    def full(self) -> bool:
        """Whether the current has tapered to its end, and stayed there."""
        return self._tapered_ms >= TAPERED_FOR_MS

    @property
    def overrun(self) -> int:
        """The Warn bit of a charge that has taken more charge or time than the pack can; or 0."""
        if self._put_in_ma_ms > self._room_ma_ms:
            return Warn.CHARGE_TOO_MUCH
        too_slow = self._asked_ma_ms > MOST_TIME_FACTOR * self._room_ma_ms
        return Warn.CHARGE_TOO_LONG if too_slow or self._elapsed_ms > LONGEST_CHARGE_MS else 0

    def without_drift_ma(self, charging_ma: int) -> int:
        """A measured charge current, less any drift that takes it beyond what was asked for.

        The sensor cannot be zeroed during a charge, and its drift may exceed the end current.
        """
        drift_ma = self._settings.drift_ma
        possible_ma = clamp(charging_ma, 0, self._recent_command_ma)
        return clamp(possible_ma, charging_ma - drift_ma, charging_ma + drift_ma)

    def command(
        self, summary: Summary, charging_ma: int, limits: LiveLimits, step_ms: int
    ) -> ChargerCommand:
        """What the charger may deliver now. Without fresh readings the last command stands."""
        settings = self._settings
        self._count(charging_ma, step_ms)
        if summary.highest_uv is not None and summary.coldest_dc is not None:
            room_uv = settings.charger_cell_uv - summary.highest_uv
            taper_ma = charging_ma + extra_ma(room_uv, conductance(settings, summary.coldest_dc))
            if settings.charger_is_plain:
                current_ma, tapered = self._switch(room_uv, taper_ma, charging_ma, limits.charge_ma)
            else:
                highest_ma = min(self._highest_ma(summary.pack_mv or 0), limits.charge_ma)
                current_ma = clamp(taper_ma, 0, highest_ma)
                # Judged on voltage alone: a pause for heat or cold is not a full pack.
                tapered = taper_ma <= settings.charger_end_ma
            self._tapered_ms = older_ms(self._tapered_ms, step_ms) if tapered else 0
            self._command = CHARGER_OFF
            if current_ma > 0:
                self._command = ChargerCommand(True, settings.charger_mv, current_ma)
        return self._command

    def _highest_ma(self, pack_mv: int) -> int:
        """The constant current, or less where that would exceed the charger's power."""
        settings = self._settings
        if settings.charger_w == 0:
            return settings.charger_ma
        pack_dv = max(pack_mv, 0) // 100 + 1
        return min(settings.charger_ma, settings.charger_w * 1000 // pack_dv * 10)

    def _switch(
        self, room_uv: int, taper_ma: int, charging_ma: int, limit_ma: int
    ) -> tuple[int, bool]:
        """For a supply that can only be on or off: its current, and whether the pack is full."""
        settings = self._settings
        if self._command.on:
            self._rest_ms = SUPPLY_REST_MS
            stays_on = room_uv > 0 and limit_ma > max(charging_ma, 0)
            # Its own voltage limit may taper it, a little below ours.
            tapered = room_uv <= SUPPLY_FULL_WITHIN_UV and charging_ma <= settings.charger_end_ma
            return settings.charger_ma if stays_on else 0, tapered
        has_room = taper_ma >= settings.charger_ma
        starts = has_room and limit_ma >= settings.charger_ma and self._rest_ms == 0
        return settings.charger_ma if starts else 0, not has_room

    def _count(self, charging_ma: int, step_ms: int) -> None:
        """Books the time since the last command, and the charge that went in and was asked for."""
        asked_ma = self._command.current_ma
        self._elapsed_ms = older_ms(self._elapsed_ms, step_ms)
        self._rest_ms = max(self._rest_ms - step_ms, 0)
        self._put_in_ma_ms += charging_ma * step_ms
        self._asked_ma_ms += asked_ma * step_ms
        change_ma_ms = (asked_ma - self._recent_command_ma) * min(step_ms, CHARGER_RESPONSE_MS)
        self._recent_command_ma += divide(change_ma_ms, CHARGER_RESPONSE_MS)

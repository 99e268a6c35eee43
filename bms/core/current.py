"""The current sensor's health and offset."""

from dataclasses import dataclass

from bms.core.faults import Cause
from bms.core.integers import clamp, divide, sign_of
from bms.core.settings import Settings
from bms.core.signals import Measurements
from bms.core.timers import Timers

ZEROING_SAMPLES = 64
# A stray current must show in the cells this soon. Later, their relaxation could feign it.
COMPARED_SCANS = 3
RAIL_SCANS = 2  # likewise for a reading at a rail; the cells may be sampled just before the step
LARGEST_MA = 20_000_000  # beyond any limit, and small enough for 32-bit products


@dataclass(slots=True)
class _Unloaded:
    """The pack when the sensor last read no current."""

    pack_mv: int
    stray_scans: int = 0  # since then, with the relays open


@dataclass(slots=True)
class _LastGood:
    """The last reading between the rails, and what is known of those at a rail since."""

    current_ma: int
    pack_mv: int
    rail_scans: int = 0
    saturated: bool = False


class CurrentChannel:
    """Reports a failed sensor, and learns a working one's offset while the relays are open."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._offset_ua = 0
        self._samples = 0
        self._unloaded: _Unloaded | None = None
        # That the current which the sensor reads is flowing. A CAN sensor needs no such proof.
        self._cells_agree = settings.least_pack_milliohm == 0
        self._last_good: _LastGood | None = None
        self.implausible = False  # in this step, the sensor read a current that does not flow
        self.last_ma = 0  # for the record of a fault only

    def read(
        self,
        measured: Measurements,
        pack_mv: int | None,
        timers: Timers,
        *,
        relays_open: bool,
        may_be_missing: bool,
    ) -> int | None:
        """The pack current with the offset removed, or None without a good reading."""
        raw_ma = measured.current_ma
        self.implausible = False
        if not self._settings.has_current_sensor:
            return None
        saturated = self._settings.current_reaches_rails and self._is_saturated(measured, pack_mv)
        if measured.current_failed and not saturated:
            timers.beyond(Cause.CURRENT_FAILED)
            return None
        if raw_ma is None:
            timers.doubtful(Cause.CURRENT_FAILED)
            if not may_be_missing:
                timers.beyond(Cause.CURRENT_MISSING)
            return None
        raw_ma = clamp(raw_ma, -LARGEST_MA, LARGEST_MA)
        within_offset = abs(raw_ma) <= self._settings.max_offset_ma
        if relays_open and within_offset:
            self._samples = min(self._samples + 1, ZEROING_SAMPLES)
            self._offset_ua += divide(raw_ma * 1000 - self._offset_ua, self._samples)
        self.last_ma = raw_ma - divide(self._offset_ua, 1000)
        flowing = not within_offset and abs(self.last_ma) > self._settings.drift_ma
        if pack_mv is not None:
            self._compare_with_cells(pack_mv, flowing=flowing, relays_open=relays_open)
        if flowing and relays_open:
            self.implausible = not self._cells_agree and self._supply_could_explain()
            timers.beyond(Cause.CURRENT_OFFSET if self.implausible else Cause.STRAY_CURRENT)
        return None if self.implausible else self.last_ma

    def _supply_could_explain(self) -> bool:
        """Whether its supply could cause this reading. It can fall far, but hardly rise."""
        rise_ma = -self.last_ma if self._settings.current_inverted else self.last_ma
        return rise_ma <= self._settings.discharge.peak_ma

    def _is_saturated(self, measured: Measurements, pack_mv: int | None) -> bool:
        """Whether a real current has driven the output to a rail, as the pack's voltage shows."""
        if measured.current_ma is None:
            return False
        raw_ma = clamp(measured.current_ma, -LARGEST_MA, LARGEST_MA)
        if not measured.current_failed:
            self._last_good = None if pack_mv is None else _LastGood(raw_ma, pack_mv)
        good = self._last_good
        if good is None:
            return False
        if measured.current_failed and good.rail_scans < RAIL_SCANS:
            good.rail_scans += 1
            if pack_mv is not None:
                sag_mv = good.pack_mv - pack_mv
                moved_mv = sag_mv if raw_ma > good.current_ma else -sag_mv
                most_a = divide(moved_mv, self._settings.least_pack_milliohm)
                good.saturated = most_a > abs(raw_ma - good.current_ma) // 1000
        return good.saturated

    def _compare_with_cells(self, pack_mv: int, *, flowing: bool, relays_open: bool) -> None:
        """Notes whether the pack's voltage has moved as this current would move it.

        An analog sensor's zero follows its supply, so a dip reads as tens of amperes.
        """
        milliohm = self._settings.least_pack_milliohm
        unloaded = self._unloaded
        if not flowing:
            self._unloaded = _Unloaded(pack_mv)
            self._cells_agree = milliohm == 0
        elif unloaded and milliohm and unloaded.stray_scans < COMPARED_SCANS:
            moved_mv = sign_of(self.last_ma) * (unloaded.pack_mv - pack_mv)
            self._cells_agree = moved_mv > abs(self.last_ma) // 1000 * milliohm
            unloaded.stray_scans = unloaded.stray_scans + 1 if relays_open else 0

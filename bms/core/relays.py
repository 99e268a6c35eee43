"""Precharge, and whether the relays do as they are told."""

from dataclasses import dataclass

from bms.core.faults import Cause, Warn
from bms.core.integers import LONG_AGO_MS, clamp, has_bit, lowest_bit, older_ms
from bms.core.settings import RelaySettings
from bms.core.signals import Inputs, Relay
from bms.core.states import State
from bms.core.timers import Timers

# DC link voltages, in thousandths of the pack's.
START_BELOW_PERMILLE = 500
PLAUSIBLE_UP_TO_PERMILLE = 1_050
CONNECTED_ABOVE_PERMILLE = 800
WELD_RISE_PERMILLE = 50
LIVE_ABOVE_PERMILLE = 900
LARGEST_DC_LINK_MV = 2_000_000
DISCHARGED_AFTER_MS = 5_000  # the rules give the vehicle this long to discharge its DC link

# Plain integers, since arithmetic on flags is slow.
_NEGATIVE = int(Relay.NEGATIVE)
_POSITIVE = int(Relay.POSITIVE)
_PRECHARGE = int(Relay.PRECHARGE)


@dataclass(slots=True)
class _Attempt:
    """One attempt to precharge."""

    onto_charger: bool
    start_permille: int
    has_risen: bool = False  # as far as a charger's DC link must, to be given more time
    complete: bool = False


class RelayControl:
    """Commands the two main relays and the precharge relay, and checks that they follow."""

    def __init__(self, settings: RelaySettings) -> None:
        self._settings = settings
        self._heat_ms = 0  # of the resistor, as the rest that it still needs
        self._off_ms = LONG_AGO_MS
        self._discharging_ms = 0  # unlike `_off_ms` from 0, as the link may be live at a restart
        self._attempt: _Attempt | None = None  # the last
        self._dc_link_permille: int | None = None
        self.commanded = 0

    @property
    def precharged(self) -> bool:
        """Whether the last attempt has brought the DC link up."""
        return self._attempt is not None and self._attempt.complete

    @property
    def settled_open(self) -> bool:
        """Whether all relays have been off for long enough to have opened."""
        return self._off_ms > self._settings.switch_ms

    @property
    def may_be_welded(self) -> bool:
        """Without feedback, only a DC link that is seen to have fallen shows that they are open."""
        return not self._settings.feedback and not self._dc_link_below(LIVE_ABOVE_PERMILLE + 1)

    def pass_time(self, step_ms: int) -> None:
        self._heat_ms = max(self._heat_ms - step_ms, 0)
        self._off_ms = 0 if self.commanded else older_ms(self._off_ms, step_ms)
        self._discharging_ms = 0 if self.commanded else older_ms(self._discharging_ms, step_ms)

    def watch(
        self, state: State, state_ms: int, inputs: Inputs, pack_mv: int | None, timers: Timers
    ) -> None:
        """Tells the timers of a welded or stuck relay, and of a failed precharge."""
        dc_link_mv = inputs.link_mv
        self._dc_link_permille = None
        if dc_link_mv is not None and pack_mv is not None and pack_mv >= 1000:
            self._dc_link_permille = clamp(dc_link_mv, 0, LARGEST_DC_LINK_MV) * 1000 // pack_mv
        if self._settings.feedback:
            self._watch_contacts(inputs, timers)
        elif state in (State.DRIVE, State.CHARGE) and self._dc_link_below(CONNECTED_ABOVE_PERMILLE):
            timers.beyond(Cause.RELAY_STUCK, lowest_bit(_POSITIVE))
        elif self._discharging_ms >= DISCHARGED_AFTER_MS - self._settings.switch_ms:
            self._watch_discharge(timers)  # early by its debounce time
        if self._attempt and state is State.PRECHARGE:
            self._watch_precharge(self._attempt, state_ms - self._weld_test_ms, timers)

    def try_to_start(self, *, onto_charger: bool) -> int:
        """Counts a precharge attempt and returns 0, or returns the Warn bit that forbids one."""
        settings = self._settings
        if self._heat_ms > (settings.attempts - 1) * settings.cooldown_ms:
            return Warn.RESISTOR_COOLING
        # A DC link reading that is stuck high would otherwise skip the precharge.
        if not self._dc_link_below(START_BELOW_PERMILLE):
            return Warn.LINK_STILL_CHARGED
        self._heat_ms += settings.cooldown_ms
        self._attempt = _Attempt(onto_charger, start_permille=self._dc_link_permille or 0)
        return 0

    def command(self, state: State, state_ms: int) -> int:
        """The relays to close, as Relay bits."""
        self.commanded = 0
        if state is State.PRECHARGE:
            self.commanded = _PRECHARGE
            if state_ms >= self._weld_test_ms:
                self.commanded |= _NEGATIVE
        elif state in (State.DRIVE, State.CHARGE):
            self.commanded = _NEGATIVE | _POSITIVE
            if state_ms < self._settings.switch_ms:
                self.commanded |= _PRECHARGE  # until the positive relay has surely closed
        return self.commanded

    @property
    def _weld_test_ms(self) -> int:
        """For how long the precharge relay is closed alone.

        Without feedback this finds a welded negative relay, since only then does the DC link rise.
        """
        return 0 if self._settings.feedback else self._settings.switch_ms

    def _dc_link_below(self, permille: int) -> bool:
        return self._dc_link_permille is not None and self._dc_link_permille < permille

    def _watch_contacts(self, inputs: Inputs, timers: Timers) -> None:
        for place in range(len(Relay)):
            commanded = has_bit(self.commanded, place)
            closed = has_bit(inputs.relays_closed, place)
            if closed and not commanded:
                timers.beyond(Cause.RELAY_WELDED, place)
            if commanded and not closed:
                timers.beyond(Cause.RELAY_STUCK, place)

    def _watch_discharge(self, timers: Timers) -> None:
        if self._dc_link_permille is None:
            timers.doubtful(Cause.DC_LINK_LIVE)
        elif self._dc_link_permille > LIVE_ABOVE_PERMILLE:
            timers.beyond(Cause.DC_LINK_LIVE)

    def _watch_precharge(self, attempt: _Attempt, charging_ms: int, timers: Timers) -> None:
        settings = self._settings
        permille = self._dc_link_permille
        start_permille = attempt.start_permille
        if attempt.onto_charger and permille is not None:
            needed_permille = (1000 - start_permille) * settings.charger_rise_permille // 1000
            attempt.has_risen |= permille - start_permille >= needed_permille
        fastest_ms = settings.charger_fastest_ms if attempt.onto_charger else settings.fastest_ms
        slowest_ms = settings.charger_slowest_ms if attempt.has_risen else settings.slowest_ms
        if charging_ms > slowest_ms:
            timers.beyond(Cause.PRECHARGE_SLOW)
        elif permille is None:
            return
        elif not self.commanded & _NEGATIVE:
            if permille > start_permille + WELD_RISE_PERMILLE:
                timers.proven(Cause.RELAY_WELDED, lowest_bit(_NEGATIVE))
        elif permille >= settings.done_permille:
            if charging_ms < fastest_ms:
                timers.beyond(Cause.PRECHARGE_FAST)
            else:
                attempt.complete = permille <= PLAUSIBLE_UP_TO_PERMILLE

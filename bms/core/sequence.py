"""Which event, if any, moves the state machine in this step."""

from collections.abc import Callable
from typing import NamedTuple

from bms.core.faults import Warn
from bms.core.integers import older_ms
from bms.core.relays import RelayControl
from bms.core.settings import Settings
from bms.core.signals import ChargerStatus, Inputs, Request
from bms.core.states import Event, State, StateMachine

RESET_REFUSAL_SHOWN_MS = 3_000
RETEST_SCANS = 6  # a round of checks, with both squeezes repeated
_EVENT_FOR = {Request.DRIVE: Event.DRIVE, Request.CHARGE: Event.CHARGE}


class Situation(NamedTuple):
    """What the rest of the core has found in this step."""

    inputs: Inputs
    fault_count: int  # of the latched faults
    taps_untested: bool  # a monitor is no longer squeezed, because one of its taps broke
    healthy: bool  # everything was measured and checked, and nothing is beyond a limit
    quiet: bool  # no timer is running
    idle: bool  # no current, and nothing to balance
    charged: bool  # full and balanced
    charge_barred: bool  # a cell or a temperature shows a sign of failure
    temperature_bar: int  # Warn bits: too hot or too cold to begin a charge
    charge_overrun: int  # a Warn bit: more charge or time than the pack can take


class Sequence:
    """Drives the state machine. Each state has one rule, which returns an event or None."""

    def __init__(self, settings: Settings, relays: RelayControl | None) -> None:
        self._settings = settings
        self._relays = relays
        self._machine = StateMachine()
        self._armed = False  # the request was seen off, so it may now start something
        self._granted = Request.NONE  # the request that led to this state
        self._reset_was_down = True  # a button that is stuck at power-up is not a press
        self._refusal = 0  # the Warn bit that says why a start was refused, or a charge ended
        self._waiting_for = 0  # the Warn bits that say why a charge has not begun yet
        self._last_request = Request.NONE
        self._reset_refused_ms = 0
        self._idle_ms = 0
        self.retest_scans = 0  # left of the test of broken taps that a press of reset starts
        self._faults_at_press: int | None = None  # how many were latched when that test began
        self.state_ms = 0
        self.charge_complete = False
        self._rules: dict[State, Callable[[Situation], Event | None]] = {
            State.SELF_TEST: self._in_self_test,
            State.STANDBY: self._in_standby,
            State.PRECHARGE: self._while_active,
            State.DRIVE: self._while_active,
            State.CHARGE: self._while_active,
            State.FAULT: self._in_fault,
            State.SLEEP: self._in_sleep,
        }

    @property
    def state(self) -> State:
        return self._machine.state

    @property
    def warnings(self) -> int:
        reset_refused = Warn.RESET_REFUSED if self._reset_refused_ms else 0
        return self._refusal | self._waiting_for | reset_refused

    def pass_time(self, step_ms: int) -> None:
        self.state_ms = older_ms(self.state_ms, step_ms)
        self._idle_ms = older_ms(self._idle_ms, step_ms)
        self._reset_refused_ms = max(self._reset_refused_ms - step_ms, 0)

    def advance(self, now: Situation) -> Event | None:
        """Applies the present state's rule, and returns the event that it fired, if any."""
        if now.inputs.request is Request.NONE:
            self._refusal = 0
        if self._last_request not in (Request.NONE, now.inputs.request):
            self._armed = False  # a request that waits cannot turn into another
        self._last_request = now.inputs.request
        self._waiting_for = 0
        newly_tripped = now.fault_count > 0 and self.state is not State.FAULT
        event = Event.TRIP if newly_tripped else self._rules[self.state](now)
        self._reset_was_down = now.inputs.reset_pressed
        if event:
            self._machine.fire(event)
            self.state_ms = 0
            self._idle_ms = 0
            self._reset_refused_ms = 0
            self._armed = False
        return event

    def _in_self_test(self, now: Situation) -> Event | None:
        return Event.PASSED if now.healthy and now.quiet else None

    def _in_standby(self, now: Situation) -> Event | None:
        request = now.inputs.request
        if not now.idle or request in _EVENT_FOR:
            self._idle_ms = 0
        long_idle = 0 < self._settings.sleep_after_ms <= self._idle_ms
        asked_to_sleep = request is Request.SLEEP and self._settings.sleep_on_request
        if now.quiet and (asked_to_sleep or long_idle):
            self._granted = request
            return Event.REST
        # Only a switch that was seen off, with the circuit closed, can start anything.
        if now.inputs.circuit_closed is False or request not in _EVENT_FOR:
            self._armed = request is Request.NONE and now.inputs.circuit_closed is not False
            return None
        if self._armed and request is Request.CHARGE:
            self._waiting_for = now.temperature_bar
            if now.temperature_bar or now.charge_barred:
                return None
        if not (self._armed and now.healthy):
            return None
        self._armed = False
        self._granted = request
        self.charge_complete = False
        if self._relays is None:
            return _EVENT_FOR[request]
        self._refusal = self._relays.try_to_start(onto_charger=request is Request.CHARGE)
        return None if self._refusal else Event.START

    def _while_active(self, now: Situation) -> Event | None:
        if now.inputs.request is not self._granted or now.inputs.circuit_closed is False:
            return Event.STOP
        if self.state is State.CHARGE:
            self.charge_complete = now.charged
            self._refusal = now.charge_overrun
            unsafe = now.charge_barred or now.charge_overrun
            if now.charged or unsafe or now.inputs.charger is ChargerStatus.FAULT:
                return Event.STOP
        if self.state is State.PRECHARGE and self._relays and self._relays.precharged:
            return _EVENT_FOR[self._granted]
        return None

    def _in_fault(self, now: Situation) -> Event | None:
        """Answers a press of reset: at once, or when broken taps have been squeezed again."""
        acceptable = now.healthy
        if self.retest_scans:
            self.retest_scans -= 1
            answer_due = self.retest_scans == 0
            # A press cannot be meant for a fault that latched after it.
            acceptable = acceptable and now.fault_count == self._faults_at_press
        elif self._reset_pressed(now) and now.taps_untested:
            self.retest_scans = RETEST_SCANS
            self._faults_at_press = now.fault_count
            answer_due = False
        else:
            answer_due = self._reset_pressed(now)
        if answer_due and not acceptable:
            self._reset_refused_ms = RESET_REFUSAL_SHOWN_MS
        return Event.RESET if answer_due and acceptable else None

    def _in_sleep(self, now: Situation) -> Event | None:
        request = now.inputs.request
        released = self._granted is Request.SLEEP and request is Request.NONE
        wanted = self._reset_pressed(now) or released or request in _EVENT_FOR
        return Event.WAKE if wanted else None

    def _reset_pressed(self, now: Situation) -> bool:
        return now.inputs.reset_pressed and not self._reset_was_down

"""One step of the battery management system."""

from bms.core import protection
from bms.core.bleeding import Bleeding
from bms.core.charging import FIRST_REPORT_MS, Charging, temperature_bar
from bms.core.current import CurrentChannel
from bms.core.diagnosis import Diagnosis
from bms.core.evidence import freeze_frame, offending_value
from bms.core.fan import FanControl
from bms.core.fault_line import FaultLine
from bms.core.faults import TABLE, Cause, Fault, Kind, Suspects, Warn
from bms.core.integers import CLOCK_MASK, LONG_AGO_MS, elapsed_ms, older_ms
from bms.core.latest_readings import LatestReadings
from bms.core.limits import Limits
from bms.core.parallel_groups import ParallelGroups
from bms.core.relays import RelayControl
from bms.core.schedule import OVERDUE_SCAN_LIMIT, DiagnosticSchedule
from bms.core.sequence import Sequence, Situation
from bms.core.settings import LAMP_TEST_MS, SENSOR_START_MS, Settings, Window
from bms.core.signals import (
    CHARGER_OFF,
    NO_CURRENT,
    NO_PULSES,
    ChargerStatus,
    Decisions,
    Inputs,
    Measurements,
    Report,
    Request,
)
from bms.core.states import OUTPUT_CLOSED_IN, Event, State
from bms.core.timers import Timers
from bms.core.trends import BARS_CHARGING, Trends


class Core:
    """Decides everything about one pack, from measurements and a time.

    Scan as `decisions` says, call `step`, carry out what it returns, and repeat.
    `latched` are faults from before a restart. They hold the output open until a reset.
    """

    def __init__(self, settings: Settings, now_ms: int, latched: tuple[Fault, ...] = ()) -> None:
        self._settings = settings
        self._last_ms = now_ms
        self._time_ms = 0
        self._lamp_test_ms = 0
        # The first of each kind, so that one broken wire cannot flood the list.
        self.faults = latched
        self.keep_output_open = False  # on the bench only, for work that draws no current
        self._timers = Timers(settings.wait_ms, settings.grace_ms)
        self._relays = RelayControl(settings.relays) if settings.relays else None
        self._sequence = Sequence(settings, self._relays)
        self._current = CurrentChannel(settings)
        self._charging = Charging(settings, lowest_uv=0)
        self._charger_due = False  # in this charge it has reported, or has had the time to
        self._groups = ParallelGroups(settings)
        self._fan = FanControl(settings.fan_dc) if settings.fan_dc else None
        self._inputs = Inputs()
        self._forget_measurements()
        self.decisions = self._first_decisions()

    @property
    def state(self) -> State:
        return self._sequence.state

    @property
    def balanced(self) -> bool:
        """Whether the rested cells have been compared, and none needs any more bleeding."""
        return self._bleeding.balanced

    def step(self, now_ms: int, measured: Measurements) -> Decisions:
        """Takes one scan's measurements, and returns what must hold until the next."""
        step_ms = self._pass_time(now_ms)
        self._inputs = measured.inputs
        if self.state is not State.SLEEP:
            self._watch(measured, step_ms)
        event = self._sequence.advance(self._situation())
        if event is Event.RESET:
            self.faults = ()
            self._diagnosis.broken_monitors = 0
            self._timers.clear()
        elif event is Event.REST:
            self._forget_measurements()
        elif event is Event.CHARGE:
            self._charging = Charging(self._settings, self._latest.summary.lowest_uv or 0)
        self._await_charger()
        self.decisions = self._decide(step_ms)
        return self.decisions

    def report(self) -> Report:
        """All that the core knows after the last step."""
        latest = self._latest
        return Report(
            time_ms=self._time_ms,
            state=self.state,
            decisions=self.decisions,
            inputs=self._inputs,
            faults=self.faults,
            warnings=Warn(self._warnings()),
            suspects=self._suspects(),
            cells_uv=latest.fresh_cells_uv(),
            temperatures_dc=latest.fresh_temperatures_dc(),
            die_dc=[reading.die_dc if reading else None for reading in latest.monitors],
            current_ma=self._current_ma,
            summary=latest.measured_summary,
            balance_remaining_s=self._bleeding.remaining_s,
            charge_complete=self._sequence.charge_complete,
            cells_trusted=self._latest.trusted,
        )

    def return_to_self_test(self, now_ms: int, latched: tuple[Fault, ...]) -> None:
        """Starts again with these faults, after a PC has lost sight of the pack for a while.

        Only the balancer keeps what it knows. The firmware has no use for this.
        """
        self._pass_time(now_ms)
        self.faults = latched
        self._timers.clear()
        self._sequence = Sequence(self._settings, self._relays)
        self._bleeding.interrupt()
        self._forget_measurements(keep_bleeding=True)
        self.decisions = self._first_decisions()

    @property
    def _output_closed(self) -> bool:
        return self.state in OUTPUT_CLOSED_IN and not self.keep_output_open

    def _forget_measurements(self, *, keep_bleeding: bool = False) -> None:
        """Drops all that was measured, so that nothing from before sleep counts afterwards."""
        self._latest = LatestReadings(self._settings)
        self._diagnosis = Diagnosis(self._settings)
        for fault in self.faults:
            if fault.cause is Cause.OPEN_TAP:
                self._diagnosis.confirm_open(fault.place)
        self._schedule = DiagnosticSchedule(self._settings)
        if not keep_bleeding:
            self._bleeding: Bleeding = Bleeding(self._settings)
        self._limits = Limits(self._settings)
        self._trends = Trends(self._settings)
        self._fault_line = FaultLine()
        self._groups.relearn()
        self._current_ma: int | None = None
        self._rereading = False  # the multiplexers stay where they are for the next scan

    def _first_decisions(self) -> Decisions:
        return Decisions(
            bleed_masks=(0,) * len(self._settings.boards),
            lamp=True,
            status_green=not self.faults,
            spared_monitors=self._diagnosis.broken_monitors,
        )

    def _pass_time(self, now_ms: int) -> int:
        """Advances the clocks, and returns the time since the last step."""
        step_ms = min(elapsed_ms(now_ms, self._last_ms), LONG_AGO_MS)
        self._last_ms = now_ms
        self._time_ms = (self._time_ms + step_ms) & CLOCK_MASK
        self._lamp_test_ms = older_ms(self._lamp_test_ms, step_ms)
        self._sequence.pass_time(step_ms)
        if self._relays:
            self._relays.pass_time(step_ms)
        return step_ms

    def _watch(self, measured: Measurements, step_ms: int) -> None:
        """Judges the measurements, and latches each fault whose timer runs out."""
        settings = self._settings
        latest = self._latest
        timers = self._timers
        state_ms = self._sequence.state_ms
        latest.update(measured.monitors, self.decisions.mux_position, step_ms)
        sensor_starting = self.state is State.SELF_TEST and state_ms < SENSOR_START_MS
        self._current_ma = self._current.read(
            measured,
            latest.summary.pack_mv,
            timers,
            relays_open=self._relays is not None and self._relays.settled_open,
            # A sensor on a silent monitor is the chain's fault, and trips as that.
            may_be_missing=sensor_starting or not latest.complete,
        )
        protection.watch_current(settings, self._current_ma, timers)
        protection.watch_cells(settings, latest, timers)
        suspect = protection.watch_temperatures(
            settings, latest, self._temperature_window(), timers
        )
        # Behind a multiplexer, one bad sample would otherwise stand until its next turn.
        may_reread = settings.mux_positions > 1 and self.state is not State.FAULT
        self._rereading = suspect and may_reread and self._schedule.can_spare_a_turn(step_ms)
        late_ms = self._watch_monitors(step_ms)
        if settings.obeys_fault_line:
            self._fault_line.watch(measured.inputs.fault_line_low, latest, timers, step_ms)
        if self._relays:
            pack_mv = latest.summary.pack_mv
            self._relays.watch(self.state, state_ms, measured.inputs, pack_mv, timers)
        if self._groups.lost_cells and settings.trips_on_lost_cell:
            timers.beyond(Cause.PARALLEL_CELL_LOST)
        for cause, place in timers.advance(step_ms, late_ms):
            self._trip(cause, place)
        latest.trusted = self._cells_trusted()
        self._groups.update(latest, step_ms)
        self._trends.update(
            latest,
            self._likely_current_ma(),
            step_ms,
            charging=self.state is State.CHARGE,
            tripped=bool(self.faults),
        )

    def _watch_monitors(self, step_ms: int) -> int:
        """Judges this scan's check. Returns by how much a late check must shorten a debounce."""
        output_closed = self._output_closed
        outcome = self._diagnosis.watch(
            self._latest,
            self._timers,
            spared_monitors=self.decisions.spared_monitors,
            output_closed=output_closed,
            tripped=self.state is State.FAULT,
        )
        late_ms = self._schedule.pass_time(step_ms, check_done=outcome.done and not self._rereading)
        if self._schedule.overdue_scans >= (1 if output_closed else OVERDUE_SCAN_LIMIT):
            address = outcome.first_missing
            unheard = self._latest.unheard_ms[address] > self._settings.round_ms
            silent = unheard and self._latest.monitors[address] is None
            self._timers.beyond(Cause.MONITOR_SILENT if silent else Cause.SCANS_LOST, address)
        return late_ms if output_closed else 0

    def _trip(self, cause: Cause, place: int) -> None:
        """Latches a fault, unless one of its kind is latched already."""
        latest = self._latest
        if cause in (Cause.COMPARATOR_HIGH, Cause.COMPARATOR_LOW):
            place = self._diagnosis.flagged_cell(cause, place)
        if cause is Cause.PARALLEL_CELL_LOST:
            place = self._groups.weakest or 0
        elif TABLE[cause].place == "cell":
            tap = self._diagnosis.tap_behind(latest, place)
            if tap is not None:
                cause = Cause.OPEN_TAP
                place = tap
        if TABLE[cause].place == "sensor":
            address = self._diagnosis.frozen_monitor_of(place)
            if address is not None:
                cause = Cause.FROZEN
                place = address
        if cause is Cause.OPEN_TAP:
            self._diagnosis.confirm_open(place)
        if all(fault.kind is not TABLE[cause].kind for fault in self.faults):
            value = offending_value(
                cause, place, latest, self._current.last_ma, self._inputs.link_mv
            )
            freeze = freeze_frame(self.state, self._current_ma, latest.measured_summary)
            self.faults += (Fault(cause, place, value, self._time_ms, freeze),)

    def _await_charger(self) -> None:
        """Notes when a charger's silence begins to count. A precharge can be over before that."""
        heard = self._inputs.charger is not ChargerStatus.SILENT
        waited = self._sequence.state_ms >= FIRST_REPORT_MS
        self._charger_due = self.state is State.CHARGE and (self._charger_due or heard or waited)

    def _temperature_window(self) -> Window:
        """The temperatures allowed now, which depend on whether the pack is being charged."""
        settings = self._settings
        filling = self._current_ma is not None and self._current_ma < -settings.charging_ma
        charging = self.state is State.CHARGE or filling
        return (settings.charge if charging else settings.discharge).window_dc

    def _weld_remains(self) -> bool:
        """Whether a weld is latched, and nothing shows that the relays have opened since."""
        if self._relays is None or not self._relays.may_be_welded:
            return False
        return any(fault.kind is Kind.WELD for fault in self.faults)

    def _situation(self) -> Situation:
        settings = self._settings
        current_known = self._current_ma is not None or not settings.has_current_sensor
        measured = self._latest.summary.hottest_dc is not None and current_known
        checked = self._diagnosis.fully_checked and not self._schedule.overdue_scans
        resting = self._current_ma is None or abs(self._current_ma) <= settings.rest_ma
        balanced = self._bleeding.balanced or State.CHARGE not in settings.bleed_in
        line_low = settings.obeys_fault_line and self._inputs.fault_line_low
        cause_seen = self._timers.any_beyond or line_low or self._weld_remains()
        return Situation(
            inputs=self._inputs,
            fault_count=len(self.faults),
            taps_untested=bool(self._diagnosis.broken_monitors),
            healthy=measured and checked and not cause_seen,
            quiet=self._timers.quiet,
            idle=resting and not self._bleeding.remaining_s,
            charged=self._charging.full and balanced,
            charge_barred=bool(self._trends.warnings & BARS_CHARGING),
            temperature_bar=temperature_bar(settings, self._latest.summary),
            charge_overrun=self._charging.overrun,
        )

    def _decide(self, step_ms: int) -> Decisions:
        state = self.state
        current_ma = self._best_current_ma()
        # A gap in the readings trips within its deadline; until then the last limits stand.
        if self._latest.trusted and current_ma is not None:
            self._limits.update(
                self._latest.summary, current_ma, self._timers, step_ms, self._groups.lost_cells
            )
        connected = self._connected()
        limits = self._limits.continuous if connected else NO_CURRENT
        charger = CHARGER_OFF
        if state is State.CHARGE:
            if current_ma is not None:
                current_ma = -self._charging.without_drift_ma(-current_ma)
            charging_ma = -(current_ma or 0)
            charger = self._charging.command(self._latest.summary, charging_ma, limits, step_ms)
        hottest_dc = self._latest.measured_summary.hottest_dc
        recovering = self._may_recover()
        may_bleed = self._latest.trusted and (recovering or self._may_bleed())
        return Decisions(
            bleed_masks=self._bleeding.masks(
                self._latest, self._trends, current_ma, may_bleed, step_ms
            ),
            shutdown_closed=self._output_closed,
            lamp=state is State.FAULT or self._lamp_test_ms < LAMP_TEST_MS,
            relays=self._relays.command(state, self._sequence.state_ms) if self._relays else 0,
            charger=charger,
            limits=limits,
            pulse_limits=self._limits.pulse if connected else NO_PULSES,
            fan=self._fan.update(state, hottest_dc, step_ms) if self._fan else False,
            status_green=not self.faults,
            bleed_through_faults=recovering,
            chain_awake=state is not State.SLEEP,
            check=self._diagnosis.check,
            mux_position=self._next_mux_position(),
            spared_monitors=0 if self._sequence.retest_scans else self._diagnosis.broken_monitors,
        )

    def _next_mux_position(self) -> int:
        """Where to read next. It moves on once every monitor has answered, or after a trip."""
        if self.state is State.SLEEP:
            return 0  # where the monitors wake
        position = self.decisions.mux_position
        if (self._latest.complete and not self._rereading) or self.state is State.FAULT:
            return (position + 1) % self._settings.mux_positions
        return position

    def _best_current_ma(self) -> int | None:
        """The sensor's current or, with no sensor, what the charger reports."""
        if self._settings.has_current_sensor:
            return self._current_ma
        return -self._inputs.charger_ma if self.state is State.CHARGE else 0

    def _likely_current_ma(self) -> int | None:
        """The sensor's current or, with no sensor, what may be flowing. None if that is unknown."""
        if self._settings.has_current_sensor:
            return self._current_ma
        if self.state is State.CHARGE:
            return -self._settings.charger_ma
        return None if self._connected() else 0

    def _connected(self) -> bool:
        """Whether the vehicle may draw from the pack."""
        relays = self._settings.relays
        if relays is None:
            return self._output_closed
        settled = self._sequence.state_ms >= relays.switch_ms
        return self.state in (State.DRIVE, State.CHARGE) and settled

    def _cells_trusted(self) -> bool:
        """Whether every cell reading is fresh, has been checked, and is under no suspicion."""
        suspected = self._timers.kinds_beyond & {Kind.OPEN_WIRE, Kind.MONITOR}
        return self._latest.complete and self._diagnosis.fully_checked and not suspected

    def _may_bleed(self) -> bool:
        settings = self._settings
        circuit_allows = (
            settings.bleed_with_circuit_open or self._inputs.circuit_closed is not False
        )
        return self.state in settings.bleed_in and circuit_allows and self._timers.quiet

    def _may_recover(self) -> bool:
        """Whether the bench mode for an overcharged pack may bleed. The fault stays latched."""
        return (
            self._settings.recover_overcharge
            and self.state is State.FAULT
            and self._diagnosis.fully_checked
            and all(fault.kind is Kind.OVERVOLTAGE for fault in self.faults)
        )

    def _suspects(self) -> Suspects:
        cell, sensor = self._trends.suspects
        return Suspects(cell or self._groups.weakest, sensor)

    def _warnings(self) -> int:
        settings = self._settings
        inputs = self._inputs
        state = self.state
        warnings = self._sequence.warnings | protection.near_limits(
            settings, self._latest.summary, self._temperature_window(), self._current_ma
        )
        warnings |= self._trends.warnings
        for warning, applies in (
            (Warn.PARALLEL_CELL_LOST, self._groups.lost_cells > 0),
            (Warn.CURRENT_IMPLAUSIBLE, self._current.implausible),
            (Warn.NO_CURRENT_SENSOR, not settings.has_current_sensor),
            (Warn.NO_TEMPERATURE_SENSOR, not settings.sensors_in_use),
            (Warn.MONITOR_SILENT, not self._latest.complete and state is not State.SLEEP),
            (Warn.REQUEST_LOST, inputs.request is Request.LOST),
            (Warn.CHARGER_FAULT, inputs.charger is ChargerStatus.FAULT),
            (Warn.CHARGER_SILENT, inputs.charger is ChargerStatus.SILENT and self._charger_due),
        ):
            if applies:
                warnings |= warning
        return warnings

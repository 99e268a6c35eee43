"""The loop that joins the core to a chain, pins and a CAN bus."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from bms.can.frames import Port
from bms.can.node import Node
from bms.can.publisher import Extras
from bms.core import analog
from bms.core.core import Core
from bms.core.derive import settings_for
from bms.core.integers import CLOCK_MASK
from bms.core.pins import PinLevels, Pins
from bms.core.settings import Settings
from bms.core.signals import Decisions, Inputs, Measurements, Request, Trouble
from bms.core.states import State
from bms.pack import Pack
from bms.snapshot import Snapshot
from bms.snapshot.pack_info import pack_info
from bms.supervisor.circuit_watch import CircuitWatch
from bms.supervisor.readings import Scan
from bms.supervisor.scanner import Scanner
from bms.supervisor.snapshots import snapshot_of
from bms.supervisor.soc_tracker import SocTracker
from bms.supervisor.state_writer import StateFileWriter
from bq76pl455 import Link

_NO_PINS = PinLevels()
_CATCH_UP_S = 0.005  # how much lateness the next scan makes up


@dataclass(frozen=True)
class Wiring:
    """What the supervisor is connected to."""

    link: Link
    pins: Pins | None = None
    can: Port | None = None
    output_gpio: int | None = None  # the base's pin, if that is the shutdown output
    output_dropped: Callable[[], bool] = bool  # an output with its own dead-man has opened
    takes_requests: bool = True  # from the vehicle; else only `Supervisor.request` counts
    simulated: bool = False
    enable_charger: Callable[[bool], None] | None = None  # the output to a plain supply
    adapter_lost: Callable[[], bool] = bool  # the serial port has gone, as when it is unplugged
    run_fan: Callable[[bool], None] | None = None
    light_status: Callable[[bool], None] | None = None  # FSAE's green light


class Supervisor:
    """The controller on a PC. Call `start`, then `step` for each scan, and always `close`."""

    def __init__(
        self,
        pack: Pack,
        wiring: Wiring,
        *,
        settings: Settings | None = None,
        state_writer: StateFileWriter | None = None,
        clock_ms: int = 0,
        core_type: type[Core] = Core,
    ) -> None:
        self.pack = pack
        self.info = pack_info(pack)
        self._wiring = wiring
        self._state_writer = state_writer
        self.scanner = Scanner(pack, wiring.link, wiring.output_gpio)
        self._began_s = wiring.link.now()
        self._clock_ms = clock_ms
        stored = state_writer.at_start if state_writer else None
        self.core = core_type(
            settings or settings_for(pack), clock_ms, stored.latched if stored else ()
        )
        self.soc_tracker = SocTracker(pack, stored.estimator if stored else None)
        self.report = self.core.report()
        self.circuit_watch = CircuitWatch(self._switch_relays_off)  # tell it of every edge
        self._driven = self.core.decisions
        self._converter = analog.converter_for(pack.current)
        self._node = Node(pack, wiring.can, clock_ms, simulated=wiring.simulated)
        self._listener = self._node.listener
        self.publish_details = True  # False sends only state and limits, which is much cheaper
        self.current_source: Callable[[], float | None] | None = None  # amperes, for the sensor
        self.request = Request.NONE  # the operator's, passed on once the core is in standby
        self.scans = 0
        self.shutdown_opened_s: float | None = None
        self._stepped_s = 0.0
        self._due_s = 0.0
        self._reset_wanted = False
        self._seen_standby = False

    @property
    def now_s(self) -> float:
        return self._wiring.link.now() - self._began_s

    @property
    def gauge(self) -> SocTracker:
        """The released name of `soc_tracker`."""
        return self.soc_tracker

    def start(self, *, strict: bool = False) -> None:
        self._drive(self.core.decisions)
        self.scanner.start(strict=strict)
        self._due_s = self.now_s

    def step(self) -> None:
        """Waits for what is left of the scan period, then scans, decides, acts and publishes."""
        if (wait_s := self._due_s - self.now_s) > 0:
            self._wiring.link.sleep(wait_s)
        self._due_s = max(self._due_s, self.now_s - _CATCH_UP_S) + self.pack.chain.scan_s
        before = self.core.decisions
        scan = self.scanner.measure(before)
        now_s = self.now_s
        decisions = self._decide(self._now_ms(), scan)
        self._drive(decisions)
        self.scanner.apply(decisions)
        if before.shutdown_closed and not decisions.shutdown_closed and not self.shutdown_opened_s:
            self.shutdown_opened_s = self.now_s
        self._end_step(now_s)

    def press_reset(self, *, keep_request: bool = False) -> None:
        """Presses reset. A request that a fault has held up is dropped, so that nothing starts."""
        self._reset_wanted = True
        if self.core.state is State.FAULT and not keep_request:
            self.request = Request.NONE

    def snapshot(self) -> Snapshot:
        return snapshot_of(
            self.report,
            self._extras(),
            self.info,
            self._stepped_s,
            simulated=self._wiring.simulated,
            **self._node.snapshot_fields(),
        )

    def close(self) -> None:
        """Opens the output, and stops the bleeding and the charger."""
        safe = Decisions(bleed_masks=(), lamp=self.core.decisions.lamp)
        self._drive(safe)
        self.scanner.close()
        self._node.close(self.report)
        if self._state_writer:
            self._state_writer.close(self.soc_tracker.saved())

    def _now_ms(self) -> int:
        """The time on the core's clock."""
        return (self._clock_ms + round(self.now_s * 1000)) & CLOCK_MASK

    def _decide(self, now_ms: int, scan: Scan) -> Decisions:
        return self.core.step(now_ms, self._measurements(scan, now_ms))

    def _end_step(self, now_s: float) -> None:
        self.scans += 1
        self._publish(now_s - self._stepped_s)
        self._stepped_s = now_s

    def _switch_relays_off(self) -> None:
        self._drive(dataclasses.replace(self._driven, relays=0))

    def _drive(self, decisions: Decisions) -> None:
        if self._wiring.enable_charger:
            self._wiring.enable_charger(decisions.charger.on)
        if self._wiring.run_fan:
            self._wiring.run_fan(decisions.fan)
        if self._wiring.light_status:
            self._wiring.light_status(decisions.status_green)
        self._driven = decisions
        if self._wiring.pins:
            self._wiring.pins.set_outputs(
                decisions.shutdown_closed, decisions.relays, decisions.lamp
            )

    def _measurements(self, scan: Scan, now_ms: int) -> Measurements:
        """Joins the chain's scan with what the pins and the CAN bus say."""
        wiring = self._wiring
        pins = wiring.pins.read_pins() if wiring.pins else _NO_PINS
        self._node.hear(now_ms, pins.imd_pwm, driving=self.core.state is State.DRIVE)
        if wiring.output_dropped() and scan[0]:
            scan[0].trouble |= Trouble.OUTPUT_DROPPED
        inputs = Inputs(
            request=self._requested(pins),
            reset_pressed=pins.reset_pressed or self._reset_wanted,
            circuit_closed=self._circuit_closed(pins),
            relays_closed=pins.relays_closed,
            link_mv=self._dc_link_mv(pins),
            charger=self._listener.charger,
            charger_ma=self._listener.charger_ma,
            fault_line_low=pins.fault_line_low,
        )
        self._reset_wanted = False
        current_ma, current_failed = self._current_ma(pins)
        return Measurements(scan, current_ma, current_failed, inputs)

    def _circuit_closed(self, pins: PinLevels) -> bool | None:
        if pins.circuit_closed is None:
            return None
        return self.circuit_watch.stayed_closed(self._wiring.link.now(), pins.circuit_closed)

    def _dc_link_mv(self, pins: PinLevels) -> int | None:
        relays = self.pack.relays
        if relays is None or relays.link_sensor != "adc":
            return self._listener.link_mv
        if pins.link_pin_mv is None:
            return None
        return analog.dc_link_mv(relays, pins.link_pin_mv)

    def _requested(self, pins: PinLevels) -> Request:
        if not self._wiring.takes_requests:
            # The core sees NONE only before its first standby, so nothing restarts after a trip.
            if self._seen_standby:
                return self.request
            self._seen_standby = self.core.state is State.STANDBY
            return Request.NONE
        if self.pack.can.requests == "can":
            return self._listener.request
        if pins.drive_switch == pins.charge_switch:
            return Request.LOST if pins.drive_switch else Request.NONE
        return Request.DRIVE if pins.drive_switch else Request.CHARGE

    def _current_ma(self, pins: PinLevels) -> tuple[int | None, bool]:
        """Returns the current, and whether its sensor has failed."""
        sensor = self.pack.current
        if self.current_source:
            current_a = self.current_source()
            return None if current_a is None else round(current_a * 1000), False
        if not sensor.is_analog:
            return self._listener.current_ma, sensor.on_can and self._listener.current_failed
        if sensor.on_aux:
            inputs_uv = self.scanner.current_inputs_uv
            return (None, False) if inputs_uv is None else self._converter.read(inputs_uv)
        pins_mv = (pins.hall_pin_mv or 0, *pins.dhab_pins_mv)
        return self._converter.read([pin_mv * 1000 for pin_mv in pins_mv])

    def _publish(self, step_s: float) -> None:
        """Passes the core's report to the CAN bus, the estimator and the state file."""
        report = self.core.report()
        report.warnings |= self._node.devices.warnings
        self.report = report
        self._node.publish_status(report)
        self.soc_tracker.update(report, step_s)
        if self._state_writer:
            self._state_writer.note(report, step_s, self.soc_tracker.saved)
        # Working out the estimates takes a good part of a simulated scan.
        needed = self.publish_details or self.pack.mappings or report.state is State.CHARGE
        extras = self._extras() if needed else Extras()
        self._node.publish_devices(report, extras)
        if self.publish_details:
            self._node.publish_details(report, extras)

    def _extras(self) -> Extras:
        return self.soc_tracker.extras(self.scanner.chain.errors, self.scanner.monitor_resets)

"""Everything outside the controller, reached only through its wires."""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from bms.core.pins import ADC_FULL_SCALE_MV, PinLevels
from bms.core.signals import Request
from bms.core.states import State
from bms.pack import Pack
from bms.pack.pin_layout import is_used
from bms.sim import devices
from bms.sim.agenda import Agenda
from bms.sim.cells import Array, Cells
from bms.sim.chargers import charger_for
from bms.sim.circuit import Circuit
from bms.sim.harness import Harness
from bms.sim.imd import InsulationMonitor
from bms.sim.injection import Injection, parse_injection
from bms.sim.inverters import Inverters
from bms.sim.real_car import apply_tolerances
from bms.sim.scenarios import Scenario, ScenarioChoice, scenario_named
from bms.sim.tolerances import Tolerances
from bms.sim.vehicle import Vehicle
from bq76pl455 import channels
from bq76pl455.model import ChainModel, Switches, VirtualLink

_TICK_S = 0.05
_SETTLE_S = 0.2
_PRESS_S = 0.3
# Of a monitor's cell readings.
_GAIN_SPREAD = 6e-5
_OFFSET_SPREAD_V = 2e-4


class _PacedModel(ChainModel):
    """The chain model, which brings the rest of the world up to each time that it reaches."""

    agenda: Agenda
    catch_up: Callable[[float], None]

    def advance(self, now_s: float) -> None:
        # This runs twice for every frame, and mostly nothing is due.
        if self.agenda.next_s <= now_s:
            self.catch_up(now_s)
        if self._due_s <= now_s:
            super().advance(now_s)


class World:
    """The simulated pack and car. With no scenario, nobody drives or charges it.

    Time passes as the controller uses the chain through `link`, or by `advance_to`.
    With `tolerances`, the car differs from its description.
    """

    def __init__(
        self,
        pack: Pack,
        seed: int = 0,
        scenario: ScenarioChoice | None = None,
        injections: Iterable[str] = (),
        *,
        soc: float | None = None,
        tolerances: Tolerances | None = None,
    ) -> None:
        self.pack = pack
        self._random = np.random.default_rng(seed)
        self.monitors = len(pack.cells_per_monitor)
        self.scenario = None if scenario is None else scenario_named(scenario, pack)
        self.agenda = Agenda(self._pass_time)
        start_soc = (self.scenario or Scenario).start_soc if soc is None else soc
        true_model = tolerances.cell_model(pack) if tolerances else None
        self.cells = Cells(pack, self._random, start_soc, true_model)
        self.harness: Harness = Harness(pack, self.cells, self._random)
        self.circuit: Circuit = Circuit(pack, self.agenda)
        self.can = devices.Bus(self._catch_up, pack.can.bitrate)
        self.inverters = Inverters(pack, self.can, self.agenda)
        self.vehicle = Vehicle(pack, self.can, self.inverters if pack.inverter else None)
        self.charger = charger_for(pack)
        self.imd = InsulationMonitor(pack, self.can, self.agenda, lambda: self.circuit.link_v)
        self.current_sensor = devices.CurrentSensor(pack, self._random)
        self._current_places = [  # by position and slot, of a sensor on AUX inputs
            (pack.current.monitor, channels.AUX_SLOTS[aux])
            for aux in pack.current.aux_inputs.values()
        ]
        self.forced_current: tuple[float, float] | None = None  # and its RMS noise
        self.model = _PacedModel(self, seed)
        self.model.agenda = self.agenda
        self.model.catch_up = self._run_agenda
        self.link = VirtualLink(self.model)
        converters = self.model.converters
        shape = (self.monitors, 1)
        converters.gain[:, :16] += self._random.normal(0, _GAIN_SPREAD, shape)
        converters.offset_v[:, :16] += self._random.normal(0, _OFFSET_SPREAD_V, shape)
        wired = pack.relays is None and pack.bench.output == "gpio"
        self._output_gpio = 1 << pack.bench.output_gpio if wired else 0
        self.lamp = False
        self.status_green = False
        self._has_status_light = is_used(pack, "status_green")
        self.fault_line_broken = False
        self.cells.air_is_forced = pack.fan is None
        self._pin_closed = False
        self._in_agenda = False
        self._injection_times_s = [math.inf]
        self.pin_is_wired = True  # False leaves the output to the base's GPIO
        self._pressed_until_s = 0.0
        self._sensed_at: tuple[float, float] = (-1.0, 0.0)  # a time, and the noise drawn for it
        self.on_sample: Callable[[float], None] | None = None  # told of each conversion
        self._plan_routine()
        if tolerances:
            apply_tolerances(self, tolerances, self._random)
        for text in injections:
            self.inject(parse_injection(text, pack))

    @property
    def now_s(self) -> float:
        return self.link.time_s

    @property
    def current_a(self) -> float:
        if self.forced_current:
            return self.forced_current[0]
        if not self.circuit.connected:
            return 0.0
        return self.vehicle.inverter_a + self.vehicle.load_a - self.charger.current_a

    @property
    def pack_v(self) -> float:
        if self.harness.forced_volts:
            return float(self.harness.cell_volts(self.current_a).sum())
        return self.cells.pack_volts(self.current_a)

    @property
    def finished(self) -> bool:
        return self.scenario is not None and self.scenario.finished

    @property
    def shutdown_open(self) -> bool:
        self._catch_up()
        return not self.circuit.output_closed

    @property
    def shutdown_opened_s(self) -> float | None:
        """When the output first opened after having closed."""
        self._catch_up()
        return next((time_s for time_s, closed in self.circuit.edges if not closed), None)

    @property
    def fault_line_low(self) -> bool:
        """Whether FAULT_N is low at the controller, as it is too when its wire is broken."""
        return self.fault_line_broken or self.model.fault_line_low(self.now_s)

    @property
    def fan_runs(self) -> bool:
        return self.pack.fan is not None and self.cells.air_is_forced

    def advance_to(self, time_s: float) -> None:
        self.link.time_s = max(self.link.time_s, time_s)
        self._catch_up()

    @property
    def next_injection_s(self) -> float:
        """When an injection next starts or ends."""
        return self._injection_times_s[bisect_right(self._injection_times_s, self.agenda.now_s)]

    def inject(self, injection: Injection) -> None:
        for time_s in (injection.start_s, injection.end_s):
            insort(self._injection_times_s, time_s)
        self.agenda.at(injection.start_s, partial(injection.apply, self))
        self.agenda.at(injection.end_s, partial(injection.apply, self, False))

    def set_load(self, current_a: float) -> None:
        """Draws this current while the pack is connected, whatever the limits say."""
        self._catch_up()
        self.vehicle.load_a = current_a

    def press_reset(self, until_s: float = 0) -> None:
        """Presses the reset button, for a moment or until the given time.

        It serves both the hardware latch and the controller.
        """
        self._pressed_until_s = max(self.agenda.now_s + _PRESS_S, self.now_s + _PRESS_S, until_s)
        self.circuit.release_latch()

    def read_pins(self) -> PinLevels:
        self._catch_up()
        relays = self.pack.relays
        current_pins_mv = self._current_pins_mv()
        return PinLevels(
            circuit_closed=self.circuit.closed if relays else None,
            relays_closed=self.circuit.contacts if relays and relays.feedback else 0,
            reset_pressed=self.now_s < self._pressed_until_s,
            drive_switch=self.vehicle.switch_is_on(Request.DRIVE),
            charge_switch=self.vehicle.switch_is_on(Request.CHARGE),
            link_pin_mv=self._dc_link_pin_mv(),
            hall_pin_mv=current_pins_mv[0] if current_pins_mv else None,
            dhab_pins_mv=current_pins_mv[1:],
            imd_pwm=self.imd.pwm(),
            fault_line_low=self.pack.chain.fault_line and self.fault_line_low,
        )

    def set_outputs(self, shutdown_closed: bool, relays: int, lamp: bool) -> None:
        self._catch_up()
        self._pin_closed = shutdown_closed and self.pin_is_wired
        self.lamp = lamp
        self._drive_output(self.now_s)
        if self.pack.controls_relays:
            self.circuit.command(relays)

    def enable_charger(self, on: bool) -> None:
        """Sets the controller's output to a plain supply."""
        self._catch_up()
        self.charger.set_enable(on)

    def run_fan(self, on: bool) -> None:
        """Switches the fan. A pack that describes none is always cooled, by other means."""
        self.cells.air_is_forced = on or self.pack.fan is None

    def light_status(self, green: bool) -> None:
        self.status_green = green and self._has_status_light

    def switch(self, time_s: float, position: int, switches: Switches) -> None:
        """Takes note that a chip has moved its bleed, squeeze or GPIO switches."""
        self.harness.switch(time_s, position, switches)
        if position == 0 and self._output_gpio:
            self._drive_output(time_s)

    def levels(self, time_s: float, delays_s: Sequence[float] | None) -> Array:
        """Returns the voltages at every chip's inputs, for a conversion at this time."""
        self.agenda.move_to(min(time_s, self.agenda.next_s))
        if self.on_sample and delays_s:
            self.on_sample(time_s)
        current_a = self._sensed_a()
        levels = self.harness.levels(time_s, current_a)
        if self._current_places:
            inputs_v = self.current_sensor.input_volts(current_a)
            for place, volts in zip(self._current_places, inputs_v, strict=True):
                levels[place] = volts
        return levels

    def _dc_link_pin_mv(self) -> int | None:
        relays = self.pack.relays
        if relays is None:
            return None
        return _converted(self.circuit.sensed_link_v / relays.link_full_scale_v * ADC_FULL_SCALE_MV)

    def _current_pins_mv(self) -> tuple[int, ...]:
        if not self.pack.current.on_controller:
            return ()
        inputs_v = self.current_sensor.input_volts(self._sensed_a())
        return tuple(_converted(volts * 1000) for volts in inputs_v)

    def _sensed_a(self) -> float:
        """Returns the current with its noise, which is the same for all that read it at once."""
        noise_a = self.forced_current[1] if self.forced_current else 0
        if not noise_a:
            return self.current_a
        if self._sensed_at[0] != self.agenda.now_s:
            self._sensed_at = (self.agenda.now_s, self._random.standard_normal())
        return self.current_a + noise_a * self._sensed_at[1]

    def _drive_output(self, time_s: float) -> None:
        by_gpio = self.harness.switches[0].gpio_high & self._output_gpio
        self.circuit.drive_output(time_s, self._pin_closed or bool(by_gpio))

    def _catch_up(self) -> None:
        """Brings every part up to the controller's time."""
        if not self._in_agenda:
            now_s = self.link.time_s
            self.model.advance(now_s)
            self._run_agenda(now_s)  # for what the chips' own timers have just caused
            self.agenda.move_to(now_s)

    def _run_agenda(self, until_s: float) -> None:
        while self.agenda.next_s <= until_s and not self._in_agenda:
            self._in_agenda = True
            try:
                ChainModel.advance(self.model, self.agenda.next_s)
                self.agenda.run_next()
            finally:
                self._in_agenda = False

    def _pass_time(self, seconds: float) -> None:
        self.cells.conduct(self.current_a, seconds)
        self.circuit.on_charger = self.charger.plugged_in
        self.circuit.pass_time(seconds, self.pack_v)

    def _plan_routine(self) -> None:
        agenda = self.agenda
        sensor = self.pack.current.sensor
        agenda.every(_TICK_S, self._tick)
        agenda.every(_SETTLE_S, lambda: self.harness.settle(agenda.now_s, _SETTLE_S))
        self.charger.connect(self.can, agenda, lambda: self.circuit.link_v)
        if sensor == "ivt-s":
            agenda.every(devices.IVT_PERIOD_S, self._report_current, devices.IVT_START_S)
        elif sensor == "lem-cab":
            agenda.every(devices.CAB_PERIOD_S, self._report_current)

    def _tick(self) -> None:
        circuit = self.circuit
        vehicle = self.vehicle
        if self.scenario:
            self.scenario.tick(self, _TICK_S)
        vehicle.tick(_TICK_S, self.pack_v)
        self.charger.regulate(_TICK_S, self.cells.pack_volts if circuit.connected else None)
        if self.pack.relays and not self.pack.relays.control:
            wanted = vehicle.bms_state in (State.DRIVE, State.CHARGE)
            circuit.command_by_other_hardware(wanted, self.pack_v)

    def _report_current(self) -> None:
        for frame in self.current_sensor.frames(self._sensed_a(), self.circuit.sensed_link_v):
            self.can.put(frame)


def _converted(pin_mv: float) -> int:
    """Returns what the controller's converter reads for this voltage."""
    return min(max(round(pin_mv), 0), ADC_FULL_SCALE_MV)

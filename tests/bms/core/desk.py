"""Desk checks of the core: a test sets exact readings, with no chain or physics behind them."""

import dataclasses
import functools
import json

from bms.core.derive import settings_for
from bms.core.faults import Cause
from bms.core.signals import (
    ChargerStatus,
    Check,
    Inputs,
    Measurements,
    MonitorReading,
    Relay,
    Request,
)
from bms.core.states import State
from bms.pack import changed, load_pack
from tests.firmware_tiva.core.twin import Twin

SCAN_MS = 50
# Every desk crosses the wrap of the clock within its first seconds.
START_MS = 2**32 - 700
SMALL_CAR = {
    "layout": {"segments": 1, "series": 14, "monitors": [8, 6]},
    "temperatures": {"per_monitor": 3, "error_c": 2},
    "cell": {"charge_max_c": 45},
    "chain": {"timeout_s": 0.25},
    "limits": {
        "discharge_a": 100,
        "discharge_pulse_a": 150,
        "discharge_pulse_s": 3,
        "charge_a": 20,
        "charge_pulse_a": 40,
        "charge_pulse_s": 1,
        "discharge_min_c": -20,
        "sleep_on_request": True,
    },
}
# Busbars above cells 1, 4 and 7, and sensors 1 and 4 out of use.
UNUSUAL = {
    "layout": {"skipped_inputs": [[2, 6, 10], []]},
    "temperatures": {"unused": [1, 4]},
    "current": {"sensor": "shunt"},
}
# Overrides with which a step may take any time, and a current may flow in any state.
LONG_SCANS = {"chain_timeout_ms": 10**9, "overdue_ms": 10**9, "round_ms": 10**9, "relays": None}


@functools.cache
def _settings(changes):
    return settings_for(changed(changed(load_pack("car"), **SMALL_CAR), **json.loads(changes)))


class Desk:
    """A core and its inputs. Set attributes, let time pass, and look at the decisions.

    `changes` alter the pack description, and `overrides` the settings derived from it.
    """

    def __init__(self, latched=(), overrides=None, **changes):
        settings = dataclasses.replace(_settings(json.dumps(changes)), **(overrides or {}))
        self.settings = settings
        self.now_ms = START_MS
        self.core = Twin(settings, self.now_ms, latched)
        self.cells_uv = dict.fromkeys(range(1, settings.cell_count + 1), 3_800_000)
        self.temperatures_dc = dict.fromkeys(range(1, settings.sensor_count + 1), 250)
        self.squeezed_mv = {Check.SQUEEZE_ODD: {}, Check.SQUEEZE_EVEN: {}}  # by cell
        self.monitors = [{} for _ in settings.boards]  # fields of a reading to replace
        self.module_excess_mv = 0
        self.silent = set()
        self.frozen = set()
        self.current_ma = 0
        self.current_failed = False
        self.request = Request.NONE
        self.reset_pressed = False
        self.circuit_closed = True
        self.welded = 0  # Relay bits
        self.stuck = 0
        self.link_mv = 0
        self.charger = ChargerStatus.READY
        self.charger_ma = 0
        self.fault_line_low = False
        self._noise_uv = [0] * len(settings.boards)

    @property
    def state(self):
        return self.core.state

    @property
    def decisions(self):
        return self.core.decisions

    @property
    def report(self):
        return self.core.report()

    @property
    def faults(self):
        return [(fault.cause, fault.place) for fault in self.core.faults]

    @property
    def pack_mv(self):
        return sum(self.cells_uv.values()) // 1000

    def set_cells(self, microvolts):
        self.cells_uv = dict.fromkeys(self.cells_uv, microvolts)

    def step(self, ms=SCAN_MS):
        self.now_ms = (self.now_ms + ms) % 2**32
        closed = (self.decisions.relays | self.welded) & ~self.stuck
        inputs = Inputs(
            request=self.request,
            reset_pressed=self.reset_pressed,
            circuit_closed=self.circuit_closed,
            relays_closed=closed,
            link_mv=self.link_mv,
            charger=self.charger,
            charger_ma=self.charger_ma,
            fault_line_low=self.fault_line_low,
        )
        monitors = [self._reading(board) for board in self.settings.boards]
        self.core.step(
            self.now_ms, Measurements(monitors, self.current_ma, self.current_failed, inputs)
        )

    def run(self, ms):
        for _ in range(ms // SCAN_MS):
            self.step()

    def scans_until(self, condition, most=200):
        """Steps until the condition holds. Returns the number of scans, or None if it never did."""
        for scans in range(1, most + 1):
            self.step()
            if condition():
                return scans
        return None

    def scans_to_trip(self, most=100):
        return self.scans_until(lambda: self.state is State.FAULT, most)

    def until_check(self, check):
        assert self.decisions.check is check or self.scans_until(
            lambda: self.decisions.check is check
        )

    def standby(self):
        assert self.scans_until(lambda: self.state is State.STANDBY)
        self.step()
        return self

    def precharge(self, request=Request.DRIVE):
        self.request = Request.NONE
        self.link_mv = 0
        self.standby()
        self.request = request
        self.step()
        return self

    def activate(self, request=Request.DRIVE):
        """Goes through a good precharge into drive or charge."""
        self.precharge(request).run(1000)
        self.link_mv = self.pack_mv
        self.run(400)
        assert self.state.name == request.name
        assert not self.decisions.relays & Relay.PRECHARGE
        return self

    def press_reset(self):
        self.reset_pressed = True
        self.step()
        self.reset_pressed = False
        self.step()

    def fault(self, cause: Cause):
        return next(fault for fault in self.core.faults if fault.cause is cause)

    def _reading(self, board):
        if board.address in self.silent or not self.decisions.chain_awake:
            return None
        cells_uv = [self.cells_uv[cell] for cell in board.cell_numbers]
        if cells_uv and board.address not in self.frozen:
            self._noise_uv[board.address] ^= 1  # the least that a live converter has
            cells_uv[2] += self._noise_uv[board.address]
        inputs = self.settings.temperature_inputs
        check = self.decisions.check
        first = board.first_sensor + self.decisions.mux_position * inputs + 1
        reading = MonitorReading(
            cells_uv,
            [self.temperatures_dc.get(first + index, 0) for index in range(inputs)],
            die_dc=300,
            module_mv=sum(cells_uv) // 1000 + self.module_excess_mv,
            reference_mv=4_500,
            logic_supply_mv=1_800,
            checked=True,
        )
        if check in self.squeezed_mv:
            reading.squeezed_mv = [
                self.squeezed_mv[check].get(cell, self.cells_uv[cell] // 1000)
                for cell in board.cell_numbers
            ]
        return dataclasses.replace(reading, **self.monitors[board.address])

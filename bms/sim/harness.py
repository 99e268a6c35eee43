"""Sense wires, filters, bleed resistors and sensors: what lies between cells and monitors."""

from collections import defaultdict
from functools import lru_cache
from typing import Literal

import numpy as np

from bms.pack import Pack
from bms.sim.cells import Array, Cells
from bms.sim.sense_inputs import SenseInputs
from bq76pl455 import channels, conversions
from bq76pl455.model import Switches
from bq76pl455.model.inputs import resting_levels, set_die_celsius

Rail = Literal["open", "ground", "supply"]

BUSBAR_OHM = 0.0003  # of one that has an input to itself, with its joints
_WIRE_OHM = (0.04, 0.12)  # with its fuse and contacts
_DIE_IDLE_K = 4.0
_DIE_K_PER_W = 12.0
_BOARD_WARMING_S = 60.0
_TABLE_C = np.arange(-60.0, 200.0)


@lru_cache(maxsize=256)
def _bits(masks: tuple[int, ...]) -> Array:
    """Returns a row of 16 zeros and ones for each mask, lowest bit first."""
    return (np.array(masks)[:, None] >> np.arange(16) & 1).astype(float)


class Harness:
    """Works out the voltage at each input of each monitor.

    Forced values are (value, RMS noise), by the number of the cell or sensor.
    """

    def __init__(self, pack: Pack, cells: Cells, random: np.random.Generator) -> None:
        self._pack = pack
        self._cells = cells
        self._random = random
        counts = pack.cells_per_monitor
        numbers = np.arange(1, 17)
        self._fitted = np.array([np.isin(numbers, inputs) for inputs in pack.cell_inputs])
        self._fitted_at = np.flatnonzero(self._fitted)
        skipped = pack.layout.skipped_per_monitor
        self._across_busbar = np.array([np.isin(numbers, inputs) for inputs in skipped])
        self.busbar_ohm = BUSBAR_OHM if pack.skips_inputs else 0.0
        self.wire_ohm: Array = random.uniform(*_WIRE_OHM, (len(counts), 17))
        self.forced_volts: dict[int, tuple[float, float]] = {}
        self.forced_celsius: dict[int, tuple[float, float]] = {}
        self.broken_sensors: dict[int, Rail] = {}
        self.die_c: Array = np.full(len(counts), cells.ambient_c + _DIE_IDLE_K)
        self.switches = [Switches()] * len(counts)
        self._switched_s = [0.0] * len(counts)
        self._bled_s: dict[tuple[int, int], float] = defaultdict(float)  # by monitor and mask
        self.inputs = SenseInputs(pack, random.spawn(1)[0])
        self.module_error_v: Array = np.zeros(len(counts))
        self.sensor_supply_v = pack.temperatures.supply_v
        self.sensor_error_k = 0.0
        # Of each sensor: its lower resistor over its upper one, as a share of the described ratio.
        self.divider_share: Array = np.ones(pack.sensor_count)
        self._base = resting_levels(len(counts))
        self._sensor_at = np.array(pack.sensor_cells, int) - 1
        wires = [(sensor.monitor, sensor.position, sensor.aux) for sensor in pack.sensors]
        self._sensor_wires = tuple(np.array(wires, int).reshape(-1, 3).T)
        self._sensor_table_v = np.array(
            [pack.temperatures.volts_at(celsius) if wires else 0 for celsius in _TABLE_C]
        )
        # A sensor is taken out of use because it has failed, so that is how it starts.
        for number, sensor in enumerate(pack.sensors, 1):
            if not sensor.in_use:
                self.broken_sensors[number] = "open"
        self._sensors_v: Array | None = None

    def open_tap(self, tap: int, is_open: bool = True) -> None:
        """Pulls or restores a sense wire. A tap between two monitors leads to both."""
        self.inputs.open_tap(tap, is_open)

    def switch(self, time_s: float, position: int, switches: Switches) -> None:
        if self.switches[position].bleeding or self.inputs.floating_v:
            self._catch_up(time_s, position)
        self.switches[position] = switches
        self._switched_s[position] = time_s

    def settle(self, time_s: float, seconds: float) -> None:
        """Books the bleeding and heat of the last seconds to the cells and boards."""
        for position, switches in enumerate(self.switches):
            if switches.bleeding:
                self._catch_up(time_s, position)
        bleed_a = None
        board_w = np.zeros(len(self.switches))
        if self._bled_s:
            duty = self._take_duty(seconds)
            cells_v = self._by_monitor(self._cells.volts(0))
            board_a = cells_v * duty / self._pack.balancing.resistor_ohm
            bleed_a = board_a[self._fitted]
            board_w = (board_a * cells_v).sum(axis=1)
        self._cells.settle(seconds, bleed_a)
        steady_c = board_w * _DIE_K_PER_W + (self._cells.ambient_c + _DIE_IDLE_K)
        self.die_c += (steady_c - self.die_c) * (seconds / _BOARD_WARMING_S)
        set_die_celsius(self._base, self.die_c)
        self._sensors_v = None

    def cell_volts(self, current_a: float) -> Array:
        """Returns the voltages at the cells' own terminals."""
        volts = self._cells.volts(current_a)
        for cell, (forced_v, noise_v) in self.forced_volts.items():
            volts[cell - 1] = forced_v + noise_v * self._random.standard_normal()
        return volts

    def levels(self, time_s: float, current_a: float) -> Array:
        cells_v = self._by_monitor(self.cell_volts(current_a))
        if self.busbar_ohm:
            cells_v[self._across_busbar] = -current_a * self.busbar_ohm
        levels = self._base.copy()
        module_v = cells_v.sum(axis=1) + self.module_error_v
        levels[:, channels.MODULE] = module_v / conversions.MODULE_DIVIDER
        bleeding, squeezed, gpio = zip(*self.switches, strict=True)
        for position, _ in self.inputs.floating_v:
            self._catch_up(time_s, position)
        inputs_v = cells_v + self.inputs.shift_v(
            cells_v, _bits(squeezed) if any(squeezed) else None
        )
        if any(bleeding):
            inputs_v += self._bleed_shift_v(cells_v, _bits(bleeding))
        levels[:, 15::-1] = inputs_v
        self._put_sensors(levels, gpio)
        return levels

    def _take_duty(self, seconds: float) -> Array:
        """Returns the share of these seconds in which each input bled, and starts counting anew."""
        positions, masks = zip(*self._bled_s, strict=True)
        shares = np.array(list(self._bled_s.values())) / seconds
        self._bled_s.clear()
        duty = np.zeros(self._fitted.shape)
        np.add.at(duty, list(positions), _bits(masks) * shares[:, None])
        return duty

    def _by_monitor(self, by_cell: Array) -> Array:
        grid = np.zeros(self._fitted.shape)
        grid.put(self._fitted_at, by_cell)
        return grid

    def _bleed_shift_v(self, cells_v: Array, bleeding: Array) -> Array:
        """Returns how bleeding shifts each reading. Neighbours share a wire, and its drop."""
        loop_ohm = self._pack.balancing.resistor_ohm + self.wire_ohm[:, 1:] + self.wire_ohm[:, :-1]
        bleed_a = cells_v * bleeding / loop_ohm
        tap_drop_v = self.wire_ohm * -np.diff(bleed_a, prepend=0, append=0)
        return -np.diff(tap_drop_v) - bleed_a * self._by_monitor(self._cells.instant_ohm)

    def _catch_up(self, time_s: float, position: int) -> None:
        """Books one monitor's bleeding, and drags its open inputs, up to this time."""
        seconds = time_s - self._switched_s[position]
        switches = self.switches[position]
        if seconds <= 0:
            return
        self._switched_s[position] = time_s
        if switches.bleeding:
            self._bled_s[position, switches.bleeding] += seconds
        if self.inputs.floating_v:
            self.inputs.drag(position, switches, seconds, self._by_monitor(self._cells.volts(0)))

    def _put_sensors(self, levels: Array, gpio: tuple[int, ...]) -> None:
        """Writes the sensors that the multiplexers have chosen into the AUX slots."""
        sensors = self._pack.temperatures
        if self.forced_celsius or self.broken_sensors:
            self._sensors_v = None
            grid = self._sensor_grid()
        else:
            if self._sensors_v is None:
                self._sensors_v = self._sensor_grid()
            grid = self._sensors_v
        if sensors.mux_positions > 1:
            positions = [high % sensors.mux_positions for high in gpio]
            chosen = grid[range(len(gpio)), positions]
        else:
            chosen = grid[:, 0]
        aux0 = channels.AUX_SLOTS[0]
        levels[:, aux0 : aux0 - sensors.inputs : -1] = chosen

    def _sensor_grid(self) -> Array:
        """Returns the sensors' voltages by monitor, multiplexer position and input."""
        sensors = self._pack.temperatures
        monitors = len(self.switches)
        grid = np.full((monitors, sensors.mux_positions, sensors.inputs), self._rail_v("open"))
        grid[self._sensor_wires] = self._sensor_volts()
        return grid

    def _rail_v(self, rail: Rail) -> float:
        """Returns what a broken sensor's input reads. An open one follows its fixed resistor."""
        pulled_down = rail == "open" and self._pack.temperatures.side == "high"
        return 0.0 if rail == "ground" or pulled_down else self.sensor_supply_v

    def _sensor_volts(self) -> Array:
        celsius = self._cells.temperature_c[self._sensor_at]
        for sensor, (forced_c, noise_c) in self.forced_celsius.items():
            celsius[sensor - 1] = forced_c + noise_c * self._random.standard_normal()
        volts: Array = np.interp(celsius + self.sensor_error_k, _TABLE_C, self._sensor_table_v)
        sensors = self._pack.temperatures
        if sensors.sensor == "ntc":
            lower_v = volts * self.divider_share
            volts = self.sensor_supply_v * lower_v / (lower_v + sensors.supply_v - volts)
        for sensor, rail in self.broken_sensors.items():
            volts[sensor - 1] = self._rail_v(rail)
        return volts

"""The simulated cells: an equivalent circuit each, with spread and heating."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bms.pack import Pack
from bms.pack.model import cell_model
from soc import CellModel

Array = NDArray[np.float64]

AMBIENT_C = 25.0
_HEAT_J_PER_KG_K = 1_000
_KG_PER_AH = 0.017
_COOLING_S = 300.0  # with forced air
_STILL_AIR_SLOWER = 3  # assumed
_CAPACITY_SPREAD = 0.004
_RESISTANCE_SPREAD = 0.03
_CHARGE_SPREAD = 0.003
# Beyond the model's curve, for overcharge and overdischarge: charge and volts past each end.
_PAST_FULL_SOC = 0.5
_PAST_FULL_V = 1.0
_PAST_EMPTY_SOC = 0.05
_PAST_EMPTY_V = 2.5


@lru_cache(maxsize=16)
def _lag_shares(seconds: float, time_constants_s: tuple[float, ...]) -> Array:
    """Returns how far each RC pair follows a step in this time, as a column."""
    return -np.expm1(-seconds / np.array(time_constants_s))[:, None]


class Cells:
    """Every cell of the pack, as arrays with cell 1 first. Call `settle` after changing one."""

    def __init__(
        self, pack: Pack, random: np.random.Generator, soc: float, model: CellModel | None = None
    ) -> None:
        """`model` is that of one group, where the cells are not those of the description."""
        model = model or cell_model(pack)
        self._model = model
        count = pack.cell_count

        def spread(sigma: float) -> Array:
            return np.clip(random.normal(0, sigma, count), -2 * sigma, 2 * sigma)

        self.capacity_ah = model.capacity_ah * (1 + spread(_CAPACITY_SPREAD))
        self.resistance_factor = 1 + spread(_RESISTANCE_SPREAD)
        self.soc = soc + spread(_CHARGE_SPREAD)
        self._cells_left = [pack.layout.parallel] * count  # of each parallel group
        self.ambient_c = AMBIENT_C
        self.air_is_forced = True
        self.temperature_c = AMBIENT_C + spread(0.3)
        self._cooling_s = _COOLING_S * (1 + spread(0.06))
        mass_kg = pack.cell.mass_kg or _KG_PER_AH * pack.cell.capacity_ah
        self._heat_j_per_k = _HEAT_J_PER_KG_K * mass_kg * pack.layout.parallel
        volts = model.curve_ocv_v
        self._curve = (
            np.array([-_PAST_EMPTY_SOC, *model.curve_soc, 1 + _PAST_FULL_SOC]),
            np.array([volts[0] - _PAST_EMPTY_V, *volts, volts[-1] + _PAST_FULL_V]),
        )
        self._lagged_a = [0.0, 0.0, 0.0]
        self._lagged_bleed_a = np.zeros((3, count))
        self._hysteresis = 0.0
        self._passed_as = self._heat_j = 0.0
        self.settle()

    def volts(self, current_a: float) -> Array:
        return self._resting_v - self.resistance_factor * self._drop_v(current_a)

    def pack_volts(self, current_a: float) -> float:
        return self._resting_pack_v - self._factor_sum * self._drop_v(current_a)

    @property
    def instant_ohm(self) -> Array:
        return self.resistance_factor * self._ohms[0]

    def change_parallel_cells(self, index: int, change: int) -> None:
        """Takes cells out of one parallel group, or puts them back. Its last one stays."""
        before = max(self._cells_left[index], 1)
        self._cells_left[index] += change
        share = max(self._cells_left[index], 1) / before
        self.settle()
        self.capacity_ah[index] *= share
        self.resistance_factor[index] /= share
        self.settle()

    def conduct(self, current_a: float, seconds: float) -> None:
        """Passes a current through the pack. To be cheap, it leaves each cell to `settle`."""
        lagged_a = self._lagged_a
        self._passed_as += current_a * seconds
        self._heat_j += current_a * self._drop_v(current_a) * seconds
        for index, tau_s in enumerate(self._model.time_constants_s):
            lagged_a[index] += (lagged_a[index] - current_a) * math.expm1(-seconds / tau_s)

    def settle(self, seconds: float = 0, bleed_a: Array | None = None) -> None:
        """Books charge and heat to each cell. `bleed_a` is its mean bleed over these seconds."""
        model = self._model
        passed_as = self._passed_as
        if bleed_a is not None or self._lagged_bleed_a[2, 0]:
            bleed_a = np.zeros(len(self.soc)) if bleed_a is None else bleed_a
            shares = _lag_shares(seconds, model.time_constants_s)
            # Never quite zero, which marks that there is something to decay.
            self._lagged_bleed_a += (bleed_a + 1e-12 - self._lagged_bleed_a) * shares
            self.soc = self.soc - bleed_a * seconds / 3600 / self.capacity_ah
        self.soc = self.soc - passed_as / 3600 / self.capacity_ah
        moved = 2 * passed_as / 3600 / model.capacity_ah / model.hysteresis_span
        self._hysteresis = min(max(self._hysteresis - moved, -1), 1)
        cooling_s = self._cooling_s if self.air_is_forced else self._cooling_s * _STILL_AIR_SLOWER
        self.temperature_c = (
            self.temperature_c
            + self.resistance_factor * (self._heat_j / self._heat_j_per_k)
            + (self.ambient_c - self.temperature_c) * seconds / cooling_s
        )
        self._passed_as = self._heat_j = 0.0
        self._look_up_resting_voltages()

    def _look_up_resting_voltages(self) -> None:
        model = self._model
        count = len(self.soc)
        soc = float(self.soc.sum()) / count
        celsius = float(self.temperature_c.sum()) / count
        depleted = model.depletion_h(celsius) * self._lagged_a[1] / model.capacity_ah
        *self._ohms, shift_v, _ = model.tables_at(soc - depleted, celsius)
        shift_v += model.hysteresis_v(soc) * self._hysteresis
        bled_v = np.dot(self._ohms[1:], self._lagged_bleed_a) * self.resistance_factor
        self._resting_v: Array = np.interp(self.soc - depleted, *self._curve) + shift_v - bled_v
        self._resting_pack_v = float(self._resting_v.sum())
        self._factor_sum = float(self.resistance_factor.sum())

    def _drop_v(self, current_a: float) -> float:
        """Returns a nominal cell's drop across its series resistance and three RC pairs."""
        r0, r1, r2, r3 = self._ohms
        i1, i2, i3 = self._lagged_a
        return r0 * current_a + r1 * i1 + r2 * i2 + r3 * i3

"""The estimator, fed from the core's reports."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from bms.can.publisher import Extras
from bms.core.signals import Report
from bms.pack import Pack
from bms.pack.model import cell_model
from soc import PackEstimator, SavedState


class SocTracker:
    """Runs the estimator for a pack. `saved` is what `saved()` returned before a restart."""

    def __init__(self, pack: Pack, saved: dict[str, Any] | None = None) -> None:
        state = None
        with contextlib.suppress(TypeError, ValueError):  # it starts from the voltages instead
            state = SavedState(**saved) if saved else None
        self.estimator = PackEstimator(
            cell_model(pack),
            pack.cell_count,
            saved=state,
            from_power_up=True,
            min_v=pack.limits.undervoltage_v,
        )
        self._has_sensor = pack.current.sensor != "none"
        self._switched = pack.controls_relays
        # A sensor of a wide range may drift further than its offset, and the core allows that.
        self._max_offset_ma = round(max(pack.current.max_offset_a, pack.current.error_at(0)) * 1000)

    def update(self, report: Report, step_s: float) -> None:
        current_ma = report.current_ma if self._has_sensor else -report.inputs.charger_ma
        if self._switched and self._reads_only_its_offset(report):
            current_ma = 0
        temperatures_dc = [value for value in report.temperatures_dc if value is not None]
        self.estimator.update(
            step_s,
            None if current_ma is None else current_ma / 1000,
            np.array(report.cells_uv, float) * 1e-6 if report.cells_trusted else None,
            sum(temperatures_dc) / len(temperatures_dc) / 10 if temperatures_dc else None,
        )

    def _reads_only_its_offset(self, report: Report) -> bool:
        """Whether the relays are off and no current flows, as some does until they have opened."""
        return not report.decisions.relays and abs(report.current_ma or 0) <= self._max_offset_ma

    def extras(self, link_errors: int, monitor_resets: int) -> Extras:
        """Return the estimates and the chain's counters, in the units of the CAN frames."""
        estimator = self.estimator
        return Extras(
            soc_bp=_rounded(estimator.soc, 10_000),
            uncertainty_permille=_rounded(estimator.uncertainty, 1_000),
            energy_wh=_rounded(estimator.energy_wh, 1),
            usable_energy_wh=_rounded(estimator.usable_energy_wh, 1),
            health_percent=_rounded(estimator.health, 100),
            outliers=estimator.resistance_outliers,
            link_errors=link_errors,
            monitor_resets=monitor_resets,
        )

    def saved(self) -> dict[str, Any] | None:
        state = self.estimator.save()
        return dataclasses.asdict(state) if state else None


def _rounded(value: float | None, scale: int) -> int | None:
    return None if value is None else round(value * scale)

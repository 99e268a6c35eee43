"""Times the scans and the bleeding of either core from the chain's side."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np

from bms.pack import Pack, changed
from bms.runtime.rig import Rig
from bq76pl455 import registers
from bq76pl455.model.inputs import Switches

_ROUND_SCANS = 4
_BROADCAST_SAMPLE = bytes([0xE6, registers.CMD.address])


def bleeding_at_once(pack: Pack) -> Pack:
    """The same pack, with no rest before it balances."""
    return changed(pack, balancing={"settle_s": 0})


def bleed_all_but(rig: Rig, low_cells: list[int]) -> None:
    """Lowers the cells at these indices, and runs until the BMS bleeds all the others."""
    cells = rig.world.cells
    cells.soc[:] = 0.95
    cells.soc[low_cells] = 0.85  # much lower, and the balancer would take them for failing cells
    cells.settle()
    others = rig.pack.cell_count - len(low_cells)
    if not rig.run_until(lambda: len(rig.snapshot().balancing) == others, most_s=10):
        raise RuntimeError(f"{len(rig.snapshot().balancing)} cells bleed, not {others}")


class ScanWatch:
    """Runs a rig for some seconds, and notes when each scan samples and how long monitors bleed."""

    def __init__(self, rig: Rig, seconds: float) -> None:
        world = rig.world
        self._receive = world.model.receive
        self._switch = world.harness.switch
        self._starts_s: list[float] = []
        self._bleeding_since_s: dict[int, float] = {}
        self._bled_s = np.zeros(len(rig.pack.cells_per_monitor))
        began_s = world.now_s
        with (
            patch.object(world.model, "receive", self._note_frame),
            patch.object(world.harness, "switch", self._note_switch),
        ):
            rig.run(ms=1000 * seconds)
        self.gaps_ms = [1000 * (later - earlier) for earlier, later in pairwise(self._starts_s)]
        self.bleed_duties = self._bled_s / (world.now_s - began_s)  # by monitor

    @property
    def mean_period_ms(self) -> float:
        """Over whole rounds. It is a median of means, so that one late scan is no drift."""
        starts_s = np.array(self._starts_s)
        span = len(starts_s) * 3 // 4 // _ROUND_SCANS * _ROUND_SCANS
        return 1000 * float(np.median(starts_s[span:] - starts_s[:-span])) / span

    def _note_frame(self, start_s: float, baud: float, data: bytes) -> None:
        if _begins_a_scan(data):
            self._starts_s.append(start_s)
        self._receive(start_s, baud, data)

    def _note_switch(self, time_s: float, position: int, switches: Switches) -> None:
        if position in self._bleeding_since_s:
            self._bled_s[position] += time_s - self._bleeding_since_s.pop(position)
        if switches.bleeding:
            self._bleeding_since_s[position] = time_s
        self._switch(time_s, position, switches)


def _begins_a_scan(frame: bytes) -> bool:
    """Whether it samples the module, as only the first sample of a scan does."""
    if not frame.startswith(_BROADCAST_SAMPLE):
        return False
    channels = int.from_bytes(frame[3:7])
    return bool(registers.CHANNELS.field(channels, "MODULESEL"))

"""The open-wire test's part of a scan: squeeze every second cell, and sample."""

from collections.abc import Callable

from bms.core.signals import MonitorReading
from bms.core.timing import least_squeeze_shift_mv, scan_timing, squeeze_masks
from bms.pack import Pack
from bms.supervisor.readings import Scan, cells_mv
from bq76pl455 import Chain, Sample, select

SQUEEZE_ATTEMPTS = 2


class Squeeze:
    """Takes the readings from which the core judges whether a tap is open."""

    def __init__(self, pack: Pack, chain: Chain) -> None:
        self._cell_inputs = pack.cell_inputs
        self._channels = select(max(pack.inputs_per_monitor))
        self._chain = chain
        self._squeeze_s = scan_timing(pack).squeeze_s
        self._least_shift_mv = least_squeeze_shift_mv(pack)
        self._masks = (squeeze_masks(pack, 0), squeeze_masks(pack, 1))

    def check_taps(
        self, scan: Scan, first: int, spared: list[int], meanwhile: Callable[[], None] | None = None
    ) -> None:
        """Squeeze every second cell from index `first` on, and read what becomes of all cells.

        `meanwhile` is called once, while the inputs drain. It may still change `scan`.
        Writes have no reply, so a monitor counts as checked only if it is seen to have squeezed.
        """
        masks = self._masks[first]
        link = self._chain.link
        for attempt in range(SQUEEZE_ATTEMPTS):
            with self._chain.squeezed(masks, spared=spared):
                wait_s = self._squeeze_s
                if meanwhile and attempt == 0:
                    began_s = link.now()
                    meanwhile()
                    wait_s -= link.now() - began_s
                if wait_s > 0:
                    link.sleep(wait_s)
                samples = self._chain.sample_once(self._channels, 1)
                unshifted = self._take_squeezed(scan, samples, first, spared)
                if unshifted:
                    squeezing = self._chain.is_squeezing(masks)
                    for address, reading in unshifted.items():
                        reading.checked = bool(squeezing[address])
            if all(reading.checked for reading in unshifted.values()):
                break

    def _take_squeezed(
        self, scan: Scan, samples: list[Sample | None], first: int, spared: list[int]
    ) -> dict[int, MonitorReading]:
        """Add the samples to the scan. Returns the readings, by address, that show no squeeze."""
        unshifted = {}
        for address, (reading, sample) in enumerate(zip(scan, samples, strict=True)):
            if reading and sample:
                reading.checked = True
                reading.squeezed_mv = cells_mv(sample.words, self._cell_inputs[address])
                if reading.squeezed_mv and address not in spared:
                    shift_mv = _squeeze_shift_mv(reading.cells_uv, reading.squeezed_mv, first)
                    if shift_mv < self._least_shift_mv:
                        unshifted[address] = reading
        return unshifted


def _squeeze_shift_mv(normal_uv: list[int], squeezed_mv: list[int], first: int) -> int:
    """How much further two squeezed inner cells have fallen than the two beside them."""
    shift_mv = 0
    for index in range(1, 5):
        fall_mv = normal_uv[index] // 1000 - squeezed_mv[index]
        shift_mv += fall_mv if index % 2 == first else -fall_mv
    return shift_mv // 2

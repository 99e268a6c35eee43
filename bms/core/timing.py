"""How long the parts of one scan take on a given pack."""

from typing import NamedTuple

from bms.pack import Pack
from bq76pl455 import registers, select
from bq76pl455.bits import lowest_bits
from bq76pl455.channels import schedule, slots_of
from bq76pl455.config import MonitorConfig, averaging_code, image_for
from bq76pl455.status import STATUS_BYTES
from bq76pl455.wire import reply_time_s

SQUEEZE_OHM = 5_000
SQUEEZE_MASKS = (0x5555, 0xAAAA)
LEAST_SENSE_OHM = 40  # for an open end tap's shift to stand out of the noise
_AVERAGE_FROM_SCAN_S = 0.04
_SMALL_FRAME_BYTES = 8
# An open bottom tap has 1 µF across its diodes, which takes this long to charge by one drop.
_SHORTEST_SQUEEZE_S = 0.0025
_LEAST_VISIBLE_SHIFT_MV = 10
_COMPUTING_PER_MONITOR_S = 0.00015  # by the controller, in a scan that squeezes


class ScanTiming(NamedTuple):
    """What one scan converts, and how long each of its parts takes.

    A `tight` period is too short for a whole sample, a squeeze and the start of the bleeding.
    A scan that squeezes then samples in two parts (see `split_channels`), and starts no bleeding.
    The times here are those of a whole sample, to which the scanner returns after any error.
    """

    channels: int
    averaging: int
    settle_s: float  # from the end of bleeding or of a squeeze to the sample
    squeeze_s: float  # for an open input's capacitors to drain
    sample_s: float  # conversion and wire
    check_s: float  # the longest of the checks, with its writes
    bleed_duty: float  # at most; an adapter's latency only lowers it
    tight: bool


class SplitChannels(NamedTuple):
    """The two parts of a sample, each as a value for CHANNELS."""

    before_squeeze: int
    during_squeeze: int  # 0 in a pack without temperature sensors


def least_squeeze_shift_mv(pack: Pack) -> int:
    """A squeeze that moves squeezed and other cells this far apart has surely taken place.

    It is half of what the emptiest healthy cells show.
    """
    sense_ohm = 2 * pack.chain.sense_resistance_ohm
    shift_v = pack.cell.min_v * sense_ohm / (SQUEEZE_OHM + sense_ohm)
    return max(round(1000 * shift_v), _LEAST_VISIBLE_SHIFT_MV)


def squeeze_masks(pack: Pack, first: int) -> list[int]:
    """By address, the inputs of every second cell from index `first` on.

    A skipped input is never squeezed: below 1.8 V its resistor may not switch off again.
    """
    if not pack.skips_inputs:  # then one frame serves all
        mask = SQUEEZE_MASKS[first] & lowest_bits(max(pack.cells_per_monitor))
        return [mask] * len(pack.cells_per_monitor)
    return [sum(1 << (number - 1) for number in inputs[first::2]) for inputs in pack.cell_inputs]


def aux_mask(pack: Pack) -> int:
    """The AUX inputs in use: the temperature inputs, and an analog current sensor's."""
    return lowest_bits(pack.temperatures.inputs) | _current_aux_mask(pack)


def _current_aux_mask(pack: Pack) -> int:
    return sum(1 << aux for aux in set(pack.current.aux_inputs.values()))


def split_channels(pack: Pack) -> SplitChannels:
    """How a scan that squeezes divides its sample, if the period is tight.

    The core compares the cells with the module and the current, so those stay together. The
    temperatures fill the wait for the squeeze. Die, reference and supply are left to the next scan.
    """
    cells_and_current = select(max(pack.inputs_per_monitor), _current_aux_mask(pack))
    return SplitChannels(
        before_squeeze=cells_and_current | registers.CHANNELS.pack(MODULESEL=1),
        during_squeeze=select(aux_mask=lowest_bits(pack.temperatures.inputs)),
    )


def scan_timing(pack: Pack) -> ScanTiming:
    chain = pack.chain
    monitors = len(pack.cells_per_monitor)
    cells = max(pack.inputs_per_monitor)
    averaging = 4 if chain.scan_s >= _AVERAGE_FROM_SCAN_S else 1
    image = image_for(MonitorConfig(), 0, 1, chain.baud)

    def sample_s(channels: int, samples: int) -> float:
        converting_s = schedule(image, channels, averaging_code(samples)).duration_s
        return converting_s + reply_time_s(chain.baud, monitors, 2 * len(slots_of(channels)))

    channels = select(cells, aux_mask(pack), health=True)
    # An open tap has the filter capacitors of two cells behind it.
    squeeze_s = max(2.5 * SQUEEZE_OHM * 2 * chain.filter_capacitance_f, _SHORTEST_SQUEEZE_S)
    settle_s = max(5 * 2 * chain.sense_resistance_ohm * chain.filter_capacitance_f, 0.0005)
    squeezing_s = squeeze_s + sample_s(select(cells), 1)
    # Monitors that skip inputs are each told which ones to squeeze.
    frames = 8 + (2 * monitors if pack.skips_inputs else monitors)
    writes_s = frames * _SMALL_FRAME_BYTES * 10 / chain.baud
    check_s = max(squeezing_s, reply_time_s(chain.baud, monitors, STATUS_BYTES)) + writes_s
    whole_s = sample_s(channels, averaging)
    tight = settle_s + whole_s + check_s + monitors * _COMPUTING_PER_MONITOR_S > chain.scan_s
    if tight:
        before, during = split_channels(pack)
        draining_s = max(squeeze_s, sample_s(during, averaging) if during else 0)
        split_s = sample_s(before, averaging) + draining_s + sample_s(select(cells), 1)
        shortest_check_s = reply_time_s(chain.baud, monitors, registers.CSUM_RSLT.size)
        # One pause lasts through a scan that squeezes, and on to the end of the next scan's check.
        paused_s = (max(split_s + 2 * settle_s, chain.scan_s) + whole_s + shortest_check_s) / 2
    else:
        paused_s = settle_s + whole_s + squeezing_s / 2
    return ScanTiming(
        channels=channels,
        averaging=averaging,
        settle_s=settle_s,
        squeeze_s=squeeze_s,
        sample_s=whole_s,
        check_s=check_s,
        bleed_duty=max(1 - paused_s / chain.scan_s, 0.1),
        tight=tight,
    )

"""The converters and comparators of a whole chain, worked out together for speed."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bq76pl455 import channels
from bq76pl455 import registers as reg
from bq76pl455.bits import bits_in
from bq76pl455.conversions import FULL_SCALE, GAIN_STEPS, WORDS_PER_VOLT, signed
from bq76pl455.model import bit_names as bit
from bq76pl455.model.chip import Chip
from bq76pl455.model.inputs import Inputs, Levels

NOISE_WORDS = 7.0  # RMS of one conversion, as on the recorded chips
_NOISE_BLOCK = 64
_PULL_UP_SHARE = 5_000 / (5_000 + 26_000)  # TESTAUXPU against a typical thermistor divider
_SUPPLY_V = 5.3
_MONITORS_ON = bit.MODULE_MON_EN | bit.VM_MON_EN
_CELLS = slice(15, None, -1)
_SHORTEST_CELL_PERIOD = reg.CELL_SPER.pack(CELLS=4)
_NEVER_SAMPLED = -1
_LOWEST_REFERENCE = 4.25 * WORDS_PER_VOLT
_HIGHEST_REFERENCE = 4.75 * WORDS_PER_VOLT
_REFERENCE_SETTLES_US = 100
_UNSETTLED_REFERENCE_V = 0.12  # how low its first conversion may read before then


class Converters:
    """Turns the voltages on every chip's pins into stored results and comparator faults.

    Set `gain`, `offset_v` (both by position and slot) or `frozen` to spoil a chip.
    """

    def __init__(self, chips: Sequence[Chip], inputs: Inputs, seed: int) -> None:
        self._chips = chips
        self._inputs = inputs
        shape = (len(chips), channels.SLOT_COUNT)
        self.gain = np.ones(shape)
        self.offset_v = np.zeros(shape)
        self.frozen: set[int] = set()
        self._stored = np.full(shape, _NEVER_SAMPLED)
        self._random = np.random.default_rng(seed)
        self._noise: list[Levels] = []
        # What the registers say, kept as arrays until `settings_changed`.
        self._taken_from = [b""] * len(chips)
        self._words_per_volt = np.full(shape, WORDS_PER_VOLT, float)
        self._trim_words = np.zeros(shape)
        self._lowest_v = np.zeros(shape)
        self._highest_v = np.zeros(shape)
        self._unsettled: set[Chip] = set()  # whose reference is sampled too early
        self._testing: set[Chip] = set()
        self._flagged = False  # a comparator was tripped at the last look
        self.settings_changed = True
        self.watched_s = -math.inf

    def convert(self, chips: Sequence[Chip], now_s: float, selected: int, averaging: int) -> None:
        """Sample the selected channels on chips that are set alike, and store the results."""
        self._take_settings()
        timing = channels.schedule(chips[0].registers, selected, averaging)
        levels = self._inputs.levels(now_s, timing.instants_s)
        self._compare(now_s, levels)
        for chip in self._testing:
            _apply_test_modes(chip, levels[chip.position])
        for chip in chips:
            if chip.registers[bit.TSTCONFIG_LOW] & _MONITORS_ON != _MONITORS_ON:
                _disconnect_unmonitored(chip, levels[chip.position])
            chip.converted_s = now_s + timing.duration_s
            chip.registers[bit.STATUS] |= bit.NEW_DATA
        samples = channels.samples_averaged(averaging)
        for chip in self._unsettled:
            levels[chip.position, channels.REFERENCE] -= _UNSETTLED_REFERENCE_V / samples
        words = (levels * self.gain + self.offset_v) * self._words_per_volt + self._trim_words
        words += self._next_noise() / math.sqrt(samples)
        if reg.OVERSMPL.field(averaging, "OVSMP") >= len(reg.AVERAGES):
            words /= 4  # a reserved code, seen to give a quarter under a valid CRC
        if chips[0].registers[reg.CELL_SPER.address] < _SHORTEST_CELL_PERIOD:
            words[:, :16] *= 0.97  # not settled
        np.minimum(np.maximum(words, 0.0, out=words), float(FULL_SCALE), out=words)
        self._store(chips, selected, words)
        references = self._stored[:, channels.REFERENCE].tolist()
        suspect = min(references) < _LOWEST_REFERENCE or max(references) > _HIGHEST_REFERENCE
        for chip in chips:
            if suspect or chip.faults.watches_results:
                self._judge(chip, now_s)

    def results(self, selected: int) -> list[bytes]:
        """Each chip's stored results as it would send them."""
        slots = _slots(selected)
        block = np.maximum(self._stored.take(slots, axis=1), 0).astype(">u2").tobytes()
        size = 2 * len(slots)
        return [block[chip.position * size : (chip.position + 1) * size] for chip in self._chips]

    def watch(self, now_s: float, *, again: bool = False) -> None:
        """Bring the comparators' faults up to date; with `again`, the thresholds' too.

        The real ones run all the time. Here they are only looked at when it could matter.
        """
        if again or now_s != self.watched_s:
            self._take_settings()
            self._compare(now_s, self._inputs.levels(now_s, None))
        if again:
            for chip in self._chips:
                if chip.awake and chip.faults.watches_results:
                    self._judge(chip, now_s)

    def forget(self, chip: Chip) -> None:
        """Drop a chip's stored results."""
        self._stored[chip.position] = _NEVER_SAMPLED

    def _store(self, chips: Sequence[Chip], selected: int, words: Levels) -> None:
        if len(chips) == len(self._chips) and not self.frozen:
            np.copyto(self._stored, words, casting="unsafe", where=_is_selected(selected))
            return
        slots = _slots(selected)
        for position in {chip.position for chip in chips} - self.frozen:
            self._stored[position, slots] = words[position, slots]

    def _judge(self, chip: Chip, now_s: float) -> None:
        chip.faults.judge(self._stored[chip.position].tolist())
        chip.check_bleeding(now_s)

    def _compare(self, now_s: float, levels: Levels) -> None:
        self.watched_s = now_s
        outside = np.count_nonzero((levels < self._lowest_v) | (levels > self._highest_v))
        if outside or self._flagged:
            self._flagged = False
            for chip, volts in zip(self._chips, levels[:, _CELLS].tolist(), strict=True):
                if chip.awake:
                    chip.faults.compare(volts)
                    chip.check_bleeding(now_s)
                    self._flagged |= any(chip.faults.conditions.values())

    def _next_noise(self) -> Levels:
        if not self._noise:
            shape = (_NOISE_BLOCK, *self.gain.shape)
            self._noise = list(self._random.normal(0, NOISE_WORDS, shape) + 0.5)
        return self._noise.pop()

    def _take_settings(self) -> None:
        if not self.settings_changed:
            return
        self.settings_changed = False
        for chip in self._chips:
            if chip.registers != self._taken_from[chip.position]:
                self._take_settings_of(chip)

    def _take_settings_of(self, chip: Chip) -> None:
        position = chip.position
        image = self._taken_from[position] = bytes(chip.registers)
        gain = signed(image[reg.VSGAIN.address], reg.CELL_TRIM_BITS)
        offset = signed(image[reg.VSOFFSET.address], reg.CELL_TRIM_BITS)
        self._words_per_volt[position, :16] = WORDS_PER_VOLT * (1 + gain / GAIN_STEPS)
        self._trim_words[position, :16] = offset
        self._trim_words[position, channels.AUX_SLOTS] = [
            signed(register.value_in(image), reg.AUX_TRIM_BITS) for register in reg.AX_OFFSET
        ]
        fitted = image[reg.NCHAN.address]
        low_v, high_v = chip.faults.comparator_window_v()
        self._lowest_v[position] = -math.inf
        self._highest_v[position] = math.inf
        self._lowest_v[position, _CELLS][:fitted] = low_v
        self._highest_v[position, _CELLS][:fitted] = high_v
        self._unsettled.discard(chip)
        period_code = reg.TEST_SPER.field(reg.TEST_SPER.value_in(image), "REFERENCE")
        if reg.SAMPLE_PERIODS_US[period_code] < _REFERENCE_SETTLES_US:
            self._unsettled.add(chip)
        self._testing.discard(chip)
        if reg.TEST_ADC.value_in(image) or image[reg.TESTAUXPU.address]:
            self._testing.add(chip)


@cache
def _slots(selected: int) -> NDArray[np.intp]:
    return np.array(channels.slots_of(selected), np.intp)


@cache
def _is_selected(selected: int) -> NDArray[np.bool_]:
    return np.isin(np.arange(channels.SLOT_COUNT), _slots(selected))


def _apply_test_modes(chip: Chip, levels: Levels) -> None:
    for aux in bits_in(chip.registers[reg.TESTAUXPU.address]):
        slot = channels.AUX_SLOTS[aux]
        levels[slot] += (_SUPPLY_V - levels[slot]) * _PULL_UP_SHARE
    forced = reg.TEST_ADC.fields_in(chip.registers)
    if forced["ADC_OUTTST_EN"]:
        levels[:] = 2.5 + signed(forced["ADC_TEST_OUT"], 14) * 4 / WORDS_PER_VOLT


def _disconnect_unmonitored(chip: Chip, levels: Levels) -> None:
    for slot, enabled in ((channels.MODULE, bit.MODULE_MON_EN), (channels.VM, bit.VM_MON_EN)):
        if not chip.registers[bit.TSTCONFIG_LOW] & enabled:
            levels[slot] = 0.0015

"""Which results a sample holds, in which order, and when each is converted."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from bq76pl455 import conversions
from bq76pl455 import registers as reg
from bq76pl455.bits import lowest_bits

# Every result has a slot. They are converted and sent in this order: cell 16 is slot 0.
CELL_SLOTS = range(15, -1, -1)  # cell 1 first
AUX_SLOTS = range(23, 15, -1)  # AUX0 first
DIGITAL_DIE, ANALOG_DIE, LOGIC_SUPPLY, REFERENCE, REFERENCE_GROUND, MODULE, VM = range(24, 31)
SLOT_COUNT = 31
_SELECTING_BITS = (*range(31, 4, -1), 2, 2, 1, 0)  # the reference's bit selects two words

_HEALTH_SLOTS = range(DIGITAL_DIE, SLOT_COUNT)
_HEALTH = reg.CHANNELS.pack(GTSEL=1, HTSEL=1, V18SEL=1, REFSEL=1, MODULESEL=1)

_FRONT_END_SLEEPS = reg.PWRCONFIG.pack(AFE_PCTL=1)

_START_US = 16
_FRONT_END_US = 100
_DIGITAL_DIE_US = 50
_LOGIC_SUPPLY_US = 30


def select(cells: int = 0, aux_mask: int = 0, *, health: bool = False, vm: bool = False) -> int:
    """A value for CHANNELS. `health` adds both dies, VDD18, the reference and the module."""
    channels = reg.CHANNELS.pack(VSEL=lowest_bits(cells), ASEL=aux_mask, VMMONSEL=vm)
    return channels | _HEALTH if health else channels


@cache
def slots_of(channels: int) -> tuple[int, ...]:
    """The slots that a value of CHANNELS selects, in the order in which they are sent."""
    return tuple(slot for slot, bit in enumerate(_SELECTING_BITS) if channels >> bit & 1)


class Schedule(NamedTuple):
    """The timing of one sample, counted from the end of its command."""

    duration_s: float
    instants_s: tuple[float, ...]  # by slot: when it was taken, on average; 0 if not selected


def schedule(image: bytes | bytearray, channels: int, averaging: int) -> Schedule:
    """The timing of a sample on a chip with these registers, given CHANNELS and OVERSMPL."""
    periods = bytes(image[reg.SMPL_DLY1.address : reg.TEST_SPER.span.stop])
    front_end_sleeps = bool(image[reg.PWRCONFIG.address] & _FRONT_END_SLEEPS)
    return _schedule(periods, front_end_sleeps, channels, averaging)


@cache
def _schedule(periods: bytes, front_end_sleeps: bool, channels: int, averaging: int) -> Schedule:
    image = bytes(reg.SMPL_DLY1.address) + periods
    first_us = _first_sample_periods_us(image)
    delays = reg.SMPL_DLY1.fields_in(image)
    cell_delay_us = reg.INITIAL_DELAYS_US[delays["INIT_VOL_DLY"]]
    if front_end_sleeps:
        cell_delay_us += _FRONT_END_US
    delays_us = {
        CELL_SLOTS: cell_delay_us,
        AUX_SLOTS: reg.INITIAL_DELAYS_US[delays["INIT_AUX_DLY"]],
        _HEALTH_SLOTS: 0,
    }
    mode = reg.OVERSMPL.unpack(averaging)
    samples = samples_averaged(averaging)
    now_us = float(_START_US)
    instants_s = [0.0] * SLOT_COUNT
    for group, delay_us in delays_us.items():
        chosen = [slot for slot in slots_of(channels) if slot in group]
        if chosen:
            now_us += delay_us
        # Averaging either sweeps the whole group again, or repeats each channel on the spot.
        sweeps = samples if mode["CYCLE"] and group is not _HEALTH_SLOTS else 1
        further_sweeps_us = (sweeps - 1) * sum(first_us[slot] for slot in chosen)
        for slot in chosen:
            repeats_us = (samples // sweeps - 1) * _repeat_period_us(slot, mode)
            conversions_per_sample = 2 if slot == MODULE else 1
            now_us += (first_us[slot] + repeats_us) * conversions_per_sample
            instants_s[slot] = (now_us + (further_sweeps_us - repeats_us) / 2) / 1e6
        now_us += further_sweeps_us
    return Schedule(now_us / 1e6, tuple(instants_s))


@cache
def samples_averaged(averaging: int) -> int:
    """How many conversions a value of OVERSMPL averages. Reserved codes count as the most."""
    code = reg.OVERSMPL.field(averaging, "OVSMP")
    return reg.AVERAGES[min(code, len(reg.AVERAGES) - 1)]


def _first_sample_periods_us(image: bytes) -> dict[int, float]:
    """How long each slot's first conversion takes."""
    cell = reg.CELL_SPER.fields_in(image)
    test = reg.TEST_SPER.fields_in(image)
    codes = dict.fromkeys(CELL_SLOTS, cell["CELLS"])
    codes.update(zip(AUX_SLOTS, reg.AUX_SPER.fields_in(image).values(), strict=True))
    codes[ANALOG_DIE] = cell["DIE"]
    codes[REFERENCE] = codes[REFERENCE_GROUND] = test["REFERENCE"]
    codes[MODULE] = test["MODULE"]
    codes[VM] = test["VM"]
    periods_us = {slot: reg.SAMPLE_PERIODS_US[code] for slot, code in codes.items()}
    return periods_us | {DIGITAL_DIE: _DIGITAL_DIE_US, LOGIC_SUPPLY: _LOGIC_SUPPLY_US}


def _repeat_period_us(slot: int, mode: dict[str, int]) -> float:
    if slot == DIGITAL_DIE:  # never averaged
        return 0
    on_digital_die = slot in AUX_SLOTS or slot == LOGIC_SUPPLY
    return reg.REPEAT_PERIODS_US[mode["GPER" if on_digital_die else "HPER"]]


@dataclass(slots=True)
class Sample:
    """One monitor's results. `words` are as sent; the properties are None if not selected."""

    channels: int
    words: tuple[int, ...]

    def word(self, slot: int) -> int | None:
        slots = slots_of(self.channels)
        return self.words[slots.index(slot)] if slot in slots else None

    @property
    def cells_v(self) -> list[float]:
        """The selected cells, lowest first."""
        count = reg.CHANNELS.field(self.channels, "VSEL").bit_count()
        return [conversions.volts(word) for word in reversed(self.words[:count])]

    @property
    def aux_v(self) -> list[float | None]:
        """The AUX inputs, AUX0 first."""
        words = map(self.word, AUX_SLOTS)
        return [None if word is None else conversions.volts(word) for word in words]

    @property
    def die_c(self) -> float | None:
        """The temperature of the analog die, whose sensor is much the better of the two."""
        word = self.word(ANALOG_DIE)
        return None if word is None else conversions.analog_die_celsius(word)

    @property
    def module_v(self) -> float | None:
        word = self.word(MODULE)
        return None if word is None else conversions.module_volts(word)

    @property
    def reference_v(self) -> float | None:
        high = self.word(REFERENCE)
        low = self.word(REFERENCE_GROUND)
        return None if high is None or low is None else conversions.volts(high - low)

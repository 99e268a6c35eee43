"""Signals and messages: packing integers into eight bytes, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, TypeVar

import crcmod

Words = TypeVar("Words", bound=Any)
FRAME_BYTES = 8
COUNTER_SHIFT = 52
COUNTER_VALUES = 16
CHECKSUM_SHIFT = 56
# CRC-8 with SAE J1850's polynomial, start and final inversion.
CRC8_POLYNOMIAL = 0x11D
crc8 = crcmod.mkCrcFun(CRC8_POLYNOMIAL, initCrc=0x00, rev=False, xorOut=0xFF)


@dataclass(frozen=True)
class Signal:
    """One unsigned, little-endian field of a message.

    integer = raw * step + lowest, and physical value = integer / per_unit.
    Where it is `optional`, all ones means "not available". Values beyond its range saturate.
    """

    name: str
    bits: int
    step: int = 1
    lowest: int = 0
    per_unit: int = 1
    unit: str = ""
    optional: bool = False
    round_down: bool = False  # a limit must not grow on the way
    choices: Mapping[int, str] | None = None

    @property
    def all_ones(self) -> int:
        return (1 << self.bits) - 1

    @property
    def highest_raw(self) -> int:
        return self.all_ones - 1 if self.optional else self.all_ones

    @property
    def rounding(self) -> int:
        return 0 if self.round_down else self.step // 2


@dataclass(frozen=True, slots=True)
class _Field:
    """What packing needs of a signal, worked out once because it runs for every frame."""

    start: int
    all_ones: int
    highest: int
    step: int
    shift: int  # added before dividing by the step


@dataclass(frozen=True, eq=False)
class Message:
    """The layout of one frame, whose signals follow each other from bit 0.

    `protected` ones end in a 4-bit counter and a CRC-8 over the offset and the first seven bytes.
    In one that is `indexed`, byte 0 counts frames, and each carries the next few of a long list.
    """

    name: str
    offset: int  # from the base identifier
    meaning: str
    signals: tuple[Signal, ...]
    protected: bool = False
    indexed: bool = False
    to_bms: bool = False

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """The first bit of each signal."""
        return tuple(accumulate((signal.bits for signal in self.signals[:-1]), initial=0))

    @cached_property
    def _layout(self) -> tuple[_Field, ...]:
        return tuple(
            _Field(
                start=start,
                all_ones=signal.all_ones,
                highest=signal.highest_raw,
                step=signal.step,
                shift=signal.rounding - signal.lowest,
            )
            for start, signal in zip(self.starts, self.signals, strict=True)
        )

    def pack(self, values: Iterable[int | None], counter: int = 0) -> bytes:
        """The frame's data, from one integer for each signal, in order."""
        word = _packed(self, tuple(values))
        if not self.protected:
            return word.to_bytes(FRAME_BYTES, "little")
        word |= (counter % COUNTER_VALUES) << COUNTER_SHIFT
        body = word.to_bytes(FRAME_BYTES - 1, "little")
        return body + self._checksum(body).to_bytes()

    def is_valid(self, data: bytes) -> bool:
        """Whether the data has the right length and, where there is one, the right checksum."""
        if len(data) != FRAME_BYTES:
            return False
        return not self.protected or data[-1] == self._checksum(data)

    def unpack(self, data: bytes) -> list[int | None]:
        """One integer for each signal; None where it is not available."""
        word = int.from_bytes(data, "little")
        values: list[int | None] = []
        for signal, field in zip(self.signals, self._layout, strict=True):
            raw = (word >> field.start) & field.all_ones
            values.append(raw * signal.step + signal.lowest if raw <= field.highest else None)
        return values

    def raw(self, words: Words, signal: int) -> Words:
        """One signal's bits, from a frame as an integer or from an array of them."""
        bits: Words = (words >> self.starts[signal]) & self.signals[signal].all_ones
        return bits

    def _checksum(self, data: bytes) -> int:
        return int(crc8(self.offset.to_bytes() + data[:7]))


@lru_cache(maxsize=256)  # many frames say the same from one scan to the next
def _packed(message: Message, values: tuple[int | None, ...]) -> int:
    """The signals of one frame, as an integer."""
    word = 0
    for value, field in zip(values, message._layout, strict=True):
        if value is None:
            raw = field.all_ones
        else:
            raw = (value + field.shift) // field.step
            if raw < 0:
                raw = 0
            elif raw > field.highest:
                raw = field.highest
        word |= raw << field.start
    return word


def counter_of(data: bytes) -> int:
    """The counter of a protected frame."""
    return data[COUNTER_SHIFT // 8] >> (COUNTER_SHIFT % 8)

"""Arithmetic that gives the same result in C."""

from collections.abc import Sequence

CLOCK_MASK = 0xFFFF_FFFF
LONG_AGO_MS = 2_000_000_000


def elapsed_ms(now_ms: int, then_ms: int) -> int:
    """The time between two readings of the 32-bit clock, correct across its wrap."""
    return (now_ms - then_ms) & CLOCK_MASK


def older_ms(age_ms: int, step_ms: int) -> int:
    """Adds `step_ms` to an age. The age stops growing at `LONG_AGO_MS` instead of wrapping."""
    age_ms += step_ms
    return age_ms if age_ms < LONG_AGO_MS else LONG_AGO_MS


def divide(numerator: int, denominator: int) -> int:
    """Divides, rounding towards zero as C does. The denominator is positive."""
    return numerator // denominator if numerator >= 0 else -(-numerator // denominator)


def clamp(value: int, lowest: int, highest: int) -> int:
    """The nearest value within the bounds. If they cross, `highest` counts."""
    # Several times faster than `min` and `max`, and every scan needs it many times.
    if value < lowest:
        value = lowest
    return highest if value > highest else value


def sign_of(value: int) -> int:
    """-1, 0 or 1."""
    return (value > 0) - (value < 0)


def typical(values: Sequence[int]) -> int:
    """The mean without the lowest and the highest value, which one failure would spoil."""
    return divide(sum(values) - min(values) - max(values), len(values) - 2)


def has_bit(mask: int, index: int) -> bool:
    return mask & (1 << index) != 0


def lowest_bit(mask: int) -> int:
    """The index of the lowest bit that is set. The mask is not zero."""
    return next(index for index in range(mask.bit_length()) if has_bit(mask, index))

"""Converts between masks of a monitor's cells and of its inputs, of which a board may skip some."""

from bms.core.integers import has_bit
from bq76pl455.bits import bits_in, mask_of


def by_input(cell_mask: int, cell_inputs: tuple[int, ...]) -> int:
    return sum(1 << (cell_inputs[index] - 1) for index in bits_in(cell_mask))


def by_cell(input_mask: int, cell_inputs: tuple[int, ...]) -> int:
    return mask_of(has_bit(input_mask, number - 1) for number in cell_inputs)

"""From a monitor's result words to the core's integers."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bms.core.signals import MonitorReading
from bms.core.thermometry import Thermometer
from bms.pack import Pack
from bq76pl455 import channels, conversions

Scan = list[MonitorReading | None]  # by address

_UV_PER_WORD = 1e6 / conversions.WORDS_PER_VOLT
_WORDS = np.arange(conversions.FULL_SCALE + 1)
_MICROVOLTS: list[int] = (_WORDS * _UV_PER_WORD + 0.5).astype(int).tolist()
_REMEMBERED_WORDS = 2048  # temperatures change slowly, so most words come again


@lru_cache(maxsize=8)
def _tenths_by_word(thermometer: Thermometer) -> Callable[[int], int]:
    """The thermometer as a function that remembers the latest words."""
    return lru_cache(maxsize=_REMEMBERED_WORDS)(lambda word: thermometer.read_dc([word])[0])


@lru_cache(maxsize=_REMEMBERED_WORDS)
def _die_dc(word: int) -> int:
    return round(conversions.analog_die_celsius(word) * 10)


class SampleDecoder:
    """Converts samples of one fixed set of channels."""

    def __init__(self, pack: Pack, selected: int) -> None:
        self._tenths = _tenths_by_word(Thermometer.of(pack.temperatures))
        index_of = channels.slots_of(selected).index
        # Cells and AUX inputs both come highest first.
        self._cells_end = index_of(channels.CELL_SLOTS[0]) + 1
        inputs = pack.temperatures.inputs
        aux_end = index_of(channels.AUX_SLOTS[0]) + 1 if inputs else 0
        self._sensors = slice(aux_end - inputs, aux_end)
        self._health = slice(index_of(channels.ANALOG_DIE), None)
        current_inputs = pack.current.aux_inputs.values() if pack.current.on_aux else ()
        self._current_indices = [index_of(channels.AUX_SLOTS[aux]) for aux in current_inputs]

    def reading(self, words: tuple[int, ...], cell_inputs: tuple[int, ...]) -> MonitorReading:
        """The reading of a monitor whose cells are on these inputs, which count from 1."""
        cells_end = self._cells_end
        aux_words = words[self._sensors][::-1] if cell_inputs else ()
        die, logic_supply, reference, ground, module = words[self._health]
        return MonitorReading(
            cells_uv=[_MICROVOLTS[words[cells_end - number]] for number in cell_inputs],
            temperatures_dc=list(map(self._tenths, aux_words)),
            die_dc=_die_dc(die),
            module_mv=_MICROVOLTS[module] * conversions.MODULE_DIVIDER // 1000,
            reference_mv=millivolts(reference - ground) if reference > ground else 0,
            logic_supply_mv=millivolts(logic_supply),
        )

    def current_inputs_uv(self, words: tuple[int, ...]) -> list[int]:
        """The voltage on each AUX input that the current sensor takes."""
        return [_MICROVOLTS[words[index]] for index in self._current_indices]


def cells_mv(words: tuple[int, ...], cell_inputs: tuple[int, ...]) -> list[int]:
    """The voltages on these inputs, from a sample of cells alone."""
    return [_MICROVOLTS[words[-number]] // 1000 for number in cell_inputs]


def millivolts(word: int) -> int:
    return _MICROVOLTS[word] // 1000

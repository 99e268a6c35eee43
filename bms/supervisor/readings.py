"""From a monitor's result words to the core's integers."""

from functools import lru_cache

from bms.core.signals import MonitorReading
from bms.core.thermometry import Thermometer
from bms.pack import Pack
from bq76pl455 import channels, conversions

Scan = list[MonitorReading | None]  # by address

_UV_PER_WORD = 1e6 / conversions.WORDS_PER_VOLT
_MICROVOLTS = [int(word * _UV_PER_WORD + 0.5) for word in range(conversions.FULL_SCALE + 1)]


@lru_cache(maxsize=8)
def _tenths_by_word(thermometer: Thermometer) -> list[int]:
    return thermometer.read_dc(range(conversions.FULL_SCALE + 1))


class SampleDecoder:
    """Converts samples of one fixed set of channels."""

    def __init__(self, pack: Pack, selected: int) -> None:
        self._tenths = _tenths_by_word(Thermometer.of(pack.temperatures))
        self._inputs = pack.temperatures.inputs
        self._current_inputs = tuple(pack.current.aux_inputs.values())
        self._index = {slot: index for index, slot in enumerate(channels.slots_of(selected))}

    def reading(self, words: tuple[int, ...], cell_inputs: tuple[int, ...]) -> MonitorReading:
        """The reading of a monitor whose cells are on these inputs, which count from 1."""
        # Cells and AUX inputs both come highest first.
        cells_end = self._index[channels.CELL_SLOTS[0]] + 1
        aux_end = self._index[channels.AUX_SLOTS[0]] + 1 if self._inputs else 0
        aux_words = words[aux_end - self._inputs : aux_end][::-1] if cell_inputs else ()
        die, logic_supply, reference, ground, module = words[self._index[channels.ANALOG_DIE] :]
        return MonitorReading(
            cells_uv=[_MICROVOLTS[words[cells_end - number]] for number in cell_inputs],
            temperatures_dc=[self._tenths[word] for word in aux_words],
            die_dc=round(conversions.analog_die_celsius(die) * 10),
            module_mv=_MICROVOLTS[module] * conversions.MODULE_DIVIDER // 1000,
            reference_mv=millivolts(max(reference - ground, 0)),
            logic_supply_mv=millivolts(logic_supply),
        )

    def current_inputs_uv(self, words: tuple[int, ...]) -> list[int]:
        """The voltage on each AUX input that the current sensor takes."""
        slots = (channels.AUX_SLOTS[aux] for aux in self._current_inputs)
        return [_MICROVOLTS[words[self._index[slot]]] for slot in slots]


def millivolts(word: int) -> int:
    return _MICROVOLTS[word] // 1000

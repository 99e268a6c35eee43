"""From an AUX result to a temperature, by a table that the firmware shares."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

from bms.core.signals import SENSOR_OPEN_DC, SENSOR_SHORT_DC
from bms.pack.sensors import Temperatures

STEP_C = 5
_FULL_SCALE = 65535
_WORDS_PER_VOLT = _FULL_SCALE / 5
# A failed input lies at ground or at the supply, or at the converter's full scale if that is lower.
_LOWEST_SUPPLY_SHARE = 0.97
_HIGHEST_V = 4.95
_SHORT_MARGIN_V = 0.05


class Thermometer(NamedTuple):
    """Converts AUX results. One outside the table is a failed sensor, never a temperature."""

    hottest_dc: int
    words: tuple[int, ...]  # rising, for every STEP_C from the hottest downward
    high_side: bool = False  # warmth raises the result, so it is counted down from full scale

    @classmethod
    def of(cls, sensors: Temperatures) -> "Thermometer":
        if not sensors.inputs:
            return cls(hottest_dc=0, words=(0, _FULL_SCALE))  # never used, and there is no curve
        high_side = sensors.side == "high"
        coldest_c, hottest_c = sensors.range_c
        open_v = min(sensors.supply_v * _LOWEST_SUPPLY_SHARE, _HIGHEST_V)
        words = {}  # by temperature, from the hottest downward
        for celsius in range(hottest_c, coldest_c - STEP_C, -STEP_C):
            volts = sensors.volts_at(celsius)
            if _SHORT_MARGIN_V < volts < open_v:
                word = round(volts * _WORDS_PER_VOLT)
                words[celsius] = _FULL_SCALE - word if high_side else word
        return cls(hottest_dc=max(words) * 10, words=tuple(words.values()), high_side=high_side)

    def read_dc(self, results: Iterable[int]) -> list[int]:
        """Each result's temperature, or `SENSOR_OPEN_DC` or `SENSOR_SHORT_DC`."""
        words = self.words
        temperatures_dc = []
        for result in results:
            word = _FULL_SCALE - result if self.high_side else result
            if word > words[-1]:
                temperatures_dc.append(SENSOR_OPEN_DC)
            elif word < words[0]:
                temperatures_dc.append(SENSOR_SHORT_DC)
            else:
                row = max(bisect_left(words, word) - 1, 0)
                span = words[row + 1] - words[row]
                colder_dc = ((word - words[row]) * STEP_C * 10 + span // 2) // span
                temperatures_dc.append(self.hottest_dc - row * STEP_C * 10 - colder_dc)
        return temperatures_dc

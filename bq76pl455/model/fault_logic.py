"""One chip's fault registers: masks, latching and summaries."""

import math
from collections.abc import Sequence

from bq76pl455 import channels
from bq76pl455 import registers as reg
from bq76pl455.bits import mask_of
from bq76pl455.conversions import comparator_volts, volts
from bq76pl455.model import bit_names as bit

DETAILS = slice(reg.FAULT_UV.address, reg.FAULT_GPI.span.stop)
_MASKS = {reg.FAULT_COM: reg.MASK_COMM, reg.FAULT_SYS: reg.MASK_SYS, reg.FAULT_DEV: reg.MASK_DEV}
_AUX = reg.FAULT_AUX.address
_CLASS = reg.FAULT_SUM.pack
# The detail bytes behind each bit of FAULT_SUM.
_CLASSES = {
    _CLASS(UV=1): reg.FAULT_UV.span,
    _CLASS(OV=1): reg.FAULT_OV.span,
    _CLASS(AUXUV=1): slice(_AUX, _AUX + 1),
    _CLASS(AUXOV=1): slice(_AUX + 1, _AUX + 2),
    _CLASS(CMPUV=1): reg.FAULT_2UV.span,
    _CLASS(CMPOV=1): reg.FAULT_2OV.span,
    _CLASS(COMM=1): reg.FAULT_COM.span,
    _CLASS(SYS=1): reg.FAULT_SYS.span,
    _CLASS(CHIP=1): reg.FAULT_DEV.span,
    _CLASS(GPI=1): reg.FAULT_GPI.span,
}
_NO_FAULTS = bytes(DETAILS.stop - DETAILS.start)
_THRESHOLDS = slice(reg.CELL_UV.address, reg.AUX_OV[-1].span.stop)
_WIDE_OPEN = bytes(reg.factory_image()[_THRESHOLDS])
_CHECKSUM_ERROR = reg.FAULT_DEV.pack(USER_CKSUM_ERR=1)
_HYSTERESIS_V = 0.085


class FaultLogic:
    """Sets and clears the fault bits in one chip's registers.

    `conditions` holds what is true now. Those bits return when they are cleared.
    """

    def __init__(self, registers: bytearray) -> None:
        self._registers = registers
        self.conditions: dict[reg.Register, int] = {}
        self.unlatched = False

    def take_latching(self) -> None:
        """Put UNLATCHED_FAULT into effect."""
        self.unlatched = bool(self._registers[bit.DEVCONFIG] & bit.UNLATCHED_FAULT)

    @property
    def any(self) -> bool:
        """Whether any fault is set, apart from USER_CKSUM_ERR, which is worked out when read."""
        return self._registers[DETAILS] != _NO_FAULTS

    def set(self, register: reg.Register, bits: int) -> None:
        """Raise those of these bits that are not masked."""
        if mask := _MASKS.get(register):
            maskable = mask.pack(**dict.fromkeys(mask.fields, 1))
            bits &= ~(mask.value_in(self._registers) & maskable)
        register.store(self._registers, register.value_in(self._registers) | bits)

    def follow(self, register: reg.Register, bits: int) -> None:
        """Take a register's present condition. Unlatched faults also clear with it."""
        if bits or self.conditions.get(register):
            self.conditions[register] = bits
            if self.unlatched and register not in _MASKS:
                register.store(self._registers, 0)
            self.set(register, bits)

    def write(self, address: int, ones: int) -> None:
        """Clear the faults that the host has written ones to."""
        if address == reg.FAULT_SUM.address:
            self._clear_classes(ones << 8)
        elif address == reg.FAULT_SUM.address + 1:
            self._clear_classes(ones)
        else:
            self._registers[address] &= ~ones
        for register, bits in self.conditions.items():
            self.set(register, bits)

    def show(self, shown: bytearray) -> None:
        """Add USER_CKSUM_ERR and the summaries to a copy of the registers."""
        masked = reg.MASK_DEV.value_in(shown) & _CHECKSUM_ERROR
        if not masked and reg.checksum(shown) != reg.CSUM.value_in(shown):
            reg.FAULT_DEV.store(shown, reg.FAULT_DEV.value_in(shown) | _CHECKSUM_ERROR)
        summary = 0
        shown[bit.STATUS] &= ~bit.FAULT_CONDITION
        if shown[DETAILS] != _NO_FAULTS:
            summary = sum(flag for flag, span in _CLASSES.items() if any(shown[span]))
            shown[bit.STATUS] |= bit.FAULT_CONDITION
        reg.FAULT_SUM.store(shown, summary)

    def comparator_window_v(self) -> tuple[float, float]:
        """The comparators' lower and upper threshold; infinite for one that is off."""
        registers = self._registers
        mode = reg.DEVCONFIG.field(registers[bit.DEVCONFIG], "COMP_CONFIG")
        low_v = comparator_volts(registers[reg.COMP_UV.address], over=False)
        high_v = comparator_volts(registers[reg.COMP_OV.address], over=True)
        return (low_v if mode == 0 else -math.inf, high_v if mode <= 1 else math.inf)

    def compare(self, cells_v: Sequence[float]) -> None:
        """Judge the cells' true voltages by the comparators."""
        low_v, high_v = self.comparator_window_v()
        fitted_v = cells_v[: self._registers[reg.NCHAN.address]]
        self._follow_comparator(reg.FAULT_2UV, [low_v - cell_v for cell_v in fitted_v])
        self._follow_comparator(reg.FAULT_2OV, [cell_v - high_v for cell_v in fitted_v])

    @property
    def watches_results(self) -> bool:
        """Whether `judge` could change anything for results in their usual range."""
        return self._registers[_THRESHOLDS] != _WIDE_OPEN or any(self.conditions.values())

    def judge(self, words: Sequence[int]) -> None:
        """Judge the stored results, by slot, by the thresholds. Negative means never sampled."""
        image = self._registers

        # Only the top 14 bits are compared.
        def under(slot: int, threshold: reg.Register) -> bool:
            return 0 <= words[slot] >> 2 < threshold.value_in(image) >> 2

        def over(slot: int, threshold: reg.Register) -> bool:
            return words[slot] >> 2 > threshold.value_in(image) >> 2

        fitted = channels.CELL_SLOTS[: image[reg.NCHAN.address]]
        self.follow(reg.FAULT_UV, mask_of(under(slot, reg.CELL_UV) for slot in fitted))
        self.follow(reg.FAULT_OV, mask_of(over(slot, reg.CELL_OV) for slot in fitted))
        aux_faults = reg.FAULT_AUX.pack(
            UNDER=mask_of(map(under, channels.AUX_SLOTS, reg.AUX_UV)),
            OVER=mask_of(map(over, channels.AUX_SLOTS, reg.AUX_OV)),
        )
        self.follow(reg.FAULT_AUX, aux_faults)
        reference_v = volts(words[channels.REFERENCE])
        reference_faults = reg.FAULT_DEV.pack(
            HREF_FAULT=reference_v >= 0 and not 4.25 <= reference_v <= 4.75,
            HREF_GND_FAULT=volts(words[channels.REFERENCE_GROUND]) > 0.96,
        )
        self.follow(reg.FAULT_DEV, reference_faults)

    def _clear_classes(self, classes: int) -> None:
        for flag, span in _CLASSES.items():
            if classes & flag:
                self._registers[span] = bytes(span.stop - span.start)

    def _follow_comparator(self, register: reg.Register, beyond_v: Sequence[float]) -> None:
        """Trip for each cell that is beyond the threshold, or was and is within the hysteresis."""
        hysteresis_v = _HYSTERESIS_V if self._registers[bit.DEVCONFIG] & bit.COMP_HYST_EN else 0
        tripped = self.conditions.get(register, 0)
        flags = []
        for index, excess_v in enumerate(beyond_v):
            release_v = -hysteresis_v if tripped & (1 << index) else 0
            flags.append(excess_v > release_v)
        self.follow(register, mask_of(flags))

"""One chip's registers, timers and power state."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Protocol

from bq76pl455 import registers as reg
from bq76pl455.config import GPIO_PINS
from bq76pl455.model import bit_names as bit
from bq76pl455.model import self_tests
from bq76pl455.model.fault_logic import FaultLogic
from bq76pl455.model.inputs import Switches

START_UP_S = 0.0032  # a 2 ms supply ramp, which depends on the board, and 1.2 ms
SOFT_RESET_S = 0.00139  # the supply is up already; real chips were seen to answer after 1.4 ms
TONE_S = 0.001
_SYS_INIT_S = 0.001
_BURN_S = 0.21

_WRITABLE = frozenset(
    address
    for address, register in reg.AT_ADDRESS.items()
    if register.access in ("rw", "w") and register is not reg.ADDR
)
_CLEARABLE_STATUS = bit.STACK_FAULT_DET | bit.COMM_CLEAR | bit.COMM_RESET | bit.SYS_INIT

# What several frames of every scan need, worked out once.
_CBENBL = reg.CBENBL.address
_COMCONFIG = reg.COMCONFIG.address
_GPIO_DIR = reg.GPIO_DIR.address
_GPIO_OUT = reg.GPIO_OUT.address
_BAUD_BY_COMCONFIG_HIGH = [reg.BAUDS[reg.COMCONFIG.field(high << 8, "BAUD")] for high in range(256)]
_switches = lru_cache(maxsize=1024)(Switches)


class Surroundings(Protocol):
    """What a chip tells the chain that it is part of."""

    def due_at(self, time_s: float) -> None: ...
    def rewired(self) -> None: ...
    def switched(self, chip: "Chip", now_s: float) -> None: ...
    def tone_above(self, chip: "Chip", now_s: float) -> None: ...
    def convert_alone(self, chip: "Chip", now_s: float) -> None: ...
    def watch(self, now_s: float, *, again: bool = False) -> None: ...


class Chip:
    """One monitor chip.

    Set `eeprom`, `stuck`, `adc_broken` or `gpio_in` to play a salvaged or damaged board.
    """

    def __init__(self, position: int, chain: Surroundings) -> None:
        self.position = position
        self._chain = chain
        self.eeprom = reg.factory_image()
        reg.LOT_NUM.store(self.eeprom, 0x3100_0000_1B00 + position)
        self.stuck: dict[int, int] = {}  # register bytes that keep their value whatever is written
        self.adc_broken = False
        self.gpio_in = 0  # levels forced on the pins from outside
        self.registers = bytearray(reg.SPACE)
        self.faults = FaultLogic(self.registers)
        self.awake = False
        self.armed = False  # for auto-addressing
        self.ready_s = 0.0  # when it starts to listen
        self.quiet_since_s = 0.0  # where its communication timeouts count from
        self.converted_s = 0.0  # when its latest conversion ends
        self.switches = Switches()
        self._soft_reset_asked = False
        self.timers: dict[Callable[[float], None], float] = {}
        self._shutdown_reason = reg.SHDN_STS.pack(V5VAO_PD_STAT=1)

    @property
    def address(self) -> int:
        return self.registers[reg.ADDR.address]

    @property
    def baud(self) -> int:
        return _BAUD_BY_COMCONFIG_HIGH[self.registers[_COMCONFIG]]

    @property
    def ports(self) -> dict[str, int]:
        return reg.COMCONFIG.fields_in(self.registers)

    def reset(self, now_s: float) -> None:
        """Start up: load the defaults and the EEPROM, and wake the chip above."""
        registers = self.registers
        self.timers.clear()
        self.faults.conditions.clear()
        for register in reg.REGISTERS.values():
            if register.factory is None:
                register.store(registers, register.ram)
            else:
                registers[register.span] = self.eeprom[register.span]
        reg.DEV_CTRL.store(registers, 0)
        reg.FAULT_SYS.store(registers, 0)
        reg.SHDN_STS.store(registers, self._shutdown_reason)
        self.faults.set(reg.FAULT_SYS, reg.FAULT_SYS.pack(SYS_RESET=1, VDIG_WAKE_FAULT=self.awake))
        self.awake = True
        self.armed = False
        self.faults.take_latching()
        self.ready_s = now_s + (SOFT_RESET_S if self._soft_reset_asked else START_UP_S)
        self._soft_reset_asked = False
        self.quiet_since_s = self.ready_s
        if not registers[bit.DEVCONFIG] & bit.ADDR_SEL:
            self._take_address_from_pins()
        self._set_timer(self._send_tone, self.ready_s - TONE_S / 2)
        self._set_timer(self._end_start_up, self.ready_s + _SYS_INIT_S)
        self._time_silence(now_s)
        self._time_auto_monitor(self.ready_s)
        self._drive_outputs(now_s)
        self._chain.rewired()

    def shut_down(self, now_s: float, reason: str = "GCL_PD_STAT") -> None:
        self.awake = False
        self.timers.clear()
        self._shutdown_reason = reg.SHDN_STS.pack(**{reason: 1})
        self._drive_outputs(now_s)
        self._chain.rewired()

    def hears_a_frame(self, now_s: float) -> None:
        """Restart the communication timeouts, unless CCNT_RST_OFF is set."""
        if not self.registers[bit.TSTCONFIG_LOW] & bit.CCNT_RST_OFF:
            self.quiet_since_s = now_s

    def fault(self, now_s: float, register: reg.Register, bits: int) -> None:
        """Raise these bits of a fault register."""
        self.faults.set(register, bits)
        self.check_bleeding(now_s)

    def check_bleeding(self, now_s: float) -> None:
        """Clear CBENBL if there is any fault, unless BAL_CONTINUE is set."""
        if self._cells_switched() and self._fault_stops_bleeding():
            self._stop_bleeding(now_s)

    def gpio_levels(self) -> int:
        outputs = self.registers[reg.GPIO_DIR.address]
        driven = outputs & self.registers[reg.GPIO_OUT.address]
        pulled = ~outputs & (self.registers[reg.GPIO_PU.address] | self.gpio_in)
        return (driven | pulled) & GPIO_PINS

    def read(self, now_s: float, address: int, count: int) -> bytes:
        """Register bytes as the host sees them. Computed ones are worked out only if asked for."""
        shown = bytearray(self.registers)
        end = address + count
        if address <= reg.GPIO_IN.address and end > reg.STATUS.address:
            self.faults.show(shown)
            reg.GPIO_IN.store(shown, self.gpio_levels())
        if end > reg.CSUM_RSLT.address:
            reg.CSUM_RSLT.store(shown, reg.checksum(shown))
        if address < reg.CTO_CNT.span.stop and end > reg.CTO_CNT.address:
            counted = max(int((now_s - self.quiet_since_s) * reg.TIMEOUT_COUNTS_PER_S), 0)
            reg.CTO_CNT.store(shown, min(counted, 0xFF_FFFF))
        for register in reg.MAGIC_VALUES:
            if end > register.address:
                register.store(shown, 0)
        return bytes(shown[address:end]).ljust(count, b"\0")

    def write(self, now_s: float, address: int, data: bytes, *, armed: bool = False) -> None:
        """Write register bytes and act on them. ADDR changes only if `armed`."""
        registers = self.registers
        plan = _plan(address, len(data))
        if plan.writes_timeouts and registers[bit.TSTCONFIG_LOW] & bit.CCNT_RST_OFF:
            data = self._keeping_power_down_period(data, reg.CTO.address - address)
        if plan.is_plain_copy:
            registers[plan.span] = data
        else:
            for offset, value in enumerate(data):
                self._write_byte(now_s, address + offset, value, armed)
        if self.stuck:
            for stuck_address, value in self.stuck.items():
                registers[stuck_address] = value
        for effect in plan.effects:
            effect(self, now_s)

    def _field(self, register: reg.Register, name: str) -> int:
        return register.field(register.value_in(self.registers), name)

    def _keeping_power_down_period(self, data: bytes, offset: int) -> bytes:
        """The write without its new power-down period, which TI forbids under CCNT_RST_OFF."""
        kept = bytearray(data)
        kept[offset] = reg.CTO.pack(
            COMM_PD_PER=self._field(reg.CTO, "COMM_PD_PER"),
            COMM_TMOUT_PER=reg.CTO.field(data[offset], "COMM_TMOUT_PER"),
        )
        return bytes(kept)

    def _write_byte(self, now_s: float, address: int, value: int, armed: bool) -> None:
        if address in _WRITABLE:
            self.registers[address] = value
        elif address == reg.ADDR.address and armed:
            self.registers[address] = value & bit.ADDRESS_BITS
            self._chain.rewired()
        elif address == bit.STATUS:
            self.registers[address] &= ~(value & _CLEARABLE_STATUS)
            if value & bit.AUTO_MON_RUN and self.registers[reg.AM_PER.address]:
                self._auto_monitor(now_s)
        elif bit.STATUS < address <= reg.FAULT_GPI.address:
            self.faults.write(address, value)

    def _take_address_from_pins(self) -> None:
        reg.ADDR.store(self.registers, self.gpio_levels() & bit.ADDRESS_BITS)

    def _set_timer(self, action: Callable[[float], None], due_s: float) -> None:
        self.timers[action] = due_s
        self._chain.due_at(due_s)

    def _send_tone(self, now_s: float) -> None:
        self.registers[bit.DEV_CTRL] &= ~bit.STACK_WAKE
        self._chain.tone_above(self, now_s)

    def _end_start_up(self, now_s: float) -> None:
        self.registers[bit.STATUS] &= ~bit.SYS_INIT

    def _control(self, now_s: float) -> None:
        """Act on a write to DEV_CTRL."""
        registers = self.registers
        asked = reg.DEV_CTRL.flags(registers[bit.DEV_CTRL])
        registers[bit.DEV_CTRL] &= bit.STACK_WAKE
        if "AUTO_ADDRESS" in asked:
            self.armed = bool(registers[bit.DEVCONFIG] & bit.ADDR_SEL)
            if not self.armed:
                self._take_address_from_pins()
            self._chain.rewired()
        if "STACK_WAKE" in asked:
            self._set_timer(self._send_tone, now_s + TONE_S)
        unlocked = all(key.value_in(registers) == magic for key, magic in reg.MAGIC_VALUES.items())
        if "WRITE_EEPROM" in asked and unlocked:
            registers[bit.DEV_CTRL] |= bit.WRITE_EEPROM
            self._set_timer(self._end_burn, now_s + _BURN_S)
        if "SOFT_RESET" in asked:
            self._soft_reset_asked = True
            self.reset(now_s)
        elif "PWRDN" in asked:
            self.shut_down(now_s)

    def _end_burn(self, now_s: float) -> None:
        registers = self.registers
        registers[bit.DEV_CTRL] &= ~bit.WRITE_EEPROM
        for register in reg.MAGIC_VALUES:
            register.store(registers, 0)
        registers[reg.EE_BURN.address] += 1
        if registers[reg.EE_BURN.address] > reg.RATED_BURNS:
            self.fault(now_s, reg.FAULT_DEV, reg.FAULT_DEV.pack(USER_ECC_ERR=1))
        else:
            self.eeprom[:] = registers

    def _start_test(self, now_s: float) -> None:
        asked = reg.TESTCTRL.fields_in(self.registers)
        for test, reason in self_tests.SHUTDOWN_TESTS.items():
            if asked[test]:
                self.shut_down(now_s, reason)
        if self.awake and any(asked.values()):
            self._set_timer(self._end_test, now_s + self_tests.duration_s(asked))

    def _end_test(self, now_s: float) -> None:
        raised = self_tests.finish(self.registers, adc_broken=self.adc_broken)
        self.fault(now_s, reg.FAULT_DEV, raised)

    def _set_count(self, now_s: float) -> None:
        """Act on a write to the timeout counter."""
        before_s = self.quiet_since_s
        self.quiet_since_s = now_s - reg.CTO_CNT.value_in(self.registers) / reg.TIMEOUT_COUNTS_PER_S
        if self.quiet_since_s < before_s or self._time_silence not in self.timers:
            self._time_silence(now_s)

    def _time_silence(self, now_s: float) -> None:
        """Act on the timeouts that have run out, and set a timer for the next.

        Frames only move `quiet_since_s`, so the timer may find that nothing is due yet.
        """
        fault_period_s = _period_s(reg.TIMEOUTS_S, self._field(reg.CTO, "COMM_TMOUT_PER"))
        power_down_period_s = _period_s(reg.TIMEOUTS_S, self._field(reg.CTO, "COMM_PD_PER"))
        fault_s = self.quiet_since_s + fault_period_s
        power_down_s = self.quiet_since_s + power_down_period_s
        if now_s >= power_down_s:
            self.shut_down(now_s)
            return
        if now_s >= fault_s:
            self.fault(now_s, reg.FAULT_SYS, reg.FAULT_SYS.pack(COMM_TIMEOUT=1))
            fault_s = now_s + fault_period_s
        self._set_timer(self._time_silence, min(power_down_s, fault_s))

    def _time_auto_monitor(self, now_s: float) -> None:
        period_s = _period_s(reg.AUTO_MONITOR_PERIODS_S, self._field(reg.AM_PER, "PERIOD"))
        self._set_timer(self._auto_monitor, now_s + period_s)

    def _auto_monitor(self, now_s: float) -> None:
        self._chain.convert_alone(self, now_s)
        self._time_auto_monitor(now_s)

    def _cells_switched(self) -> int:
        """CBENBL, read without `value_in` because several frames of every scan need it."""
        return (self.registers[_CBENBL] << 8) | self.registers[_CBENBL + 1]

    def _fault_stops_bleeding(self) -> bool:
        return not self.registers[bit.CBCONFIG] & bit.BAL_CONTINUE and self.faults.any

    def _enable_bleeding(self, now_s: float) -> None:
        if self._cells_switched():
            duration_s = _bleeding_time_s(self.registers[bit.CBCONFIG])
            self._set_timer(self._stop_bleeding, now_s + duration_s)
            if self._fault_stops_bleeding():
                self._chain.watch(now_s)  # a comparator's fault may have passed meanwhile
                self.check_bleeding(now_s)
        self._drive_outputs(now_s)

    def _stop_bleeding(self, now_s: float) -> None:
        reg.CBENBL.store(self.registers, 0)
        self._drive_outputs(now_s)

    def _drive_outputs(self, now_s: float) -> None:
        registers = self.registers
        mask = self._cells_switched()
        gpio_high = registers[_GPIO_DIR] & registers[_GPIO_OUT]
        if not self.awake:
            switches = (0, 0, 0)
        elif registers[bit.TSTCONFIG_LOW] & bit.EQ_SQUEEZE_EN:
            switches = (0, mask, gpio_high)
        else:
            switches = (mask, 0, gpio_high)
        if switches != self.switches:
            self.switches = _switches(*switches)
            self._chain.switched(self, now_s)

    def _rewire(self, now_s: float) -> None:
        self._chain.rewired()

    def _take_device_config(self, now_s: float) -> None:
        # Changing UNLATCHED_FAULT with a fault set is undefined. Here it then has no effect.
        if not self.faults.any:
            self.faults.take_latching()
        self._rejudge(now_s)

    def _rejudge(self, now_s: float) -> None:
        self._chain.rewired()
        self._chain.watch(now_s, again=True)


def _period_s(periods_s: tuple[float, ...], code: int) -> float:
    """The period that a code selects; infinite for "off" and for reserved codes."""
    return periods_s[code] if 0 < code < len(periods_s) else math.inf


@cache
def _bleeding_time_s(cbconfig: int) -> float:
    return _period_s(reg.BALANCE_TIMES_S, reg.CBCONFIG.field(cbconfig, "BAL_TIME"))


# What follows a write to each register.
_Effect = Callable[[Chip, float], None]
_EFFECTS: dict[reg.Register, _Effect] = {
    reg.DEV_CTRL: Chip._control,
    reg.TESTCTRL: Chip._start_test,
    reg.CTO: Chip._time_silence,
    reg.CTO_CNT: Chip._set_count,
    reg.AM_PER: Chip._time_auto_monitor,
    reg.CBENBL: Chip._enable_bleeding,
    **dict.fromkeys((reg.TSTCONFIG, reg.GPIO_DIR, reg.GPIO_OUT), Chip._drive_outputs),
    **dict.fromkeys((reg.GROUP_ID, reg.COMCONFIG, reg.TEST_ADC, reg.TESTAUXPU), Chip._rewire),
    **dict.fromkeys((reg.TEST_SPER, reg.VSOFFSET, reg.VSGAIN, *reg.AX_OFFSET), Chip._rewire),
    reg.DEVCONFIG: Chip._take_device_config,
    **dict.fromkeys((reg.NCHAN, reg.COMP_UV, reg.COMP_OV), Chip._rejudge),
    **dict.fromkeys((reg.CELL_UV, reg.CELL_OV, *reg.AUX_UV, *reg.AUX_OV), Chip._rejudge),
}


@dataclass(frozen=True, slots=True)
class _WritePlan:
    span: slice
    is_plain_copy: bool
    writes_timeouts: bool
    effects: tuple[_Effect, ...]


@cache
def _plan(address: int, size: int) -> _WritePlan:
    """How a write of this size to this address is carried out."""
    touched = range(address, address + size)
    registers = [reg.AT_ADDRESS[at] for at in touched if at in reg.AT_ADDRESS]
    effects = [_EFFECTS[register] for register in registers if register in _EFFECTS]
    return _WritePlan(
        span=slice(address, address + size),
        is_plain_copy=_WRITABLE.issuperset(touched),
        writes_timeouts=reg.CTO.address in touched,
        effects=tuple(dict.fromkeys(effects)),
    )

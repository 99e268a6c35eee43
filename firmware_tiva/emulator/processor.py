"""The Cortex-M4: unicorn, with the time and the exceptions that it lacks.

Time counts in ticks, each one cycle at 80 MHz. It advances by whole blocks of instructions, and
the processor can be interrupted between blocks. Interrupts share one priority and do not nest.
"""

import math
import struct

from unicorn import Uc, UcError, arm_const, unicorn_const

from firmware_tiva.emulator.cycles import EXCEPTION_CYCLES, count_cycles
from firmware_tiva.emulator.engine import Engine
from firmware_tiva.headers import lowest_set_bit
from firmware_tiva.image import ERASED, FLASH_BYTES, RAM_BYTES, RAM_START

TICKS_PER_S = 80_000_000
NEVER = 1 << 62
NMI = 2
HARD_FAULT = 3
FIRST_IRQ = 16

_VECTORS = FIRST_IRQ + 64  # as far as the two enable registers that are modelled reach
_PAINT = b"\xa5"  # fills unused RAM, so that the depth of a stack shows
_FRAME_BYTES = 108  # with the FPU's registers, and padding
_STACKED_PC = 24
# Two pages of the emulator's own, where the chip has nothing.
_HELPERS = 0x1F00_0000
_HANDLER_STACK = 0x3000_0000
_PAGE = 0x1000
_RETURN = _HELPERS
_ENDLESS_LOOP = _HELPERS + 2
_HELPER_CODE = struct.pack("<HH", 0xBF30, 0xE7FE)  # wfi; b .


class Processor:
    """Executes the image, counts its cycles, and delivers interrupts and faults."""

    def __init__(self, binary: bytes) -> None:
        const = unicorn_const
        self.uc = Uc(const.UC_ARCH_ARM, const.UC_MODE_THUMB | const.UC_MODE_MCLASS)
        self.uc.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        flash = binary.ljust(FLASH_BYTES, ERASED)
        for start, size, contents in ((0, FLASH_BYTES, flash), (_HELPERS, _PAGE, _HELPER_CODE)):
            self.uc.mem_map(start, size, const.UC_PROT_READ | const.UC_PROT_EXEC)
            self.uc.mem_write(start, contents)
        for start, size in ((RAM_START, RAM_BYTES), (_HANDLER_STACK, _PAGE)):
            self.uc.mem_map(start, size, const.UC_PROT_READ | const.UC_PROT_WRITE)
            self.uc.mem_write(start, _PAINT * size)
        self.uc.ctl_exits_enabled(True)
        self.engine = Engine(self.uc)
        self.engine.hook_blocks(self._before_block)
        self._flash_changed = False
        self._fresh = self.uc.context_save()
        self._interrupted = self.uc.context_save()
        # Handlers get a stack of their own, so that the deepest handler can be added to the
        # deepest main loop whether or not the two ever meet.
        self.uc.reg_write(arm_const.UC_ARM_REG_SP, _HANDLER_STACK + _PAGE)
        self.uc.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        self._handler_entry = self.uc.context_save()
        self._costs: dict[int, int] = {}
        self._horizon = 0  # the tick at which `_cycles_left` runs out
        self._cycles_left = 0
        self._limit = 0
        self._ticks_per_cycle = 1
        self._error: BaseException | None = None
        self.asleep_ticks = 0
        self.crashes: list[str] = []
        self.reset()

    def reset(self) -> None:
        if self._flash_changed:
            self.forget_code()
        self.use_vectors_at(0)
        self._stalled_until = 0
        self.uc.context_restore(self._fresh)
        self.uc.reg_write(arm_const.UC_ARM_REG_SP, self._vectors[0])
        self._pc = self._vectors[1]
        self._resume_pc = self._pc
        self._active = 0  # the vector being served
        self._fault = 0
        self._asleep = False
        self._stopped = False
        # Each of these three has a bit for each IRQ.
        self._lines = 0
        self._pending = 0
        self._enabled = 0
        self.halted = False
        self.fpu_enabled = False

    def use_vectors_at(self, address: int) -> None:
        self._vectors = struct.unpack(f"<{_VECTORS}I", self.read_flash(address, 4 * _VECTORS))

    def stall_until(self, tick: int) -> None:
        """Fetches nothing after the present block, not even a vector, until this tick."""
        self._stalled_until = tick
        self.stop_by(self.now)

    def read_flash(self, address: int, size: int) -> bytes:
        return bytes(self.uc.mem_read(address, size))

    def write_flash(self, address: int, data: bytes) -> None:
        """Changes the flash. Code that has already run there changes at the next reset."""
        self._flash_changed = True
        self.uc.mem_write(address, data)

    def forget_code(self) -> None:
        """Drops all that was translated and counted, so that the flash is read afresh."""
        self.uc.ctl_flush_tb()
        self._costs.clear()
        self._flash_changed = False

    def scramble_ram(self) -> None:
        self.uc.mem_write(RAM_START, _PAINT * RAM_BYTES)

    @property
    def now(self) -> int:
        return self._horizon - self._cycles_left * self._ticks_per_cycle

    @property
    def asleep(self) -> bool:
        return self._asleep

    @property
    def ticks_per_cycle(self) -> int:
        return self._ticks_per_cycle

    def set_clock(self, ticks_per_cycle: int) -> None:
        self._skip_to(self.now)
        self._ticks_per_cycle = ticks_per_cycle

    def stop_by(self, tick: int) -> None:
        """End the present run no later than this."""
        if tick < self._limit:
            self._limit = tick
            if tick < self._horizon:
                self._look_again_at(tick)

    def enable(self, irqs: int) -> None:
        self._enabled |= irqs
        self._look_again_at(self.now)

    def set_line(self, irq: int, high: bool) -> None:
        bit = 1 << irq
        if not high:
            self._lines &= ~bit
        elif not self._lines & bit:
            self._lines |= bit
            self._pending |= bit
            self._look_again_at(self.now)

    def raise_fault(self, vector: int, cause: str) -> None:
        self.crashes.append(cause)
        if self._active in (NMI, HARD_FAULT):
            # A fault in a fault's handler locks the core up. Only a watchdog ends that.
            self.halted = self.halted or vector == HARD_FAULT
        else:
            self._fault = self._fault or vector
        self.stop_by(self.now)

    def abort(self, error: BaseException) -> None:
        """Raise this from `run_until`. Unicorn cannot carry it out of a callback."""
        self._error = self._error or error
        self.stop_by(self.now)

    def hang(self, masked: bool) -> None:
        """Send the main loop into an endless loop."""
        self.uc.reg_write(arm_const.UC_ARM_REG_PRIMASK, int(masked))
        self.jump(_ENDLESS_LOOP)

    def jump(self, address: int) -> None:
        self._pc = address
        self._asleep = False

    def worst_stack_bytes(self) -> int:
        """The deepest main loop so far, interrupted by the deepest handler so far."""
        main = self.uc.mem_read(RAM_START, self._vectors[0] - RAM_START)
        handlers = self.uc.mem_read(_HANDLER_STACK, _PAGE)
        return _FRAME_BYTES + len(main.lstrip(_PAINT)) + len(handlers.lstrip(_PAINT))

    def run_until(self, tick: int) -> None:
        """Executes up to this tick, or up to an earlier one given to `stop_by`."""
        self._limit = tick
        if self.now < self._stalled_until:
            self._skip_to(min(self._stalled_until, tick))
        while self.now < self._limit:
            waiting = self._pending & self._enabled
            if self.halted or (self._asleep and not waiting and not self._fault):
                self.asleep_ticks += self._limit - self.now
                self._skip_to(self._limit)
                return
            if self._pc == _ENDLESS_LOOP and not self._fault and not self._can_serve(waiting):
                self._skip_to(self._limit)
                return
            if self._fault:
                self._enter_fault()
            elif self._can_serve(waiting):
                self._enter_interrupt(lowest_set_bit(waiting))
            self._asleep = False
            self._look_again_at(self.now if waiting and not self._active else self._limit)
            self._execute()

    def _skip_to(self, tick: int) -> None:
        self._horizon = tick
        self._cycles_left = 0

    def _look_again_at(self, tick: int) -> None:
        """Has the first block at or after this tick check whether to stop."""
        now = self.now
        self._cycles_left = math.ceil((tick - now) / self._ticks_per_cycle)
        self._horizon = now + self._cycles_left * self._ticks_per_cycle

    def _can_serve(self, waiting: int) -> bool:
        return bool(waiting) and not self._active and not self._masked()

    def _masked(self) -> bool:
        return bool(self.engine.read(arm_const.UC_ARM_REG_PRIMASK))

    def _before_block(self, _: object, address: int, size: int) -> None:
        try:
            if self._cycles_left <= 0 and self._must_stop():
                self._stopped = True
                self.uc.emu_stop()
            else:
                self._cycles_left -= self._costs[address]
        except KeyError:
            self._count_new_block(address, size)
        except BaseException as error:
            self.abort(error)

    def _must_stop(self) -> bool:
        if self.now >= self._limit:
            return True
        if self._pending & self._enabled and not self._active:
            return not self._masked()
        self._look_again_at(self._limit)
        return False

    def _count_new_block(self, address: int, size: int) -> None:
        cycles, floating = count_cycles(self.uc.mem_read(address, size))
        self._cycles_left -= cycles
        if floating and not self.fpu_enabled:
            self.raise_fault(HARD_FAULT, f"the FPU is off at {address:#x}")
        else:
            self._costs[address] = cycles

    def _execute(self) -> None:
        self._stopped = False
        try:
            self.engine.run_from(self._pc | 1)
        except UcError as error:
            self._stopped = True
            self.raise_fault(HARD_FAULT, str(error))
        if self._error:
            raise self._error
        if self._active and not self._stopped:
            self._leave_interrupt()
        else:
            self._pc = self.engine.read(arm_const.UC_ARM_REG_PC)
            self._asleep = not self._stopped

    def _enter_interrupt(self, irq: int) -> None:
        self._pending &= ~(1 << irq)
        self.uc.context_update(self._interrupted)
        self.uc.context_restore(self._handler_entry)
        self._resume_pc = self._pc
        self._vector_to(FIRST_IRQ + irq)

    def _leave_interrupt(self) -> None:
        self.uc.context_restore(self._interrupted)
        self._pc = self._resume_pc
        self._active = 0
        self._pending |= self._lines

    def _enter_fault(self) -> None:
        """Starts the handler of the pending fault, which is not expected to return."""
        pc = self._pc
        if self._active:
            self._leave_interrupt()
        frame = (self.engine.read(arm_const.UC_ARM_REG_SP) - _FRAME_BYTES) & 0xFFFF_FFF8
        if RAM_START <= frame <= RAM_START + RAM_BYTES - _FRAME_BYTES:
            self.uc.mem_write(frame + _STACKED_PC, struct.pack("<I", pc & ~1))
        self.uc.context_restore(self._fresh)
        self.uc.reg_write(arm_const.UC_ARM_REG_SP, frame)
        self.uc.reg_write(arm_const.UC_ARM_REG_IPSR, self._fault)
        vector = self._fault
        self._fault = 0
        self._vector_to(vector)

    def _vector_to(self, vector: int) -> None:
        self._cycles_left -= EXCEPTION_CYCLES
        self._active = vector
        self._pc = self._vectors[vector]
        if not self._pc & 1:
            self.raise_fault(HARD_FAULT, f"vector {vector} is empty")

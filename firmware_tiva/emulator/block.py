"""What all peripheral models have in common."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

from firmware_tiva.emulator.processor import HARD_FAULT, NEVER, Processor
from firmware_tiva.headers import DEFINED, Names


class Violation(Exception):
    """The image did what is undefined on silicon, or used what the emulator does not model."""


class Block:
    """A peripheral, mapped at its address.

    A register X is served by `read_x` and `write_x`, or else is plain storage in `registers`.
    """

    NAMES: ClassVar[Names]
    STORED: ClassVar[Mapping[str, int]] = {}  # with their values after reset

    def __init__(self, name: str, cpu: Processor) -> None:
        self.name = name
        self.cpu = cpu
        self.clocked_from = NEVER
        self.due = NEVER  # when `on_due` is to be called
        self.registers = dict(self.STORED)
        self.readers: dict[int, Callable[[], int]] = {}
        self.writers: dict[int, Callable[[int], None]] = {}
        for register, offset in self.NAMES.offsets.items():
            if register in self.STORED:
                self.readers[offset] = partial(self.registers.__getitem__, register)
                self.writers[offset] = partial(self.registers.__setitem__, register)
            if reader := getattr(self, f"read_{register.lower()}", None):
                self.readers[offset] = reader
            if writer := getattr(self, f"write_{register.lower()}", None):
                self.writers[offset] = writer
        cpu.engine.map_registers(DEFINED[f"{name}_BASE"], 0x1000, self._load, self._store)

    def reset(self) -> None:
        self.registers.update(self.STORED)
        self.due = NEVER

    def on_due(self) -> None:
        raise NotImplementedError

    def schedule(self, tick: int) -> None:
        """Has `on_due` called at this tick."""
        self.due = tick
        self.cpu.stop_by(tick)

    def require(self, condition: object, otherwise: str) -> None:
        """Raises a `Violation` unless the condition holds."""
        if not condition:
            raise Violation(f"{self.name}: {otherwise}")

    def _load(self, _: object, offset: int, size: int) -> int:
        try:
            if self.cpu.now < self.clocked_from:
                self._unclocked()
            elif size != 4 or offset not in self.readers:
                self.require(False, f"reading {size} bytes at {offset:#05x} is not modelled")
            else:
                return self.readers[offset]()
        except BaseException as error:
            self.cpu.abort(error)
        return 0

    def _store(self, _: object, offset: int, size: int, value: int) -> None:
        try:
            if self.cpu.now < self.clocked_from:
                self._unclocked()
            elif size != 4 or offset not in self.writers:
                self.require(False, f"writing {size} bytes at {offset:#05x} is not modelled")
            else:
                self.writers[offset](value)
        except BaseException as error:
            self.cpu.abort(error)

    def _unclocked(self) -> None:
        self.cpu.raise_fault(HARD_FAULT, f"{self.name} was used without its clock")

"""The calls into unicorn and back that happen up to 400,000 times in an emulated second.

Unicorn's Python binding wraps each callback twice, and hands the interpreter's lock back and forth
around it. That costs more than the emulation does, so these go straight to its C functions.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import CFUNCTYPE, PYFUNCTYPE, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

from unicorn import Uc, UcError, unicorn_const
from unicorn.unicorn_py3.unicorn import uclib

# Each also gets a last argument, for user data, which the C calling convention lets it ignore.
_BlockHook = CFUNCTYPE(None, c_void_p, c_uint64, c_uint32)
_LoadHook = CFUNCTYPE(c_uint64, c_void_p, c_uint64, c_uint32)
_StoreHook = CFUNCTYPE(None, c_void_p, c_uint64, c_uint32, c_uint64)


def _function(name: str, *arguments: Any) -> Callable[..., int]:
    """One of unicorn's C functions. It keeps the interpreter's lock, and returns a status."""
    return PYFUNCTYPE(c_int, c_void_p, *arguments)((name, uclib))


_emu_start = _function("uc_emu_start", c_uint64, c_uint64, c_uint64, c_size_t)
_reg_read = _function("uc_reg_read", c_int, c_void_p)
_mmio_map = _function("uc_mmio_map", c_uint64, c_uint64, _LoadHook, c_void_p, _StoreHook, c_void_p)


class Engine:
    """Runs a `Uc`. A callback's first argument is of no use, and it must not raise an exception."""

    def __init__(self, uc: Uc) -> None:
        self._uc = uc  # which would free the handle
        self._handle = uc._uch
        self._hooks: list[object] = []  # C holds no reference to them
        self._register = c_uint32()
        self._register_address = ctypes.addressof(self._register)

    def hook_blocks(self, before_block: Callable[[object, int, int], None]) -> None:
        """Has this called with the address and the size of every block of instructions."""
        hook = _BlockHook(before_block)
        self._hooks.append(hook)
        unused_handle = ctypes.byref(c_size_t())
        kind = unicorn_const.UC_HOOK_BLOCK
        everywhere = (1, 0)  # a range that ends before it begins
        _check(uclib.uc_hook_add(self._handle, unused_handle, kind, hook, None, *everywhere))

    def map_registers(
        self,
        address: int,
        size: int,
        load: Callable[[object, int, int], int],
        store: Callable[[object, int, int, int], None],
    ) -> None:
        """Has these called with the offset, the size and any value of each access to a range."""
        load_hook = _LoadHook(load)
        store_hook = _StoreHook(store)
        self._hooks += [load_hook, store_hook]
        _check(_mmio_map(self._handle, address, size, load_hook, None, store_hook, None))

    def run_from(self, address: int) -> None:
        """Executes until the processor sleeps or is stopped. Raises UcError if it faults."""
        _check(_emu_start(self._handle, address, 0, 0, 0))

    def read(self, register: int) -> int:
        """The value of one of the processor's 32-bit registers."""
        _check(_reg_read(self._handle, register, self._register_address))
        return self._register.value


@contextmanager
def keeping_interruptions(keep: Callable[[BaseException], None]) -> Iterator[None]:
    """Inside this, `keep` gets an exception such as Ctrl-C's, which ctypes would print and drop.

    Python mostly raises it as a callback begins, where no `try` can catch it.
    """
    if threading.current_thread() is not threading.main_thread():  # no other one is interrupted
        yield
        return
    usual_hook = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_value is None or isinstance(dropped.exc_value, Exception):
            usual_hook(dropped)
        else:
            keep(dropped.exc_value)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook


def _check(status: int) -> None:
    if status != unicorn_const.UC_ERR_OK:
        raise UcError(status)

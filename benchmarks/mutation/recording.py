"""Runs the core's tests inside this process, and notes what they would ask of the C core."""

import sys
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from benchmarks.mutation.mutants import C_FOLDER
from bms.firmware.core_tables import core_header, core_source

TESTS = Path("tests/bms/core")
_REPLAYS = Path("tests/firmware_tiva/core").resolve()
_CORE_SOURCES = (
    *(path for path in sorted(C_FOLDER.glob("*.c")) if '"parts.h"' in path.read_text("utf-8")),
    C_FOLDER / "report.c",
    _REPLAYS / "replay.c",
)
_ANALOG_SOURCES = (C_FOLDER / "analog.c", _REPLAYS / "analog_replay.c")


class Program(NamedTuple):
    """What has to be compiled for a replay. Packs that differ only in their tables share one."""

    sources: tuple[Path, ...]
    headers: tuple[tuple[str, str], ...]  # generated: the name and the text of each


class Trace(NamedTuple):
    """All that one twin was given, and all that it answered in Python."""

    test: str
    program: Program
    tables: str  # generated C
    steps: bytes
    reports: bytes


class Test:
    """One of the core's tests. It can be run again and again, also in a forked process."""

    def __init__(self, item: pytest.Item, plugin: "_Plugin") -> None:
        self._item = item
        self._plugin = plugin
        self.name = item.nodeid
        self.file = item.path.name
        self.seconds = 0.0
        self.traces: list[Trace] = []

    def record(self) -> None:
        """Runs it on the true core, and keeps its time and its traces."""
        began_s = time.process_time()
        twins = self.run()
        self.seconds = time.process_time() - began_s
        if twins is None:
            raise RuntimeError(f"{self.name} fails even without a mutant") from self._plugin.error
        self.traces = [self.trace_of(twin) for twin in twins]

    def run(self) -> list[Any] | None:
        """Returns the twins that the C core would be held to, or None if the test fails."""
        self._plugin.twins = []
        self._plugin.error = None
        self._item.ihook.pytest_runtest_protocol(item=self._item, nextitem=None)
        return None if self._plugin.error else self._plugin.twins

    def trace_of(self, twin: Any) -> Trace:
        if hasattr(twin, "settings"):
            program = Program(_CORE_SOURCES, (("bms_config.h", core_header(twin.settings)),))
            tables = core_source(twin.settings)
        else:
            headers, tables = twin.generated()
            program = Program(_ANALOG_SOURCES, tuple(headers.items()))
        return Trace(self.name, program, tables, bytes(twin.steps), bytes(twin.reports))


class _Plugin:
    """Takes over pytest's loop once the tests have been collected."""

    def __init__(self, work: Callable[[list[Test]], bool]) -> None:
        self._work = work
        self.succeeded = False
        self.twins: list[Any] = []
        self.error: BaseException | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed or not session.items:
            sys.exit(f"the tests cannot be collected: run `pytest {TESTS}` to see why")
        for module, name in (("twin", "Twin"), ("analog_twin", "AnalogTwin")):
            twin_class = getattr(import_module(f"tests.firmware_tiva.core.{module}"), name)
            twin_class.assert_c_agrees = lambda twin: self.twins.append(twin)
        self.succeeded = self._work([Test(item, self) for item in session.items])
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            self.error = call.excinfo.value
            call.excinfo = None  # to spare pytest the formatting of a traceback


def with_tests(paths: Sequence[Path], work: Callable[[list[Test]], bool]) -> bool:
    """Collects the tests, and returns what `work` makes of them."""
    plugin = _Plugin(work)
    options = ["--capture=no", "--assert=plain", f"--confcutdir={TESTS}"]
    options += ["--disable-plugin-autoload", "-p", "no:terminal", "-p", "no:cacheprovider"]
    pytest.main([*options, *map(str, paths)], plugins=[plugin])
    return plugin.succeeded

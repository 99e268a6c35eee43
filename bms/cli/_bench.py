"""What `bms discharge` and `bms eis measure` have in common."""

import contextlib
import math
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Protocol

import typer

from bms.bench.recording import AnyTest, Observer
from bms.cli._shared import print_json
from bms.cli._tables import print_notes
from bms.views.keys import key_presses

OutputOption = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE.csv", help="Named by the time if not given."),
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Beside the CSV if not given.")
]


def positive(value: float | None) -> float | None:
    """Refuses an option's value unless it is a number above 0."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return value


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


class Outcome(Protocol):
    """The result of a job, for scripts and for people."""

    def to_json(self) -> dict[str, object]: ...

    def to_text(self) -> str: ...


def print_outcome(outcome: Outcome, as_json: bool) -> None:
    if as_json:
        print_json(outcome.to_json())
    else:
        print(outcome.to_text())


class ConsoleObserver(Observer[AnyTest]):
    """Prints a test's notes, and on a terminal keeps a status line up to date.

    `status` takes the test and the keys pressed, and returns the line. It runs in its own thread.
    """

    def __init__(self, status: Callable[[AnyTest, str], str]) -> None:
        self._status = status

    def note(self, words: str) -> None:
        print_notes([words])

    def alert(self, words: str) -> None:
        print(f"bms: {words}", file=sys.stderr)

    @contextlib.contextmanager
    def watching(self, test: AnyTest) -> Iterator[None]:
        if not sys.stderr.isatty():
            yield
            return
        done = threading.Event()
        with key_presses() as keys:
            thread = threading.Thread(
                target=self._show, args=[test, keys, done], name="status", daemon=True
            )
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join(1)

    def _show(self, test: AnyTest, keys: Callable[[float], str], done: threading.Event) -> None:
        while not done.is_set():
            _overwrite_line(self._status(test, keys(0.2)))
        _overwrite_line("")
        print("\r", end="", file=sys.stderr)


def _overwrite_line(line: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    print(f"\r{line:<{width}.{width}}", end="", file=sys.stderr, flush=True)

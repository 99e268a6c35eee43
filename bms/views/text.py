"""Small things that every view needs."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence

MISSING = "–"


def figure(value: float | None, decimals: int, unit: str = "") -> str:
    """A number with its unit, or a dash where it is unknown."""
    return MISSING if value is None else f"{value:z.{decimals}f} {unit}".rstrip()


def duration(seconds: float) -> str:
    """A time in words, such as `45 s`, `12 min` or `1 h 05 min`."""
    minutes = round(seconds / 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min" if seconds >= 120 else f"{seconds:.0f} s"


def extremes(
    values: Sequence[float | None], first: int = 1
) -> tuple[tuple[float, int], tuple[float, int]] | None:
    """The lowest and highest known value, each with its number, counted from `first`."""
    known = [value for value in values if value is not None]
    if not known:
        return None
    lowest = min(known)
    highest = max(known)
    last = first + len(values) - 1
    return (lowest, first + values.index(lowest)), (highest, last - values[::-1].index(highest))


def csv_text(text: str) -> str:
    """Text for a CSV field, marked as text where a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the part done, from 0 to 1. Quiet unless on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda done: bar.update(task, completed=done)

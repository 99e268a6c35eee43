"""Small, deliberate mistakes in one line of source."""

import ast
import io
import re
import tokenize
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# All that runs in a scan and decides a trip, the latch or a relay. Each has one name in both cores.
PARTS = (
    "analog",
    "latest_readings",
    "protection",
    "timers",
    "taps",
    "end_taps",
    "fault_line",
    "departures",
    "trends",
    "parallel_groups",
    "diagnosis",
    "schedule",
    "current",
    "relays",
    "charging",
    "sequence",
    "evidence",
    "core",
)
PYTHON_FOLDER = Path("bms/core").resolve()
C_FOLDER = Path("firmware_tiva/core").resolve()

_OPPOSITES = (
    ("<", "<="),
    (">", ">="),
    ("==", "!="),
    ("+", "-"),
    ("|=", "&="),
    ("<<", ">>"),
    ("&&", "||"),
    ("and", "or"),
    ("true", "false"),
    ("True", "False"),
    ("smaller", "larger"),
    ("min", "max"),
    ("any", "all"),
)
_SWAPS = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
_SWAPS |= {"+=": "-=", "!": "", "not": ""}
_C_TOKEN = re.compile(r"->|\+\+|--|[<>]{2}=?|[-+<>=!|&]=|&&|\|\||\w+|[-+<>!]")
_C_STATEMENT = re.compile(r"^\s+(?!return|break|continue)[\w.>\[\]-]+(\(| [|&+]?= ).*;$")
_C_FUNCTION = re.compile(r"[\w *]+?(\w+)\(")


class Mutant(NamedTuple):
    """One line of one file, before and after a deliberate mistake."""

    path: Path
    line: int  # from 1
    function: str  # empty outside any
    before: str
    after: str

    @property
    def source(self) -> str:
        lines = self.path.read_text("utf-8").split("\n")
        lines[self.line - 1] = self.after
        return "\n".join(lines)

    @property
    def name(self) -> str:
        """The place and the changed line. It has no line number, so it outlives edits elsewhere."""
        place = f"{self.path.name}, {self.function}" if self.function else self.path.name
        if _bare(self.after) in ("pass", ""):
            return f"{place}: without {_bare(self.before)}"
        return f"{place}: {_bare(self.after)}"


def python_paths(part: str) -> list[Path]:
    """The Python files of a part. In C, `analog.c` also holds the thermometer."""
    names = (part, "thermometry") if part == "analog" else (part,)
    return [PYTHON_FOLDER / f"{name}.py" for name in names]


def python_mutants(path: Path) -> Iterator[Mutant]:
    """Every swapped operator, raised number and dropped statement in a Python file."""
    text = path.read_text("utf-8")
    lines = text.split("\n")
    nodes = list(ast.walk(ast.parse(text)))
    functions = {
        line: node.name
        for node in nodes
        if isinstance(node, ast.FunctionDef)
        for line in range(node.body[0].lineno, (node.end_lineno or 0) + 1)
    }
    changes = []
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        line, start = token.start
        if lines[line - 1][:start].endswith(("strict=", "slots=")):
            continue  # these only guard against mistakes in programming, or save memory
        changes.append((line, _swapped(lines[line - 1], start, token.string)))
    for node in nodes:
        is_call = isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
        is_store = isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Attribute)
        if isinstance(node, ast.stmt) and (is_call or is_store) and node.lineno == node.end_lineno:
            changes.append((node.lineno, " " * node.col_offset + "pass"))
    for line, after in sorted(changes, key=lambda change: change[0]):
        if after is not None:
            yield Mutant(path, line, functions.get(line, ""), lines[line - 1], after)


def c_mutants(path: Path) -> Iterator[Mutant]:
    """Every swapped operator, raised number and dropped statement in a C file."""
    text = path.read_text("utf-8")
    code = re.sub(r"/\*.*?\*/|#.*?\n", lambda m: re.sub(r".", " ", m[0]), text, flags=re.DOTALL)
    function = ""
    for line, (before, bare) in enumerate(zip(text.split("\n"), code.split("\n"), strict=True), 1):
        if bare[:1].strip():
            heading = _C_FUNCTION.match(bare)
            function = heading[1] if heading else ""
        for token in _C_TOKEN.finditer(bare):
            if (after := _swapped(before, token.start(), token[0])) is not None:
                yield Mutant(path, line, function, before, after)
        if _C_STATEMENT.match(bare) and bare.count("(") == bare.count(")"):
            yield Mutant(path, line, function, before, "")


def _bare(line: str) -> str:
    """A line without its comment and indentation."""
    return " ".join(re.split(r"  #|/\*", line)[0].split())


def _swapped(text: str, start: int, word: str) -> str | None:
    """The line with a mistake in this word, or None if it is neither an operator nor a number."""
    number = re.fullmatch(r"(\d[\d_]*)U?", word)
    new = str(int(number[1]) + 1) if number else _SWAPS.get(word)
    return None if new is None else text[:start] + new + text[start + len(word) :]

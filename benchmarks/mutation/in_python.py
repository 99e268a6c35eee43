"""Running the core's tests on a mutated Python core, in a forked process."""

import ast
import functools
import gc
import json
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import coverage

from benchmarks.mutation.mutants import Mutant, python_mutants, python_paths
from benchmarks.mutation.recording import Test
from benchmarks.mutation.verdicts import Fate, Verdict

# In processor time, so that a busy machine kills nothing.
_HANG_S = 2
_HANG_FACTOR = 5  # of the test's own time
_SEARCH_FOR_A_FAILURE_S = 1  # after a disagreement has already killed the mutant


class PythonCore:
    """Knows which tests reach which lines, and runs only those on a mutant."""

    language = "Python"
    best_fate = Fate.FAILS_A_TEST

    def __init__(self, parts: Sequence[str], tests: list[Test], work: Path) -> None:
        self.paths = [path for part in parts for path in python_paths(part)]
        self._tests = {test.name: test for test in tests}
        measurement = coverage.Coverage(
            data_file=None, branch=True, include=[str(path) for path in self.paths]
        )
        with measurement.collect():
            for test in tests:
                measurement.switch_context(test.name)
                test.record()
        _imports()  # once, and not in each fork
        gc.freeze()  # or each fork would copy all memory at its first collection
        data = measurement.get_data()
        self._reached_by = {
            path: defaultdict(list, data.contexts_by_lineno(str(path))) for path in self.paths
        }
        measurement.json_report([str(path) for path in self.paths], outfile=str(work / "cover"))
        self.branches = {
            f"{Path(name).name}:{start} to {end}": key == "executed_branches"
            for name, file in json.loads((work / "cover").read_text("utf-8"))["files"].items()
            for key in ("executed_branches", "missing_branches")
            for start, end in file[key]
        }

    def mutants(self, path: Path) -> list[Mutant]:
        return list(python_mutants(path))

    def judge(self, mutant: Mutant, likely_killers: list[str], patience_s: float) -> Verdict:
        try:
            compile(mutant.source, mutant.path, "exec")
        except SyntaxError:
            return Verdict(Fate.DOES_NOT_COMPILE)
        names = self._tests_that_reach(mutant)
        likeliest = [self._tests[name] for name in likely_killers if name in names]
        others = _in_order([self._tests[name] for name in names], mutant, likeliest)
        return _in_a_child(mutant, list(dict.fromkeys(likeliest + others)), patience_s)

    def check_killers(self, path: Path, killers: set[str]) -> None:
        """Makes sure that it is the mistakes that kill, and not the way they are put in."""
        first_line = path.read_text("utf-8").split("\n")[0]
        unchanged = Mutant(path, 1, "", first_line, first_line)
        tests = [test for name, test in self._tests.items() if name in killers]
        verdict = _in_a_child(unchanged, tests, patience_s=float("inf"))
        if verdict.fate is not Fate.SURVIVES:
            raise RuntimeError(f"{verdict.killer} kills {path.name} even without a mistake")

    def _tests_that_reach(self, mutant: Mutant) -> set[str]:
        if not mutant.function:
            return set(self._tests)
        reached_by = self._reached_by[mutant.path]
        lines = _statements(mutant.path).get(mutant.line, [mutant.line])
        return {name for line in lines for name in reached_by[line]}


def _in_order(tests: list[Test], mutant: Mutant, likeliest: list[Test]) -> list[Test]:
    """The tests of the mutant's own part, then of files that kill nearby; the cheapest first."""
    files = {test.file for test in likeliest}
    return sorted(
        tests, key=lambda t: (mutant.path.stem not in t.file, t.file not in files, t.seconds)
    )


@functools.cache
def _statements(path: Path) -> dict[int, range]:
    """For each line, all the lines of the innermost statement that holds it."""
    statements: dict[int, range] = {}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.stmt):
            lines = range(node.lineno, (node.end_lineno or 0) + 1)
            statements |= dict.fromkeys(lines, lines)
    return statements


def _in_a_child(mutant: Mutant, tests: list[Test], patience_s: float) -> Verdict:
    """The child sends what the verdict would be if it ended now. The last one stands."""
    from_child, to_parent = os.pipe()
    child = os.fork()
    if child == 0:
        status = 1
        try:
            with os.fdopen(to_parent, "w", buffering=1, encoding="utf-8") as pipe:
                _hunt(mutant, tests, patience_s, lambda v: print(json.dumps(v), file=pipe))
            status = 0
        finally:
            os._exit(status)
    os.close(to_parent)
    with os.fdopen(from_child, encoding="utf-8") as pipe:
        fate, killer = json.loads(pipe.readlines()[-1])
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) not in (0, -signal.SIGPROF):
        raise RuntimeError(f"the run of {mutant.name} broke down")
    return Verdict(Fate(fate), killer)


def _hunt(
    mutant: Mutant, tests: list[Test], patience_s: float, send: Callable[[Verdict], None]
) -> None:
    send(Verdict(Fate.FAILS_A_TEST))
    try:
        _swap_in(mutant)
    except Exception:
        return  # no test could import it
    verdict = Verdict(Fate.SURVIVES)
    give_up_s = time.process_time() + patience_s
    for test in tests:
        send(Verdict(Fate.FAILS_A_TEST, test.name))
        signal.setitimer(signal.ITIMER_PROF, _HANG_S + _HANG_FACTOR * test.seconds)
        twins = test.run()
        if twins is None:
            return
        if verdict.fate is Fate.SURVIVES and _disagrees_with_c(test, twins):
            verdict = Verdict(Fate.DISAGREES, test.name)
            give_up_s = time.process_time() + _SEARCH_FOR_A_FAILURE_S
        if time.process_time() > give_up_s:
            break
    send(verdict)


def _disagrees_with_c(test: Test, twins: list[Any]) -> bool:
    """Whether a report has changed that would stay the same in C.

    The C core's constants are generated from the Python core's. A mistake in one is therefore in
    both cores, and only an assertion can find it.
    """
    for twin, true in zip(twins, test.traces, strict=False):
        if bytes(twin.reports) != true.reports:
            mutated = test.trace_of(twin)
            return (mutated.program, mutated.tables) == (true.program, true.tables)
    return False


def _swap_in(mutant: Mutant) -> None:
    """Runs the mutant in its module's place, and renews what others have imported from there."""
    module_name = f"bms.core.{mutant.path.stem}"
    names = vars(sys.modules[module_name])
    before = dict(names)
    exec(compile(mutant.source, mutant.path, "exec"), names)
    for name, old in before.items():
        if isinstance(old, type) and old is not names[name]:
            _renew_methods(old, names[name])
    for importer, alias in _imports()[module_name]:
        setattr(importer, alias.asname or alias.name, names[alias.name])
    if not mutant.function:
        _forget_cached_results()  # they may follow from the changed constant


@functools.cache
def _imports() -> dict[str, list[tuple[ModuleType, ast.alias]]]:
    """For each module, the loaded modules that import a name from it."""
    imports: dict[str, list[tuple[ModuleType, ast.alias]]] = defaultdict(list)
    for module in _loaded("bms.") + _loaded("tests."):
        for node in ast.parse(Path(module.__file__ or "").read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module:
                imports[node.module] += [(module, alias) for alias in node.names]
    return imports


def _loaded(prefix: str) -> list[ModuleType]:
    modules = [module for name, module in sys.modules.items() if name.startswith(prefix)]
    return [module for module in modules if getattr(module, "__file__", None)]


def _renew_methods(old: type, new: type) -> None:
    """Subclasses and factories still refer to the old class."""
    for name, value in vars(new).items():
        if isinstance(value, FunctionType | property) and not issubclass(old, Enum):
            setattr(old, name, value)


def _forget_cached_results() -> None:
    for module in _loaded("tests."):
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()

"""Replaying every step of the core's tests on a mutated or instrumented C core."""

import functools
import json
import os
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.mutation.mutants import C_FOLDER, Mutant, c_mutants
from benchmarks.mutation.recording import Program, Test, Trace
from benchmarks.mutation.verdicts import Fate, Verdict

_CHECKED = ("-fsanitize=bounds,shift,signed-integer-overflow", "-fsanitize-undefined-trap-on-error")
# As in the tests. They are slow, so only a mutant that has outlived all else meets them.
_SANITIZED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
_HANG_S = 10  # the longest replay takes a tenth of this


@dataclass
class _Pack:
    """The traces that share a program and its tables. Those are a library in the folder."""

    folder: Path
    traces: list[Trace]
    unreached: dict[Path, set[int]] = field(default_factory=lambda: defaultdict(set))  # lines


@dataclass
class _Build:
    """One program's objects, in the folder, and the packs that run on them."""

    folder: Path
    sources: tuple[Path, ...]
    flags: tuple[str, ...]
    packs: list[_Pack]


class CCore:
    """Compiles a mutant once for each program whose tests reach it, until a report differs."""

    language = "C"
    best_fate = Fate.DISAGREES

    def __init__(self, parts: Sequence[str], tests: list[Test], work: Path) -> None:
        self.paths = [C_FOLDER / f"{part}.c" for part in parts]
        traces: dict[Program, dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
        for test in tests:
            test.record()
        for test in sorted(tests, key=lambda test: test.seconds):
            for trace in test.traces:
                traces[trace.program][trace.tables].append(trace)
        self._builds = [
            _build(work, program, by_tables, _CHECKED)
            for program, by_tables in traces.items()
            if set(program.sources) & set(self.paths)
        ]
        self.branches = self._measure_coverage()
        usual = max(traces, key=lambda program: len(traces[program]))
        self._builds.append(_build(work, usual, traces[usual], _SANITIZED))

    def mutants(self, path: Path) -> list[Mutant]:
        return _mutants_of(path)

    def judge(self, mutant: Mutant, likely_killers: list[str], patience_s: float) -> Verdict:
        def likelihood(packs: list[_Pack]) -> tuple[int, int]:
            tests = {trace.test for pack in packs for trace in pack.traces}
            ranks = (rank for rank, test in enumerate(likely_killers) if test in tests)
            return next(ranks, len(likely_killers)), -len(tests)

        give_up_s = time.monotonic() + patience_s
        builds = [build for build in self._builds if mutant.path in build.sources]
        for build in sorted(builds, key=lambda b: (b.flags == _SANITIZED, likelihood(b.packs))):
            packs = [p for p in build.packs if mutant.line not in p.unreached[mutant.path]]
            if not packs or time.monotonic() > give_up_s:
                continue
            with tempfile.TemporaryDirectory() as scratch:
                program = _link_mutant(mutant, build, Path(scratch))
                if program is None:
                    return Verdict(Fate.DOES_NOT_COMPILE)
                for pack in sorted(packs, key=lambda pack: likelihood([pack])):
                    if killer := _killer(program, pack, likely_killers[:3]):
                        return Verdict(Fate.DISAGREES, killer)
        return Verdict(Fate.SURVIVES)

    def check_killers(self, path: Path, killers: set[str]) -> None:
        """Makes sure that it is the mistakes that kill, and not the way they are put in."""
        for build in self._builds:
            for pack in build.packs:
                for trace in pack.traces:
                    if trace.test in killers and not _agrees(build.folder / "true", pack, trace):
                        raise RuntimeError(f"{trace.test} kills {path.name} even without a mistake")

    def _measure_coverage(self) -> dict[str, bool]:
        """Notes the lines that each pack misses. Returns for each branch whether any took it."""
        # A pack's constants can fold some of a line's branches away, so its fullest form counts.
        taken: dict[str, list[bool]] = {}
        for build in self._builds:
            measured = [path for path in build.sources if path in self.paths]
            others = [f"{path.stem}.o" for path in build.sources if path not in measured]
            _link(build, build.folder / "covered", "--coverage", *measured, *others, check=True)
            for pack in build.packs:
                for path, file in zip(measured, _gcov(build, pack, measured), strict=True):
                    pack.unreached[path] = _unreached_lines(path, file)
                    for line in file["lines"]:
                        place = f"{path.name}:{line['line_number']}"
                        now = [branch["count"] > 0 for branch in line["branches"]]
                        before = taken.get(place, [])
                        if len(now) == len(before):
                            now = [any(pair) for pair in zip(now, before, strict=True)]
                        taken[place] = max(now, before, key=len)
        return {
            f"{place}, branch {number}": was_taken
            for place, branches in taken.items()
            for number, was_taken in enumerate(branches)
        }


def _build(
    work: Path, program: Program, by_tables: dict[str, list[Trace]], flags: tuple[str, ...]
) -> _Build:
    folder = Path(tempfile.mkdtemp(dir=work))
    for name, text in program.headers:
        (folder / name).write_text(text, "utf-8")
    build = _Build(folder, program.sources, flags, [])
    for tables, traces in by_tables.items():
        pack = _Pack(Path(tempfile.mkdtemp(dir=folder)), traces)
        (pack.folder / "tables.c").write_text(tables, "utf-8")
        library = pack.folder / "libtables.so"
        _gcc(folder, "-shared", "-fPIC", pack.folder / "tables.c", "-o", library, check=True)
        build.packs.append(pack)
    _gcc(folder, *flags, "-c", *program.sources, check=True)
    _link(
        build, folder / "true", *flags, *(f"{path.stem}.o" for path in program.sources), check=True
    )
    return build


def _link_mutant(mutant: Mutant, build: _Build, scratch: Path) -> Path | None:
    source = scratch / mutant.path.name
    source.write_text(mutant.source, "utf-8")
    others = [f"{path.stem}.o" for path in build.sources if path != mutant.path]
    linked = _link(build, scratch / "mutant", *build.flags, source, *others, check=False)
    return scratch / "mutant" if linked else None


def _link(build: _Build, program: Path, *arguments: str | Path, check: bool) -> bool:
    tables = (f"-L{build.packs[0].folder}", "-ltables")
    return _gcc(build.folder, *arguments, *tables, "-o", program, check=check)


def _gcc(folder: Path, *arguments: str | Path, check: bool) -> bool:
    command = ["gcc", "-std=c11", "-pipe", "-w", "-I.", f"-I{C_FOLDER}", *map(str, arguments)]
    run = subprocess.run(command, cwd=folder, capture_output=not check, check=check)
    return run.returncode == 0


def _killer(program: Path, pack: _Pack, likely_killers: list[str]) -> str | None:
    """A test whose replay gives other reports than the Python core's."""
    for trace in pack.traces:
        if trace.test in likely_killers and not _agrees(program, pack, trace):
            return trace.test
    # One replay of all is much quicker. But as in the tests, only a replay on its own counts.
    remaining = pack.traces
    while remaining := _from_first_difference(_replay(program, pack, remaining), remaining):
        suspect, *remaining = remaining
        if not _agrees(program, pack, suspect):
            return suspect.test
    return None


def _from_first_difference(output: bytes, traces: list[Trace]) -> list[Trace]:
    start = 0
    for index, trace in enumerate(traces):
        if not output.startswith(trace.reports, start):
            return traces[index:]
        start += len(trace.reports)
    return []


def _agrees(program: Path, pack: _Pack, trace: Trace) -> bool:
    return _replay(program, pack, [trace]) == trace.reports


def _replay(program: Path, pack: _Pack, traces: list[Trace]) -> bytes:
    """The reports, as far as the program wrote them before it ended, trapped or hung."""
    steps = b"".join(trace.steps for trace in traces)
    environment = os.environ | {
        "LD_LIBRARY_PATH": str(pack.folder),
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    try:
        run = subprocess.run(
            [program], input=steps, capture_output=True, timeout=_HANG_S, env=environment
        )
    except subprocess.TimeoutExpired as hang:
        return hang.stdout or b""
    return run.stdout


def _gcov(build: _Build, pack: _Pack, measured: list[Path]) -> list[dict[str, Any]]:
    """Replays a pack's traces, and returns gcov's counts for each measured file."""
    for counts in build.folder.glob("*.gcda"):
        counts.unlink()
    for trace in pack.traces:
        if not _agrees(build.folder / "covered", pack, trace):
            raise RuntimeError(f"the cores disagree in {trace.test} even without a mutant")
    command = ["gcov", "--branch-probabilities", "--json-format", "--stdout"]
    command += [f"covered-{path.stem}" for path in measured]
    listing = subprocess.check_output(command, cwd=build.folder, stderr=subprocess.DEVNULL)
    files = {f["file"]: f for row in listing.splitlines() for f in json.loads(row)["files"]}
    return [files.get(str(path), {"functions": [], "lines": []}) for path in measured]


def _unreached_lines(path: Path, file: dict[str, Any]) -> set[int]:
    """The lines in which no mistake can show: inside a function, but not compiled or not run."""
    unreached = {mutant.line for mutant in _mutants_of(path) if mutant.function}
    for function in file["functions"]:
        if function["execution_count"]:
            unreached -= set(range(function["start_line"], function["end_line"] + 1))
    return unreached | {line["line_number"] for line in file["lines"] if line["count"] == 0}


@functools.cache
def _mutants_of(path: Path) -> list[Mutant]:
    return list(c_mutants(path))

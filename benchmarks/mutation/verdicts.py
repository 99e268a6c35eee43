"""What became of each mutant, in this run and in the last."""

import json
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from benchmarks.mutation.mutants import Mutant

_CACHE = Path(".mutation_cache")
_NEIGHBOURS = 12


class Fate(StrEnum):
    FAILS_A_TEST = "fails a test"  # by an assertion, an exception or a hang
    DISAGREES = "disagrees"  # with the other core, in some report
    SURVIVES = "survives"
    DOES_NOT_COMPILE = "does not compile"


class Verdict(NamedTuple):
    fate: Fate
    killer: str = ""  # a test


class History:
    """The last verdict on each mutant of a file. It chooses the order of the tests, and no more."""

    def __init__(self, path: Path) -> None:
        self._file = _CACHE / f"{path.name}.json"
        stored = json.loads(self._file.read_text("utf-8")) if self._file.exists() else {}
        self.verdicts = {name: Verdict(Fate(fate), test) for name, (fate, test) in stored.items()}

    def likely_killers(self, mutant: Mutant, all_mutants: Sequence[Mutant]) -> list[str]:
        """The test that killed it last time, and then those that killed its nearest neighbours."""
        nearest = sorted(all_mutants, key=lambda other: abs(other.line - mutant.line))
        known = [self.verdicts.get(other.name) for other in (mutant, *nearest)]
        killers = dict.fromkeys(verdict.killer for verdict in known if verdict and verdict.killer)
        return list(killers)[:_NEIGHBOURS]

    def save(self) -> None:
        _CACHE.mkdir(exist_ok=True)
        self._file.write_text(json.dumps(self.verdicts, indent=0), "utf-8")

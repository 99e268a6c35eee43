"""Fails unless every branch is taken, 97 % of the mutants die and each survivor is explained."""

import argparse
import functools
import multiprocessing
import os
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

from benchmarks.figures import report
from benchmarks.mutation.in_c import CCore
from benchmarks.mutation.in_python import PythonCore
from benchmarks.mutation.mutants import PARTS, Mutant
from benchmarks.mutation.recording import TESTS, Test, with_tests
from benchmarks.mutation.verdicts import Fate, History, Verdict

LEAST_KILLED_PERCENT = 97
# To run every test on a known survivor takes long, and giving up can only lower the figure.
_EXPLAINED_PATIENCE_S = 1.5
_CORES: dict[str, type[CCore | PythonCore]] = {"c": CCore, "python": PythonCore}
_REASONS = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text("utf-8"))
_EXPLAINED = {name for group in _REASONS["survivors"] for name in group["mutants"]}

_core: CCore | PythonCore  # the workers inherit it, since collected tests cannot be pickled


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutation", description=__doc__)
    parser.add_argument("language", nargs="?", choices=list(_CORES), help="without it, both")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, metavar="PART")
    parser.add_argument("--tests", nargs="+", type=Path, default=[TESTS], metavar="FILE")
    parser.add_argument(
        "--again",
        action="store_true",
        help="only the mutants that are new or survived last time, or in Python failed no test",
    )
    parser.add_argument(
        "--patience",
        type=float,
        default=float("inf"),
        metavar="SECONDS",
        help="for a quick look: a mutant that lives this long counts as a survivor",
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    return parser.parse_args()


def _run(language: str, options: argparse.Namespace, tests: list[Test]) -> bool:
    global _core
    judged: list[tuple[Mutant, Verdict]] = []
    with tempfile.TemporaryDirectory() as folder:
        _core = _CORES[language](options.parts, tests, Path(folder))
        every_branch_taken = options.tests != [TESTS] or _report_branches()
        with multiprocessing.get_context("fork").Pool(options.jobs) as pool:
            for results in pool.imap(functools.partial(_judge_file, options), _core.paths):
                _report_file(results)
                judged += results
    return _report_mutants(judged, options) and every_branch_taken


def _judge_file(options: argparse.Namespace, path: Path) -> list[tuple[Mutant, Verdict]]:
    history = History(path)
    last_time = dict(history.verdicts)
    mutants = _core.mutants(path)
    settled = (_core.best_fate, Fate.DOES_NOT_COMPILE)
    results = []
    killers = set()
    survivors = set()
    for mutant in mutants:
        verdict = last_time.get(mutant.name, Verdict(Fate.SURVIVES))
        if not (options.again and verdict.fate in settled):
            likely_killers = history.likely_killers(mutant, mutants)
            patience_s = _EXPLAINED_PATIENCE_S if mutant.name in _EXPLAINED else options.patience
            fresh = _core.judge(mutant, likely_killers, patience_s)
            killers.add(fresh.killer)
            # With --again, the tests may be too few to repeat an earlier disagreement.
            if not options.again or fresh.fate is not Fate.SURVIVES:
                verdict = fresh
        if verdict.fate is Fate.SURVIVES:
            survivors.add(mutant.name)
        # Two lines of a function can be alike. If one of them survives, both are tried again.
        history.verdicts[mutant.name] = (
            Verdict(Fate.SURVIVES) if mutant.name in survivors else verdict
        )
        results.append((mutant, verdict))
    _core.check_killers(path, killers)
    history.save()
    return results


def _report_branches() -> bool:
    taken = _core.branches
    for branch in taken:
        if not taken[branch]:
            print(f"never taken: {branch}")
    percent = 100 * sum(taken.values()) / len(taken)
    report(f"{_core.language}: of {len(taken)} branches, taken", percent, "%", at_least=100)
    return all(taken.values())


def _report_file(results: list[tuple[Mutant, Verdict]]) -> None:
    fates = Counter(verdict.fate for _, verdict in results)
    counts = ", ".join(f"{fate}: {fates[fate]}" for fate in Fate if fates[fate])
    print(f"{results[0][0].path.name}: {counts}", flush=True)
    for mutant, verdict in results:
        if verdict.fate is Fate.SURVIVES and mutant.name not in _EXPLAINED:
            print(f"  unexplained survivor, line {mutant.line}: {mutant.name}", flush=True)


def _report_mutants(judged: list[tuple[Mutant, Verdict]], options: argparse.Namespace) -> bool:
    fates = Counter(verdict.fate for _, verdict in judged)
    counted = len(judged) - fates[Fate.DOES_NOT_COMPILE]
    print(f"{_core.language}: " + ", ".join(f"{fate}: {fates[fate]}" for fate in Fate))
    killed_percent = 100 * (counted - fates[Fate.SURVIVES]) / counted
    name = f"{_core.language}: of {counted} mutants, killed"
    least_percent = LEAST_KILLED_PERCENT if set(options.parts) == set(PARTS) else None
    report(name, killed_percent, "%", at_least=least_percent)
    survivors = {mutant.name for mutant, verdict in judged if verdict.fate is Fate.SURVIVES}
    files = tuple(path.name for path in _core.paths)
    all_tried = options.tests == [TESTS] and not options.again
    stale = [name for name in _EXPLAINED - survivors if all_tried and name.startswith(files)]
    for name in sorted(stale):
        print(f"explained, but no longer a survivor: {name}")
    return killed_percent >= (least_percent or 0) and survivors <= _EXPLAINED and not stale


def main() -> int:
    options = _arguments()

    def run_all(tests: list[Test]) -> bool:
        languages = [options.language] if options.language else list(_CORES)
        outcomes = [_run(language, options, tests) for language in languages]
        return all(outcomes)

    return 0 if with_tests(options.tests, run_all) else 1


if __name__ == "__main__":
    sys.exit(main())

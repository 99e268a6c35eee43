"""The three safety rules hold in every state that the C core can reach.

docs/reference/proofs.md gives the rules and the assumptions. `pytest -s` shows the run that exposes
each planted bug.
"""

import functools
import shutil
import sys

import pytest

from tests.proofs.states.explorer import COMPILER, FIRMWARE, RuleBroken, build, explore
from tests.proofs.states.planted_bugs import BUGS
from tests.proofs.states.searches import LONG, QUICK

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or shutil.which(COMPILER) is None,
    reason="snapshot.ld needs gcc and its linker on Linux",
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Builds each program once, for all the searches that use it."""
    return functools.cache(lambda program: build(program, tmp_path_factory.mktemp("search")))


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.long) for name in LONG)]
)
def test_the_rules_hold_in_every_reachable_state(built, record_property, name):
    search = (QUICK | LONG)[name]
    result = explore(built(search.program), search.alphabet)
    size = f"{result.states:,} states, {result.transitions:,} transitions"
    record_property("proved", f"{name}: {size}")
    assert result.reached >= set(search.must_reach.split())


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_found_with_a_run_that_shows_it(tmp_path, name):
    bug = BUGS[name]
    core = shutil.copytree(FIRMWARE / "core", tmp_path / "core")
    source = (core / bug.file).read_text(encoding="utf-8")
    assert source.count(bug.right) == 1, f"{bug.file} has changed, so plant this bug anew"
    (core / bug.file).write_text(source.replace(bug.right, bug.wrong), encoding="utf-8")

    search = QUICK[bug.search]
    # The search ends early, so compiling is most of the work.
    executable = build(search.program, tmp_path, core, optimisation="-O0")
    with pytest.raises(RuleBroken) as found:
        explore(executable, search.alphabet)

    print(f"\n{name}\n{found.value}")
    heading, start, after_start, *scans = str(found.value).splitlines()
    assert heading.startswith(f"BROKEN: {bug.broken_rule}")
    assert "restored=" in start and "-> self-test, output open" in after_start
    assert "button=" in scans[-2] and "output" in scans[-1]

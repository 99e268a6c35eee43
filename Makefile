# Needs only Python 3.11 or later and make. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# With worksteal, neighbouring tests stay on one worker and share their fixtures.
PYTEST = $(BIN)/pytest -q -n auto --dist worksteal
BENCHMARKS = $(filter-out __init__ figures measured_cells,$(basename $(notdir $(wildcard benchmarks/*.py))))
C_FILES = $(shell git ls-files '*.c' '*.h')

.PHONY: run test test-slow prove lint lint-c install-test bench mutate clean

run: $(VENV)/run.done
	$(BIN)/bms run $(or $(ARGS),car --scenario drive)

test: $(VENV)/test.done
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/test.done
	$(PYTEST) -m slow $(ARGS)

# ARGS="-m long" runs the proofs that take too long for CI.
prove: $(VENV)/test.done
	@command -v frama-c >/dev/null || { echo "The proofs need Frama-C: sudo apt install frama-c-base gcc"; exit 1; }
	$(BIN)/pytest -q -n auto --maxschedchunk=1 tests/proofs/prove_*.py -m "not long" $(ARGS)

lint: $(VENV)/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs clang-format and cppcheck.
lint-c: $(VENV)/test.done
	clang-format --dry-run --Werror $(C_FILES)
	$(BIN)/python .ci/cppcheck.py

install-test:
	PYTHON=$(PYTHON) bash .ci/install-test

bench: $(VENV)/test.done
	set -e; for name in $(or $(ARGS),$(BENCHMARKS)); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name; done

mutate: $(VENV)/test.done
	$(BIN)/python -m benchmarks.mutation $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/run.done: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[web]"
	touch $@

$(VENV)/test.done: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[all,test,lint]"
	touch $@ $(VENV)/run.done

PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-all lint bench clean

run: .venv/.all
	$(BIN)/dowsn run $(ARGS)

test: MARKERS := not slow
test-slow: MARKERS := slow
test-all: MARKERS :=
test test-slow test-all: .venv/.dev
	@# Each of the many processes that tests start would compile the code, if Python is told to keep no bytecode.
	$(BIN)/python -m compileall -q deploy/dowsn dowsn_broker dowsn_node
	$(BIN)/pytest -n 3 -m '$(MARKERS)' $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[bench]'
	$(BIN)/python -m tests.benchmarks $(ARGS)

clean:
	rm -rf .venv dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("DOWSN needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.all: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[all]'
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[all,dev]'
	@touch $@ .venv/.all

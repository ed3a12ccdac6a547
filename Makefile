# Needs only Python 3.11 to 3.13 and make. uv goes into .tools and the locked dependencies into .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
SEASONS ?= 200
SEED ?= 1

.PHONY: install referee demo paper test test-fast test-seasons test-limits lint

install: .venv/.installed

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --quiet --locked --inexact --extra mosek --python $(PYTHON)
	touch $@

referee: install
	$(UV) sync --quiet --locked --inexact --extra mosek --group referee --python $(PYTHON)

demo: install
	$(BIN)/setback demo

paper: install
	$(BIN)/setback simulate setback-paper --homes 1493 --days 365
	$(BIN)/setback run --config setback-paper/setback.toml --date 2025-08-27
	$(BIN)/setback sweep --config setback-paper/setback.toml --date 2025-08-27

test: install
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-fast: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow" --ignore tests/flows --ignore tests/record --ignore tests/test_docs.py

test-seasons: install
	SEASONS=$(SEASONS) SEED=$(SEED) $(BIN)/pytest -q -s tests/record/test_seasons.py

test-limits: install
	TEST_EXAMPLES=300 $(BIN)/pytest -q --timeout 3600 tests/tasks/plan/test_any_limits.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

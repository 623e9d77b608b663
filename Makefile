# Each target does its own set-up, in .venv. It needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
SETUP := pyproject.toml constraints.txt setup.py byzopt/rules/tverberg/_small.c

.PHONY: demo test lint test-slow test-containers docs clean

demo: .venv/.demo
	@$(BIN)/byzopt run --report $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow $(ARGS)

test-containers: .venv/.dev
	$(BIN)/pytest -q -m containers $(ARGS)

docs: .venv/.dev
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "byzopt needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.demo: $(SETUP) | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[view]'
	@touch $@

.venv/.dev: $(SETUP) | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.demo

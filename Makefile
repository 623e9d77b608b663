# Each target does its own set-up, in .venv. It needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install -q --disable-pip-version-check
SETUP := pyproject.toml constraints.txt setup.py $(wildcard byzopt/kernels/*.[ch] byzopt/kernels/*/*.[ch])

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

# The demo must run on a Python that is newer than the pins, and without compiling a library for minutes.
.venv/.demo: $(SETUP) | $(BIN)/python
	@echo "Installing byzopt in .venv"
	@$(INSTALL) --only-binary :all: -c constraints.txt -e '.[view]' || { \
	    echo "The pinned versions cannot be installed here, so pip will choose others."; \
	    $(INSTALL) --prefer-binary -e '.[view]'; }
	@touch $@

.venv/.dev: $(SETUP) | $(BIN)/python
	$(INSTALL) --prefer-binary -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.demo

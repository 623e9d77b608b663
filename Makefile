# Each target does its own set-up, in .venv. It needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install -q --disable-pip-version-check
SETUP := pyproject.toml constraints.txt setup.py $(shell find byzopt/kernels -name "*.[ch]" -o -name flags.toml)
KUBERNETES ?= .venv/kubernetes

.PHONY: demo test lint test-slow test-containers test-kubernetes docs clean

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

test-kubernetes: .venv/.dev $(KUBERNETES)/bin/kubelet
	BYZOPT_TEST_KUBERNETES=$(KUBERNETES) $(BIN)/pytest -q -m kubernetes tests/deploy/kubernetes $(ARGS)

docs: .venv/.dev
	$(BIN)/python docs/generate.py

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "byzopt needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(KUBERNETES)/bin/kubelet: | $(BIN)/python
	@command -v micromamba > /dev/null || { echo "micromamba is needed, to install Kubernetes from conda-forge."; exit 1; }
	micromamba create -q -y -p $(abspath $(KUBERNETES)) -c conda-forge \
	    kubernetes-server=1.34 kubernetes-node=1.34 kubernetes-client=1.34 etcd cni-plugins coredns openssl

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

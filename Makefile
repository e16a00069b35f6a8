PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-versions test-lowest test-newest lint benchmark

demo: $(VENV)/.core
	$(BIN)/mesocosm run dormancy

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -q -m "not slow" $(TESTS)

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -q -m slow $(TESTS)

test-versions: test-lowest test-newest

test-lowest test-newest: test-%: $(VENV)/.dev
	UV=$(BIN)/uv PYTHON=$(PYTHON) bash .ci/versions $*

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.peers
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("mesocosm needs Python 3.11 or newer: try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.core

$(VENV)/.peers: benchmarks/requirements.txt $(VENV)/.core
	$(BIN)/python -m pip install --quiet --requirement benchmarks/requirements.txt
	@touch $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-end-to-end test-slow lint docs benchmark

demo: $(VENV)/.core
	$(BIN)/ihpjax run paper

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow and not end_to_end"

test-end-to-end: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -m end_to_end

test-slow: $(VENV)/.test
	$(BIN)/pytest -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --quiet docs site

benchmark: $(VENV)/.core
	$(BIN)/python scripts/benchmark.py

$(VENV)/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ihpjax needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@

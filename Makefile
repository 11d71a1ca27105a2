PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN = $(VENV)/bin
# Most tests spend their time compiling, and this saves a third of it. Set it to nothing for XLA's usual effort.
COMPILING ?= XLA_FLAGS=--xla_backend_optimization_level=1
PYTEST = $(COMPILING) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
# The step against its literal version, and the tests that compile little.
QUICK = $(wildcard tests/*/test_*_literally.py) tests/test_architecture.py tests/test_api.py tests/figures tests/recordings \
	tests/jobs/test_config.py tests/jobs/test_sweeps.py $(patsubst %,tests/kernels/test_%.py,brownian hitchhikers learning neighbours space)

.PHONY: demo test test-quick test-long test-end-to-end test-gpu-compile test-jax-releases test-slow lint docs benchmark

demo: $(VENV)/.core
	$(BIN)/ihpjax run paper

test: $(VENV)/.test
	$(PYTEST) -m "not (long or end_to_end or gpu_compile or slow)" $(TESTS)

test-quick: TESTS = $(QUICK)
test-quick: test

test-long: $(VENV)/.test
	$(PYTEST) -m "long and not (end_to_end or slow)" $(TESTS)

test-end-to-end: $(VENV)/.test
	$(PYTEST) -m "end_to_end and not slow"

# In an environment of its own, because JAX complains at every start if it has a CUDA plugin but no CUDA.
test-gpu-compile: $(VENV)-gpu/.gpu-compile
	$(VENV)-gpu/bin/pytest -n 2 tests/test_gpu_compile.py -m gpu_compile $(OPTIONS)

test-jax-releases:
	.ci/jax-releases $(PYTHON) $(VENV)-jax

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

$(VENV)-gpu/.gpu-compile: pyproject.toml
	$(PYTHON) -m venv $(VENV)-gpu
	$(VENV)-gpu/bin/pip install --quiet --editable ".[gpu-compile]" pytest pytest-xdist
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@

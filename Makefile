PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test exactness oldest lint bench docs notebooks

demo: .venv/core.stamp
	$(BIN)/implicitq demo

# The numerical parts, the loop and the store, without the commands, samplers and examples.
QUICK_TESTS := tests/surrogate tests/acquisition tests/targets tests/study/test_loop.py \
	tests/runs/test_store.py tests/rule tests/spaces tests/kernels/test_compress.py tests/test_layers.py
quick: .venv/test.stamp
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not heavy" $(QUICK_TESTS)

# Many tests wait for a queue or a signal, so two cores keep three workers busy.
test: .venv/test.stamp
	$(BIN)/python -m pytest -n 3 --dist worksteal -m "not heavy"

# The suite compiles without XLA's optimisations, to save time. This runs the code that users get,
# and the heavy tests, which are slow without them.
exactness: .venv/test.stamp
	XLA_FLAGS= $(BIN)/python -m pytest -n 2 --dist worksteal tests/kernels tests/quadrature
	XLA_FLAGS= $(BIN)/python -m pytest -n 2 --dist worksteal -m heavy tests/design

# The core tests on the lowest version of each package that pyproject.toml allows.
CORE_TESTS := tests/kernels tests/spaces tests/rule tests/quadrature tests/surrogate \
	tests/test_devices.py tests/study/test_adaptive.py tests/analysis/test_surrogate.py
oldest: .venv/oldest/stamp
	.venv/oldest/bin/python -m pytest -n 2 --dist worksteal -m "not heavy" $(CORE_TESTS)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	$(BIN)/mkdocs build --strict

# Runs every notebook from top to bottom. ARGS=--store also stores the outputs.
notebooks: .venv/notebooks.stamp
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/run.py $(ARGS)

# make bench NAME=speed
NAME ?= speed
bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks.$(NAME) $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/oldest/stamp: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/oldest
	$(PYTHON) tests/oldest.py > .venv/oldest/constraints.txt
	.venv/oldest/bin/python -m pip install --quiet --constraint .venv/oldest/constraints.txt \
		--editable ".[dask,files,frames,plot]" hypothesis pytest pytest-xdist
	touch $@

.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

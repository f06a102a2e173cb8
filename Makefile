PYTHON ?= python3
BIN := .venv/bin

# PyPI's torch for Linux brings several GB of CUDA. To avoid that, install a CPU build first.
torch.package ?= torch==2.13.0
jax.package ?= jax

.PHONY: run test test-jax test-torch lint

run: .venv/.installed
	$(BIN)/ancg run

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2

# These libraries are too large for every run of `make test`, which skips their tests without them.
test-jax test-torch: test-%: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet $($*.package)
	$(BIN)/pytest -q tests/ancg_$* tests/ancg_arrays/test_arrays_libraries.py -k $*

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

include benchmarks/benchmark.mk

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

PYTHON ?= python3
BIN := .venv/bin
# The newest for which all dependencies have wheels: a version for uv to find, or a path.
NEWEST_PYTHON ?= 3.14
TESTS ?= -n 2

# PyPI's torch for Linux brings several GB of CUDA. To avoid that, install a CPU build first.
torch.package ?= torch==2.13.0
jax.package ?= "jax>=0.10,<0.13"

.PHONY: run test test-jax test-torch lint reference test-versions test-lowest test-newest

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

# docs/reference.md. A test fails while it differs from the docstrings.
reference:
	$(PYTHON) docs/make_reference.py

test-versions: test-lowest test-newest

# Each direct dependency at its lower bound. The tools of `dev` have none, so they are left out.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python 3.11 .venv/lowest
	$(BIN)/uv pip compile --quiet --python .venv/lowest --resolution lowest-direct --only-binary :all: \
		--extra pyomo --extra dask --extra pounce pyproject.toml > .venv/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest -c .venv/lowest/pins.txt --editable ".[dev]"
	.venv/lowest/bin/pytest -q $(TESTS)

test-newest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) .venv/newest
	$(BIN)/uv pip install --quiet --python .venv/newest --editable ".[dev]"
	.venv/newest/bin/pytest -q $(TESTS)

$(BIN)/uv: | .venv/bin/python
	$(BIN)/python -m pip install --quiet uv

include benchmarks/benchmark.mk

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

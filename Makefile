# Each target builds the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
RELEASE ?= d8ef49e
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint bench clean

demo: .venv/.base
	$(BIN)/beamseek demo

test: .venv/.dev
	$(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check src tests benchmarks examples
	$(BIN)/mypy

bench: .venv/.dev
	$(ONE_THREAD) $(BIN)/python benchmarks/speed.py
	$(ONE_THREAD) $(BIN)/python benchmarks/sweeps.py
	rm -rf .venv/release && git archive --prefix=release/ $(RELEASE) src | tar -xC .venv
	$(ONE_THREAD) $(BIN)/python benchmarks/startup.py .venv/release
	$(ONE_THREAD) $(BIN)/python benchmarks/release.py .venv/release

clean:
	rm -rf .venv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.base

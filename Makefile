PYTHON ?= python3
BIN := .venv/bin
OUT ?= runs
# The pins are for Python 3.11; other versions resolve the ranges in pyproject.toml.
PINS = $(shell $(PYTHON) -c "import sys; print('-c constraints.txt' * (sys.version_info[:2] == (3, 11)))")

.PHONY: install run test lint check-wheel paper benchmark

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install torch==2.13.0
	$(BIN)/pip install $(PINS) -e ".[dev]"
	touch $@

# One worker: at this size, more would only compile the same kernels side by side.
run: RACE = $(BIN)/python evaluate.py --workers 1 --checkpoint $(OUT)/train/model.pt
run: install
	$(BIN)/python train.py --workers 1 --resume --out $(OUT)/train
	$(RACE) --out $(OUT)/race
	$(RACE) --gain physical --out $(OUT)/race-strong

test: install
	$(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-wheel: install
	PYTHON=$(PYTHON) PINS="$(PINS)" scripts/check_wheel.sh

paper: install
	$(BIN)/python evaluate.py --paper --out $(OUT)/paper

benchmark: install
	$(BIN)/python -m benchmarks.speed

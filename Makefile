PYTHON ?= python3
BIN := .venv/bin
OUT ?= runs
# For a CPU-only torch, set TORCH_INDEX to the CPU index URL on PyTorch's install page.
export TORCH_INDEX

.PHONY: install compile run run-layers run-sounder test test-slow lint docs check-wheel paper results benchmark

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	scripts/install.sh .venv -e ".[dev]"
	touch $@

compile: install
	$(BIN)/milac-compile

# One worker: at this size, more would only compile the same kernels side by side.
COMPARE = $(BIN)/python evaluate.py --workers 1
run: install
	$(MAKE) --no-print-directory --jobs 2 run-layers run-sounder
	$(COMPARE) --slots 2 --sounder $(OUT)/sounder --samples 100 --out $(OUT)/pilots \
		--methods unfolded,untrained,omp,omp+probes,sweep,digital,hybrid-sc

run-layers: install
	$(BIN)/python train.py --workers 1 --resume --out $(OUT)/train
	$(COMPARE) --checkpoint $(OUT)/train/model.pt --out $(OUT)/race
	$(COMPARE) --checkpoint $(OUT)/train/model.pt --gain physical --out $(OUT)/race-strong

# Its progress goes to a file, so that the two trainings do not write over each other.
run-sounder: install
	mkdir -p $(OUT)
	OMP_NUM_THREADS=1 $(BIN)/python train.py --workers 1 --resume --slots 1 --steps 1000 \
		--out $(OUT)/sounder > $(OUT)/sounder.log 2>&1 || (cat $(OUT)/sounder.log; false)

PYTEST = OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal
test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

check-wheel: install
	PYTHON=$(PYTHON) scripts/check_wheel.sh

paper: install
	$(BIN)/python evaluate.py paper --out $(OUT)/paper

# `make results PAGES=speed` measures one page.
results: install
	$(BIN)/python -m benchmarks.results --out $(OUT)/results $(PAGES)

benchmark: install
	$(BIN)/python -m benchmarks.speed

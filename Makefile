PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-gpu test-quick test-slurm lint

demo: .venv/installed
	$(BIN)/recon demo

docs: .venv/installed
	$(BIN)/python tools/config_reference.py
	$(BIN)/python tools/build_site.py

# Three on two cores, since many tests wait for another process. Each of those would compile the source again.
test: .venv/installed
	$(BIN)/python -m compileall -q recon
	$(BIN)/python -m pytest -q --numprocesses=3 --dist=worksteal

test-quick: .venv/installed
	$(BIN)/python -m pytest -q --numprocesses=2 --dist=worksteal -m "not slow"

test-gpu: .venv/installed
	@$(BIN)/python -c "import sys, torch; torch.cuda.is_available() or sys.exit('PyTorch finds no GPU, so nothing was tested.')"
	$(BIN)/python -m pytest -q --numprocesses=4 tests/gpu
	$(BIN)/python -c "import torchdeq" 2>/dev/null || $(BIN)/python -m pip install --quiet "torchdeq>=0.1"
	$(BIN)/python benchmarks/deq_throughput.py

test-slurm: .venv/installed
	tests/slurm/cluster.sh $(BIN)/python -m pytest -q tests/slurm

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

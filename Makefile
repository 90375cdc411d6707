PYTHON ?= python3
TARGET ?= embedded
VENV   := .venv
BIN    := $(VENV)/bin

.PHONY: setup demo test lint bench p4 transcripts clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/p4prism demo --target $(TARGET)

test: setup
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	@for benchmark in benchmarks/[a-z]*.py; do $(BIN)/python $$benchmark || exit 1; done

# Needs p4c-bm2-ss on PATH.
p4: setup
	$(BIN)/python -m p4prism.pipeline.build p4src/p4prism.p4 controlplane/p4prism/pipeline/compiled
	$(BIN)/python -m p4prism.pipeline.build tests/probe/probe.p4 tests/probe/compiled

# Needs simple_switch_grpc on PATH, and root.
transcripts: setup
	$(BIN)/python tests/transcripts.py

clean:
	rm -rf $(VENV) build controlplane/*.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

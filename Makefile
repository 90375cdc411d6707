PYTHON ?= python3
TARGET ?= embedded
VENV   := .venv
BIN    := $(VENV)/bin
SHELL_VENV := .venv-shell

.PHONY: setup shell-setup shell demo test lint bench p4 transcripts clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

# p4runtime-shell needs an older protobuf than we do.
shell-setup: $(SHELL_VENV)/.installed

$(SHELL_VENV)/.installed:
	$(PYTHON) -m venv $(SHELL_VENV)
	$(SHELL_VENV)/bin/python -m pip install --quiet --disable-pip-version-check p4runtime-shell==0.0.6
	@touch $@

# make shell SWITCH=s1 [PLAN=plan.json]
shell: setup shell-setup
	@$(BIN)/python -m p4prism.lab.shell $(SHELL_VENV)/bin/python

demo: setup
	$(BIN)/p4prism demo --target $(TARGET)

test: setup shell-setup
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
	$(BIN)/python -m p4prism.pipeline.build tests/data/probe/probe.p4 tests/data/probe/compiled

# Needs simple_switch_grpc on PATH, and root.
transcripts: setup
	$(BIN)/python -m tests.support.transcripts

clean:
	rm -rf $(VENV) $(SHELL_VENV) build controlplane/*.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

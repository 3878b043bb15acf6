PYTHON ?= python3
VENV ?= .venv
CORES ?= 8
BIN = $(VENV)/bin
PIN = uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate -q

.PHONY: all quick install test lint test-cluster bench pins

all: install
	$(BIN)/snakemake --cores $(CORES)

quick: install
	$(BIN)/snakemake --cores $(CORES) --configfile config/quick.yaml

# Bytecode is written here because PYTHONDONTWRITEBYTECODE would slow the start of every job.
install: $(VENV)/installed
	@$(BIN)/python -m compileall -q src

test: install $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile

lint: install $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	PATH="$(abspath $(BIN)):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-cluster: install
	PATH="$(abspath $(BIN)):$$PATH" bash tests/cluster/run.sh

bench: install $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py $(BENCH)

# After a change to the dependencies in pyproject.toml. Needs uv.
pins:
	$(PIN) --extra workflow -o requirements.txt
	$(PIN) --extra dev -c requirements.txt -o requirements-dev.txt
	$(PIN) --extra bench -c requirements.txt -o requirements-bench.txt

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/installed-%: requirements-%.txt $(VENV)/installed
	$(BIN)/python -m pip install --quiet --requirement $<
	touch $@

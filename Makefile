# The pins install without a compiler on Python 3.11 to 3.13, on Linux with glibc 2.28 or later
# (x86-64 or ARM64) and on macOS 12 or later with Apple silicon.
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys, ensurepip; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' \
	2>/dev/null && echo $$name && exit; done; echo python3)
VENV ?= .venv
CORES ?= 8
BIN = $(VENV)/bin
PIN = uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate -q

# Elsewhere it only warns, since pip may succeed with a compiler.
define CHECK_PLATFORM
import platform, sys
if sys.version_info < (3, 11):
    sys.exit("Python 3.11 to 3.13 is needed: make PYTHON=python3.13")
def since(version, least):
    return tuple(int(part) for part in version.split(".")[:2] if part.isdigit()) >= least
system, machine, libc = platform.system(), platform.machine(), platform.libc_ver()
if system == "Darwin":
    known = machine == "arm64" and since(platform.mac_ver()[0], (12,))
else:
    known = machine in ("x86_64", "aarch64") and libc[0] == "glibc" and since(libc[1], (2, 28))
if not known:
    sys.stderr.write("warning: some pinned packages have no wheels for this system, so the install"
        " is likely to fail. Supported: Linux with glibc 2.28 or later on x86-64 or ARM64, and"
        " macOS 12 or later on Apple silicon.\n")
elif sys.version_info >= (3, 14):
    sys.stderr.write("warning: on Python 3.14 and later the install needs a C compiler. To do"
        " without, remove $(VENV) and run: make PYTHON=python3.13\n")
endef
export CHECK_PLATFORM

.PHONY: all quick install test-quick test test-slow lint test-cluster bench pins schemas

all: install
	$(BIN)/snakemake --cores $(CORES)

quick: install
	$(BIN)/snakemake --cores $(CORES) --configfile config/quick.yaml

# Bytecode is written here because PYTHONDONTWRITEBYTECODE would slow the start of every job.
install: $(VENV)/installed
	@$(BIN)/python -m compileall -q src

test-quick: install $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 -m "quick and not slow"

test: install $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile -m "not slow"

test-slow: install $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 -m slow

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

# After a change to the keys of an experiment or of the config.
schemas: install
	for kind in experiment config; do \
		$(BIN)/ilgpipe schema $$kind > workflow/schemas/$$kind.schema.json; done

# After a change to the dependencies in pyproject.toml. Needs uv.
pins:
	$(PIN) --extra workflow -o requirements.txt
	$(PIN) --extra dev -c requirements.txt -o requirements-dev.txt
	$(PIN) --extra bench -c requirements.txt -o requirements-bench.txt

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c "$$CHECK_PLATFORM"
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/installed-%: requirements-%.txt $(VENV)/installed
	$(BIN)/python -m pip install --quiet --requirement $<
	touch $@

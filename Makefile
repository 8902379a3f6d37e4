# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Prefect imports thousands of modules, and starts far slower without their bytecode.
INSTALL := $(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: demo check test lint benchmark clean

demo: .venv/product
	$(BIN)/transcost demo demo

check: lint
	$(PYTEST) -m "not prefect"

test: .venv/dev
	$(PYTEST)

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "transcost needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes."
	$(INSTALL) .
	@touch $@

.venv/dev .venv/benchmark: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$(@F)]'
	@touch .venv/product $@

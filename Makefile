PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml $(wildcard estim/kernel/*.cc estim/kernel/*.h)

.PHONY: demo test lint bench

# Estimate Smets-Wouters on the shipped US data.
demo: .venv/installed
	$(BIN)/estim run demo --out runs/demo --overwrite --strict

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrite the table of docs/benchmarks.md. It needs Dynare and a quiet machine.
bench: .venv/installed-dev
	$(BIN)/python -m compileall -q estim
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@# Pip would compile on one core. Without bytecode, each new process takes seconds longer.
	-$(BIN)/python -m compileall -qq -j0 .venv/lib
	touch $@ .venv/installed

# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
NOTEBOOKS ?= notebooks/*.ipynb
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slice test-all test-slow test-exhaustive hard-data calibration known-classes lint docs examples notebooks check-notebooks check-install check-floors reports bench

demo: $(VENV)/.has-core
	$(BIN)/bayesmix fit bayesmix/datasets/faithful.csv --k 2 --out out/demo
	$(BIN)/bayesmix coassign out/demo/result.nc 23 243
	@echo "That is the probability that rows 23 and 243 share a cluster."
	@echo "The report is at $(CURDIR)/out/demo/report.html"

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow and not exhaustive"

test-slice: $(VENV)/.has-test
	$(PYTEST) -m "slow or exhaustive" --slice

test-all: $(VENV)/.has-test
	$(PYTEST)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m "slow and not exhaustive"

test-exhaustive: $(VENV)/.has-test
	$(PYTEST) -m exhaustive

hard-data: $(VENV)/.has-test
	$(PYTEST) tests/defaults --data-seeds 0,1,2,3,4

calibration: $(VENV)/.has-test
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/coverage_of_slopes.py
	$(BIN)/python benchmarks/size_of_the_test.py

known-classes: $(VENV)/.has-test
	$(BIN)/python benchmarks/known_classes.py

lint: $(VENV)/.has-test $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	rm -rf site docs/names
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir site/.doctrees . site
	rm -rf jupyter_execute

examples: $(VENV)/.has-test
	$(BIN)/python docs/run_examples.py --write

notebooks: $(VENV)/.has-dev
	$(BIN)/python notebooks/execute.py --write

check-notebooks: $(VENV)/.has-dev
	ls $(NOTEBOOKS) | xargs -P 2 -n 1 $(BIN)/python notebooks/execute.py

check-install: $(VENV)/.has-dev
	bash .ci/installed $(BIN)/python

check-floors: | $(BIN)/python
	bash .ci/floors $(BIN)/python

reports: $(VENV)/.has-core
	$(BIN)/python reports/make.py

bench: $(VENV)/.has-test
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("bayesmix needs Python 3.11 or later: try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
NEWEST = .venv-newest
CORE = tests/schemes/test_closed.py tests/batches/test_planner.py tests/storage/test_results.py \
	tests/test_gradients.py::test_gradients_match_central_differences

.PHONY: demo test test-slow test-thorough test-gradients test-scripts test-newest test-install lint docs figures notebooks bench

demo: $(VENV)/.base
	$(BIN)/python docs/demo.py

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.slow
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not thorough"

test-thorough: $(VENV)/.slow
	$(BIN)/pytest -n 2 --dist worksteal -m thorough

test-gradients: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m "" tests/test_gradients.py::test_gradients_match_central_differences
	$(BIN)/pytest -n 2 -m pairs tests/test_transformations.py

test-scripts: $(VENV)/.slow
	$(BIN)/pytest -n 2 -m scripts tests/test_manual.py

test-newest: $(NEWEST)/.core
	$(NEWEST)/bin/pytest -n 2 --dist loadfile $(CORE)

test-install:
	PYTHON=$(PYTHON) .ci/install

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --quiet

figures: $(VENV)/.base
	$(BIN)/python -m benchmarks.figures docs/figures/benchmarks.json
	for page in README.md docs/tutorial.md docs/drives.md; do \
		sed -n '/^```python/,/^```$$/{/^```/!p;}' $$page | (cd docs/figures && $(abspath $(BIN))/python -) || exit; \
	done

notebooks: $(VENV)/.dev
	$(BIN)/pip install --quiet -e ".[notebooks]"
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/.base
	$(BIN)/python -m benchmarks

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e ".[plot]"
	touch $@

$(VENV)/.dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ $(VENV)/.base

$(VENV)/.slow: $(VENV)/.dev
	$(BIN)/pip install --quiet -e ".[test-slow]"
	touch $@

$(NEWEST)/.core: pyproject.toml
	"$$(.ci/newer-python)" -m venv $(NEWEST)
	$(NEWEST)/bin/pip install --quiet --upgrade -e . jax pytest pytest-xdist
	touch $@

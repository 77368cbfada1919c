PYTHON ?= python3
BIN := .venv/bin
# Two processes fill two cores, on which more threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# make bench DATA=FOLDER adds the rows that need the public data. ONLY="NAME ..." picks parts or rows.

.PHONY: demo app test quick coverage lint docs bench

demo: .venv/.runs
	$(BIN)/trynext demo

app: .venv/.app
	$(BIN)/trynext app

test: .venv/.tests
	$(PYTEST)

quick: .venv/.tests
	$(PYTEST) -m 'not slow'

# Measuring doubles the tests' time, and the slow ones add little to it.
coverage: .venv/.tests
	$(PYTEST) -m 'not slow' --cov --cov-report=html:build/coverage --cov-fail-under=90

docs: .venv/.tests
	rm -rf build/docs docs/gallery
	$(BIN)/sphinx-build -q --fail-on-warning --doctree-dir build/docs/doctrees docs build/docs/html
	@echo "Open build/docs/html/index.html"

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.benchmarks
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data $(DATA)) $(addprefix --only ,$(ONLY))
	$(if $(ONLY),,$(BIN)/python -m benchmarks.app $(if $(DATA),--data $(DATA)))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.app: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[app]'
	touch $@

.venv/.tests: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[test]'
	touch $@

.venv/.benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[bench]'
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow lint docs

run: .venv/installed
	$(BIN)/mps-ld scan fa -L 50,100,200 -T 0.91 -s -0.02:0.02:41 --out runs/fa

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict --quiet

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

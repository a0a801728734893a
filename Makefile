PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SOURCES := $(sort $(shell find analysis api cli formats runtime schemas services -type f ! -name '*.pyc'))
# A strict editable install links each file, which mypy and import-linter need. So it is repeated
# whenever the list of files changes.
LINKED := .venv/linked-$(firstword $(shell echo $(SOURCES) | cksum))

# The tests start hundreds of processes, each of which would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint soak

demo: install
	$(BIN)/earstream demo $(ARGS)

install: $(LINKED)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: $(LINKED) .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p earstream
	$(BIN)/lint-imports --no-cache

soak: $(LINKED) .venv/tools
	$(BIN)/python benchmarks/soak.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable . --config-settings editable_mode=strict
	@rm -f .venv/linked-* && touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]' --config-settings editable_mode=strict
	@touch $@

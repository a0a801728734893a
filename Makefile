PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SOURCES := $(sort $(shell find analysis api cli formats timing recordings planning runtime schemas services -type f ! -name '*.pyc'))
# A strict editable install links each file, which mypy and import-linter need. So it is repeated
# whenever the list of files changes.
LINKED := .venv/linked-$(firstword $(shell echo $(SOURCES) | cksum))

# The tests start hundreds of processes, each of which would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install quick test test-long lint soak bench

demo: install
	$(BIN)/earstream demo $(ARGS)

install: $(LINKED)

quick: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not (long or process)' $(ARGS)

# Most tests wait on a board that runs in real time, so there are more workers than cores.
test: lint
	$(BIN)/pytest --numprocesses 4 --dist worksteal -m 'not long' $(ARGS)

test-long: $(LINKED) .venv/tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long $(ARGS)

lint: $(LINKED) .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p earstream
	$(BIN)/lint-imports --no-cache

soak: $(LINKED) .venv/tools
	$(BIN)/python benchmarks/soak $(ARGS)

bench: $(LINKED) .venv/tools .venv/peers .venv/release
	$(BIN)/python benchmarks/latency.py
	$(BIN)/python benchmarks/chain.py
	$(BIN)/python benchmarks/offline.py
	$(BIN)/python benchmarks/start.py

# The first release, which the benchmarks measure beside today's code.
.venv/release: | $(BIN)/python
	$(PYTHON) -m venv $@.new
	git archive --prefix earstream/ --output $@.new/source.tar e144a1d
	$@.new/bin/python -m pip install --quiet --constraint constraints.txt $@.new/source.tar
	mv $@.new $@

.venv/peers: benchmarks/peers/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet --requirement $<
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable . --config-settings editable_mode=strict
	@rm -f .venv/linked-* && touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]' --config-settings editable_mode=strict
	@touch $@

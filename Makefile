PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/pip install --quiet
LOWEST = build/lowest

# Tests start many processes, each of which would otherwise compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test judge test-lowest lint docs

demo: $(VENV)/installed
	mkdir -p demo
	$(BIN)/trafficengine run networks/town.graphml -o demo/town.nc
	$(BIN)/trafficengine report demo/town.nc -o demo/town.html
	@echo "Open demo/town.html in a browser."

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -m "not judge"

# With SECTIONS="signals fitted", only those figures are printed, and no tests run.
judge: $(VENV)/installed-judge
	$(if $(SECTIONS),,$(BIN)/pytest -n auto --dist worksteal -m judge)
	$(BIN)/python tools/judge.py $(SECTIONS)

test-lowest: $(VENV)/installed
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml --extra formats
	$(BIN)/uv pip install --quiet --python $(LOWEST) --editable . eclipse-sumo hypothesis pytest
	$(LOWEST)/bin/pytest tests/network/io tests/api/calibration/test_count_files.py tests/network/test_measurements.py

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# mkdocstrings lays out signatures with the ruff that it finds on the path.
docs: $(VENV)/installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict
	@echo "Open build/manual/index.html in a browser. To search it, run $(BIN)/mkdocs serve."

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-test: $(VENV)/installed
	$(INSTALL) --editable ".[test,lint]"
	touch $@

$(VENV)/installed-docs: $(VENV)/installed
	$(INSTALL) --editable ".[docs]"
	touch $@

$(VENV)/installed-judge: $(VENV)/installed-test
	$(INSTALL) --editable ".[judge]"
	touch $@

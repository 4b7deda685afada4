PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = build/lowest

.PHONY: demo test judge test-lowest lint docs

demo: $(VENV)/installed
	mkdir -p demo
	$(BIN)/trafficengine run networks/town.graphml -o demo/town.nc
	$(BIN)/trafficengine report demo/town.nc -o demo/town.html
	@echo "Open demo/town.html in a browser."

# Tests start many processes, each of which would compile the source again where Python keeps no bytecode by itself.
test: $(VENV)/installed-test
	$(BIN)/python -m compileall -q engine plugins/trafficengine_plugins
	$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -m "not judge"

# With SECTIONS="signals fitted", only those figures are printed, and no tests run.
judge: $(VENV)/installed-judge
	$(if $(SECTIONS),,$(BIN)/pytest -n auto --dist worksteal -m judge)
	$(BIN)/python tools/judge.py $(SECTIONS)

test-lowest: $(VENV)/installed
	$(BIN)/pip install --quiet uv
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
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

$(VENV)/installed-docs: $(VENV)/installed
	$(BIN)/pip install --quiet --no-compile --editable ".[docs]"
	touch $@

$(VENV)/installed-judge: $(VENV)/installed-test
	$(BIN)/pip install --quiet --editable ".[judge]"
	touch $@

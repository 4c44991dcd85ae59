# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo notebooks test test-rtl rtl-tools lint bitstream

demo: $(VENV)/.base
	$(BIN)/rfsoc-star demo --out out/demo

notebooks: $(VENV)/.with-notebook
	$(BIN)/rfsoc-star notebooks out/notebooks
	$(BIN)/jupyter lab out/notebooks

test: $(VENV)/.with-test $(VENV)/.with-dask
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-rtl: $(VENV)/.with-test $(VENV)/.with-rtl rtl-tools
	$(BIN)/pytest overlays/tests --numprocesses 2 --dist worksteal

rtl-tools:
	.ci/need iverilog verilator yosys tclsh:tcl

bitstream:
	vivado -mode batch -nojournal -source overlays/vivado/build.tcl -tclargs out/overlay "$(BOARD_FILES)"

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

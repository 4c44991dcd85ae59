# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo docs notebooks test test-whole test-pynq test-rtl rtl-tools lint bitstream

demo: $(VENV)/.base
	$(BIN)/rfsoc-star demo --out out/demo

docs: $(VENV)/.with-docs
	$(BIN)/python -m docs_site

notebooks: $(VENV)/.with-notebook
	$(BIN)/rfsoc-star notebooks out/notebooks
	$(BIN)/jupyter lab out/notebooks

test: $(VENV)/.with-test
	$(PYTEST) -m "not whole"

# The product as users meet it: processes, notebooks, the manual's examples and long loops.
test-whole: $(VENV)/.with-test $(VENV)/.with-dask $(VENV)/.with-docs $(VENV)/.with-browser
	$(PYTEST) -m whole

# pynq needs NumPy below 2 and pycparser below 3, so it has an environment of its own.
test-pynq:
	$(PYTHON) -m venv $(VENV)-pynq
	$(VENV)-pynq/bin/pip install --quiet --editable . pynq==3.1.2 "pycparser<3" pytest
	$(VENV)-pynq/bin/pytest pynq_tests

test-rtl: $(VENV)/.with-test $(VENV)/.with-rtl rtl-tools
	$(PYTEST) overlays/tests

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

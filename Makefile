# Each target sets up what it needs in .venv. Only Python 3.11+ and make are required.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo demo-slow test test-slow lint bench reference install clean

demo: $(READY)
	$(BIN)/dso-sim demo $(ARGS)

demo-slow: $(READY)
	$(BIN)/dso-sim demo --slow $(ARGS)

test: $(READY)
	$(BIN)/pytest -n 3 -m "not slow" $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n 3 -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(READY)
	$(BIN)/python -m benchmarks.daemon
	$(BIN)/python -m benchmarks.ddls
	$(BIN)/python -m benchmarks.house
	$(BIN)/python -m benchmarks.many_chargers
	$(BIN)/python -m benchmarks.meter_check
	$(BIN)/python -m benchmarks.site_plan --only decisions
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.serve
	$(BIN)/python -m benchmarks.web
	$(BIN)/python -m benchmarks.prices --only daemon

reference: $(READY)
	$(BIN)/python -m tools.reference

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: try make PYTHON=python3.11")'
	@# Debian ships Python without ensurepip; then the system's pip, if there is one, fills the environment.
	$(PYTHON) -m venv .venv || { $(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install -q pip; }
	$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt -e '.[sim,dev]'
	@touch $@

clean:
	rm -rf .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache build dist

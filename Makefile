PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
OLDEST_PYTHON ?= python3.11
VENV ?= .venv
EXTRAS ?= train,dev
BIN := $(VENV)/bin
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: setup demo lint test test-quick test-windows test-versions test-newest test-lowest docs

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(if $(CONSTRAINTS),--constraint $(CONSTRAINTS)) --editable ".[$(EXTRAS)]"
	touch $@

demo: setup
	$(BIN)/emgvision demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/python $(PYTEST)

test-quick: setup
	$(BIN)/python $(PYTEST) -m "not slow"

test-windows: setup
	tools/windows.sh $(BIN)/python build/windows
	EMGVISION_WINDOWS=$(CURDIR)/build/windows $(BIN)/python -m pytest tests/windows

test-versions: test-newest test-lowest

test-newest:
	$(MAKE) test-quick PYTHON=$(NEWEST_PYTHON) VENV=build/newest

test-lowest:
	mkdir -p build
	$(OLDEST_PYTHON) tools/lowest.py > build/lowest.txt
	$(MAKE) test-quick PYTHON=$(OLDEST_PYTHON) VENV=build/lowest CONSTRAINTS=build/lowest.txt

docs: setup
	$(BIN)/python tools/reference.py --check
	$(BIN)/mkdocs build

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# pip is told not to byte-compile, which halves its time. Python must then keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve test test-gpu lint clean

serve: $(VENV)/.installed
	$(BIN)/coneserve serve

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-gpu: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --no-compile --editable '.[cuda12]'
	CONESERVE_TEST_GPU=1 $(BIN)/pytest tests/solver_core/backends tests/solver_core/methods/test_halpern_cuda.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --num-workers 2
	$(BIN)/lint-imports

# The pip that comes with Python 3.11 takes twice as long to install.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.installed

clean:
	find solver_core tests -name '*.nb[ic]' -delete -o -name '*.tally' -delete

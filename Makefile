PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin
# Each worker has a core to itself, so threads of linear algebra would only wait for each other.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n $(WORKERS) --dist loadfile

.PHONY: demo test test-slow lint docs pages notebooks install

demo: install
	$(BIN)/wearline fit wearline/data/simulated_decks.csv --asset bridge --time year --rating deck \
		--scale 9,8,7,6,5,4 --formula "~ np.log(traffic) + coastal" --seed 1 --output demo.nc

test: install
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.docs
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

pages: install
	$(BIN)/python -m tests.pages

notebooks: $(VENV)/.docs
	$(BIN)/python -m tests.test_notebooks

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.docs: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

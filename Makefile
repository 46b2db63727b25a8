PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST_ARGS ?=
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(PYTEST_ARGS)
# Most of what is installed is never imported, so it is not worth compiling in advance.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile
# But what is imported must be compiled only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench demo lint test test-all test-newest test-oldest test-slow

demo: $(VENV)/.installed
	$(BIN)/pysae demo schools --out out/schools --force
	$(BIN)/pysae demo state-income $(if $(DATA),--data "$(DATA)") --out out/state-income --force

test: lint $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-all: test test-slow

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

# These two each keep an environment of their own.
test-newest: VENV = .venv-newest
test-newest:
	$(MAKE) $(VENV)/.installed-test VENV=$(VENV)
	$(BIN)/python -c "import arviz; assert arviz.__version__.startswith('1.'), 'Set PYTHON to 3.13.'"
	$(PYTEST) -m newest

test-oldest: VENV = .venv-oldest
test-oldest: .venv-oldest/floors.txt
	$(PYTEST) -m "not slow or oldest"

bench: $(VENV)/.installed-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed $(ROWS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check pysae tests benchmarks .ci
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

.PRECIOUS: $(VENV)/.installed-%
$(VENV)/.installed-%: $(VENV)/.installed
	$(INSTALL) --editable ".[$*]"
	touch $@

.venv-oldest/floors.txt: VENV = .venv-oldest
.venv-oldest/floors.txt: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv $(@D)
	$(BIN)/python .ci/floors.py > $@.new
	$(INSTALL) --constraint $@.new --editable ".[test]"
	mv $@.new $@

PYTHON ?= python3

# The ends of the range of versions, and the tests that run there: by default those that meet the
# libraries most directly. TESTS= runs all.
OLDEST_PYTHON = 3.10
NEWEST_PYTHON = 3.13
TESTS ?= tests/api tests/files tests/results tests/sparse tests/systems tests/test_surroundings.py
FLOORS = $(shell sed -n 's/^\(.* \)\{0,1\}\([a-z][a-z0-9]*\)>=\([0-9.]*\)$$/\2==\3/p' setup.cfg)
SEEDS ?= 0:1000
PYTEST = -m pytest -q -n 2 --dist worksteal

.PHONY: demo test sweep test-oldest test-newest lint notebooks

demo: .venv-demo/installed
	.venv-demo/bin/python -m control_wirka

test: .venv/installed
	OPENBLAS_NUM_THREADS=1 .venv/bin/python $(PYTEST)

# The long run of the seeded sweep. SEEDS=17 repeats one draw.
sweep: .venv/installed
	WIRKA_SEEDS=$(SEEDS) OPENBLAS_NUM_THREADS=1 .venv/bin/python $(PYTEST) tests/sweep

test-oldest test-newest: test-%: .venv-%/installed
	OPENBLAS_NUM_THREADS=1 .venv-$*/bin/python $(PYTEST) $(TESTS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/mypy

notebooks: .venv/installed
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter execute --inplace notebooks/*.ipynb

.venv-demo/installed: setup.cfg
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/installed: setup.cfg
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[test,lint]"
	touch $@

.venv-oldest/installed: setup.cfg
	"$$(.ci/python $(OLDEST_PYTHON))" -m venv --clear .venv-oldest
	.venv-oldest/bin/python -m pip install -q --no-compile -e ".[test,metis]" $(FLOORS)
	touch $@

.venv-newest/installed: setup.cfg
	"$$(.ci/python $(NEWEST_PYTHON))" -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install -q --no-compile -e ".[test,metis]"
	touch $@

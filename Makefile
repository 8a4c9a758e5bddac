PYTHON ?= python3

.PHONY: demo test lint notebooks

demo: .venv-demo/installed
	.venv-demo/bin/python -m control_wirka

test: .venv/installed
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -q -n 2 --dist worksteal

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

# Each target makes the virtual environment that it needs. PYTHON must be 3.11, 3.12 or 3.13.
PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python -m

.PHONY: demo test lint docs test-release test-ray

demo: $(VENV)/.base
	$(RUN) fedwireless.train policy=rr theta=-25

test: $(VENV)/.dev
	$(RUN) pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.dev
	$(RUN) sphinx -q -W docs build/docs

# The slow tests, which docs/development/checks.md lists.
test-release: $(VENV)/.dev
	$(RUN) pytest -q -n 2 --dist worksteal -m release

# Ray's launcher and joblib need different versions of cloudpickle.
test-ray:
	$(PYTHON) -m venv $(VENV)-ray
	$(VENV)-ray/bin/python -m pip install -q -e ".[ray]" pytest
	$(VENV)-ray/bin/python -m pytest -q tests/cli/test_sweep.py -m release -k "serial_metrics and ray"

$(VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else "fedwireless needs Python 3.11 to 3.13. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(VENV)/bin/python
	$(RUN) pip install -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/bin/python
	$(RUN) pip install -e ".[dev]"
	touch $@ $(VENV)/.base

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
AIRFLOW_VENV := .venv-airflow
NEWEST := .venv-newest
PIP := -m pip install --quiet --disable-pip-version-check
CONDA_FORGE := micromamba create --quiet --yes -c conda-forge

export TEST_SERVERS ?= /var/tmp/sfevents-servers

.PHONY: demo servers test test-newest lint bench test-airflow reference

demo: $(VENV)/.core
	@$(BIN)/sfevents demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

# Outside the checkout, since OpenSearch runs as another user when the tests run as root.
servers: $(TEST_SERVERS)/bin/actionlint

$(TEST_SERVERS)/bin/actionlint:
	$(CONDA_FORGE) -p $(TEST_SERVERS) opensearch=3.5.0 seaweedfs actionlint

test-newest: $(NEWEST)/.dev
	TESTS_MAY_NOT_SKIP= $(NEWEST)/bin/python -m pytest -n 2 -rfE --no-servers

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

test-airflow: $(VENV)/.dev $(AIRFLOW_VENV)/.airflow
	AIRFLOW_VENV=$(abspath $(AIRFLOW_VENV)) $(BIN)/pytest tests/airflow/check_dags.py

reference: $(VENV)/.dev
	$(BIN)/python tests/support/reference.py > docs/reference/commands.md
	$(BIN)/python tests/support/ocsf_page.py > docs/reference/ocsf.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable '.[$(patsubst .%,%,$(@F))]'
	@touch $@

# Airflow pins many libraries, so it gets an environment of its own.
$(AIRFLOW_VENV)/.airflow: pyproject.toml
	$(PYTHON) -m venv $(AIRFLOW_VENV)
	$(AIRFLOW_VENV)/bin/python $(PIP) 'apache-airflow[postgres]>=3.1,<4' --editable '.[postgresql]'
	@touch $@

$(NEWEST)/.dev: pyproject.toml
	$(CONDA_FORGE) -p $(abspath $(NEWEST)) python pip
	$(NEWEST)/bin/python $(PIP) --editable '.[dev]'
	@touch $@

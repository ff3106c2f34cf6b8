PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
AIRFLOW_VENV := .venv-airflow
PIP := -m pip install --quiet --disable-pip-version-check

export TEST_SERVERS ?= /var/tmp/sfevents-servers

.PHONY: demo servers test lint bench test-airflow reference

demo: $(VENV)/.core
	@$(BIN)/sfevents demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

# Outside the checkout, since OpenSearch runs as another user when the tests run as root.
servers: $(TEST_SERVERS)/bin/opensearch

$(TEST_SERVERS)/bin/opensearch:
	micromamba create --quiet --yes -p $(TEST_SERVERS) -c conda-forge opensearch=3.5.0 seaweedfs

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
	$(BIN)/python tests/support/reference.py > docs/commands.md
	$(BIN)/python tests/support/ocsf_page.py > docs/ocsf.md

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

"""Syncs every org every five minutes. See docs/reference/deploying.md.

Each org is a config file in the folder that SFEVENTS_CONFIG_DIR names.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from airflow.sdk import dag, task
from airflow.sdk.exceptions import AirflowSkipException

CONFIGS = sorted(Path(os.environ.get("SFEVENTS_CONFIG_DIR", "/etc/sfevents")).glob("*.toml"))
WORKERS = 2


@task(retries=3, retry_delay=timedelta(seconds=5), retry_exponential_backoff=True)
def sync(config: str) -> int:
    import sfevents  # here, so that parsing the DAG stays quick

    try:
        with sfevents.Connector.from_config(config) as connector:
            return connector.sync(workers=WORKERS).delivered
    except sfevents.StoppedError as stop:  # progress is saved, and the next run carries on
        raise AirflowSkipException(str(stop)) from None


@dag(
    schedule="*/5 * * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,  # the ledger knows what is due, however long Airflow was down
    max_active_runs=1,  # so sync never sends one org more than WORKERS requests at once
)
def sfevents_sync():
    sync.expand(config=[str(config) for config in CONFIGS])


sfevents_sync()

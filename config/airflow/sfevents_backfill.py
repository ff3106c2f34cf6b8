"""Backfills a range for every org, in slices side by side. See docs/reference/deploying.md.

Each org needs a pool named sfevents_<its config file's stem>. A slot stands for one request at
once, so give the pool the org's limit, less the two that the sync DAG uses.
"""

import os
from datetime import datetime, timedelta
from pathlib import Path

from airflow.sdk import Param, dag, task

CONFIGS = sorted(Path(os.environ.get("SFEVENTS_CONFIG_DIR", "/etc/sfevents")).glob("*.toml"))
WORKERS = 1


@task
def slices(params: dict | None = None) -> list[dict[str, str]]:
    """Whole UTC days, since two runs never share one day of a log file."""
    since, until = (datetime.fromisoformat(params[name]) for name in ("since", "until"))
    if since >= until:
        raise ValueError("since must be before until, which is not included.")
    step = timedelta(days=params["days_a_slice"])
    starts = (since + n * step for n in range(-((since - until) // step)))
    return [{"since": str(start), "until": str(min(start + step, until))} for start in starts]


@task(
    pool_slots=WORKERS, retries=8, retry_delay=timedelta(seconds=5), retry_exponential_backoff=True
)
def backfill(config: str, since: str, until: str) -> int:
    from sfevents import Connector  # here, so that parsing the DAG stays quick

    with Connector.from_config(config) as connector:
        return connector.backfill(since=since, until=until, workers=WORKERS).delivered


@dag(
    schedule=None,
    params={
        "since": Param(type="string", format="date", description="The first UTC day"),
        "until": Param(type="string", format="date", description="The day after the last"),
        "days_a_slice": Param(7, type="integer", minimum=1),
    },
)
def sfevents_backfill():
    ranges = slices()
    # Airflow cannot map a pool, so each org has a task of its own, mapped over the slices.
    for config in CONFIGS:
        for_org = backfill.override(task_id=config.stem, pool=f"sfevents_{config.stem}")
        for_org.partial(config=str(config)).expand_kwargs(ranges)


sfevents_backfill()

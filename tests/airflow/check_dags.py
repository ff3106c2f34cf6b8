"""Both DAGs on a real Airflow: `make test-airflow`. Its name keeps it out of `make test`."""

import json
import os
import secrets
import signal
import subprocess
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path

import pytest
import requests
from support.outputs import ROOT, identifiers, jsonl, wait_until
from support.postgres import free_port, query

from sfevents.testing import SimulatedOrg

POOL_SLOTS = 2
PATIENCE = 400


class Airflow:
    def __init__(self, database, stack):
        self.database, self._stack = database, stack
        self._bin = Path(os.environ["AIRFLOW_VENV"], "bin")
        port = free_port()
        settings = {
            "CORE__DAGS_FOLDER": ROOT / "config/airflow",
            "CORE__EXECUTOR": "LocalExecutor",
            "CORE__PARALLELISM": 4,
            "CORE__LOAD_EXAMPLES": False,
            "CORE__EXECUTION_API_SERVER_URL": f"http://127.0.0.1:{port}/execution/",
            "DATABASE__SQL_ALCHEMY_CONN": database.replace("postgresql:", "postgresql+psycopg2:"),
            "API__HOST": "127.0.0.1",
            "API__PORT": port,
            "API__BASE_URL": f"http://127.0.0.1:{port}",
            "API_AUTH__JWT_SECRET": secrets.token_hex(64),
        }
        self._url = f"http://127.0.0.1:{port}"
        self._environment = os.environ | {f"AIRFLOW__{k}": str(v) for k, v in settings.items()}
        self._environment |= {
            "AIRFLOW_HOME": str(Path("airflow").absolute()),
            "SFEVENTS_CONFIG_DIR": str(Path("orgs").absolute()),
            "PATH": f"{self._bin}:{os.environ['PATH']}",
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def run(self, command, *more):
        words = [self._bin / "airflow", *command.split(), *map(str, more)]
        done = subprocess.run(words, env=self._environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        for command in ("api-server", "scheduler --skip-serve-logs"):
            log = self._stack.enter_context(Path(f"{command.split()[0]}.log").open("w"))  # noqa: SIM115
            process = subprocess.Popen(
                [self._bin / "airflow", *command.split()],
                env=self._environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            self._stack.callback(self._stop, process)
        wait_until(self._is_up, PATIENCE, every=0.5)

    def _is_up(self):
        with suppress(requests.ConnectionError):
            return requests.get(f"{self._url}/api/v2/version", timeout=60).ok

    @staticmethod
    def _stop(process):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def tasks(self, dag):
        return query(self.database, f"SELECT * FROM task_instance WHERE dag_id = '{dag}'")

    def kill_a_task(self, dag, once):
        """SIGKILL for one running task of ours, after `once` shows that delivery is under way."""

        def victim():
            running = [t for t in self.tasks(dag) if t["state"] == "running" and t["pid"]]
            return once() and max(running, key=lambda task: task["start_date"], default=None)

        os.kill(wait_until(victim, PATIENCE, every=0.1)["pid"], signal.SIGKILL)

    def await_success(self, dag):
        sql = f"SELECT state FROM dag_run WHERE dag_id = '{dag}' AND state IN ('success', 'failed')"
        [first, *_] = wait_until(lambda: query(self.database, sql), PATIENCE, every=0.5)
        assert first["state"] == "success"
        assert max(task["try_number"] for task in self.tasks(dag)) > 1, "nothing was retried"


@pytest.fixture
def stack():
    with ExitStack() as resources:
        yield resources


def write_config(name, org, state, warehouse):
    lines = ["[org]", *(f"{key} = {json.dumps(value)}" for key, value in org.settings().items())]
    lines += ["[sync]", 'sources = "LoginEvent"', 'since = "2d"', f'state = "{state}"']
    lines += ["[sinks]", 'files = "jsonl:../out"', f'warehouse = "{warehouse}"']
    Path("orgs").mkdir(exist_ok=True)
    Path(f"orgs/{name}.toml").write_text("\n".join(lines))


def test_every_event_arrives_once_though_tasks_are_killed(postgres, stack):
    state, warehouse = postgres.new_database(), postgres.new_database()
    airflow = Airflow(postgres.new_database(), stack)
    airflow.run("db migrate")
    orgs = {}
    for seed, name in enumerate(("north", "south")):
        org = orgs[name] = stack.enter_context(
            SimulatedOrg(org_id=f"00D5e00000{name}EAA", seed=seed)
        )
        org.behaviour.page_size, org.behaviour.latency = 10, 0.4
        org.add("LoginEvent", "8d", count=1150, every="10m")
        write_config(name, org, state, warehouse)
        airflow.run(f"pools set sfevents_{name} {POOL_SLOTS} requests")
    airflow.run("dags reserialize")
    airflow.start()

    def stored_rows():
        exists = query(warehouse, "SELECT to_regclass('loginevent') AS name")[0]["name"]
        return (
            query(warehouse, 'SELECT EventIdentifier "EventIdentifier" FROM LoginEvent')
            if exists
            else []
        )

    today = orgs["north"].now.date()
    conf = {"since": str(today - timedelta(9)), "until": str(today - timedelta(1))}
    airflow.run("dags unpause sfevents_backfill")
    airflow.run("dags trigger sfevents_backfill --conf", json.dumps(conf | {"days_a_slice": 3}))
    airflow.kill_a_task("sfevents_backfill", once=stored_rows)
    airflow.await_success("sfevents_backfill")
    assert max(org._service.most_at_once for org in orgs.values()) == POOL_SLOTS

    backfilled = len(stored_rows())
    airflow.run("dags unpause sfevents_sync")
    airflow.kill_a_task("sfevents_sync", once=lambda: len(stored_rows()) > backfilled)
    airflow.await_success("sfevents_sync")

    stored = identifiers([row for org in orgs.values() for row in org.stored("LoginEvent")])
    assert len(stored) == 2300
    assert identifiers(jsonl()) == stored
    assert identifiers(stored_rows()) == stored

"""Ledgers that each release wrote."""

import json
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.outputs import assert_exact, finish, hidden_files, jsonl, sql
from support.postgres import query
from support.steps import command_killed_at

from sfevents.ledger.ledger import open_ledger


@pytest.fixture
def backfill(org, state):
    org.behaviour.page_size = 40
    org.add("LoginEvent", "8d", count=200, every="50m")
    return f"backfill LoginEvent --since 9d --sink jsonl:out --state {state}"


def format_of(state):
    statement = "SELECT format FROM sfevents_ledger"
    if isinstance(state, str):
        return query(state, statement)[0]["format"]
    [[found]] = {tuple(sql(each, state)[0].values()) for each in (statement, "PRAGMA user_version")}
    return found


@contextmanager
def held_at(org, kind):
    """The next request of that kind waits until the block ends. Yields the wait for it."""
    arrived, released = threading.Event(), threading.Event()

    def hold(request):
        if request.kind == kind and not arrived.is_set():
            arrived.set()
            org._service.lock.release()  # so that the org answers others meanwhile
            released.wait(100)
            org._service.lock.acquire()

    org.fail("html", when=hold)
    try:
        yield lambda: arrived.wait(60)
    finally:
        released.set()


def test_reading_leaves_the_format_and_delivering_upgrades_it(org, release, state, backfill, cli):
    release.run(f"{backfill} --until 4d")
    before = json.loads(cli(f"status --json --state {state}").stdout)["streams"]
    cli(f"verify LoginEvent --since 9d --until 4d --state {state}")
    assert format_of(state) == release.format
    cli(f"{backfill} --until 4d")
    assert format_of(state) == 3
    after = json.loads(cli(f"status --json --state {state}").stdout)["streams"]
    assert [(s["delivered"], s["settled"]) for s in after] == [
        (s["delivered"], s["settled"]) for s in before
    ]
    cli(backfill)
    assert_exact(org, jsonl())
    assert "newer version" in release.run(backfill, code=1)


@pytest.mark.parametrize("step", ["seal", "rename"])
def test_a_crash_of_the_release_is_finished(step, org, release, backfill, cli):
    release.kill_at(step, "before", backfill)
    assert hidden_files()
    cli(backfill)
    assert_exact(org, jsonl())
    assert hidden_files() == []


@pytest.mark.parametrize("step", ["mark", "upgrade"])
def test_the_upgrade_survives_a_kill(step, org, release, state, backfill, cli):
    left = 3 if step == "upgrade" else release.format
    release.kill_at("rename", "before", backfill)
    if step == "mark":
        step = "mark sqlite" if isinstance(state, Path) else "mark postgresql"
    killed = subprocess.run(command_killed_at(step, "after", backfill, nth=1), check=False)
    assert (killed.returncode, format_of(state)) == (-signal.SIGKILL, left)
    cli(backfill)
    assert_exact(org, jsonl())


def test_it_waits_for_a_live_worker_of_the_release(org, release, state, backfill, cli):
    with held_at(org, "more") as arrival:
        worker = release.start(backfill)
        arrival()
        assert "older version" in cli(backfill, code=75).stderr
        assert format_of(state) == release.format
    finish(worker)
    cli(backfill)
    assert_exact(org, jsonl())


def test_a_worker_of_the_release_that_was_still_signing_in_delivers_nothing(
    org, release, backfill, cli
):
    with held_at(org, "token") as arrival:
        worker = release.start(backfill)
        arrival()
        cli(f"{backfill} --until 8d")
    assert "needs_a_newer_sfevents" in finish(worker, code=1)[1]
    assert jsonl() == []


def test_racing_runs_upgrade_once(release, state, backfill):
    release.run(backfill)

    def tag(_):
        with open_ledger(state) as ledger:
            return ledger.tag("")

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(tag, range(6)))) == 1
    assert format_of(state) == 3

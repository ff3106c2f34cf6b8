"""Real processes, killed, signalled, starved of disk and run side by side."""

import itertools
import json
import math
import resource
import signal
import subprocess
import threading
from pathlib import Path
from unittest import mock

import pytest
from support.outputs import (
    assert_exact,
    finish,
    hidden_files,
    jsonl,
    requests_of,
    rows_served,
    sql,
    start,
    wait_until,
)
from support.steps import STEPS, command_killed_at

import sfevents
from sfevents.engine.shipment import Shipment
from sfevents.ledger.database import Transaction
from sfevents.sinks.files.sink import FileParcel

BACKFILL = "backfill LoginEvent --since 9d --sink jsonl:out --sink sqlite:out.db"


@pytest.fixture(autouse=True)
def _history(org):
    org.behaviour.page_size = 40
    org.add("LoginEvent", "8d", count=800, every="10m")


def assert_whole(org):
    assert_exact(org, jsonl())
    assert_exact(org, sql("SELECT * FROM LoginEvent"))
    assert hidden_files() == []


@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize("step", STEPS)
def test_kill_9_at_each_step_of_delivery(step, moment, org, cli):
    killed = subprocess.run(command_killed_at(step, moment, BACKFILL), check=False)
    assert killed.returncode == -signal.SIGKILL
    jsonl()  # a reader sees no partial file
    cli(BACKFILL)
    assert_whole(org)


def test_kill_9_again_and_again_at_arbitrary_moments(org, cli, state):
    org.behaviour.page_size, org.behaviour.latency = 10, 0.02
    for pages in (3, 15, 22, 9):
        org.requests.clear()
        with start(BACKFILL, "--state", state) as process:
            wait_until(lambda: len(org.requests) > pages or process.poll() is not None)  # noqa: B023
            process.kill()
    cli(BACKFILL, "--state", state)
    assert_whole(org)


def test_a_kill_during_recovery_is_recovered_too(org, cli, state):
    command = f"{BACKFILL} --state {state}"
    for moment in ("before", "after"):
        subprocess.run(command_killed_at("rename", moment, command, nth=1), check=False)
    cli(command)
    assert_whole(org)


def test_recovery_leaves_another_ledgers_files_alone(org, cli):
    subprocess.run(command_killed_at("rename", "before", BACKFILL), check=False)
    waiting = hidden_files()
    cli("backfill ApiEvent --since 1d --sink jsonl:out --state other.db")
    assert hidden_files() == waiting != []


def test_a_recorded_file_that_has_vanished_is_reported(org, cli):
    subprocess.run(command_killed_at("rename", "before", BACKFILL), check=False)
    for file in hidden_files():
        file.unlink()
    assert "--contents --repair" in cli(BACKFILL).stderr


@pytest.mark.parametrize("largest_file", [20_000, 150_000])
def test_a_full_disk_loses_nothing(largest_file, org, cli):
    """The limit on a file's size makes real writes fail, in the ledger or in the sinks."""
    cli("backfill ApiEvent --since 1h --sink jsonl:out")
    with start(
        BACKFILL, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file,) * 2)
    ) as process:
        assert "Traceback" not in finish(process, code=1)[1]
    cli(BACKFILL)
    assert_whole(org)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_progress(number, org, cli):
    org.behaviour.page_size, org.behaviour.latency = 10, 0.05
    with start(f"{BACKFILL} --workers 1 --json") as process:
        wait_until(lambda: len(requests_of(org, "more")) > 4)
        process.send_signal(number)
        out, err = finish(process, code=75)
    assert "Traceback" not in err
    assert 0 < 2 * len(jsonl()) == json.loads(out)["delivered"]
    assert hidden_files() == []
    org.behaviour.latency = 0
    cli(BACKFILL)
    assert_whole(org)


def test_max_time_saves_progress(org, cli):
    org.behaviour.page_size, org.behaviour.latency = 1, 0.1
    with start(f"{BACKFILL} --workers 1 --max-time 3s --json") as process:
        out, err = finish(process, code=75)
    assert "--max-time" in err
    assert 2 * len(jsonl()) == json.loads(out)["delivered"]
    org.behaviour.page_size, org.behaviour.latency = 100, 0
    cli(f"{BACKFILL} --max-time 1h")
    assert_whole(org)


def test_max_time_ends_a_service_and_a_request_that_hangs(org):
    released = threading.Event()
    org.fail("html", when=lambda request: request.kind == "query" and released.wait(100))
    with start("sync LoginEvent --sink jsonl:out --every 1h --max-time 2s") as process:
        try:
            finish(process, code=75)
        finally:
            released.set()


@pytest.mark.parametrize("limit", ["0s", "10", "soon"])
def test_max_time_must_be_a_duration(limit, cli):
    assert "--max-time" in cli(f"{BACKFILL} --max-time {limit}", code=2).stderr


@pytest.mark.parametrize("kind", ["token", "query"])
def test_a_signal_ends_a_run_whose_request_hangs(kind, org):
    hanging, released = threading.Event(), threading.Event()
    org.fail("html", when=lambda r: r.kind == kind and (hanging.set(), released.wait(100)))
    with start(BACKFILL) as process:
        hanging.wait(60)
        process.terminate()
        try:
            assert process.wait(60) == 75
        finally:
            released.set()


def test_ctrl_c_in_the_library_keeps_what_other_sinks_have(org, connector):
    def interrupted(batch):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        connector.backfill("LoginEvent", since="9d", sinks={"a": "jsonl:out", "b": interrupted})
    assert len(jsonl()) == 40
    connector.backfill("LoginEvent", since="9d", sinks="jsonl:out")
    assert_exact(org, jsonl())


def test_overlapping_processes_repeat_nothing(org, cli, state):
    org.behaviour.latency = 0.05
    ranges = ["--since 9d", "--since 6d --until 3d", "--since 9d --until 5d", "--since 4d"]
    command = f"backfill LoginEvent --sink jsonl:out --sink sqlite:out.db --state {state}"
    for process in [start(f"{command} {times}") for times in ranges]:
        error = process.communicate(timeout=120)[1]
        assert process.returncode in (0, 75), error
    assert_whole(org)


def test_a_long_backfill_does_not_block_the_cron_job(org, connector, state):
    org.add("LoginEvent", "1h", count=5)
    got, seen = [], {}

    def slow(batch):
        got.extend(batch)
        if seen:
            return
        sink = {"sinks": {"one": got.extend}, "state": state}
        with org.connector() as cron:
            seen["apart"] = cron.sync("LoginEvent", **sink)
            with pytest.raises(sfevents.StoppedError, match="Another run"):
                cron.sync("LoginEvent", since="5d", **sink)
            with pytest.raises(sfevents.StoppedError, match="nothing was forgotten"):
                cron.backfill("LoginEvent", since="9d", again=True, **sink)
            with pytest.raises(sfevents.StoppedError):
                cron.verify("LoginEvent", since="9d", repair=True, **sink)

    connector.backfill("LoginEvent", since="9d", until="2d", sinks={"one": slow}, state=state)
    assert seen["apart"].delivered == 5
    assert_exact(org, got)


def test_a_failing_sink_holds_back_only_itself(org, cli):
    Path("out.db").write_text("not a database, and long enough for SQLite to notice " * 20)
    assert "out.db" in cli(BACKFILL, code=1).stderr
    assert_exact(org, jsonl())
    Path("out.db").unlink()
    cli(BACKFILL)
    assert_whole(org)


def test_reading_stops_when_the_only_sink_is_down(org, connector):
    def down(batch):
        raise sfevents.SinkError("no route")

    with pytest.raises(sfevents.RunError, match="no route"):
        connector.backfill("LoginEvent", since="9d", sinks={"down": down}, workers=1)
    assert rows_served(org) <= 120


def test_sync_as_a_service_outlasts_an_outage(org):
    org.fail("wrong_scope", times=math.inf)
    with start("sync LoginEvent --since 9d --sink jsonl:out --every 1s --json") as process:
        assert json.loads(process.stdout.readline())["errors"]
        org.heal()
        wait_until(lambda: json.loads(process.stdout.readline())["complete"])
        org.add("LoginEvent", "now", count=3)
        org.advance("1m")
        wait_until(lambda: json.loads(process.stdout.readline())["delivered"] == 3)
        process.terminate()
        finish(process)
    assert_exact(org, jsonl())


def test_a_reader_that_leaves_the_pipe_gets_no_traceback(org):
    with start("backfill LoginEvent --since 9d --sink stdout") as process:
        assert json.loads(process.stdout.readline())["sf_source"] == "LoginEvent"
        process.stdout.close()
        error = process.stderr.read()
    assert (process.returncode, "Traceback" in error, "Exception" in error) == (1, False, False)


def test_ctrl_c_just_before_a_commit_publishes_nothing_unrecorded(org, connector, state):
    leave = Transaction.__exit__
    arguments = {"since": "9d", "sinks": "jsonl:out", "state": state}

    def interrupted(transaction, *details):
        if transaction._database.execute("SELECT * FROM sfevents_renames"):
            patch.stop()
            raise KeyboardInterrupt
        leave(transaction, *details)

    patch = mock.patch.object(Transaction, "__exit__", interrupted)
    patch.start()
    with pytest.raises(KeyboardInterrupt):
        connector.backfill("LoginEvent", **arguments)
    connector.backfill("LoginEvent", **arguments)
    assert_exact(org, jsonl())


def test_a_second_ctrl_c_while_tidying_up_records_no_abandoned_file(org, connector):
    write, abandon, writes = FileParcel.write, Shipment.abandon, itertools.count(1)

    def interrupted_write(parcel, page):
        if next(writes) == 4:  # by then, an open file has coverage waiting for it
            raise KeyboardInterrupt
        write(parcel, page)

    def interrupted_abandon(shipment):
        abandon(shipment)
        tidying.stop()
        raise KeyboardInterrupt

    tidying = mock.patch.object(Shipment, "abandon", interrupted_abandon)
    tidying.start()
    with (
        mock.patch.object(FileParcel, "write", interrupted_write),
        pytest.raises(KeyboardInterrupt),
    ):
        connector.backfill("LoginEvent", since="9d", sinks="jsonl:out", workers=1)
    connector.backfill("LoginEvent", since="9d", sinks="jsonl:out")
    assert_exact(org, jsonl())

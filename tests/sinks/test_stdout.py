"""Real pipes, with and without Python's buffer."""

import json
import os

import pytest
from support.outputs import assert_exact, finish, identifiers, start

BACKFILL = "backfill LoginEvent --since 9d --sink stdout --json"


@pytest.fixture(autouse=True, params=["", "1"])
def _history(request, org, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", request.param)
    org.add("LoginEvent", "8d", count=400, every="10m")


def printed():
    return [json.loads(line) for line in finish(start(BACKFILL))[0].splitlines()]


def test_what_a_reader_that_left_did_not_get_comes_next_time(org):
    with start(BACKFILL) as process:
        process.stdout.readline()
        process.stdout.close()
        assert "its reader has gone" in process.stderr.read()
    assert process.returncode == 1
    assert_exact(org, printed())


def test_a_signal_during_a_slow_write_reports_no_more_than_arrived(org):
    with start(BACKFILL) as process:
        first = process.stdout.readline()
        process.terminate()
        assert process.wait(60) == 75
        arrived = [json.loads(line) for line in [first, *process.stdout]]
        report = json.JSONDecoder().raw_decode(process.stderr.read())[0]
    assert report["delivered"] <= len(arrived) < 400
    assert set(identifiers([*arrived, *printed()])) == set(identifiers(org.stored("LoginEvent")))


def test_a_pipe_that_does_not_block_gets_everything(org):
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    with os.fdopen(ours) as lines:
        process = start(BACKFILL, stdout=theirs)
        os.close(theirs)
        assert_exact(org, map(json.loads, lines))
    finish(process)

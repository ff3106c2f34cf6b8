"""export prints a range, and keeps no ledger."""

import csv
import io
import json
import math
from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout_bytes.decode("utf-8-sig"), newline="")))


def test_it_prints_what_a_sink_would_get_and_writes_nothing(org, cli):
    org.add("LoginEvent", "5h", count=3, every="1h")
    org.add("ApiEvent", "5h", ElapsedTime="soon")
    org.add("ApiEvent", "1h")
    wanted = "LoginEvent ApiEvent --since 1d --until 2h"
    printed = lines(cli(f"export {wanted}"))
    assert list(Path().iterdir()) == []
    cli(f"backfill {wanted} --sink jsonl:out")
    assert len(printed) == 4
    assert sorted(printed, key=str) == sorted(jsonl(), key=str)


def test_a_rotated_refresh_token_is_saved(org, cli, monkeypatch):
    monkeypatch.delenv("SFEVENTS_CLIENT_SECRET")
    for name, value in org.env("refresh_token").items():
        monkeypatch.setenv(name, value)
    org.add("LoginEvent", "5h")
    for _ in range(2):
        org.fail("session_end", when=lambda request: request.kind == "describe")
        assert_exact(org, lines(cli("export LoginEvent --since 1d")))
    assert len(list(Path().glob(".sfevents/token-*.json"))) == 1
    assert list(Path().glob("**/*.db")) == []


def test_csv_has_one_header_and_the_chosen_fields_in_order(org, cli):
    org.behaviour.page_size = 2
    org.add("LoginEvent", "5h", count=5, every="1m", Username="=1+1")
    printed = rows(cli("export LoginEvent --since 1d --format csv --fields username,SourceIp"))
    assert len({row["sf_id"] for row in printed}) == len(printed) == 5
    assert [name for name in printed[0] if name[:3] != "sf_"] == [
        "EventDate",
        "Username",
        "SourceIp",
    ]
    assert {row["Username"] for row in printed} == {"'=1+1"}


def test_csv_fills_in_a_column_that_older_logs_lack_and_never_drops_one(org, cli):
    org.add_log_file("Login", "2d", [{"A": "1", "B": "2"}])
    org.add_log_file("Login", "3d", [{"A": "3"}])
    org.add_log_file("Login", "9d", [{"A": "4", "C": "5"}])
    command = "export EventLogFile.Login --format csv --since"
    assert [(row["A"], row["B"]) for row in rows(cli(command, "5d"))] == [("1", "2"), ("3", "")]
    assert "output is incomplete" in cli(command, "20d", code=1).stderr


def test_ocsf(org, cli):
    org.add("LoginEvent", "5h")
    [event] = lines(cli("export LoginEvent --since 1d --format ocsf"))
    assert event["class_uid"] == 3002


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Missing argument"),
        ("realtime --format csv", "one source"),
        ("EventLogFile --format csv", "one source"),
        ("LoginEvent --format ocsf --fields Username", "every field"),
        ("LoginEvent --fields Usrname", "Username"),
    ],
)
def test_bad_usage_prints_no_event(org, cli, arguments, message):
    org.add("LoginEvent", "5h")
    result = cli(f"export {arguments} --since 1d", code=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_an_empty_range_and_one_past_retention_are_explained(org, cli):
    result = cli("export ApiEvent --since 1y")
    assert "no events" in result.stderr
    assert "retention" in result.stderr
    assert result.stdout == ""


def test_the_api_limit_is_a_failure_since_no_progress_is_saved(org, cli):
    org.fail("daily_limit", times=math.inf)
    assert "export is incomplete" in cli("export LoginEvent --since 1d", code=1).stderr

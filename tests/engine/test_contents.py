"""`verify --contents`: what the org has, against what each sink holds."""

import gzip
import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import requests
from support import servers
from support.outputs import (
    assert_exact,
    csv_rows,
    hidden_files,
    jsonl,
    parquet_rows,
    requests_of,
    sql,
)
from support.postgres import query
from support.receiver import Receiver
from support.steps import command_killed_at

from sfevents.sinks.files.contents import FolderContents

RANGE = "LoginEvent --since 2026-03-10 --until 2026-03-14"
LOCAL = "--sink jsonl:out --sink csv:sheets --sink parquet:pq --sink sqlite:out.db"


@pytest.fixture(autouse=True)
def _history(org):
    org.behaviour.page_size = 300
    org.add("LoginEvent", "2026-03-10", count=2000, every="172.8s")


@pytest.fixture
def verify(cli):
    def run(arguments, code, sources=RANGE):
        return json.loads(cli(f"verify {sources} --contents --json {arguments}", code=code).stdout)

    return run


def file_of(folder, day):
    [file] = Path(folder).glob(f"LoginEvent/date=2026-03-{day}/*")
    return file


def assert_whole(org):
    for records in (
        jsonl(),
        csv_rows("sheets"),
        parquet_rows("pq"),
        sql("SELECT * FROM LoginEvent"),
    ):
        assert_exact(org, records)


def test_losses_and_repeats_are_counted_and_only_the_losses_repaired(org, cli, verify, database):
    sinks = f"{LOCAL} --sink {database}"
    cli(f"backfill {RANGE} {sinks}")
    org.requests.clear()
    assert verify(sinks, 0)["complete"]
    shutil.rmtree(file_of("pq", 11).parent)
    shortened = file_of("out", 12)
    shortened.write_bytes(b"".join(shortened.read_bytes().splitlines(keepends=True)[7:]))
    sql("DELETE FROM LoginEvent WHERE rowid % 60 = 0 AND rowid <= 1800")
    query(database, "DELETE FROM LoginEvent WHERE sf_id IN (SELECT sf_id FROM LoginEvent LIMIT 4)")
    copy = Path(shutil.copy(shortened, shortened.with_name("a copy.jsonl")))
    report = verify(sinks, 1)
    assert (report["missing"], report["repeated"], report["pending"]) == (541, 493, 0)
    assert {len(r.parameters["q"].split(",")) for r in requests_of(org, "query")} == {2}
    _, all_five, verdict, *_ = cli(f"verify {RANGE} {sinks}").stdout.splitlines()
    assert (all_five.count(" and "), "Clean: 2,000 events" in verdict) == (4, True)
    output = cli(f"verify {RANGE} --contents {sinks}", code=1).stdout
    assert (copy.name in output, shortened.name in output) == (True, True)
    report = verify(f"{sinks} --repair", 1)
    assert (report["delivered"], report["missing"], report["repeated"]) == (541, 0, 493)
    copy.unlink()
    verify(sinks, 0)
    assert_whole(org)
    streams = json.loads(cli("status --json").stdout)["streams"]
    assert {stream["delivered"] for stream in streams} == {2000}


def test_merged_renamed_and_expired_are_no_fault(org, cli, verify):
    for until in ("2026-03-12T06:00", "2026-03-14"):
        cli(f"backfill {RANGE} {LOCAL} --until {until}")
    for folder, name in (("out", "sub/all.ndjson.gz"), ("sheets", "all.txt")):
        files = list(Path(folder).glob("*/date=2026-03-12/*"))
        merged, data = files[0].parent / name, b"".join(map(Path.read_bytes, files))
        merged.parent.mkdir(exist_ok=True)
        merged.write_bytes(gzip.compress(data.rstrip()) if name.endswith("gz") else data)
        (merged.parent / "_SUCCESS").touch()
        for file in files:
            file.unlink()
    org._table("LoginEvent")._rows[:100] = []
    assert verify("", 0)["deliveries"][0]["contents_checked"]


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2 + 11], lambda data: b""])
@pytest.mark.parametrize("kind", ["jsonl", "gzip", "csv", "parquet"])
def test_a_cut_file_is_named_and_its_day_is_not_repaired(kind, damage, cli, verify, monkeypatch):
    monkeypatch.setenv("SFEVENTS_JSONL_GZIP", str(kind == "gzip"))
    sink = f"--sink {kind.replace('gzip', 'jsonl')}:out"
    cli(f"backfill {RANGE} {sink}")
    cut = file_of("out", 11)
    cut.write_bytes(damage(cut.read_bytes()))
    file_of("out", 12).unlink()
    shutil.rmtree(".sfevents")
    report = verify(f"{sink} --repair", 1)
    assert [cut.name in error for error in report["errors"]] == [True]
    assert (report["delivered"], file_of("out", 11)) == (500, cut)
    cut.unlink()
    assert verify(f"{sink} --repair", 0)["delivered"] == 500


def test_a_lost_ledger_is_rebuilt_without_second_copies(org, cli, verify, state):
    org.add("ApiAnomalyEventStore", "2026-03-11", EventDate="2026-02-01T00:00:00.000+0000")
    org.add("LoginEvent", "2026-03-11 05:00", count=2, EventIdentifier=None)
    org.add("UriEventLog", "2026-03-11", count=2)
    rows = [{"TIMESTAMP": "20260312000001.000"}, {"TIMESTAMP": "20260311050000.000"}]
    org.add_log_file("API", "2026-03-11", rows)
    org.add_log_file("Odd", "2026-03-11", [{"A": "1"}])
    sources = f"{RANGE} threat UriEventLog logfile"
    sinks = "--sink jsonl:out --sink sqlite:out.db"
    cli(f"backfill {sources} {sinks} --state lost.db")
    before = sorted(record["sf_id"] for record in jsonl())
    file_of("out", 11).unlink()
    assert verify(f"{sinks} --state {state} --repair", 0, sources)["delivered"] == 502
    cli(f"verify {sources} --state {state}")
    org.requests.clear()
    assert (
        json.loads(cli(f"backfill {sources} {sinks} --state {state} --json").stdout)["delivered"]
        == 0
    )
    assert [
        request for request in org.requests if request.source != "EventLogFile" and request.rows
    ] == []
    assert sorted(record["sf_id"] for record in jsonl()) == before


def test_a_sink_that_cannot_be_read_back_goes_by_the_ledger_if_that_knows_it(org, cli, verify):
    with Receiver() as hook:
        sink = f"--sink webhook:{hook.url}"
        for _ in range(2):
            assert "does not know it" in verify(f"{sink} --repair", 1)["errors"][0]
        assert hook.events == []
        cli(f"backfill {RANGE} {sink}")
        org.add("LoginEvent", "2026-03-11")
        report = verify(f"{sink} --repair", 0)
        assert "contents were not checked" in report["warnings"][0]
        assert_exact(org, hook.events)


@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize("step", ["seal", "insert", "commit", "rename"])
@pytest.mark.parametrize("ledger", ["kept", "lost"])
def test_kill_9_in_a_repair(ledger, step, moment, org, cli):
    sinks = "--sink jsonl:out --sink sqlite:out.db"
    cli(f"backfill {RANGE} {sinks}")
    for day in (10, 12):
        file_of("out", day).unlink()
    sql("DELETE FROM LoginEvent WHERE rowid % 3 = 0")
    if ledger == "lost":
        shutil.rmtree(".sfevents")
    command = f"verify {RANGE} {sinks} --contents --repair"
    killed = subprocess.run(command_killed_at(step, moment, command), check=False)
    assert killed.returncode == -signal.SIGKILL
    cli(command)
    cli(f"verify {RANGE}")
    assert_exact(org, jsonl())
    assert_exact(org, sql("SELECT * FROM LoginEvent"))
    assert hidden_files() == []


def test_what_a_dead_run_has_staged_is_not_missing(cli, verify):
    command = f"backfill {RANGE} --sink jsonl:out --workers 1"
    subprocess.run(command_killed_at("rename", "before", command, nth=1), check=False)
    [stream] = json.loads(cli("status --json").stdout)["streams"]
    assert (len(jsonl()), verify("", 1)["missing"]) == (0, 2000 - stream["delivered"])


@pytest.mark.parametrize("contents", [False, True])
def test_what_a_live_run_has_claimed_is_pending(contents, org, connector, state):
    reports, common = [], {"since": "2026-03-10", "state": state}

    def check_meanwhile(batch):
        with org.connector() as other:
            reports.append(
                other.verify("LoginEvent", sinks="jsonl:out", contents=contents, **common)
            )

    connector.backfill("LoginEvent", sinks={"a": "jsonl:out", "b": check_meanwhile}, **common)
    assert {report.missing for report in reports} == {0}
    assert reports[0].pending > reports[-1].pending


def test_what_is_delivered_after_a_day_was_listed_is_not_missing(org, connector, monkeypatch):
    org.behaviour.page_size = 100
    times = {"since": "2026-03-13", "until": "2026-03-14", "sinks": "jsonl:out", "workers": 1}
    connector.backfill("LoginEvent", **times | {"since": "2026-03-13 12:00"})
    copies = FolderContents.copies

    def deliver_meanwhile(contents, page):
        found = copies(contents, page)
        with org.connector() as other:
            other.backfill("LoginEvent", **times)
        return found

    monkeypatch.setattr(FolderContents, "copies", deliver_meanwhile)
    assert connector.verify("LoginEvent", contents=True, **times).complete


def test_elasticsearch_across_a_change_of_period(org, cli, verify, opensearch):
    short = "LoginEvent --since 2026-03-10 --until 2026-03-10T02:00"
    sink = f"--sink elasticsearch:{opensearch}"
    cli(f"backfill {short} {sink}")
    lost, twice = (hit["_id"] for hit in servers.search(opensearch)[:2])
    requests.delete(f"{opensearch}/sfevents-loginevent-2026.03.10/_doc/{lost}", timeout=30)
    requests.put(f"{opensearch}/sfevents-loginevent-2026.03/_doc/{twice}", json={}, timeout=30)
    report = verify(sink, 1, short)
    assert (report["missing"], report["repeated"]) == (1, 1)
    assert verify(f"{sink} --repair", 1, short)["delivered"] == 1
    assert verify(sink, 1, short)["missing"] == 0


def test_links_are_followed_and_a_broken_one_is_not_taken_for_an_empty_day(cli, verify):
    cli(f"backfill {RANGE} --sink jsonl:out")
    day = file_of("out", 11).parent
    day.rename("cold")
    day.mkdir()
    (day / "old").symlink_to(Path("cold").absolute())
    verify("", 0)
    shutil.rmtree(day)
    day.symlink_to("/no/such/mount")
    report = verify("--sink jsonl:out --repair", 1)
    assert (report["delivered"], day.name in report["errors"][0]) == (0, True)


def test_a_rebuilt_ledger_knows_its_dead_letters_again(org, cli, verify):
    sql("CREATE TABLE LoginEvent (sf_id TEXT PRIMARY KEY, Status TEXT CHECK (Status != 'poison'))")
    org.add("LoginEvent", "2026-03-11 05:00", Status="poison")
    cli(f"backfill {RANGE} --sink sqlite:out.db")
    Path(".sfevents/state.db").unlink()
    report = verify("--sink sqlite:out.db --repair", 1)
    assert (report["missing"], report["dead_letters"], report["errors"]) == (1, 1, [])
    cli(f"backfill {RANGE} --sink sqlite:out.db")


def test_an_event_that_names_our_columns_is_no_csv_header(org, connector):
    org.add("LoginEvent", "1h", City="sf_id", Browser="sf_org", Status="sf_source")
    org.add("LoginEvent", "2h", count=2)
    connector.sync("LoginEvent", sinks="csv:sheets")
    options = {"since": "1d", "sinks": "csv:sheets", "contents": True, "repair": True}
    report = connector.verify("LoginEvent", **options)
    assert (report.complete, report.delivered) == (True, 0)

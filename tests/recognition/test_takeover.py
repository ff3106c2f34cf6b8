"""What a sink holds outranks what the ledger lacks."""

import json
import shutil
import signal
import subprocess
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
from support import servers
from support.outputs import assert_exact, csv_rows, hidden_files, jsonl, parquet_rows, sql
from support.postgres import query
from support.steps import command_killed_at

from sfevents import RunError, StoppedError
from sfevents.sinks.files.local import LocalFolder
from sfevents.testing import SimulatedOrg

SYNC = "sync LoginEvent --sink jsonl:out"


class Sink(NamedTuple):
    spec: str
    rows: object


@pytest.fixture(params=["jsonl", "csv", "parquet", "sqlite", "postgresql", "s3"])
def sink(request):
    if request.param == "s3":
        bucket = request.getfixturevalue("bucket")
        return Sink(f"jsonl:{bucket}", lambda: jsonl(servers.download(bucket, "out")))
    if request.param == "postgresql":
        url = request.getfixturevalue("database")
        return Sink(
            url, lambda: query(url, 'SELECT eventidentifier "EventIdentifier" FROM loginevent')
        )
    if request.param == "sqlite":
        return Sink("sqlite:out.db", lambda: sql("SELECT * FROM LoginEvent"))
    rows = {"jsonl": jsonl, "csv": csv_rows, "parquet": parquet_rows}[request.param]
    return Sink(f"{request.param}:out", rows)


def lose_the_ledger():
    shutil.rmtree(".sfevents")


def pause(org, days=4):
    org.advance(f"{days}d")
    org.add("LoginEvent", f"{days * 24}h", count=days * 24, every="1h")


def test_a_new_ledger_every_time_gives_each_event_once_late_ones_too(sink, org, connector):
    for _ in range(4):
        org.add("LoginEvent", "2h", count=5, every="20m")
        org.add("LoginEvent", "1h", count=2, late="20h")
        report = connector.sync("LoginEvent", sinks=sink.spec)
        assert report.warnings == []
        assert_exact(org, sink.rows())
        lose_the_ledger()
        org.advance("9h")


def test_a_pause_leaves_no_hole_even_if_the_next_run_is_cut_short(sink, org, connector):
    org.behaviour.page_size = 10
    org.add("LoginEvent", "20h", count=20, every="1h")
    org.add("LoginEvent", "10h", late="20h")
    connector.sync("LoginEvent", sinks=sink.spec)
    pause(org)
    for _ in range(2):
        lose_the_ledger()
        org.fail("daily_limit", after=3)
        with pytest.raises(StoppedError):
            connector.sync("LoginEvent", sinks=sink.spec, workers=1)
        org.heal()
    assert 20 < len(sink.rows()) < 100
    lose_the_ledger()
    connector.sync("LoginEvent", sinks=sink.spec)
    assert_exact(org, sink.rows())


def test_a_sink_that_a_release_wrote_is_marked_at_its_newest_event(sink, org, releases, cli):
    org.behaviour.page_size = 10
    org.add("LoginEvent", "20h", count=20, every="1h")
    releases[2].run(f"sync LoginEvent --sink {sink.spec}")
    pause(org)
    lose_the_ledger()
    org.fail("daily_limit", after=3)
    cli(f"sync LoginEvent --workers 1 --sink {sink.spec}", code=75)
    org.heal()
    lose_the_ledger()
    cli(f"sync LoginEvent --sink {sink.spec}")
    assert_exact(org, sink.rows())


@pytest.mark.parametrize("options", [{}, {"gzip": True}, {"format": "ocsf"}])
def test_without_a_note_the_future_is_ignored_and_quiet_sources_go_by_the_others(
    options, org, connector
):
    sinks = {"a": {"to": "jsonl:out", **options}}
    org.add("LoginEvent", "1h")
    connector.sync(["LoginEvent", "ApiEvent"], sinks=sinks)
    for note in Path("out").glob("_sfevents*"):
        note.unlink()
    [day] = Path("out/LoginEvent").iterdir()
    shutil.copytree(day, day.with_name("date=2031-01-01"))
    pause(org)
    org.add("ApiEvent", "90h")
    lose_the_ledger()
    assert connector.sync(["LoginEvent", "ApiEvent"], sinks=sinks).delivered == 97


def test_a_take_over_does_not_reach_before_the_first_syncs_start(org, connector):
    org.add("LoginEvent", "20h", count=20, every="1h")
    for _ in range(2):
        connector.sync("LoginEvent", sinks="jsonl:out", since="2026-03-20 07:00")
        lose_the_ledger()
    assert_exact(org, jsonl(), since="2026-03-20 07:00")


def test_an_earlier_start_is_remembered_by_the_note(org, cli):
    org.behaviour.page_size = 10
    org.add("LoginEvent", "5d", count=120, every="1h")
    cli(SYNC)
    org.fail("daily_limit", after=2)
    cli(f"{SYNC} --since 6d --workers 1", code=75)
    org.heal()
    lose_the_ledger()
    cli(SYNC)
    assert_exact(org, jsonl())


def test_log_files_come_once_with_a_new_ledger_every_time(org, cli):
    def rows(hour):
        times = (f"{hour:%Y-%m-%dT%H}:{minute}:00.000Z" for minute in (10, 20, 20))
        return [{"TIMESTAMP_DERIVED": time, "URI": "/x"} for time in times]

    made = 0
    for log_type, wait in [("URI", "2h"), ("API", "30h"), ("URI", "6d"), ("Report", "2h")]:
        hour = org.now
        org.advance("1h")
        org.add_log_file(log_type, hour, rows(hour), sequence=1)
        org.advance(wait if made else "1m")
        org.add_log_file(log_type, hour, rows(hour))
        made += 3
        cli("sync logfile --sink jsonl:out --sink csv:out")
        assert len(jsonl()) == len(csv_rows()) == len({row["sf_id"] for row in jsonl()}) == made
        lose_the_ledger()


def test_a_misspelt_log_type_stays_an_error_after_a_take_over(org, cli):
    org.add("LoginEvent", "1h")
    for _ in range(2):
        said = cli("sync LoginEvent EventLogFile.Logins --sink jsonl:out", code=1).stderr
        assert "no such type" in said
        lose_the_ledger()


@pytest.mark.parametrize("step", ["claim", "seal", "commit", "publish", "renamed"])
@pytest.mark.parametrize("is_lost_again", [False, True])
def test_a_take_over_survives_a_kill(step, is_lost_again, org, cli):
    org.add("LoginEvent", "20h", count=20, every="1h")
    cli(SYNC)
    pause(org)
    lose_the_ledger()
    command = command_killed_at(step, "before", SYNC, nth=1 if step == "claim" else 2)
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    if is_lost_again:
        lose_the_ledger()
    cli(SYNC)
    assert_exact(org, jsonl())
    assert is_lost_again or hidden_files() == []


def test_later_backfills_and_checks_go_by_the_contents_and_again_still_repeats(org, cli):
    org.add("LoginEvent", "10d", count=40, every="6h")
    cli("backfill LoginEvent --since 6d --sink jsonl:out")
    lose_the_ledger()
    cli(SYNC)
    org.advance("1h")
    cli("verify LoginEvent --since 6d --sink jsonl:out")
    cli("verify LoginEvent --since 6d")
    cli("verify LoginEvent --since 11d --sink jsonl:out", code=1)
    cli("verify LoginEvent --since 4d --repair --sink jsonl:out")
    cli("backfill LoginEvent --since 11d --sink jsonl:out")
    assert_exact(org, jsonl())
    cli("backfill LoginEvent --since 11d --again --sink jsonl:out")
    assert set(Counter(row["sf_id"] for row in jsonl()).values()) == {2}


@pytest.mark.parametrize("command", [SYNC, "backfill LoginEvent --since 2d --sink jsonl:out"])
def test_a_ledger_from_a_backup_repeats_nothing(command, org, cli):
    cli(command)
    shutil.copytree(".sfevents", "backup")
    org.advance("61m")
    org.add("LoginEvent", "30m")
    cli(command)
    lose_the_ledger()
    Path("backup").rename(".sfevents")
    cli(command)
    assert_exact(org, jsonl())


def test_runs_that_are_all_cut_short_catch_up_with_a_new_ledger_each(org, cli):
    org.behaviour.page_size = 10
    cli(SYNC)
    pause(org, days=6)
    for code in (75, 75, 0):
        lose_the_ledger()
        org.fail("daily_limit", after=8)
        cli(f"{SYNC} --workers 1", code=code)
        org.heal()
    assert_exact(org, jsonl())


def test_a_dead_runs_files_are_not_published_after_another_ledger_has_delivered_them(org, cli):
    cli(SYNC)
    pause(org)
    assert subprocess.run(command_killed_at("publish", "before", SYNC), check=False).returncode
    cli(f"{SYNC} --state other.db")
    cli(SYNC)
    assert_exact(org, jsonl())
    assert hidden_files() == []


def test_an_old_dead_letter_does_not_fail_a_run_with_a_new_ledger(org, cli):
    sql("CREATE TABLE LoginEvent (sf_id TEXT PRIMARY KEY, Username CHECK (Username != 'poison'))")
    org.add("LoginEvent", "2h", Username="ann")
    org.add("LoginEvent", "1h", Username="poison")
    for state in ("one.db", "two.db"):
        cli(f"sync LoginEvent --sink sqlite:out.db --state {state}")


def test_a_check_that_cannot_open_a_sink_which_was_taken_over_says_so(database, org, cli):
    org.add("LoginEvent", "3d")
    cli(f"backfill LoginEvent --since 4d --sink {database}")
    lose_the_ledger()
    cli(f"sync LoginEvent --sink {database}")
    assert "was taken over" in cli("verify LoginEvent --since 4d", code=1).stderr
    cli(f"verify LoginEvent --since 4d --sink {database}")


def test_twins_on_s3_are_known_from_the_config(bucket, org, cli):
    Path("sfevents.toml").write_text(
        f'[sinks.a]\nto = "jsonl:{bucket}"\n[sinks.b]\nto = "jsonl:{bucket}"\nid = "b"'
    )
    org.add("LoginEvent", "1h")
    for name in "ab":
        assert "shares its place" in cli(f"sync LoginEvent --sink {name} --state {name}").stderr
    assert len(jsonl(servers.download(bucket, "out"))) == 2


def test_two_ledgers_that_take_turns_repeat_nothing(org, cli):
    for state in ("one.db", "two.db") * 2:
        org.add("LoginEvent", "1m", count=3)
        cli(f"{SYNC} --state {state}")
        org.advance("5m")
    assert_exact(org, jsonl())


def test_another_orgs_events_are_no_reason_to_take_over(org, connector):
    with SimulatedOrg(now="2026-03-15") as other:
        other.refresh_sandbox("00D000000000002AAA")
        other.add("LoginEvent", "1h")
        with other.connector() as theirs:
            theirs.sync("LoginEvent", sinks=["jsonl:out", "sqlite:out.db"], state="theirs.db")
    org.add("LoginEvent", "3d")
    org.add("LoginEvent", "3h")
    assert connector.sync("LoginEvent", sinks=["jsonl:out", "sqlite:out.db"]).delivered == 2


@pytest.mark.parametrize("leaves_a_link", [False, True])
def test_a_folder_that_has_moved_keeps_its_history(leaves_a_link, org, connector, cli):
    org.add("LoginEvent", "20h", count=20, every="1h")
    cli(SYNC)
    Path("out").rename("big")
    if leaves_a_link:
        Path("out").symlink_to("big")
        cli("status --max-lag 1h --sink jsonl:out")
    pause(org)
    cli(f"sync LoginEvent --sink jsonl:{'out' if leaves_a_link else 'big'}")
    assert_exact(org, jsonl("big"))
    [stream] = connector.status().streams
    assert (stream.sink, stream.delivered) == (f"jsonl:{Path.cwd()}/big", 116)


def test_a_move_by_way_of_an_older_copy_loses_nothing(org, cli):
    org.add("LoginEvent", "1h")
    cli(SYNC)
    shutil.copytree("out", "big")
    pause(org)
    cli(SYNC)
    shutil.rmtree("out")
    cli("sync LoginEvent --sink jsonl:big")
    assert_exact(org, jsonl("big"))


def test_a_database_that_moves_with_its_config_and_ledger_misses_nothing(org, cli):
    Path("old").mkdir()
    Path("old/sfevents.toml").write_text('[sinks.db]\nto = "sqlite:out.db"')
    org.add("LoginEvent", "1h")
    cli("sync LoginEvent --config old/sfevents.toml")
    Path("old").rename("new")
    pause(org)
    cli("sync LoginEvent --config new/sfevents.toml")
    assert_exact(org, sql("SELECT * FROM LoginEvent", "new/out.db"))
    cli("status --max-lag 1h --state new/.sfevents/state.db")


def test_an_unreadable_file_holds_back_only_its_day_before_the_take_over(org, connector, cli):
    org.add("LoginEvent", "20h", count=20, every="1h")
    cli(SYNC)
    [file] = Path("out").glob("*/date=2026-03-20/*")
    whole = file.read_bytes()
    file.write_bytes(whole[:-5])
    org.add("LoginEvent", "15h")
    lose_the_ledger()
    assert file.name in cli(SYNC, code=1).stderr
    org.advance("1h")
    org.add("LoginEvent", "30m")
    assert json.loads(cli(f"{SYNC} --json", code=1).stdout)["delivered"] == 1
    [stream] = connector.status().streams
    assert file.name in stream.last_error
    assert [f"{gap.since:%d %H}" for gap in stream.gaps] == ["20 00"]
    file.write_bytes(whole)
    cli(SYNC)
    assert_exact(org, jsonl())


def test_a_sink_that_may_not_be_read_is_served_as_before_with_one_warning(
    org, connector, monkeypatch
):
    def forbidden(folder, name):
        raise PermissionError(13, "Permission denied")

    org.add("LoginEvent", "1h")
    connector.sync("LoginEvent", sinks="jsonl:out")
    lose_the_ledger()
    monkeypatch.setattr(LocalFolder, "open", forbidden)
    reports = [connector.sync("LoginEvent", sinks="jsonl:out") for _ in range(2)]
    assert [(each.delivered, len(each.warnings)) for each in reports] == [(1, 1), (0, 0)]
    assert "may not be read" in reports[0].warnings[0]


def test_a_sink_that_is_down_at_first_is_taken_over_later(org, connector):
    org.add("LoginEvent", "1h")
    connector.sync("LoginEvent", sinks="sqlite:out.db")
    lose_the_ledger()
    pause(org)
    whole = Path("out.db").read_bytes()
    Path("out.db").write_text("no database " * 20)
    with pytest.raises(RunError):
        connector.sync("LoginEvent", sinks="sqlite:out.db")
    assert connector.status().streams[0].last_error
    Path("out.db").write_bytes(whole)
    assert connector.sync("LoginEvent", sinks="sqlite:out.db").delivered == 96


def test_a_note_that_cannot_be_written_is_warned_of_once(org, connector):
    sql("CREATE TABLE _sfevents_note (name, value, CHECK (0))")
    for warnings in (1, 0):
        org.advance("3h")
        org.add("LoginEvent", "1h")
        report = connector.sync("LoginEvent", sinks="sqlite:out.db")
        assert (report.delivered, len(report.warnings)) == (1, warnings)


def test_a_note_holds_no_event_and_is_rewritten_about_hourly(org, cli):
    org.add("LoginEvent", "1h", Username="ann@acme.example")
    versions = set()
    for _ in range(13):
        cli(SYNC)
        versions.add(b"".join(path.read_bytes() for path in sorted(Path("out").glob("_sfevents*"))))
        org.advance("10m")
    assert 2 <= len(versions) <= 3
    assert not any(b"ann@" in version for version in versions)


def test_an_empty_sink_is_only_listed(org, cli, monkeypatch):
    monkeypatch.setattr(LocalFolder, "files", None)
    monkeypatch.setattr(LocalFolder, "days", None)
    org.add("LoginEvent", "1h")
    cli(SYNC)
    assert_exact(org, jsonl())


@pytest.mark.parametrize("runs", [["--sink a --sink b"], ["--sink a", "--sink b"]])
def test_twins_are_warned_of_and_never_taken_over(runs, org, cli):
    Path("sfevents.toml").write_text(
        '[sinks.a]\nto = "jsonl:out"\n[sinks.b]\nto = "jsonl:out"\nid = "b"\ndrop = ["@people"]'
    )
    org.add("LoginEvent", "1h", count=5)
    for sinks in runs:
        assert "shares its place" in cli(f"sync LoginEvent {sinks}").stderr
    assert cli("sync LoginEvent").stderr == ""
    assert Counter("Username" in row for row in jsonl()) == {True: 5, False: 5}
    assert hidden_files() == []


def test_forget_before_also_moves_the_start_that_a_take_over_found(org, connector, cli):
    org.add("LoginEvent", "1h")
    cli(SYNC)
    pause(org)
    lose_the_ledger()
    org.fail("daily_limit")
    cli(SYNC, code=75)
    org.heal()
    cli("forget --before 630m --yes")
    assert connector.sync("LoginEvent", sinks="jsonl:out").delivered == 10


@pytest.mark.parametrize("options", [{}, {"format": "ocsf"}])
def test_a_cluster_is_taken_over_at_its_newest_event(options, opensearch, org, connector):
    sinks = {"search": {"to": f"elasticsearch:{opensearch}", **options}}
    org.add("LoginEvent", "3h", count=3, every="1h")
    connector.sync("LoginEvent", sinks=sinks)
    assert len(servers.search(opensearch)) == 3
    pause(org)
    lose_the_ledger()
    assert connector.sync("LoginEvent", sinks=sinks).delivered == 96

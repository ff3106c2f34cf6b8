import json
import os
import pty
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from support.outputs import assert_exact, hidden_files, jsonl, sql
from support.postgres import query
from support.steps import command_killed_at

from sfevents.errors import StateError, StoppedError
from sfevents.ledger.dead_letters import DeadLetters
from sfevents.ledger.forgetting import ForgetSinks
from sfevents.ledger.ledger import Ledger, open_ledger
from sfevents.tools.spans import Spans

SYNC = "sync LoginEvent --sink jsonl:out"
FORGETS = ["forget --sink jsonl:out", "forget --before 2d"]


@pytest.fixture
def synced(org, cli, state, monkeypatch):
    monkeypatch.setenv("SFEVENTS_STATE", str(state))
    org.add("LoginEvent", "2026-03-11", count=9, every="1d")
    cli(f"{SYNC} --since 2026-03-01")


def streams(cli):
    return json.loads(cli("status --json").stdout)["streams"]


def on_record(state):
    with open_ledger(state) as ledger:
        return [replace(each, coverage=each.coverage.by_age) for each in ledger.states()]


def ledger_rows(state):
    ask = partial(sql, path=state) if isinstance(state, Path) else partial(query, state)
    tables = ("streams", "receipts", "log_files", "notes", "dead_letters", "claims")
    return {table: len(ask(f"SELECT * FROM sfevents_{table}")) for table in tables}


def test_a_forgotten_sink_leaves_no_trace_in_the_ledger_and_keeps_its_data(org, cli, state, synced):
    before = ledger_rows(state)
    org.add_log_file("Login", "2026-03-19", [{"USER_NAME": "a"}])
    cli("sync LoginEvent EventLogFile --since 30d --sink jsonl:once")
    assert "once" in cli("status --prometheus").stdout
    assert "it had 10 events" in cli("forget --sink jsonl:once --yes").stdout
    assert "once" not in cli("status --prometheus").stdout + cli("status").stdout
    assert ledger_rows(state) == before
    assert len(jsonl("once")) == 10
    cli(SYNC)
    assert_exact(org, jsonl())


def test_a_sink_is_forgotten_by_the_name_that_status_shows(org, cli, connector):
    connector.sync("LoginEvent", sinks={"mine": lambda batch: None})
    cli("forget --sink mine --yes")
    assert streams(cli) == []


def test_a_moved_start_holds_and_the_receipts_still_prevent_repeats(org, cli, synced):
    org.add("LoginEvent", "2026-01-10")
    cli("backfill LoginEvent --since 2026-01-01 --until 2026-02-01 --sink jsonl:out")
    assert streams(cli)[0]["gaps"]
    cli("forget --before 2026-03-15 --yes")
    cli(SYNC)
    [stream] = streams(cli)
    assert (stream["since"], stream["gaps"]) == ("2026-03-15T00:00:00Z", [])
    assert "nothing to forget" in cli("forget --before 2026-03-15").stdout
    org.add("LoginEvent", "2026-03-02")
    cli("backfill LoginEvent --since 2026-01-01 --sink jsonl:out")
    assert_exact(org, jsonl())


def test_it_says_how_much_stays_unread_and_a_backfill_still_gets_that(org, cli, synced):
    org.advance("5d")
    org.add("LoginEvent", "2026-03-21")
    cli("sync ApiEvent --sink jsonl:other")  # the ledger learns the org's new time
    said = cli("forget --before 2026-03-22T12:00 --yes").stdout
    assert re.search(r"LoginEvent: (2d|1d 23h).* before that is unread", said)
    cli(SYNC)
    assert len(jsonl()) == 9
    cli("backfill LoginEvent --since 30d --sink jsonl:out")
    assert_exact(org, jsonl())


def test_a_type_of_log_file_that_turns_up_later_has_the_new_start(org, cli):
    cli("sync EventLogFile --since 7y --sink jsonl:out")
    cli("forget --before 2026-03-15 --yes")
    org.add_log_file("Login", "2026-03-19", [{"USER_NAME": "a"}])
    cli("sync EventLogFile --sink jsonl:out")
    assert [stream["since"] for stream in streams(cli)] == ["2026-03-15T00:00:00Z"]


def test_coverage_stays_where_it_alone_prevents_repeats(org, cli):
    org.add("LoginEvent", "2026-03-19", count=3)
    cli(f"{SYNC} --since 3d --state state.db")
    with open_ledger(Path("state.db")) as ledger, ledger.transaction():
        [kept] = ledger.states()
        ledger.stream(kept.org, kept.source, kept.sink).prune(before=kept.coverage.read.hull.stop)
    cli("forget --before 1h --yes --state state.db")
    cli("backfill LoginEvent --since 3d --sink jsonl:out --state state.db")
    assert_exact(org, jsonl())


@pytest.mark.parametrize("forget", FORGETS)
def test_it_refuses_under_a_live_run(cli, state, synced, forget):
    before = on_record(state)
    with open_ledger(state) as running:
        with running.transaction():
            running.begin_work([])
            running.stream(before[0].org, "LoginEvent", before[0].sink).claim(Spans.of(0, 9), 1)
        assert "Another run" in cli(f"{forget} --yes", code=75).stderr
    assert on_record(state) == before
    cli(f"{forget} --yes")
    assert on_record(state) != before


def test_a_run_that_starts_while_it_asks_is_noticed(state, synced):
    [kept] = on_record(state)
    with open_ledger(state) as asking, open_ledger(state) as running:
        change = ForgetSinks(asking, [kept.sink])
        with asking.transaction():
            change.check()
        with running.transaction():
            running.begin_work([])
        running.begin_staging(kept.sink)
        with pytest.raises(StoppedError):
            change.apply()
    assert on_record(state) == [kept]


def test_a_run_that_has_claimed_nothing_is_told_that_its_sink_has_gone(cli, state, synced):
    [kept] = on_record(state)
    with open_ledger(state) as idle:
        stream = idle.find(kept.org, kept.source, kept.sink)
        cli("forget --sink jsonl:out --yes")
        with pytest.raises(StateError, match="was forgotten"):
            stream.state()


def test_files_that_are_on_record_must_be_published_first(org, cli, synced, monkeypatch):
    def lose_the_state(*_):
        raise StateError("gone")

    org.add("LoginEvent", "2026-02-02")
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "renamed", lose_the_state)
        cli("backfill LoginEvent --since 60d --sink jsonl:out", code=1)
    refusal = cli("forget --sink jsonl:out --yes", code=1).stderr
    assert "`sfevents backfill LoginEvent --since 1m`" in refusal
    cli("backfill LoginEvent --since 1m --sink jsonl:out")
    cli("forget --sink jsonl:out --yes")
    assert_exact(org, jsonl())
    assert not hidden_files()


@pytest.mark.parametrize(
    ("config", "arguments", "said"),
    [
        ('[sinks.main]\nto = "jsonl:out"', "--sink jsonl:out --yes", "[sinks.main]"),
        ('[sinks.main]\nto = "jsonl:out"', "--sink main --yes", "[sinks.main]"),
        ('[sync]\nsince = "7y"', "--before 2d --yes", "since is 7y"),
        ("", "--before 2027-01-01 --yes", "future"),
        ("", "--before soon --yes", "not a time"),
        ("", "--sink jsonl:other --yes", "It knows jsonl:"),
        ("", "--yes", "either"),
        ("", "--sink jsonl:out --before 2d --yes", "either"),
        ("", "--sink jsonl:out", "Add --yes"),
        ("", "--before 2d", "Add --yes"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(org, cli, config, arguments, said):
    cli(f"{SYNC} --since 5d --state state.db")
    before = on_record(Path("state.db"))
    Path("sfevents.toml").write_text(config)
    assert said in cli(f"forget {arguments} --state state.db", code=2).stderr
    assert on_record(Path("state.db")) == before


@pytest.mark.parametrize("forget", FORGETS)
def test_a_missing_ledger_is_not_made(cli, forget):
    assert "--state" in cli(f"{forget} --yes", code=2).stderr
    assert not Path(".sfevents").exists()


@pytest.mark.parametrize(("answer", "code", "left"), [(b"\n", 1, 1), (b"y\n", 0, 0)])
def test_on_a_terminal_it_asks_and_the_default_is_no(org, cli, answer, code, left):
    cli(SYNC)
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    command = [sys.executable, "-m", "sfevents", "forget", "--sink", "jsonl:out"]
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=60)
    os.close(keyboard)
    os.close(terminal)
    assert (done.returncode, len(streams(cli))) == (code, left)
    assert "second copies" in done.stdout


@pytest.mark.parametrize(("forget", "left"), list(zip(FORGETS, (0, 1), strict=True)))
def test_a_ledger_of_the_first_release_keeps_its_format(org, cli, first_release, forget, left):
    first_release.run(f"{SYNC} --since 5d --state state.db")
    assert "Forgotten" in cli(f"{forget} --yes --state state.db").stdout
    assert len(sql("SELECT * FROM sfevents_streams", "state.db")) == left
    assert sql("SELECT format FROM sfevents_ledger", "state.db") == [{"format": 1}]


@pytest.mark.parametrize("step", ["write", "commit", "rename"])
def test_after_kill_9_no_file_with_receipts_is_left_hidden(org, cli, step):
    org.add("LoginEvent", "2026-03-16", count=4, every="1d")
    subprocess.run(command_killed_at(step, "after", f"{SYNC} --since 5d"), check=False)
    with open_ledger(Path(".sfevents/state.db")) as ledger:
        [kept] = ledger.states()
        is_unfinished = bool(ledger.unpublished(kept.sink))
    cli("forget --sink jsonl:out --yes", code=int(is_unfinished))
    assert is_unfinished or len(jsonl()) == kept.delivered
    cli("verify LoginEvent --since 5d --sink jsonl:out --contents --repair")
    assert_exact(org, jsonl())
    assert not hidden_files()


def test_a_failure_half_way_forgets_nothing(cli, state, synced, monkeypatch):
    def fail(*_):
        raise StateError("disk full")

    before = ledger_rows(state)
    monkeypatch.setattr(DeadLetters, "drop_before", fail)  # after the notes have gone
    cli("forget --sink jsonl:out --yes", code=1)
    assert ledger_rows(state) == before


def test_a_forgotten_source_leaves_status_and_does_not_come_twice(org, connector, cli):
    org.add("LoginEvent", "2h", count=3)
    org.add("ApiEvent", "2h")
    cli("sync LoginEvent ApiEvent --sink jsonl:out")
    assert "had 3 events" in cli("forget --source loginevent --yes").stdout
    assert [stream.source for stream in connector.status().streams] == ["ApiEvent"]
    org.advance("1h")
    assert connector.sync("LoginEvent", sinks="jsonl:out").delivered == 0


@pytest.mark.parametrize(
    ("given", "said"),
    [("ApiEvent", "It knows LoginEvent"), ("LoginEvnt", "Did you mean"), (" ", "needs the name")],
)
def test_a_source_that_the_ledger_lacks_is_refused(given, said, org, cli):
    cli("sync LoginEvent --sink jsonl:out")
    assert said in cli("forget --yes --source", given, code=2).stderr

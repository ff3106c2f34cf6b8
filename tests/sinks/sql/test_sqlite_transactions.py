"""Pages share a SQLite transaction. What is sealed must be stored, and no lock may linger."""

import os
import sqlite3
import subprocess
import sys

import pytest
from support.outputs import assert_exact, sql, wait_until

import sfevents
from sfevents.errors import SinkError
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.sinks.sql import sqlite, sqlite_writer

ROLLS_BACK = "text, vetoed AS (nullif(Username, 'bad')) NOT NULL ON CONFLICT ROLLBACK"
VETO = """
    CREATE TRIGGER veto AFTER INSERT ON LoginEvent WHEN NEW.Username = 'bad'
    BEGIN SELECT RAISE(FAIL, 'vetoed'); END
"""


def page(*names, source="LoginEvent"):
    schema = schema_for("org", source, getattr(sfevents, source), ())
    builder = PageBuilder(schema, set())
    events = [schema.fit({"sf_id": name, "Username": name}) for name in names]
    builder.add(events, [0] * len(names), 1000)
    return builder.build()


def stored(table="LoginEvent"):
    return [row["Username"] for row in sql(f"SELECT Username FROM {table} ORDER BY 1")]


def make_table(name, username="text"):
    sql(f"CREATE TABLE {name} (sf_id text PRIMARY KEY, Username {username})")


@pytest.fixture
def sink():
    opened = sqlite.SqliteSink("out.db")
    yield opened
    opened.close()


def test_a_parcel_is_one_transaction_until_it_is_full(sink, monkeypatch):
    monkeypatch.setattr(sqlite, "_LARGEST_PARCEL", 2000)
    parcel = sink.open_parcel("tag")
    parcel.write(page("a"))
    assert parcel.has_room
    parcel.write(page("b"))
    assert (parcel.has_room, stored()) == (False, [])
    parcel.seal()
    assert stored() == ["a", "b"]


def test_a_refused_event_costs_no_other_of_its_transaction(sink):
    make_table("LoginEvent", "text CHECK (Username <> 'bad')")
    parcel = sink.open_parcel("tag")
    parcel.write(page("a"))
    parcel.write(page("b", "bad", "c"))
    [(_, refusals)] = parcel.seal().refused
    assert (list(refusals), stored()) == (["bad"], ["a", "b", "c"])


def test_a_rollback_fails_the_parcel_that_it_strikes_and_no_other(sink):
    make_table("ApiEvent", ROLLS_BACK)
    logins, calls = sink.open_parcel("tag"), sink.open_parcel("tag")
    calls.write(page("first", source="ApiEvent"))
    logins.write(page("a"))
    calls.write(page("second", source="ApiEvent"))
    with pytest.raises(sqlite3.IntegrityError, match="vetoed"):
        calls.write(page("bad", source="ApiEvent"))
    logins.write(page("b"))
    logins.seal()
    with pytest.raises(SinkError):
        calls.seal()
    assert (stored(), stored("ApiEvent")) == (["a", "b"], ["first"])


def test_a_run_that_meets_a_rollback_records_nothing_that_was_undone(org, connector):
    make_table("LoginEvent", ROLLS_BACK)
    org.behaviour.page_size = 5
    org.add("LoginEvent", "1h", count=60, every="1s")
    org.add("LoginEvent", "2h", Username="bad")
    with pytest.raises(sfevents.RunError, match="vetoed"):
        connector.sync("LoginEvent", sinks="sqlite:out.db")
    sql("ALTER TABLE LoginEvent DROP COLUMN vetoed")
    connector.sync("LoginEvent", sinks="sqlite:out.db")
    assert_exact(org, sql("SELECT * FROM LoginEvent"))


@pytest.mark.parametrize("when", ["BEFORE", "AFTER"])
@pytest.mark.parametrize("policy", ["ABORT", "FAIL", "ROLLBACK"])
def test_a_trigger_acts_once_for_each_stored_row_and_its_refusal_holds(sink, when, policy):
    make_table("loginevent")
    sql("CREATE TABLE copies (Username text CHECK (Username <> 'bad'))")
    sql(
        f"CREATE TRIGGER copy {when} INSERT ON loginevent "
        f"BEGIN INSERT OR {policy} INTO copies VALUES (NEW.Username); END"
    )
    parcel = sink.open_parcel("tag")
    parcel.write(page("a"))
    parcel.write(page("b", "c", "bad", "d"))
    [(_, refusals)] = parcel.seal().refused
    assert list(refusals) == ["bad"]
    assert stored() == stored("copies") == ["a", "b", "c", "d"]


@pytest.mark.parametrize("made_in_mid_run", [False, True])
def test_a_row_that_a_trigger_vetoes_is_not_kept_by_an_abandoned_parcel(sink, made_in_mid_run):
    make_table("LoginEvent")
    if not made_in_mid_run:
        sql(VETO)
    parcel = sink.open_parcel("tag")
    parcel.write(page("a"))
    if made_in_mid_run:
        sink.rest()
        sql(VETO)
    with pytest.raises(sqlite3.IntegrityError, match="vetoed"):
        parcel.write(page("bad"))
    parcel.abandon()
    assert stored() == ["a"]


def test_the_file_is_not_left_locked_while_the_run_waits(org, connector):
    make_table("LoginEvent")
    org.behaviour.page_size = 5
    org.add("LoginEvent", "1h", count=15, every="1s")
    offered = []

    def wait_for_sqlite(batch):
        offered.extend(batch)
        wait_until(lambda: len(stored()) == len(offered))
        sql("CREATE TABLE IF NOT EXISTS mine (n)")
        sql("INSERT INTO mine VALUES (1)")

    connector.sync("LoginEvent", sinks={"db": "sqlite:out.db", "waiter": wait_for_sqlite})
    assert len(sql("SELECT * FROM mine")) >= 3
    assert_exact(org, sql("SELECT * FROM LoginEvent"))


def test_the_ledger_keeps_up_with_the_commits_so_a_kill_costs_little(org, connector):
    make_table("LoginEvent")
    org.behaviour.page_size = 5
    org.add("LoginEvent", "1h", count=40, every="1s")
    offered, unread_until = [], set()

    def watch_the_ledger(batch):
        offered.extend(batch)
        wait_until(lambda: len(stored()) == len(offered))
        [db] = [each for each in org.connector().status().streams if "sqlite:" in each.sink]
        unread_until.update(gap.until for gap in db.gaps)

    connector.sync("LoginEvent", sinks={"db": "sqlite:out.db", "watcher": watch_the_ledger})
    assert len(unread_until) >= 5


@pytest.mark.parametrize("has_a_trigger", [False, True])
def test_another_writer_gets_a_turn_during_a_long_parcel(sink, monkeypatch, has_a_trigger):
    if has_a_trigger:
        make_table("LoginEvent")
        sql(VETO)
    monkeypatch.setattr(sqlite_writer, "_LONGEST_TURN", 1e-9)
    monkeypatch.setattr(sqlite_writer.time, "sleep", lambda _: make_table("mine"))
    parcel = sink.open_parcel("tag")
    parcel.write(page("a"))
    parcel.write(page("b"))
    parcel.seal()
    assert (stored(), stored("mine")) == (["a", "b"], [])


def test_an_index_is_built_though_the_temporary_folder_takes_no_file(org):
    org.add("LoginEvent", "1h", count=1000, every="1s", Username="x" * 4000)
    command = [sys.executable, "-m", "sfevents", "sync", "LoginEvent", "--sink", "sqlite:out.db"]
    subprocess.run(command, env=os.environ | {"SQLITE_TMPDIR": "/proc"}, check=True)
    assert sql("SELECT 1 FROM sqlite_master WHERE name = 'LoginEvent_by_Username'")

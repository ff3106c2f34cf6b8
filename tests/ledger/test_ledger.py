import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from support.outputs import assert_exact, hidden_files, jsonl, sql
from support.postgres import PASSWORD, query

import sfevents
from sfevents.ledger.ledger import open_ledger
from sfevents.ledger.stream import Commit
from sfevents.tools.spans import DAY, Span, Spans

SYNC = "sync LoginEvent --sink jsonl:out --state state.db"


def claim(ledger, start, stop, grain=1):
    with ledger.transaction():
        ledger.begin_work([])
        stream = ledger.stream("org", "source", "sink")
        return stream, stream.claim(Spans.of(start, stop), grain)


def test_a_claim_excludes_others_until_it_is_covered_or_its_run_ends(state):
    with open_ledger(state) as first:
        stream, _ = claim(first, 10, 30)
        with first.transaction():
            stream.commit(Commit(now=99, horizon=0, covered=Spans.of(20, 30)))
        with open_ledger(state) as second:
            assert claim(second, 0, 40)[1] == Spans([(0, 10), (20, 40)])
        with open_ledger(state) as by_the_day:
            assert claim(by_the_day, 50, 2 * DAY, grain=DAY)[1] == Spans.of(DAY, 2 * DAY)
    with open_ledger(state) as later:
        assert claim(later, 0, 40)[1] == Spans.of(0, 40)


def test_a_failed_transaction_leaves_nothing(state):
    with open_ledger(state) as ledger:
        stream, _ = claim(ledger, 0, 10)
        commit = Commit(99, 0, Spans.of(0, 10), [(b"12345678", [5])])

        def fail():
            with ledger.transaction():
                stream.commit(commit)
                raise KeyError

        with pytest.raises(KeyError):
            fail()
        assert not stream.state().coverage.read
        assert b"12345678" not in stream.receipts.within(Span(0, 10))


def test_small_packs_of_receipts_merge_and_many_large_ones_are_all_found(state):
    with open_ledger(state) as ledger:
        stream, _ = claim(ledger, 0, DAY)
        marks = [number.to_bytes(4, "little") * 2 for number in range(1, 60_001)]
        with ledger.transaction():
            for at in range(100):
                stream.receipts.add(marks[at], [at])
            assert ledger._execute("SELECT count(*) FROM sfevents_receipts")[0][0] == 1
            for at in range(100, 60_000, 260):
                stream.receipts.add(
                    b"".join(marks[at : at + 260]), [at] * len(marks[at : at + 260])
                )
        found = stream.receipts.within(Span(0, DAY))
        assert all(mark in found for mark in marks)


def test_racing_first_starts_agree_on_one_ledger(state):
    def tag(_):
        with open_ledger(state) as ledger:
            return ledger.tag("")

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(tag, range(8)))) == 1


def other_database(path):
    path.unlink()
    sql("CREATE TABLE theirs (x)", path)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b"garbage" * 999), "corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "corrupt"),
        (lambda path: path.write_bytes(b""), "emptied"),
        (other_database, "not an sfevents ledger"),
        (lambda path: sql("PRAGMA user_version = 99", path), "newer version"),
        (lambda path: sql("UPDATE sfevents_streams SET coverage = '{'", path), "corrupt"),
    ],
)
@pytest.mark.parametrize("command", [SYNC, "status --state state.db"])
def test_a_damaged_state_gets_one_message_and_is_never_reset(command, damage, words, org, cli):
    org.add("LoginEvent", "1h")
    cli(SYNC)
    damage(Path("state.db"))
    before = Path("state.db").read_bytes()
    [line] = cli(command, code=1).output.splitlines()
    assert words in line
    assert Path("state.db").read_bytes() == before
    assert len(jsonl()) == 1


def test_damaged_receipts_are_noticed_before_they_cause_a_repeat(org, cli):
    org.add("LoginEvent", "1h")
    cli(SYNC)
    sql("UPDATE sfevents_receipts SET fingerprints = zeroblob(8)", "state.db")
    org.advance("9h")
    assert "receipts are corrupt" in cli(SYNC, code=1).stderr
    assert len(jsonl()) == 1


def test_an_empty_file_that_was_never_a_ledger_becomes_one(org, cli):
    Path("state.db").touch()
    assert json.loads(cli(f"{SYNC} --json").stdout)["complete"]


def test_a_ledger_of_format_1_opens_whole(org, connector):
    """The dump was made by the first release, after it delivered these three events."""
    dump = (Path(__file__).parent / "format-1.sql").read_text()
    with closing(sqlite3.connect("state.db")) as connection:
        connection.executescript(dump)
    for number in range(4):
        org.add("LoginEvent", f"{number + 1}h", EventIdentifier=f"event-{number}")
    org.advance("2d")
    got = []
    connector.sync("LoginEvent", sinks={"list": got.extend}, state="state.db")
    assert [event.event_identifier for event in got] == ["event-3"]


def test_receipts_outlive_retention_and_repair_respects_their_floor(org, connector, state):
    org.add("UriEventLog", "1h")
    org.add("AdminSetupEvent", "1h")
    common = {"sinks": "jsonl:out", "state": state}
    for pause in ("59d", "3d", "1d"):
        connector.sync(["UriEventLog", "AdminSetupEvent"], **common)
        org.advance(pause)
    assert connector.verify("AdminSetupEvent", since="99d", repair=True, **common).complete
    with pytest.raises(sfevents.ConfigError, match="receipts before 2026-03-22"):
        connector.verify("UriEventLog", since="99d", repair=True, **common)
    assert "not checked" in connector.verify("UriEventLog", since="99d", **common).warnings[0]
    assert len(jsonl()) == 2


def test_a_run_whose_lock_file_was_deleted_stops_delivering(org, connector):
    org.behaviour.page_size = 5
    org.add("LoginEvent", "5d", count=50, every="1h")

    def rival(batch):
        for lock in Path(".sfevents/state.db.locks").iterdir():
            lock.unlink()
        with org.connector() as other:
            other.backfill("LoginEvent", since="9d", sinks="jsonl:out")

    with pytest.raises(sfevents.StateError, match="lost its claim"):
        connector.backfill("LoginEvent", since="9d", sinks={"a": "jsonl:out", "b": rival})
    assert_exact(org, jsonl())


def test_a_worker_that_loses_its_connection_stops_delivering(org, connector, database):
    org.behaviour.page_size = 5
    org.add("LoginEvent", "5d", count=50, every="1h")
    batches = []

    def cut_off(batch):
        batches.append(batch)
        query(
            database,
            "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity "
            "WHERE application_name = 'sfevents' AND datname = current_database()",
        )

    with pytest.raises(sfevents.StateError) as raised:
        connector.sync(
            "LoginEvent", since="9d", sinks={"a": "jsonl:out", "b": cut_off}, state=database
        )
    assert (len(batches), PASSWORD in str(raised.value)) == (1, False)
    connector.sync("LoginEvent", sinks="jsonl:out", state=database)
    assert_exact(org, jsonl())
    assert hidden_files() == []


@pytest.mark.parametrize(
    "password", ["wr0ng-pw", "wr0ng@pw9", "wr0ng/pw9", "wr0ng?pw9", "wr0ng%pw9"]
)
def test_a_refused_password_is_not_shown(password, database, cli):
    output = cli("status --state", database.replace(PASSWORD, password), code=1).output
    assert "Cannot use the state" in output
    assert "wr0ng" not in output
    assert "pw9" not in output


def test_a_newer_postgresql_ledger_is_refused(database, cli):
    cli(f"status --state {database}")
    query(database, "UPDATE sfevents_ledger SET format = 99")
    assert "newer version" in cli(f"status --state {database}", code=1).stderr

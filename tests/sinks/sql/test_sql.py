"""SQLite and PostgreSQL among other users, other tools' tables and tables at fault."""

import json
import sqlite3
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import psycopg
import pytest
from support.outputs import sql, wait_until
from support.postgres import PASSWORD, query

import sfevents
from sfevents.sinks.sql import postgresql, sqlite


class Database(NamedTuple):
    spec: str
    execute: Any

    def count(self, table):
        return self.execute(f"SELECT count(*) AS n FROM {table}")[0]["n"]


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request):
    if request.param == "sqlite":
        return Database("sqlite:out.db", sql)
    url = request.getfixturevalue("database")
    return Database(url, lambda statement: query(url, statement))


@pytest.fixture
def doctor(org, cli):
    def check(spec, code=0):
        checks = json.loads(cli("doctor LoginEvent --json --sink", spec, code=code).stdout)
        [sink] = [check for check in checks["checks"] if check["name"] == "Sink"]
        return f"{sink['result']}: {sink['detail']}"

    return check


def new_role(database, *statements):
    role = f"role_{uuid.uuid4().hex}"
    query(database, f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
    for statement in statements:
        query(database, statement.format(role=role, database=database.rpartition("/")[2]))
    return database.replace("tester:", f"{role}:")


@pytest.mark.parametrize(
    "columns",
    [
        "id text PRIMARY KEY, sf_id text",
        "id text, sf_id text PRIMARY KEY",
        "id text, sf_source text",
    ],
)
def test_another_tools_table_is_left_alone(columns, db, org, connector, doctor):
    db.execute(f"CREATE TABLE loginhistory ({columns})")
    db.execute("INSERT INTO loginhistory VALUES ('a', 'b')")
    before = db.execute("SELECT * FROM loginhistory")
    org.add("LoginHistory", "1h")
    org.add("LoginEvent", "1h")
    assert "did not make: loginhistory" in doctor(db.spec)
    with pytest.raises(sfevents.RunError, match=r"(?i)loginhistory was not made by sfevents"):
        connector.sync(["LoginHistory", "LoginEvent"], sinks=db.spec)
    assert db.execute("SELECT * FROM loginhistory") == before
    assert db.count("LoginEvent") == 1


def test_an_empty_table_laid_out_for_us_is_used_with_its_types(db, org, connector):
    db.execute("CREATE TABLE LoginEvent (sf_id text UNIQUE, city numeric)")
    org.add("LoginEvent", "1h", City="007")
    connector.sync("LoginEvent", sinks=db.spec)
    [row] = db.execute("SELECT city, sf_unfit FROM LoginEvent")
    assert (row["city"], "007" in str(row["sf_unfit"])) == (None, True)


@pytest.mark.parametrize("count", [1, 20])
def test_a_check_that_every_event_breaks_is_a_failure(count, db, org, connector):
    db.execute("CREATE TABLE LoginEvent (sf_id text PRIMARY KEY CHECK (length(sf_id) = 18))")
    org.add("LoginEvent", "1h", count=count)
    with pytest.raises(sfevents.RunError, match="refuses every event") as raised:
        connector.sync("LoginEvent", sinks=db.spec)
    assert raised.value.report.dead_letters == 0
    db.execute("DROP TABLE LoginEvent")
    assert connector.sync("LoginEvent", sinks=db.spec).delivered == count


def test_a_column_that_holds_no_event_fails_without_quoting_one(database, org, connector):
    query(database, "CREATE TABLE LoginEvent (sf_id text PRIMARY KEY, city uuid)")
    org.add("LoginEvent", "1h", count=3, City="Osaka")
    with pytest.raises(sfevents.RunError, match=r"refuses every event.*column city") as raised:
        connector.sync("LoginEvent", sinks=database)
    assert "Osaka" not in str(raised.value)
    assert raised.value.report.dead_letters == 0


def test_a_missing_partition_makes_no_dead_letters(database, org, connector):
    query(
        database,
        "CREATE TABLE LoginEvent (sf_id text PRIMARY KEY) PARTITION BY HASH (sf_id);"
        "CREATE TABLE half PARTITION OF LoginEvent FOR VALUES WITH (MODULUS 2, REMAINDER 0)",
    )
    org.add("LoginEvent", "1h", count=40)
    with pytest.raises(sfevents.RunError, match="no partition") as raised:
        connector.sync("LoginEvent", sinks=database)
    assert raised.value.report.dead_letters == 0


def test_a_page_of_bad_events_is_refused_while_the_table_takes_others(db, org, connector):
    db.execute("CREATE TABLE LoginEvent (sf_id text PRIMARY KEY, city text CHECK (city <> 'bad'))")
    org.behaviour.page_size = 5
    org.add("LoginEvent", "1h", count=5, every="1s", City="good")
    org.add("LoginEvent", "2h", count=5, every="1s", City="bad")
    report = connector.sync("LoginEvent", sinks=db.spec)
    assert (report.delivered, report.dead_letters, db.count("LoginEvent")) == (5, 5, 5)


def test_a_fault_that_begins_in_mid_run_makes_no_dead_letters(
    database, org, connector, monkeypatch
):
    insert = postgresql.PostgresSink.insert

    def insert_then_break(*arguments):
        insert(*arguments)
        query(database, "ALTER TABLE LoginEvent ADD CHECK (false) NOT VALID")

    monkeypatch.setattr(postgresql.PostgresSink, "insert", insert_then_break)
    org.behaviour.page_size = 5
    org.add("LoginEvent", "1h", count=10, every="1s")
    with pytest.raises(sfevents.RunError, match="refuses every event") as raised:
        connector.sync("LoginEvent", sinks=database)
    assert (raised.value.report.delivered, raised.value.report.dead_letters) == (5, 0)


def test_an_open_reader_fails_only_the_source_that_needs_a_column(database, org, connector):
    sources = ["ApiEvent", "LoginEvent", "UriEvent"]

    def sync_new_events():
        org.advance("1h")
        for source in sources:
            org.add(source, "30m")
        with org.connector() as fresh:
            return fresh.sync(sources, sinks=database)

    sync_new_events()
    org.add_field("LoginEvent", "Novelty")
    with ThreadPoolExecutor(1) as pool, psycopg.connect(database) as analyst:
        analyst.execute(f"SELECT 1 FROM {', '.join(sources)}")
        with pytest.raises(sfevents.RunError, match=r"lock on the table loginevent.*End that"):
            pool.submit(sync_new_events).result(timeout=60)
    db = Database(database, lambda statement: query(database, statement))
    assert list(map(db.count, sources)) == [2, 1, 2]
    sync_new_events()
    assert list(map(db.count, sources)) == [3, 3, 3]


def test_a_run_that_waits_for_one_table_holds_up_no_other(database, org, connector, monkeypatch):
    query(database, "CREATE TABLE LoginEvent (sf_id text PRIMARY KEY)")
    org.add("LoginEvent", "1h")
    org.add("ApiEvent", "1h")
    monkeypatch.setattr(postgresql, "_WAIT_TO_ALTER", 60)
    waiting = "SELECT 1 FROM pg_locks WHERE NOT granted"
    with org.connector() as other, ThreadPoolExecutor(1) as pool:
        with psycopg.connect(database) as analyst:
            analyst.execute("SELECT 1 FROM LoginEvent")
            blocked = pool.submit(other.sync, "LoginEvent", sinks=database, state="other.db")
            wait_until(lambda: query(database, waiting))
            monkeypatch.setattr(postgresql, "_WAIT_TO_ALTER", 1)
            monkeypatch.setattr(postgresql, "_WAIT_TO_USE", 1)
            assert connector.sync("ApiEvent", sinks=database).delivered == 1
            with pytest.raises(sfevents.RunError, match="lock on the table loginevent"):
                connector.sync("LoginEvent", sinks=database)
        assert blocked.result().delivered == 1


def test_pgbouncers_session_is_left_as_it_was(pooled_database, org, connector, doctor):
    org.behaviour.page_size = 2
    for _ in range(2):  # psycopg would prepare a statement at its sixth use
        org.advance("1h")
        org.add("LoginEvent", "30m", count=20, every="1s")
        assert connector.sync("LoginEvent", sinks=pooled_database).delivered == 20
    assert doctor(pooled_database).startswith("ok")
    left_behind = """
        SELECT name FROM pg_prepared_statements
        UNION SELECT name FROM pg_settings
            WHERE name IN ('synchronous_commit', 'lock_timeout') AND source = 'session'
        UNION SELECT relname FROM pg_class WHERE relpersistence = 't'
        UNION SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
    """
    assert query(pooled_database, left_behind) == []


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        (["REVOKE CREATE ON SCHEMA public FROM PUBLIC"], "permission denied for schema"),
        (
            [
                "GRANT CREATE ON SCHEMA public TO {role}",
                "REVOKE TEMPORARY ON DATABASE {database} FROM PUBLIC",
            ],
            "permission denied to create temporary tables",
        ),
    ],
)
def test_doctor_fails_a_role_that_a_sync_would_fail(statements, words, database, doctor):
    assert words in doctor(new_role(database, *statements), code=1)
    assert query(database, "TABLE pg_stat_user_tables") == []


def test_doctor_names_tables_that_the_role_cannot_write_or_widen(database, org, connector, doctor):
    org.add("LoginEvent", "1h")
    org.add("ApiEvent", "1h")
    connector.sync(["LoginEvent", "ApiEvent"], sinks=database)
    assert doctor(database).startswith("ok")
    grants = ("GRANT CREATE ON SCHEMA public TO {role}", "GRANT ALL ON ApiEvent TO {role}")
    said = doctor(new_role(database, *grants))
    assert "lacks SELECT or INSERT: loginevent." in said
    assert "does not own: apievent." in said
    tables = {row["relname"] for row in query(database, "TABLE pg_stat_user_tables")}
    assert tables == {"loginevent", "apievent", "_sfevents_note"}


def test_doctor_makes_no_sqlite_file_and_changes_none(doctor):
    Path("here").mkdir()
    assert doctor("sqlite:here/new/out.db").startswith("ok")
    assert list(Path("here").iterdir()) == []
    path = Path("here/out.db")
    sql("CREATE TABLE theirs (x)", path)
    before = path.read_bytes()
    assert doctor(f"sqlite:{path}").startswith("ok")
    assert (list(Path("here").iterdir()), path.read_bytes()) == ([path], before)


def test_doctor_says_what_is_wrong_with_a_sqlite_file(doctor, monkeypatch):
    Path("notes.db").write_text("These are somebody's notes. " * 9)
    assert "not a database" in doctor("sqlite:notes.db", code=1)
    assert "Not a directory" in doctor("sqlite:notes.db/out.db", code=1)
    monkeypatch.setattr(sqlite, "_DOCTORS_WAIT", 0)
    with closing(sqlite3.connect("out.db")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert "not tested" in doctor("sqlite:out.db")

"""PostgreSQL, loaded by COPY, with a table for each source."""

import hashlib
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import psycopg
from psycopg.conninfo import conninfo_to_dict

from sfevents.errors import Error, ForbiddenError, SinkError
from sfevents.records.schema import Kind
from sfevents.records.slices import Columns
from sfevents.sinks.base import RejectedError
from sfevents.sinks.sql.sink import (
    CREATE_NOTES,
    NOT_OURS,
    NOTES,
    Rows,
    SqlSink,
    Table,
    caveat,
    named_after_sources,
    quote,
)
from sfevents.tools.postgres import connect, explain

_Cursor = psycopg.Cursor[tuple[Any, ...]]

_LONGEST_NAME = 63
_TABLE_LOCKS = int.from_bytes(b"sfev")
_WAIT_TO_ALTER = 3  # seconds; every reader of the table queues behind a waiting ALTER
_WAIT_TO_USE = 60  # this wait holds up nobody else
_KINDS: dict[str, Kind] = {
    "text": "text",
    "character varying": "text",
    "smallint": "integer",
    "integer": "integer",
    "bigint": "integer",
    "numeric": "number",
    "real": "number",
    "double precision": "number",
    "boolean": "boolean",
    "timestamp with time zone": "time",
}
_IN_OUR_SCHEMA = "relnamespace = to_regnamespace(quote_ident(current_schema))"


def _without_nul(value: Any) -> Any:
    if isinstance(value, str):
        return value.replace("\0", "\ufffd")
    if isinstance(value, dict):
        return {_without_nul(key): _without_nul(item) for key, item in value.items()}
    return [_without_nul(item) for item in value] if isinstance(value, list) else value


def _blames_a_row(error: psycopg.Error) -> bool:
    # A missing partition is reported as a broken CHECK, but one without a name.
    if isinstance(error, psycopg.errors.CheckViolation):
        return bool(error.diag.constraint_name)
    return isinstance(error, psycopg.DataError | psycopg.errors.ProgramLimitExceeded)


def _reason(error: psycopg.Error) -> str:
    """The server's words about a bad value can quote it, so the error's name stands for them."""
    if not isinstance(error, psycopg.DataError):
        return error.diag.message_primary or str(error)
    name = re.sub(r"(?<=.)(?=[A-Z])", " ", type(error).__name__).lower()
    column = re.match(r"COPY \w+, line \d+, column (\w+)", error.diag.context or "")
    return f"{name} in the column {column[1]}" if column else name


class _Table(Table):
    def __init__(self, cursor: _Cursor, name: str) -> None:
        super().__init__(name)
        self._cursor = cursor

    def columns(self) -> dict[str, str]:
        self._cursor.execute(
            "SELECT attname, format_type(atttypid, NULL) FROM pg_attribute "
            "JOIN pg_class ON pg_class.oid = attrelid "
            f"WHERE relname = %s AND {_IN_OUR_SCHEMA} AND attnum > 0 AND NOT attisdropped",
            [self.name],
        )
        return {name.lower(): column_type for name, column_type in self._cursor}

    def is_keyed_by_sf_id(self) -> bool:
        self._cursor.execute(
            "SELECT 1 FROM pg_index JOIN pg_class ON pg_class.oid = indrelid "
            "JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0] "
            f"WHERE relname = %s AND {_IN_OUR_SCHEMA} AND attname = 'sf_id' "
            "AND indisunique AND indnkeyatts = 1 AND indpred IS NULL",
            [self.name],
        )
        return bool(self._cursor.fetchall())

    def holds_rows(self) -> bool:
        return bool(self._cursor.execute(f"SELECT 1 FROM {quote(self.name)} LIMIT 1").fetchall())


class PostgresSink(SqlSink):
    types: ClassVar[Mapping[str, str]] = {
        "text": "text",
        "integer": "bigint",
        "number": "double precision",
        "boolean": "boolean",
        "time": "timestamp with time zone",
        "json": "jsonb",
    }

    def __init__(self, target: str) -> None:
        super().__init__()
        self._url = target
        self._reader: psycopg.Connection[tuple[Any, ...]] | None = None

    @cached_property
    def _connection(self) -> psycopg.Connection[tuple[Any, ...]]:
        connection = connect(self._url)
        # Behind PgBouncer each transaction may get another session, so nothing is kept in one.
        connection.prepare_threshold = None
        connection.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        return connection

    @contextmanager
    def _transaction(self, table: str, lock_wait: int) -> Iterator[_Cursor]:
        try:
            with self._connection.transaction(), self._connection.cursor() as cursor:
                cursor.execute(
                    f"SET LOCAL synchronous_commit = on; SET LOCAL lock_timeout = '{lock_wait}s'"
                )
                yield cursor
        except psycopg.errors.LockNotAvailable:
            raise _locked(table, lock_wait) from None
        except psycopg.Error as error:
            if _blames_a_row(error):
                raise RejectedError(_reason(error)) from None
            reason = explain(self._url, error)
            if "_connection" in vars(self) and not self._connection.broken:
                raise Error(
                    f"{reason}. Check the table, and that the role has CREATE on the schema and "
                    "TEMPORARY on the database."
                ) from None
            raise SinkError(f"{reason}. Check the URL, and that the server is up.") from None

    def sql_name(self, name: str) -> str:
        """Folded as PostgreSQL folds a name without quotes. It would cut a long one silently."""
        folded = name.lower().encode()
        if len(folded) <= _LONGEST_NAME:
            return folded.decode()
        stem = folded[: _LONGEST_NAME - 9].decode(errors="ignore")
        return f"{stem}_{hashlib.sha256(folded).hexdigest()[:8]}"

    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        with self._transaction(table, _WAIT_TO_ALTER) as cursor:
            found = _Table(cursor, table)
            if found.widening(wanted):
                _lock(cursor, table)
                for statement in found.widening(wanted):  # a racing run may have done some
                    cursor.execute(statement)
            return found.columns()

    def kind_held_by(self, column_type: str) -> Kind | None:
        return _KINDS.get(column_type)

    def adapt(self, columns: Columns, kinds: Mapping[str, Kind]) -> None:
        for name in columns.keys() & kinds.keys():
            if kinds[name] == "text" and "\0" in "".join(filter(None, columns[name])):
                columns[name] = [_without_nul(value) for value in columns[name]]
        if "sf_unfit" in columns:
            columns["sf_unfit"] = [_without_nul(value) for value in columns["sf_unfit"]]

    def insert(self, table: str, names: Sequence[str], rows: Rows) -> None:
        listed = ", ".join(map(quote, names))
        with self._transaction(table, _WAIT_TO_USE) as cursor:
            cursor.execute(
                "CREATE TEMPORARY TABLE sfevents_incoming ON COMMIT DROP AS "
                f"SELECT {listed} FROM {quote(table)} WITH NO DATA"
            )
            with cursor.copy("COPY sfevents_incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            cursor.execute(
                f"INSERT INTO {quote(table)} ({listed}) SELECT * FROM sfevents_incoming "
                "ON CONFLICT (sf_id) DO NOTHING"
            )

    @contextmanager
    def _reading(self, table: str = "of a source") -> Iterator[_Cursor]:
        """On a connection of its own, so that it need not wait for the writes."""
        try:
            with self._reader_lock:
                self._reader = self._reader or connect(self._url)
                self._reader.prepare_threshold = None
                with self._reader.transaction(), self._reader.cursor() as cursor:
                    cursor.execute(f"SET LOCAL lock_timeout = '{_WAIT_TO_USE}s'")
                    yield cursor
        except psycopg.errors.LockNotAvailable:
            raise _locked(table, _WAIT_TO_USE) from None
        except psycopg.Error as error:
            reason = explain(self._url, error)
            if not self._reader:
                raise SinkError(f"{reason}. Check the URL, and that the server is up.") from None
            is_forbidden = isinstance(error, psycopg.errors.InsufficientPrivilege)
            raise (ForbiddenError if is_forbidden else Error)(
                f"{reason}. Check the server, and that the role may read the table."
            ) from None

    def find_place(self) -> None:
        with self._reading() as cursor:
            [(database, schema)] = cursor.execute("SELECT current_database(), current_schema()")
            server = f"{cursor.connection.info.host}:{cursor.connection.info.port}"
        if schema is None:
            raise SinkError(
                "its role has no schema to write in. Create one, or correct the role's search_path."
            )
        names_its_server = conninfo_to_dict(self._url).keys() & {"host", "hostaddr"}
        part = f"{database}.{schema}" + ("" if names_its_server else f" at {server}")
        assert self.given
        self.given = self.given._replace(place=replace(self.given.place, part=part))

    def may_lack_its_history(self) -> bool:
        """Roles can have a schema each and, if the URL names none, a database each."""
        elsewhere = self.select(
            "SELECT 1 FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid "
            f"WHERE attname = 'sf_source' AND relkind IN ('r', 'p') AND NOT {_IN_OUR_SCHEMA} "
            "AND relpersistence != 't' LIMIT 1"
        )
        given = conninfo_to_dict(self._url)
        names_its_schema = "search_path" in str(given.get("options"))
        return "dbname" not in given or (bool(elsewhere) and not names_its_schema)

    def select(self, sql: str, *parameters: str) -> list[Any]:
        with self._reading() as cursor:
            return cursor.execute(sql.replace("?", "%s"), parameters).fetchall()

    def tables(self) -> dict[str, list[str]]:
        return dict(
            self.select(
                "SELECT relname, array_agg(attname::text) FROM pg_class "
                "JOIN pg_attribute ON pg_class.oid = attrelid "
                f"WHERE {_IN_OUR_SCHEMA} AND relkind IN ('r', 'p') AND attnum > 0 GROUP BY relname"
            )
        )

    def change_notes(self, sql: str, *parameters: str) -> None:
        with self._transaction(NOTES, _WAIT_TO_ALTER) as cursor:
            _lock(cursor, NOTES)
            if not _Table(cursor, NOTES).columns():  # the role may be unable to create tables
                cursor.execute(CREATE_NOTES)
            cursor.execute(sql.replace("?", "%s"), parameters)

    def delete(self, table: str, sql: str, *parameters: str) -> int:
        with self._transaction(table, _WAIT_TO_USE) as cursor:
            return cursor.execute(sql.replace("?", "%s"), parameters).rowcount

    def count_rows(self, table: str, ids: Sequence[str]) -> Mapping[str, int]:
        with self._reading(table) as cursor:
            if not _Table(cursor, table).columns():
                return {}
            found = f"SELECT sf_id, count(*) FROM {quote(table)} WHERE sf_id = ANY(%s) GROUP BY 1"
            return dict(cursor.execute(found, [list(ids)]))

    def check(self) -> str | None:
        trial = f"sfevents_doctor_{time.time_ns()}"
        with self._transaction(trial, _WAIT_TO_ALTER) as cursor:
            caveats = _doubts_about_tables(cursor)
            self.prepare(trial, {"sf_id": "text"})
            self.insert(trial, ["sf_id"], [("",)])
            raise psycopg.Rollback
        return caveats or None

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        if "_connection" in vars(self):
            self._connection.close()


def _locked(table: str, seconds: int) -> Error:
    return Error(
        f"another session held a lock on the table {table} for more than {seconds} s. "
        "An open transaction that has only read it is enough to keep out a new column. "
        "End that transaction (pg_stat_activity lists it), then run again."
    )


def _lock(cursor: _Cursor, table: str) -> None:
    """Each table has its own lock, so a run that waits for one holds up no other."""
    cursor.execute("SELECT pg_advisory_xact_lock(%s, hashtext(%s))", [_TABLE_LOCKS, table])


def _doubts_about_tables(cursor: _Cursor) -> str:
    """Asked of the catalogue, since trying an ALTER would lock tables that are in use."""
    cursor.execute(
        "SELECT relname, has_table_privilege(oid, 'INSERT') AND has_table_privilege(oid, 'SELECT'),"
        " pg_has_role(relowner, 'USAGE') FROM pg_class "
        f"WHERE {_IN_OUR_SCHEMA} AND relkind IN ('r', 'p') AND relname = lower(relname)"
    )
    rights = {name: (may_write, may_alter) for name, may_write, may_alter in cursor.fetchall()}
    closed, foreign, fixed = [], [], []
    for name in named_after_sources(rights):
        may_write, may_alter = rights[name]
        if not may_write:
            closed.append(name)
        elif not _Table(cursor, name).is_ours():
            foreign.append(name)
        elif not may_alter:
            fixed.append(name)
    return (
        caveat("A source would fail where the role lacks SELECT or INSERT", closed)
        + caveat(NOT_OURS, foreign)
        + caveat("The role cannot add a new column to tables that it does not own", fixed)
    ).strip()

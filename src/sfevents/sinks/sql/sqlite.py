"""A SQLite file with a table for each source."""

import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import msgspec

from sfevents.errors import SinkError
from sfevents.records.meanings import Meanings, Role
from sfevents.records.schema import Kind, Schema
from sfevents.records.slices import Columns
from sfevents.sinks.base import RejectedError
from sfevents.sinks.rehearsal import scratch_folder
from sfevents.sinks.sql.sink import (
    CREATE_NOTES,
    NOT_OURS,
    Rows,
    SqlSink,
    Table,
    caveat,
    named_after_sources,
    quote,
)
from sfevents.tools import disk
from sfevents.tools.retry import PassingError, with_retries

_IDS = (Role.USER_ID, Role.CREATOR_ID, Role.APP_ID)
_NAMES = (Role.USER_NAME, Role.ADDED_NAME, Role.APP)
# What `timeline` searches by.
_INDEXED = (Role.LOGIN, Role.SESSION, Role.ADDRESS, Role.IDENTIFIER, Role.RELATED, *_IDS, *_NAMES)
SHORT_ID = 15
_REFUSALS = {sqlite3.SQLITE_CONSTRAINT_CHECK, sqlite3.SQLITE_TOOBIG}
_DOCTORS_WAIT = 5
# SQLite goes by these parts of a declared type, in this order.
_KINDS: dict[Kind, tuple[str, ...]] = {
    "integer": ("INT",),
    "text": ("CHAR", "CLOB", "TEXT"),
    "number": ("REAL", "FLOA", "DOUB", "NUMERIC", "DECIMAL"),
}


def lookup_term(column: str, role: Role) -> str:
    """The expression that is indexed. Ids have two lengths, and names any letter case."""
    if role in (*_IDS, Role.ADMIN_ID):
        return f"substr({quote(column)}, 1, {SHORT_ID})"
    return quote(column) + (" COLLATE NOCASE" if role in (*_NAMES, Role.ADMIN_NAME) else "")


def table_columns(connection: sqlite3.Connection, table: str) -> dict[str, str]:
    return dict(connection.execute("SELECT name, type FROM pragma_table_info(?)", [table]))


class _Table(Table):
    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        super().__init__(name)
        self._connection = connection

    def columns(self) -> dict[str, str]:
        declared = table_columns(self._connection, self.name)
        return {name.lower(): column_type.upper() for name, column_type in declared.items()}

    def is_keyed_by_sf_id(self) -> bool:
        keys = self._connection.execute(
            "SELECT lower(group_concat(part.name)) "
            "FROM pragma_index_list(?) AS list, pragma_index_info(list.name) AS part "
            'WHERE list."unique" AND NOT list.partial GROUP BY list.name',
            [self.name],
        )
        return ("sf_id",) in keys.fetchall()

    def holds_rows(self) -> bool:
        found = self._connection.execute(f"SELECT 1 FROM {quote(self.name)} LIMIT 1")
        return bool(found.fetchall())


class SqliteSink(SqlSink):
    types: ClassVar[Mapping[str, str]] = {
        "text": "TEXT",
        "integer": "INTEGER",
        "number": "REAL",
        "boolean": "INTEGER",
        "time": "TEXT",
        "json": "TEXT",
    }

    def __init__(self, target: str) -> None:
        super().__init__()
        self._path = Path(target)
        self._reader: sqlite3.Connection | None = None

    @cached_property
    def _connection(self) -> sqlite3.Connection:
        if not self._path.exists():
            disk.create(self._path, "ab").close()
            disk.sync_folder(self._path.parent)
        connection = sqlite3.connect(self._path, timeout=120, isolation_level=None)
        try:
            _use_wal(connection)  # so that readers and the sink never block each other
            connection.executescript(
                "PRAGMA synchronous = FULL; PRAGMA cache_size = -65536;"
                "PRAGMA wal_autocheckpoint = 16384"
            )
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connection as connection:
                connection.execute("BEGIN IMMEDIATE")
                yield connection
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) in _REFUSALS:
                raise RejectedError(str(error)) from None
            if isinstance(error, sqlite3.IntegrityError):
                raise  # about one table, so other sources may still fit
            raise self._failure(error) from None

    def _failure(self, error: sqlite3.Error) -> SinkError:
        if disk.lacks_locks(self._path.parent):
            return SinkError(
                f"the folder of {self._path} has no working file locks, which SQLite needs. Put "
                "the file on a local disk, or use the postgresql sink."
            )
        return SinkError(
            f"{error}. Check {self._path} and the space on its disk, and that the temporary folder "
            "(TMPDIR) can be written."
        )

    def sql_name(self, name: str) -> str:
        return name

    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        with self._transaction() as connection:
            found = _Table(connection, table)
            for statement in found.widening(wanted):
                connection.execute(statement)
            return found.columns()

    def kind_held_by(self, column_type: str) -> Kind | None:
        for kind, parts in _KINDS.items():
            if any(part in column_type for part in parts):
                return kind
        return None

    def adapt(self, columns: Columns, kinds: Mapping[str, Kind]) -> None:
        for name in columns:
            if kinds.get(name) == "time":  # all of one width, so that text order is time order
                columns[name] = [
                    f"{text[:-1]}.000000Z" if text and len(text) == 20 else text
                    for text in msgspec.to_builtins(columns[name])
                ]

    def insert(self, table: str, names: Sequence[str], rows: Rows) -> None:
        with self._transaction() as connection:
            connection.executemany(
                f"INSERT INTO {quote(table)} ({', '.join(map(quote, names))}) "
                f"VALUES ({', '.join('?' * len(names))}) ON CONFLICT (sf_id) DO NOTHING",
                rows,
            )

    def select(self, sql: str, *parameters: str) -> list[Any]:
        if not (self._reader or self._path.exists()):
            return []
        try:
            with self._reader_lock:
                if not self._reader:
                    self._reader = sqlite3.connect(self._path, timeout=120, check_same_thread=False)
                return self._reader.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def tables(self) -> dict[str, list[str]]:
        tables: dict[str, list[str]] = {}
        for table, column in self.select(
            "SELECT list.name, part.name FROM sqlite_master AS list, pragma_table_info(list.name) "
            "AS part WHERE list.type = 'table' AND list.rootpage"  # a virtual one has no page
        ):
            tables.setdefault(table, []).append(column)
        return tables

    def count_rows(self, table: str, ids: Sequence[str]) -> Mapping[str, int]:
        if not self.select("SELECT 1 FROM pragma_table_info(?)", table):
            return {}
        return dict(
            self.select(
                f"SELECT sf_id, count(*) FROM {quote(table)} "
                "WHERE sf_id IN (SELECT value FROM json_each(?)) GROUP BY sf_id",
                msgspec.json.encode(ids).decode(),
            )
        )

    def change_notes(self, sql: str, *parameters: str) -> None:
        with self._transaction() as connection:
            connection.execute(CREATE_NOTES)
            connection.execute(sql, parameters)

    def delete(self, table: str, sql: str, *parameters: str) -> int:
        with self._transaction() as connection:
            return connection.execute(sql, parameters).rowcount

    def check(self) -> str | None:
        try:
            if self._path.exists():
                return _rehearse(self._path)
            with scratch_folder(self._path.parent) as folder:
                return _rehearse(folder / self._path.name)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return "Another program has locked the file, so writing to it was not tested."
            raise self._failure(error) from None

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        if "_connection" not in vars(self):
            return
        # Building an index at the end of a first load is far cheaper than keeping it up meanwhile.
        with closing(self._connection):
            for table, schema in {
                each.table: schema for schema, each in self.targets.items()
            }.items():
                self._index(table, schema)

    def _index(self, table: str, schema: Schema) -> None:
        meanings = Meanings(schema.source, table_columns(self._connection, table), schema.cursor)
        for role in _INDEXED:
            # One user or address can have a million events, of which the newest are wanted.
            is_ordered = role in (Role.USER_NAME, Role.ADDRESS) and meanings.times
            order = f", {meanings.times[0]}" if is_ordered else ""
            for column in meanings.fields(role):
                self.note_progress()
                with self._transaction() as connection:
                    connection.execute(
                        f"CREATE INDEX IF NOT EXISTS {quote(f'{table}_by_{column}')} "
                        f"ON {quote(table)} ({lookup_term(column, role)}{order}) "
                        f"WHERE {quote(column)} IS NOT NULL"
                    )


def _rehearse(path: Path) -> str | None:
    """It commits nothing, and does not switch the file to WAL, which would last."""
    with closing(sqlite3.connect(path, timeout=_DOCTORS_WAIT, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        trial = _Table(connection, f"sfevents_doctor_{time.time_ns()}")
        for statement in trial.widening({"sf_id": "TEXT"}):
            connection.execute(statement)
        connection.execute(f"INSERT INTO {trial.name} VALUES ('') ON CONFLICT (sf_id) DO NOTHING")
        listed = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = named_after_sources(name for (name,) in listed)
        foreign = [name for name in tables if not _Table(connection, name).is_ours()]
    return caveat(NOT_OURS, foreign).strip() or None


def _use_wal(connection: sqlite3.Connection) -> None:
    def switch() -> None:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:  # this pragma does not wait for a racing run
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise PassingError(str(error)) from None
            raise

    with_retries(switch)

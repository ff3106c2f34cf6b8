"""A SQLite file with a table for each source."""

import sqlite3
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, ClassVar

import msgspec

from sfevents.records.meanings import Meanings, Role
from sfevents.records.page import Page
from sfevents.records.schema import Kind, Schema
from sfevents.records.slices import Columns
from sfevents.sinks.base import DirectParcel, Parcel, Sealed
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
from sfevents.sinks.sql.sqlite_writer import Insertion, Writer, explain

_IDS = (Role.USER_ID, Role.CREATOR_ID, Role.APP_ID)
_NAMES = (Role.USER_NAME, Role.ADDED_NAME, Role.APP)
# What `timeline` searches by.
_INDEXED = (Role.LOGIN, Role.SESSION, Role.ADDRESS, Role.IDENTIFIER, Role.RELATED, *_IDS, *_NAMES)
SHORT_ID = 15
_LARGEST_PARCEL = 48 * 2**20  # in bytes of JSON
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


class _SqliteParcel(DirectParcel):
    """Pages share a transaction, since each commit rewrites much of the index of `sf_id`."""

    def __init__(self, sink: "SqliteSink", writer: Writer) -> None:
        super().__init__(sink)
        self._writer = writer
        self._insertion = Insertion()
        self._size = 0

    @property
    def has_room(self) -> bool:
        return self._size < _LARGEST_PARCEL and not self._insertion.was_committed

    def write(self, page: Page) -> None:
        self._writer.turn_to(self._insertion)
        super().write(page)
        self._size += page.size

    def seal(self) -> Sealed:
        self._writer.commit()
        if self._insertion.failure:
            raise self._insertion.failure
        return super().seal()

    def abandon(self) -> None:
        """Its rows are sound, and the key will keep them from being stored twice."""
        self._writer.commit()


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
        self._writer = Writer(self._path)

    def open_parcel(self, tag: str) -> Parcel:
        return _SqliteParcel(self, self._writer)

    def rest(self) -> None:
        self._writer.commit()  # so that the file is never locked while the run waits for the org

    def sql_name(self, name: str) -> str:
        return name

    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        with self._writer.transaction() as connection:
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
        statement = (
            f"INSERT INTO {quote(table)} ({', '.join(map(quote, names))}) "
            f"VALUES ({', '.join('?' * len(names))}) ON CONFLICT (sf_id) DO NOTHING"
        )
        self._writer.add(table, statement, rows)

    def select(self, sql: str, *parameters: str) -> list[Any]:
        if not (self._reader or self._path.exists()):
            return []
        try:
            with self._reader_lock:
                if not self._reader:
                    self._reader = sqlite3.connect(self._path, timeout=120, check_same_thread=False)
                return self._reader.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise explain(error, self._path) from None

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
        with self._writer.transaction() as connection:
            connection.execute(CREATE_NOTES)
            connection.execute(sql, parameters)

    def delete(self, table: str, sql: str, *parameters: str) -> int:
        with self._writer.transaction() as connection:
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
            raise explain(error, self._path) from None

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        if not self._writer.is_open:
            return
        # Building an index at the end of a first load is far cheaper than keeping it up meanwhile.
        with closing(self._writer.connection):
            self._writer.commit()
            schemas = {target.table: schema for schema, target in self.targets.items()}
            for table, schema in schemas.items():
                self._index(table, schema)

    def _index(self, table: str, schema: Schema) -> None:
        columns = table_columns(self._writer.connection, table)
        meanings = Meanings(schema.source, columns, schema.cursor)
        for role in _INDEXED:
            # One user or address can have a million events, of which the newest are wanted.
            is_ordered = role in (Role.USER_NAME, Role.ADDRESS) and meanings.times
            order = f", {meanings.times[0]}" if is_ordered else ""
            for column in meanings.fields(role):
                self.note_progress()
                self._writer.build_index(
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

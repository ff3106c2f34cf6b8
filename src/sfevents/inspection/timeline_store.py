"""Reads a sqlite sink's file for `timeline`, and leaves it as it was."""

import json
import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sfevents.errors import ConfigError, SinkError
from sfevents.sinks.sql import quote
from sfevents.sinks.sqlite import LOOKUP_COLUMNS, lookup_term, table_columns, time_column
from sfevents.times import format_time

Row = dict[str, Any]


def value_of(event: Row, role: str) -> Any:
    return next(filter(None, map(event.get, LOOKUP_COLUMNS[role])), None)


@dataclass
class Match:
    """The events with one of `values` in a column of this role, in one table or in any."""

    role: str
    values: Collection[str]
    table: str | None = None

    def condition(self, column: str) -> str:
        # Without the first part, SQLite would not use the index of an expression.
        term = lookup_term(column, self.role)
        return f"{quote(column)} IS NOT NULL AND {term} IN (SELECT value FROM json_each(?))"


class Period(NamedTuple):
    """In seconds since the epoch. None leaves that end open."""

    since: int | None = None
    until: int | None = None


ALL_TIME = Period()


class _Search(NamedTuple):
    table: str
    time: str
    clause: str
    parameters: list[str]


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        tables = {name: table_columns(connection, name) for (name,) in names}
        self._tables = {
            name: ({column.lower() for column in columns}, time)
            for name, columns in tables.items()
            if "sf_id" in columns and (time := time_column(columns))
        }

    def has(self, matches: Iterable[Match]) -> bool:
        return any(
            self._select("1", search, "LIMIT 1").fetchall() for search in self._searches(matches)
        )

    def newest(self, matches: Iterable[Match], period: Period, limit: int) -> list[tuple[str, Row]]:
        """The newest `limit` events, each after its time. Only those rows are loaded."""
        found: set[tuple[str, str, int]] = set()
        for search in self._searches(matches, period):
            rows = self._select(f"{search.time}, rowid", search, f"ORDER BY 1 DESC LIMIT {limit}")
            found.update((time or "", search.table, rowid) for time, rowid in rows)
        return [(time, self._load(table, rowid)) for time, table, rowid in sorted(found)[-limit:]]

    def values(self, role: str, matches: Iterable[Match]) -> set[str]:
        """What the matching events hold in that role, at any time."""
        return {
            value
            for search in self._searches(matches)
            for column in self._columns(search.table, role)
            for (value,) in self._select(f"DISTINCT {quote(column)}", search)
            if value
        }

    def latest_values(self, role: str, match: Match) -> set[str]:
        """Like `values`, but from each table's newest match alone, so it takes no time."""
        return {
            value
            for search in self._searches([match])
            for column in self._columns(search.table, role)
            for (value,) in self._select(
                quote(column), search, f"ORDER BY {search.time} DESC LIMIT 1"
            )
            if value
        }

    def every_value(self, role: str) -> set[str]:
        return {
            value
            for table in self._tables
            for column in map(quote, self._columns(table, role))
            for (value,) in self._connection.execute(
                f"SELECT DISTINCT {column} FROM {quote(table)} WHERE {column} IS NOT NULL"
            )
        }

    def query(
        self, sql: str, table: str, fields: Sequence[str], matches: Iterable[Match], period: Period
    ) -> list[Any]:
        """Runs `sql` over `events`: the table's matches, each once. A missing field is null."""
        searches = [search for search in self._searches(matches, period) if search.table == table]
        if not searches:
            return []
        present = self._tables[table][0]
        listed = (name if name.lower() in present else f"NULL AS {name}" for name in fields)
        rowids = " UNION ALL ".join(f"SELECT rowid {search.clause}" for search in searches)
        return self._connection.execute(
            f"WITH events AS (SELECT {', '.join(listed)} FROM {quote(table)} "
            f"WHERE rowid IN ({rowids})) {sql}",
            [parameter for search in searches for parameter in search.parameters],
        ).fetchall()

    def _columns(self, table: str, role: str) -> list[str]:
        return [name for name in LOOKUP_COLUMNS[role] if name.lower() in self._tables[table][0]]

    def _searches(self, matches: Iterable[Match], period: Period = ALL_TIME) -> Iterator[_Search]:
        # Without its Z, a time sorts before every stored time of the same second.
        bounds = {
            comparison: format_time(second).removesuffix("Z")
            for comparison, second in ((">=", period.since), ("<", period.until))
            if second is not None
        }
        for match in matches:
            parameters = [json.dumps(sorted(match.values)), *bounds.values()]
            for table, (_, time) in self._tables.items():
                if not match.values or match.table not in (None, table):
                    continue
                within = "".join(f" AND {quote(time)} {comparison} ?" for comparison in bounds)
                for column in self._columns(table, match.role):
                    clause = f"FROM {quote(table)} WHERE {match.condition(column)}{within}"
                    yield _Search(table, quote(time), clause, parameters)

    def _select(self, what: str, search: _Search, rest: str = "") -> sqlite3.Cursor:
        return self._connection.execute(f"SELECT {what} {search.clause} {rest}", search.parameters)

    def _load(self, table: str, rowid: int) -> Row:
        cursor = self._connection.execute(f"SELECT * FROM {quote(table)} WHERE rowid = ?", [rowid])
        pairs = zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True)
        return {name: value for name, value in pairs if value is not None}


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    if not path.is_file():
        raise ConfigError(f"{path} does not exist. Sync to that sqlite sink first.")
    path = path.resolve()  # SQLite keeps the -wal file beside the target of a link
    wal = Path(f"{path}-wal")
    remedy = "Is it the sqlite sink's file?"
    if wal.exists() and wal.stat().st_size:
        access = "mode=ro"  # the newest events are in that file, which must stay as it is
        remedy += f" If so, copy it and {wal.name} to a folder that you can write to."
    elif _is_writable(path) and _is_writable(path.parent):
        access = "mode=rw"  # a read-only connection would leave its -wal and -shm files behind
    else:
        access = "immutable=1"  # needs no such files, but takes no lock
    modified = path.stat().st_mtime_ns
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?{access}", uri=True)) as connection:
            connection.execute("PRAGMA query_only = ON")
            connection.execute("BEGIN")  # so that the story and its summary see the same events
            yield Store(connection)
    except sqlite3.Error as error:
        raise SinkError(f"Cannot read {path} ({error}). {remedy}") from None
    if access == "immutable=1" and path.stat().st_mtime_ns != modified:
        raise SinkError(f"{path} changed while it was being read. Run the command again.")


def _is_writable(path: Path) -> bool:
    """Root may write anywhere, but should respect a copy that was made read-only."""
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)

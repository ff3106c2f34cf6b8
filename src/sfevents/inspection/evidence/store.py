"""Reads a sqlite sink's file for `timeline` and `review`, and leaves it as it was."""

import json
import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sfevents.errors import ConfigError, SinkError
from sfevents.inspection.evidence.queries import is_a_count, object_in
from sfevents.recognition.notes import ON_RULES, org_note_in, rules_note_in
from sfevents.records.meanings import Meanings, Role, inner_value, is_log_file
from sfevents.shaping.hiding import Hidden
from sfevents.sinks.holdings import second_of
from sfevents.sinks.sql.sink import NOTES, quote
from sfevents.sinks.sql.sqlite import lookup_term, table_columns
from sfevents.tools.spans import Spans
from sfevents.tools.times import When, format_time, parse_time

Row = dict[str, Any]


def readable(event: Row) -> Row:
    """With the values inside a log file's second pairs of quotes."""
    if not is_log_file(event["sf_source"]):
        return event
    inner = {name: inner_value(v) if isinstance(v, str) else v for name, v in event.items()}
    return {name: value for name, value in inner.items() if value != ""}


def values_of(event: Row, role: Role) -> list[Any]:
    """Best first."""
    fields = _fields_of(event["sf_source"], tuple(event), role)
    return [value for value in map(readable(event).get, fields) if value is not None]


def value_of(event: Row, role: Role) -> Any:
    return next(filter(None, values_of(event, role)), None)


@lru_cache(maxsize=4096)
def _fields_of(source: str, fields: tuple[str, ...], role: Role) -> list[str]:
    return Meanings(source, fields).fields(role)


@dataclass
class Match:
    """The events with one of `values` in a column of this role, in one table or in any."""

    role: Role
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


def period_at(now: int, since: When | None, until: When | None) -> Period:
    start = None if since is None else parse_time(since, "--since").at(now)
    stop = None if until is None else parse_time(until, "--until").at(now)
    if start is not None and stop is not None and start >= stop:
        raise ConfigError("--since must be before --until. Swap them, or make --until later.")
    return Period(start, stop)


def stored_time(second: int) -> str:
    """Without its Z, a time sorts before every stored time of the same second."""
    return format_time(second).removesuffix("Z")


def _bounds(period: Period) -> dict[str, str]:
    ends = {">=": period.since, "<": period.until}
    return {sign: stored_time(second) for sign, second in ends.items() if second is not None}


class _Search(NamedTuple):
    table: str
    time: str
    clause: str
    parameters: list[str]


class Table(NamedTuple):
    columns: dict[str, str]
    """Each with its type."""
    meanings: Meanings


def _declared_cursors(connection: sqlite3.Connection) -> dict[str, str]:
    """Only the sink's notes say which column is such a source's time."""
    notes = connection.execute(f"SELECT value FROM {NOTES}")
    return {
        source: progress.definition.cursor
        for (content,) in notes
        for source, progress in org_note_in(str(content).encode()).items()
        if progress.definition
    }


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        for function in (is_a_count, object_in):
            connection.create_function(function.__name__, 1, function, deterministic=True)
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        tables = {name: table_columns(connection, name) for (name,) in names}
        cursors = _declared_cursors(connection) if NOTES in tables else {}
        self.tables = {
            name: Table(columns, meanings)
            for name, columns in tables.items()
            if "sf_id" in columns
            and (meanings := Meanings(name, columns, cursors.get(name.lower(), ""))).times
        }
        self._has_notes = NOTES in tables
        self._extents: dict[str, Spans] = {}

    def hidden(self) -> set[Hidden]:
        """The privacy rules in its own note."""
        sql = f"SELECT value FROM {NOTES} WHERE name = ?"
        notes = self.connection.execute(sql, [ON_RULES]) if self._has_notes else ()
        hidings = (h for (text,) in notes for h in rules_note_in(str(text).encode()).values())
        return {rule for hiding in hidings for rule in hiding.rules}

    def noted_at(self) -> int:
        """When a run last wrote its note, or 0."""
        notes = self.connection.execute(f"SELECT value FROM {NOTES}") if self._has_notes else ()
        marks = (each for (text,) in notes for each in org_note_in(str(text).encode()).values())
        return max((progress.written_at for progress in marks), default=0)

    def size(self) -> int:
        """About how many events it has, which takes no time."""
        return sum(self._one(f"SELECT max(rowid) FROM {quote(t)}") or 0 for t in self.tables)

    def orgs(self) -> list[str]:
        """Those of each table's first and last row. Other orgs show in the ledger or the events."""
        ends = (f"SELECT sf_org FROM {quote(t)} ORDER BY rowid {{}} LIMIT 1" for t in self.tables)
        return sorted({self._one(sql.format(way)) for sql in ends for way in ("", "DESC")} - {None})

    def extent(self, table: str) -> Spans:
        """From its oldest event to its newest."""
        if table not in self._extents and table in self.tables:
            time = quote(self.tables[table].meanings.times[0])
            # Asked apart, each is one step in the index.
            ends = (
                self._one(f"SELECT {end}({time}) FROM {quote(table)}") for end in ("min", "max")
            )
            first, last = map(second_of, ends)
            self._extents[table] = Spans.of(first, last + 1) if first and last else Spans()
        return self._extents.get(table, Spans())

    def _one(self, sql: str) -> Any:
        return next((value for (value,) in self.connection.execute(sql)), None)

    def first_times(self, match: Match, role: Role) -> dict[str, str]:
        """When the matching events first had each value in that role."""
        first: dict[str, str] = {}
        for search in self._searches([match]):
            for column in map(quote, self._columns(search.table, role)[:1]):
                for value, time in self._select(
                    f"{column}, min({search.time})", search, "GROUP BY 1"
                ):
                    if value and time:
                        first[value] = min(time, first.get(value, time))
        return first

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

    def values(self, role: Role, matches: Iterable[Match], period: Period = ALL_TIME) -> set[str]:
        """What the matching events hold in that role."""
        return {
            value
            for search in self._searches(matches, period)
            for column in self._columns(search.table, role)
            for (value,) in self._select(f"DISTINCT {quote(column)}", search)
            if value
        }

    def latest_values(self, role: Role, match: Match) -> set[str]:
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

    def every_value(self, role: Role) -> set[str]:
        return {
            value
            for table in self.tables
            for column in map(quote, self._columns(table, role))
            for (value,) in self.connection.execute(
                f"SELECT DISTINCT {column} FROM {quote(table)} WHERE {column} IS NOT NULL"
            )
        }

    def field(self, table: str, *choices: str | Role) -> str:
        """SQL for the first of these that a row has. A name matches as in `meanings`."""
        meanings = self.tables[table].meanings
        names = [
            name
            for choice in choices
            for name in (
                meanings.fields(choice) if isinstance(choice, Role) else meanings.named(choice)
            )
        ]
        terms = [
            f"nullif(trim({quote(n)}, '\"'), '')" if self._is_quoted(table, n) else quote(n)
            for n in names
        ]
        return f"coalesce({', '.join(terms)})" if terms[1:] else terms[0] if terms else "NULL"

    def _is_quoted(self, table: str, column: str) -> bool:
        return is_log_file(table) and self.tables[table].columns[column] == "TEXT"

    def matching(
        self, table: str, matches: Iterable[Match] | None, period: Period
    ) -> tuple[str, list[str]]:
        """A condition on the table's rows, and its parameters. With no `matches`, on their time."""
        if matches is None:
            time, bounds = quote(self.tables[table].meanings.times[0]), _bounds(period)
            return " AND ".join(["1", *(f"{time} {sign} ?" for sign in bounds)]), [*bounds.values()]
        searches = [search for search in self._searches(matches, period) if search.table == table]
        rowids = " UNION ALL ".join(f"SELECT rowid {search.clause}" for search in searches)
        return f"rowid IN ({rowids})", [each for search in searches for each in search.parameters]

    def _columns(self, table: str, role: Role) -> list[str]:
        return self.tables[table].meanings.fields(role)

    def _searches(self, matches: Iterable[Match], period: Period = ALL_TIME) -> Iterator[_Search]:
        bounds = _bounds(period)
        for match in matches:
            for table, (_, meanings) in self.tables.items():
                time, values = meanings.times[0], sorted(match.values)
                if is_log_file(table):
                    values += [f'"{value}"' for value in values]
                parameters = [json.dumps(values), *bounds.values()]
                if not match.values or match.table not in (None, table):
                    continue
                within = "".join(f" AND {quote(time)} {comparison} ?" for comparison in bounds)
                for column in self._columns(table, match.role):
                    clause = f"FROM {quote(table)} WHERE {match.condition(column)}{within}"
                    yield _Search(table, quote(time), clause, parameters)

    def _select(self, what: str, search: _Search, rest: str = "") -> sqlite3.Cursor:
        return self.connection.execute(f"SELECT {what} {search.clause} {rest}", search.parameters)

    def _load(self, table: str, rowid: int) -> Row:
        cursor = self.connection.execute(f"SELECT * FROM {quote(table)} WHERE rowid = ?", [rowid])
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

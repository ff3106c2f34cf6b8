"""What the SQL sinks share: a table for each source, keyed by `sf_id`, that gains columns."""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import msgspec

from sfevents.errors import Error
from sfevents.records.batch import Refusals
from sfevents.records.catalogue import CATALOGUE, LOG_FILE, Entry
from sfevents.records.page import Page
from sfevents.records.positions import pick
from sfevents.records.schema import Kind, Schema
from sfevents.records.slices import Columns
from sfevents.sinks.base import DirectDestination, RejectedError, isolate
from sfevents.sinks.column_types import fit_columns
from sfevents.sinks.contents import Contents
from sfevents.sinks.holdings import Holdings, second_of, time_field
from sfevents.tools.disk import Rename
from sfevents.tools.spans import Span
from sfevents.tools.times import to_datetime

Rows = Iterable[tuple[Any, ...]]

_REMOVED_AT_ONCE = 20_000

NOTES = "_sfevents_note"
CREATE_NOTES = f"CREATE TABLE IF NOT EXISTS {NOTES} (name text PRIMARY KEY, value text NOT NULL)"
NOT_OURS = "A source would fail on each of these tables, which sfevents did not make"


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Table(ABC):
    """A table, which may not exist, as one open transaction sees it."""

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def columns(self) -> dict[str, str]:
        """Each column's type, by its name in lower case."""

    @abstractmethod
    def is_keyed_by_sf_id(self) -> bool: ...

    @abstractmethod
    def holds_rows(self) -> bool: ...

    def is_ours(self) -> bool:
        """One that we made, or that a user has laid out for us and that is still empty."""
        return self.is_keyed_by_sf_id() and ("sf_source" in self.columns() or not self.holds_rows())

    def widening(self, wanted: Mapping[str, str]) -> list[str]:
        """The statements that give it all the wanted columns."""
        name, present = quote(self.name), self.columns()
        missing = [f"{quote(new)} {to}" for new, to in wanted.items() if new.lower() not in present]
        if not present:
            return [f"CREATE TABLE {name} ({', '.join(missing)}, PRIMARY KEY (sf_id))"]
        if missing and not self.is_ours():
            raise Error(
                f"the table {self.name} was not made by sfevents, so it was left as it is. Rename "
                "it, or give this sink a database or schema of its own."
            )
        return [f"ALTER TABLE {name} ADD COLUMN {column}" for column in missing]


@dataclass
class _Target:
    """Where one schema's events go in this run."""

    table: str
    kinds: dict[str, Kind]
    """As the events have them, by the database's names."""
    first_kinds: dict[str, Kind]
    accepted: Columns | None = None
    """The last row that the table took."""


class _TableContents(Contents):
    def __init__(self, sink: "SqlSink", table: str) -> None:
        super().__init__()
        self._sink = sink
        self._table = table

    def count(self, page: Page, within: Span | None = None) -> list[int | None]:
        counts = self._sink.count_rows(self._table, page.ids)
        if counts and within:
            sql = f"SELECT sf_id FROM {quote(self._table)} WHERE sf_time >= ? AND sf_time < ?"
            timely = self._sink.select(sql, *map(_as_stored, within))
            counts = {sf_id: counts[sf_id] for (sf_id,) in timely if sf_id in counts}
        return [counts.get(sf_id, 0) for sf_id in page.ids]


def _as_stored(second: int) -> str:
    return f"{to_datetime(second):%Y-%m-%dT%H:%M:%S}.000000Z"


class _TableHoldings(Holdings):
    def __init__(self, sink: "SqlSink") -> None:
        self._sink = sink

    def sources(self, org: str, noted: Collection[str]) -> list[str]:
        sources: list[str] = []
        noted_in = {self._sink.table_for(source).lower(): source for source in noted}
        for table, columns in self._sink.tables().items():
            if table.lower() in noted_in:  # so a lock on it holds up no other source
                sources.append(noted_in[table.lower()])
            elif {"sf_org", "sf_source"} <= set(columns) and re.fullmatch(r"\w+", table):
                sql = f"SELECT sf_source FROM {quote(table)} WHERE sf_org = ? LIMIT 1"
                named = (str(source) for (source,) in self._sink.select(sql, org))
                sources += (s for s in named if self._sink.table_for(s).lower() == table.lower())
        return sources

    def newest(self, org: str, entry: Entry, within: Span) -> int | None:
        tables = {name.lower(): columns for name, columns in self._sink.tables().items()}
        table = self._sink.table_for(entry.name)
        if not (column := time_field(entry, dict.fromkeys(tables[table.lower()]))):
            return None
        time, stop = quote(column), _as_stored(within.stop)
        sql = f"SELECT max({time}) FROM {quote(table)} WHERE sf_org = ? AND {time} < ?"
        [(newest,)] = self._sink.select(sql, org, stop)
        return second_of(newest)

    def read_note(self, name: str) -> bytes | None:
        if NOTES not in self._sink.tables():
            return None
        rows = self._sink.select(f"SELECT value FROM {NOTES} WHERE name = ?", name)
        return str(rows[0][0]).encode() if rows else None

    def write_note(self, name: str, content: bytes, tag: str) -> None:
        self._sink.change_notes(
            f"INSERT INTO {NOTES} VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            *(name, content.decode()),
        )


class SqlSink(DirectDestination):
    carries_json = False
    types: ClassVar[Mapping[str, str]]
    """The column type for each kind of field, and for `json`."""

    def __init__(self) -> None:
        super().__init__()
        self.holdings = _TableHoldings(self)
        self._reader_lock = threading.Lock()  # the sink's thread and the caller's both read
        self.targets: dict[Schema, _Target] = {}
        self._unusable: dict[Schema, Error] = {}

    @abstractmethod
    def sql_name(self, name: str) -> str:
        """A table's or a column's name in this database."""

    @abstractmethod
    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        """Run the table's `widening` while no other process can, and return its `columns`."""

    @abstractmethod
    def kind_held_by(self, column_type: str) -> Kind | None:
        """None for a type that a user chose, whose values are left to the database to judge."""

    @abstractmethod
    def adapt(self, columns: Columns, kinds: Mapping[str, Kind]) -> None:
        """Change values that the database cannot take as they are."""

    @abstractmethod
    def insert(self, table: str, names: Sequence[str], rows: Rows) -> None:
        """Store the rows whose `sf_id` is new. RejectedError, with no value in it, blames one."""

    @abstractmethod
    def count_rows(self, table: str, ids: Sequence[str]) -> Mapping[str, int]:
        """By `sf_id`, for those that it has. It only reads, on a connection of its own."""

    @abstractmethod
    def tables(self) -> dict[str, list[str]]:
        """Each with its columns. Like `select`, it reads on the connection of `count_rows`."""

    @abstractmethod
    def select(self, sql: str, *parameters: str) -> list[Any]:
        """With `?` for each parameter."""

    @abstractmethod
    def change_notes(self, sql: str, *parameters: str) -> None:
        """Make the table of notes if there is none, and commit the statement."""

    @abstractmethod
    def delete(self, table: str, sql: str, *parameters: str) -> int:
        """Commit the statement, and return how many rows it removed."""

    def older_rows(self, org: str, entry: Entry, before: int, *, remove: bool = False) -> int:
        """How many of that org's and source's rows lie before then."""
        table = self.table_for(entry.name)
        columns = {name.lower(): each for name, each in self.tables().items()}.get(
            table.lower(), []
        )
        time = time_field(entry, dict.fromkeys(columns))
        if not (time and {"sf_id", "sf_org", "sf_source"} <= set(columns)):
            return 0
        older = f"FROM {quote(table)} WHERE sf_org = ? AND sf_source = ? AND {quote(time)} < ?"
        values = (org, entry.name, _as_stored(before))
        if not remove:
            return int(self.select(f"SELECT count(*) {older}", *values)[0][0])
        # In parts, so that a sync never waits long.
        part = f"SELECT sf_id {older} LIMIT {_REMOVED_AT_ONCE}"
        sql = f"DELETE FROM {quote(table)} WHERE sf_id IN ({part})"
        return sum(iter(partial(self.delete, table, sql, *values), 0))

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents:
        return _TableContents(self, self.table_for(source))

    def table_for(self, source: str) -> str:
        return self.sql_name(source.replace(".", "_"))

    def store(self, page: Page) -> Refusals:
        if page.former_ids and not (page := self.without_what_it_holds(page)):
            return {}
        target = self._target_for(page.schema)
        columns = self._columns(page, target)
        refusals: Refusals = {}

        def send(positions: Sequence[int]) -> None:
            self.note_progress()
            self.insert(target.table, list(columns), _rows(columns, positions))
            target.accepted = {name: [values[positions[0]]] for name, values in columns.items()}

        isolate(range(len(page)), send, lambda at, reason: refusals.update({page.ids[at]: reason}))
        if len(refusals) == len(page) and not (page.were_refused or self._still_accepts(target)):
            raise Error(
                f"the table {target.table} refuses every event that it is offered "
                f"({refusals[page.ids[0]]}). Check its constraints, triggers and column types."
            )
        return refusals

    def _still_accepts(self, target: _Target) -> bool:
        """A row that it has already is judged like a new one, and then dropped."""
        if target.accepted:
            with suppress(RejectedError):
                self.insert(target.table, list(target.accepted), _rows(target.accepted, [0]))
                return True
        return False

    def _target_for(self, schema: Schema) -> _Target:
        if schema in self._unusable:  # or each page that is queued would wait for the same lock
            raise self._unusable[schema]
        if schema not in self.targets:
            try:
                self.targets[schema] = self._new_target(schema)
            except Error as error:
                self._unusable[schema] = error
                raise
        return self.targets[schema]

    def _new_target(self, schema: Schema) -> _Target:
        table = self.table_for(schema.source)
        kinds = {self.sql_name(name): kind for name, kind in schema.kinds.items()}
        wanted = {name: self.types[kind] for name, kind in kinds.items()}
        stored = self.prepare(table, {**wanted, "sf_unfit": self.types["json"]})
        first_kinds = {
            name: self.kind_held_by(stored[name.lower()]) or kind
            for name, kind in kinds.items()
            if stored[name.lower()] != wanted[name]
        }
        return _Target(table, kinds, kinds | first_kinds)

    def _columns(self, page: Page, target: _Target) -> Columns:
        # Most fields are empty on most sources, and a column that is left out costs nothing.
        columns = {
            self.sql_name(name): values
            for name, values in page.columns().items()
            if values[0] is not None or values.count(None) < len(values)
        }
        fit_columns(columns, target.kinds, target.first_kinds)
        self.adapt(columns, target.first_kinds)
        if "sf_unfit" in columns:
            encode = msgspec.json.encode
            columns["sf_unfit"] = [item and encode(item).decode() for item in columns["sf_unfit"]]
        return columns


def _rows(columns: Columns, positions: Sequence[int]) -> Rows:
    return zip(*(pick(values, positions) for values in columns.values()), strict=True)


def named_after_sources(tables: Iterable[str]) -> list[str]:
    """The tables that a run might write to. `doctor` does not tell a sink its sources."""
    sources = {name.lower() for name in CATALOGUE}
    logs = f"{LOG_FILE.lower()}_"
    return sorted(
        name for name in tables if name.lower() in sources or name.lower().startswith(logs)
    )


def caveat(problem: str, tables: Sequence[str]) -> str:
    """One sentence for `doctor`, or nothing if no table has the problem."""
    return f"{problem}: {', '.join(tables)}. " if tables else ""

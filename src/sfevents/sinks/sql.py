"""What the SQL sinks share: a table for each source, keyed by `sf_id`, that gains columns."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import msgspec

from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.records.positions import pick
from sfevents.records.schema import Kind
from sfevents.sinks.base import DirectDestination, isolate

Columns = dict[str, list[Any]]
Rows = Iterable[tuple[Any, ...]]


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class SqlSink(DirectDestination):
    types: ClassVar[Mapping[str, str]]
    """The column type for each kind of field, and for `json`."""

    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[object, dict[str, str]] = {}

    @abstractmethod
    def sql_name(self, name: str) -> str:
        """A table's or a column's name in this database."""

    @abstractmethod
    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        """Call `widen` while no other process can, and return the table's column types."""

    @abstractmethod
    def adapt(self, columns: Columns, kinds: Mapping[str, Kind], types: Mapping[str, str]) -> None:
        """Change values that the database cannot take as they are."""

    @abstractmethod
    def insert(self, table: str, names: Sequence[str], rows: Rows) -> None:
        """Commit the rows whose `sf_id` is new. Raise RejectedError if a row is at fault."""

    def store(self, page: Page) -> Refusals:
        table = self.sql_name(page.schema.source.replace(".", "_"))
        kinds = {self.sql_name(name): kind for name, kind in page.schema.kinds.items()}
        if page.schema not in self._tables:
            wanted = {name: self.types[kind] for name, kind in kinds.items()}
            wanted["sf_unfit"] = self.types["json"]
            self._tables[page.schema] = self.prepare(table, wanted)
        # Most fields are empty on most sources, and a column that is left out costs nothing.
        columns = {
            self.sql_name(name): values
            for name, values in page.columns().items()
            if values[0] is not None or values.count(None) < len(values)
        }
        self.adapt(columns, kinds, self._tables[page.schema])
        if "sf_unfit" in columns:
            encode = msgspec.json.encode
            columns["sf_unfit"] = [item and encode(item).decode() for item in columns["sf_unfit"]]
        refusals: Refusals = {}
        isolate(
            range(len(page)),
            lambda part: self.insert(table, list(columns), _rows(columns, part)),
            lambda at, reason: refusals.update({page.ids[at]: reason}),
        )
        return refusals


def _rows(columns: Columns, positions: Sequence[int]) -> Rows:
    return zip(*(pick(values, positions) for values in columns.values()), strict=True)


def widen(table: str, wanted: Mapping[str, str], existing: Mapping[str, str]) -> list[str]:
    """The statements that give a table, which may not exist, all the wanted columns."""
    present = {name.lower() for name in existing}
    missing = [f"{quote(name)} {to}" for name, to in wanted.items() if name.lower() not in present]
    if not existing:
        return [f"CREATE TABLE {quote(table)} ({', '.join(missing)}, PRIMARY KEY (sf_id))"]
    return [f"ALTER TABLE {quote(table)} ADD COLUMN {column}" for column in missing]

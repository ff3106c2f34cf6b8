"""Pages as Arrow tables, typed by their schema rather than by the values that they hold."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from sfevents.records.event import Event
from sfevents.records.page import Page
from sfevents.records.schema import Kind, Schema, convert
from sfevents.records.slices import Columns, Slice, events_from

_TYPES: dict[Kind, Any] = {
    "text": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "time": pa.timestamp("us", tz="UTC"),
}
_PLAIN: dict[Kind, str] = {
    # Whole numbers that a double holds exactly, and no negative zero.
    "number": r"(?:0|-?[1-9]\d{0,14})(?:\.\d{1,20})?|-0\.0{0,9}[1-9]\d{0,20}",
    "boolean": "0|1|true|false",
    "time": r"[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?Z",
}


def arrow_schema(fields: Mapping[str, Kind]) -> pa.Schema:
    typed = [(name, _TYPES[kind]) for name, kind in fields.items()]
    return pa.schema([*typed, ("sf_unfit", pa.string())])


def kind_of(arrow_type: Any) -> Kind | None:
    """Another program that rewrites our files may pick another unit of time, or longer strings."""
    if pa.types.is_timestamp(arrow_type):
        return "time"
    if pa.types.is_large_string(arrow_type):
        return "text"
    return next((kind for kind, ours in _TYPES.items() if ours == arrow_type), None)


def is_plainly_spelt(texts: Any, kind: Kind) -> bool:
    """Whether Arrow would read each text as `schema.convert` does, or refuse it as no date."""
    matches = pc.match_substring_regex(texts, rf"\A(?:{_PLAIN[kind]})\z")
    return not matches.false_count


@dataclass
class AsText(Slice):
    """Every field as plainly spelt text, since a sink that later asks for JSON tells 1 from 1.0."""

    schema: Schema
    held: pa.Table

    def __len__(self) -> int:
        return len(self.held)

    def table(self) -> pa.Table:
        schema = arrow_schema(self.schema.kinds)
        texts = self.held.append_column("sf_unfit", pa.nulls(len(self), pa.string()))
        return texts.select(schema.names).cast(schema)

    def column(self, name: str) -> list[Any]:
        if name == "sf_unfit":
            return [None] * len(self)
        texts, kind = self.held[name].to_pylist(), self.schema.kinds[name]
        return texts if kind == "text" else [text and convert(text, kind) for text in texts]

    def columns(self) -> Columns:
        return {name: self.column(name) for name in self.schema.attributes}

    def events(self) -> list[Event]:
        return events_from(self.schema, self.columns())

    def take(self, positions: Sequence[int]) -> "AsText":
        return AsText(self.schema, self.held.take(pa.array(positions, pa.int64())))


def to_table(page: Page) -> pa.Table:
    return pa.concat_tables(
        part.table() if isinstance(part, AsText) else table_of(part.columns(), page.schema.kinds)
        for part in page.slices_for_arrow()
    )


def table_of(columns: dict[str, list[Any]], kinds: Mapping[str, Kind]) -> pa.Table:
    schema = arrow_schema(kinds)
    columns["sf_unfit"] = [
        unfit and msgspec.json.encode(unfit).decode() for unfit in columns["sf_unfit"]
    ]
    arrays = [_array(columns[field.name], field.type) for field in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def _array(values: Sequence[Any], arrow_type: Any) -> Any:
    if arrow_type == _TYPES["time"]:  # Arrow reads a time four times as fast from text
        return _array(msgspec.to_builtins(values), pa.string()).cast(arrow_type)
    return pa.array(values, arrow_type, from_pandas=False)


def concatenate(pages: Iterable[Page], fields_if_empty: Mapping[str, Kind]) -> pa.Table:
    """A column that the pages give different types becomes text."""
    tables = [to_table(page) for page in pages]
    if not tables:
        return arrow_schema(fields_if_empty).empty_table()
    types: dict[str, Any] = {}
    for schema in {table.schema for table in tables}:
        for field in schema:
            agreed = types.get(field.name, field.type) == field.type
            types[field.name] = field.type if agreed else pa.string()
    tables = [
        table.cast(pa.schema([(name, types[name]) for name in table.column_names]))
        for table in tables
    ]
    return pa.concat_tables(tables, promote_options="default")

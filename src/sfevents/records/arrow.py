"""Pages as Arrow tables, typed by their schema rather than by the values that they hold."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import pyarrow as pa

from sfevents.records.page import Page
from sfevents.records.schema import Kind

_TYPES: dict[Kind, Any] = {
    "text": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "time": pa.timestamp("us", tz="UTC"),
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


def to_table(page: Page) -> pa.Table:
    return table_of(page.columns(), page.schema.kinds)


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

"""A second parser, for sinks that take Arrow. It makes no Python object for a cell.

It takes only rows in the plain form that Salesforce writes, for which it gives exactly what
`rows.py` would. It declines any others, so it needs no rules of its own for them.
"""

from collections.abc import Mapping
from typing import Any, BinaryIO, NamedTuple, cast

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sfevents.records.arrow import AsText, is_plainly_spelt
from sfevents.records.schema import Kind, Schema
from sfevents.sources.logs.columns import DERIVED_TIME
from sfevents.tools.times import is_plausible, to_datetime

_CELL = '(?:"[^"]*")+'
_ROW = f"{_CELL}(?:,{_CELL})*"
_QUOTED_ROWS = rf"\A(?:{_ROW}\r?\n)*(?:{_ROW})?\z"  # Arrow would also accept what is not valid CSV
_LONGEST = 2**24  # it makes several copies, so very long rows are left to the other
_TIME = pa.timestamp("us", tz="UTC")
_ESCAPED_IN_JSON = bytes(range(32)) + b'"\\'
_join: Any = pc.binary_join_element_wise  # the stubs do not know that it takes plain strings


class PlainRows(NamedTuple):
    cells: dict[str, Any]
    """Each column as an array of text, with null for an empty cell."""
    own_seconds: list[int]

    def contents(self) -> list[bytes]:
        """Each row's `identity.content_of`."""
        pieces: list[Any] = []
        for name, column in sorted(self.cells.items()):
            key = f'","{name}":"'  # it also ends the value before it
            if column.null_count:
                pieces.append(_join(key, _escaped(column), ""))
            else:
                pieces += [key, _escaped(column)]
        joined = _join(*pieces, '"}', "", null_handling="skip")
        # No value comes before the first.
        return list(pc.binary_replace_slice(joined.cast(pa.binary()), 0, 2, b"{").to_pylist())

    def as_slice(self, schema: Schema, ids: list[str]) -> AsText:
        ours = {
            "sf_time": self.cells[DERIVED_TIME],
            "sf_org": pa.repeat(schema.org, len(ids)),
            "sf_source": pa.repeat(schema.source, len(ids)),
            "sf_id": pa.array(ids, pa.string()),
        }
        return AsText(schema, pa.table(self.cells | ours))


def parse(data: bytes, kinds: Mapping[str, Kind]) -> PlainRows | None:
    """`data` is whole rows that have these columns. None unless they are all plain."""
    if len(data) > _LONGEST or b"\0" in data:  # before version 26, pyarrow can misread after NUL
        return None
    if not pc.match_substring_regex(pa.scalar(data), _QUOTED_ROWS).as_py():
        return None
    to_check: dict[str, Kind] = {name: kind for name, kind in kinds.items() if kind != "text"}
    to_check[DERIVED_TIME] = "time"
    try:
        cells = _read(data, list(kinds))
        if not all(is_plainly_spelt(cells[name], kind) for name, kind in to_check.items()):
            return None
        times = {name: cells[name].cast(_TIME) for name, kind in to_check.items() if kind == "time"}
    except pa.ArrowInvalid:  # a row of another width, what is not UTF-8, or the 30th of February
        return None
    if times[DERIVED_TIME].null_count:
        return None
    seconds = [micros // 10**6 for micros in times[DERIVED_TIME].cast(pa.int64()).to_pylist()]
    ends = (to_datetime(min(seconds)), to_datetime(max(seconds)))
    return PlainRows(cells, seconds) if all(map(is_plausible, ends)) else None


def _read(data: bytes, names: list[str]) -> dict[str, Any]:
    table = pyarrow.csv.read_csv(
        cast(BinaryIO, pa.BufferReader(data)),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    # This copies even one chunk. Keeping the reader's own buffers costs the process 40 MB more.
    return {name: pa.concat_arrays(table[name].chunks) for name in names}


def _escaped(column: Any) -> Any:
    """As between a JSON string's quotes. Few columns need it, and their values repeat."""
    _, _, characters = column.buffers()
    text = characters.to_pybytes()
    if len(text.translate(None, _ESCAPED_IN_JSON)) == len(text):
        return column
    coded = column.dictionary_encode()
    distinct = [msgspec.json.encode(value)[1:-1] for value in coded.dictionary.to_pylist()]
    return pa.array(distinct, pa.string()).take(coded.indices)

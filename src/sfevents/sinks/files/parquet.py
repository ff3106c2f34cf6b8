"""Parquet, typed from the schema and compressed with zstd."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sfevents.records.arrow import table_of, to_table
from sfevents.records.page import Page
from sfevents.sinks.column_types import fit_columns
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files.contents import FileFormat, Layout
from sfevents.sinks.files.parquet_types import FolderTypes, joined_note
from sfevents.sinks.files.sink import FileSink

_ROW_GROUP_BYTES = 6 * 2**20
_MOST_HELD = 14 * 2**20  # for all open files together; beyond it, row groups are written smaller
_SAMPLE_ROWS = 500


def open_sink(
    target: str, *, s3: dict[str, str] | None = None, mode: str | int | None = None
) -> FileSink:
    held = _Held()
    sink = FileSink(target, FORMAT, lambda file: _Writer(_RowGroups(file, held), types), s3, mode)
    types = FolderTypes(sink.folder, sink.note_progress)
    return sink


def _read_ids(file: BinaryIO) -> Iterator[str]:
    with _opened(file) as parquet:
        for batch in parquet.iter_batches(columns=["sf_id"], use_threads=False):
            yield from batch["sf_id"].to_pylist()


def _read_records(file: BinaryIO) -> Iterator[dict[str, Any]]:
    with _opened(file) as parquet:
        times = [field.name for field in parquet.schema_arrow if pa.types.is_timestamp(field.type)]
        for batch in parquet.iter_batches(columns=["sf_org", *times], use_threads=False):
            yield from batch.to_pylist()


@contextmanager
def _opened(file: BinaryIO) -> Iterator[Any]:
    try:
        with pq.ParquetFile(file) as parquet:
            yield parquet
    except (pa.ArrowException, KeyError):
        raise UnreadableError("it is cut, or is not our Parquet") from None


def _repetitive_columns(table: Any) -> list[str]:
    """For a column of keys or times, a dictionary costs both time and space."""
    sample = table.slice(0, _SAMPLE_ROWS)
    return [name for name in sample.column_names if len(sample[name].unique()) < len(sample)]


@dataclass
class _Held:
    """What waits in memory for its row group, in all of a sink's files."""

    size: int = 0


class _RowGroups:
    """Gathers tables of one schema into row groups."""

    def __init__(self, file: BinaryIO, held_by_all: _Held) -> None:
        self._file = file
        self._held_by_all = held_by_all
        self._parquet: Any = None
        self._held: list[Any] = []
        self._held_bytes = 0

    def add(self, table: Any) -> None:
        self._held.append(table)
        size = table.get_total_buffer_size()
        self._held_bytes += size
        self._held_by_all.size += size
        if self._held_bytes >= _ROW_GROUP_BYTES or self._held_by_all.size >= _MOST_HELD:
            self._write_row_group()

    def _write_row_group(self) -> None:
        table = pa.concat_tables(self._held)
        self._held_by_all.size -= self._held_bytes
        self._held, self._held_bytes = [], 0
        self._parquet = self._parquet or pq.ParquetWriter(
            self._file,
            table.schema,
            compression="zstd",
            use_dictionary=_repetitive_columns(table),  # type: ignore[arg-type]
            # Readers skip row groups by time. The smallest and largest text would tell them little.
            write_statistics=[f.name for f in table.schema if pa.types.is_timestamp(f.type)],
        )
        self._parquet.write_table(table)

    def finish(self, note: Callable[[], dict[bytes, bytes]]) -> None:
        try:
            if self._held:
                self._write_row_group()
            if self._parquet:
                self._parquet.add_key_value_metadata(note())
        finally:
            if self._parquet:
                self._parquet.close()


class _Writer:
    def __init__(self, groups: _RowGroups, types: FolderTypes) -> None:
        self._groups = groups
        self._types = types
        self._source = ""

    def write(self, page: Page) -> None:
        self._source = page.schema.source
        first_kinds = self._types.first_kinds(page.schema)
        if first_kinds == page.schema.kinds:
            self._groups.add(to_table(page))
            return
        columns = page.columns()
        fit_columns(columns, page.schema.kinds, first_kinds)
        self._groups.add(table_of(columns, first_kinds))

    def finish(self) -> None:
        self._groups.finish(lambda: self._types.note_for_footer(self._source))


def _read_layout(file: BinaryIO) -> Layout:
    with _opened(file) as parquet:
        for batch in parquet.iter_batches(1, columns=["sf_org"], use_threads=False):
            schema = parquet.schema_arrow
            columns = tuple(zip(schema.names, schema.types, strict=True))
            return Layout(str(batch["sf_org"][0].as_py()), columns=columns)
    raise UnreadableError("it has no row")


def _join(files: Iterable[BinaryIO], layout: Layout, joined: BinaryIO) -> None:
    groups, schema, footers = _RowGroups(joined, _Held()), pa.schema(layout.columns), []
    try:
        for file in files:
            with _opened(file) as parquet:
                footers.append(parquet.metadata.metadata or {})
                for at in range(parquet.num_row_groups):
                    groups.add(_widened(parquet.read_row_group(at, use_threads=False), schema))
    finally:
        groups.finish(lambda: joined_note(footers))


def _widened(table: Any, schema: Any) -> Any:
    if table.schema.equals(schema):
        return table.replace_schema_metadata()
    own = dict(zip(table.column_names, table.columns, strict=True))
    columns = [own.get(field.name, pa.nulls(len(table), field.type)) for field in schema]
    return pa.table(columns, schema=schema)


FORMAT = FileFormat("parquet", _read_ids, _read_records, _read_layout, _join)

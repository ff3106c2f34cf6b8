"""Parquet, typed from the schema and compressed with zstd."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sfevents.records.arrow import table_of
from sfevents.records.page import Page
from sfevents.sinks.column_types import fit_columns
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import FileSink
from sfevents.sinks.parquet_types import FolderTypes

_ROW_GROUP_BYTES = 6 * 2**20  # held in memory for each open file
_SAMPLE_ROWS = 500


def open_sink(
    target: str, *, s3: dict[str, str] | None = None, mode: str | int | None = None
) -> FileSink:
    sink = FileSink(target, ".parquet", lambda file: _Writer(file, types), s3, _read_ids, mode)
    types = FolderTypes(sink.folder, sink.note_progress)
    return sink


def _read_ids(file: BinaryIO) -> Iterator[str]:
    try:
        with pq.ParquetFile(file) as parquet:
            for batch in parquet.iter_batches(columns=["sf_id"], use_threads=False):
                yield from batch["sf_id"].to_pylist()
    except (pa.ArrowException, KeyError):
        raise UnreadableError("it is cut, or is not our Parquet") from None


def _repetitive_columns(table: Any) -> list[str]:
    """For a column of keys or times, a dictionary costs both time and space."""
    sample = table.slice(0, _SAMPLE_ROWS)
    return [name for name in sample.column_names if len(sample[name].unique()) < len(sample)]


class _Writer:
    def __init__(self, file: BinaryIO, types: FolderTypes) -> None:
        self._file = file
        self._types = types
        self._source = ""
        self._parquet: Any = None
        self._held: list[Any] = []
        self._held_bytes = 0

    def write(self, page: Page) -> None:
        self._source = page.schema.source
        columns, first_kinds = page.columns(), self._types.first_kinds(page.schema)
        fit_columns(columns, page.schema.kinds, first_kinds)
        table = table_of(columns, first_kinds)
        self._held.append(table)
        self._held_bytes += table.get_total_buffer_size()
        if self._held_bytes >= _ROW_GROUP_BYTES:
            self._write_row_group()

    def _write_row_group(self) -> None:
        table = pa.concat_tables(self._held)
        self._held, self._held_bytes = [], 0
        self._parquet = self._parquet or pq.ParquetWriter(
            self._file,
            table.schema,
            compression="zstd",
            use_dictionary=_repetitive_columns(table),
            # Readers skip row groups by time. The smallest and largest text would tell them little.
            write_statistics=[f.name for f in table.schema if pa.types.is_timestamp(f.type)],
        )
        self._parquet.write_table(table)

    def finish(self) -> None:
        try:
            if self._held:
                self._write_row_group()
            if self._parquet:
                self._parquet.add_key_value_metadata(self._types.note_for_footer(self._source))
        finally:
            if self._parquet:
                self._parquet.close()

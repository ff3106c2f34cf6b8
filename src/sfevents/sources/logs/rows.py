"""The CSV of one log file becomes typed events with their `sf_id`."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from sfevents.records.event import LogFileEvent
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.identity import keyless_ids
from sfevents.records.page import Page, PageBuilder
from sfevents.records.schema import schema_for
from sfevents.records.slices import Columns, Slice
from sfevents.salesforce.body import Body
from sfevents.sources.base import Source
from sfevents.sources.logs.columns import (
    DERIVED_TIME,
    SURPLUS,
    TIME_COLUMNS,
    column_kinds,
    column_names,
    typed_column,
)
from sfevents.sources.logs.listing import LogFile
from sfevents.sources.logs.parsing import blocks_of, parse
from sfevents.tools.times import format_day, is_plausible, to_datetime, to_seconds

_NAME_BYTES = 20  # sizes count as JSON, which repeats the name for each cell
_BLOCKS_FOR_ARROW = 11  # half a usual page: fewer cost more calls to pyarrow, and more cost memory
_TRIES_FOR_ARROW = 3  # in a row, since a file that has odd rows usually has them throughout
_LARGE_FILE = 2**22
_encode = msgspec.json.Encoder().encode


class _Block(NamedTuple):
    rows: list[list[str]]
    length: int
    """In bytes of the file."""


def _header_and_first_rows(blocks: Iterator[bytes]) -> tuple[list[str], _Block]:
    for block in blocks:
        if rows := parse(block):
            return rows[0], _Block(rows[1:], len(block))
    return [], _Block([], 0)


class LogRows:
    """Works a column at a time, which keeps the loops inside C."""

    def __init__(self, source: Source, file: LogFile, body: Body) -> None:
        self._source = source
        self._day = file.day
        self._blocks = blocks_of(body)
        header, self._after_header = _header_and_first_rows(self._blocks)
        self._names = column_names(header)
        self._kinds = column_kinds(header, file.names, file.types)
        fields = tuple(zip(self._names, self._kinds, strict=True))
        self.schema = schema_for(source.org, source.name, LogFileEvent, fields)
        self._is_timeless = set(self._names).isdisjoint(TIME_COLUMNS)
        self._tries_for_arrow = _TRIES_FOR_ARROW if DERIVED_TIME in self._names else 0
        self._log_date = to_datetime(file.log_date)
        self.without_time = 0
        """How many rows so far were given the file's LogDate, though it has a column of times."""
        self._occurrences = FingerprintCounter(expects_many=body.size > _LARGE_FILE)
        self._former_occurrences = FingerprintCounter()
        # Encoding this struct gives the same bytes as `identity.content_of`, many times faster.
        self._sorted = sorted(range(len(self._names)), key=self._names.__getitem__)
        self._content = msgspec.defstruct(
            "Content",
            [(f"c{at}", str, "") for at in self._sorted],
            rename={f"c{at}": name for at, name in enumerate(self._names)},
            omit_defaults=True,
            gc=False,
        )

    def pages(self) -> Iterator[Page]:
        while page := self._next_page():
            yield page

    def _next_page(self) -> Page:
        builder = self._source.new_page(self.schema)
        former_ids: list[str] = []
        self._add_block(builder, self._after_header, former_ids)
        self._after_header = _Block([], 0)
        while not builder.is_full:
            by_arrow = builder.is_for_arrow and self._tries_for_arrow > 0
            if not (blocks := list(islice(self._blocks, _BLOCKS_FOR_ARROW if by_arrow else 1))):
                break
            if not (by_arrow and self._add_by_arrow(builder, b"".join(blocks))):
                for block in blocks:
                    self._add_block(builder, _Block(parse(block), len(block)), former_ids)
        shared_span = self._day if self._is_timeless else None
        return replace(builder.build(), shared_span=shared_span, former_ids=former_ids)

    def _add_block(self, builder: PageBuilder, block: _Block, former_ids: list[str]) -> None:
        if block.rows:
            columns = self._columns(block.rows, former_ids)
            self._add(builder, columns, to_seconds(columns["sf_time"]), block.length)

    def _add_by_arrow(self, builder: PageBuilder, data: bytes) -> bool:
        """False if that parser declines the rows."""
        from sfevents.sources.logs import arrow_parsing  # a sink has loaded pyarrow by now

        kinds = dict(zip(self._names, self._kinds, strict=True))
        rows = arrow_parsing.parse(data, kinds)
        self._tries_for_arrow = _TRIES_FOR_ARROW if rows else self._tries_for_arrow - 1
        if rows:
            org, source = self.schema.org, self.schema.source
            ids = keyless_ids(org, source, rows.contents(), self._occurrences)
            self._add(builder, rows.as_slice(self.schema, ids), rows.own_seconds, len(data))
        return rows is not None

    def _add(
        self, builder: PageBuilder, events: Columns | Slice, own_seconds: list[int], length: int
    ) -> None:
        size = length + len(own_seconds) * len(self._names) * _NAME_BYTES
        builder.add(events, self._within_the_day(own_seconds), size, own_seconds)

    def _within_the_day(self, seconds: list[int]) -> list[int]:
        """The ledger counts a stray row under its file's day, or no range would want it."""
        start, stop = self._day
        if start <= min(seconds) and max(seconds) < stop:
            return seconds
        return [min(max(second, start), stop - 1) for second in seconds]

    def _columns(self, rows: list[list[str]], former_ids: list[str]) -> Columns:
        """If the rows have former ids, it adds them to that list."""
        unfit = self._square_off(rows)
        cells = list(zip(*rows, strict=True))
        columns: Columns = {
            name: typed_column(column, kind, name, unfit)
            for column, kind, name in zip(cells, self._kinds, self._names, strict=True)
        }
        return columns | {
            "sf_time": self._times(columns, len(rows)),
            "sf_org": [self.schema.org] * len(rows),
            "sf_source": [self.schema.source] * len(rows),
            "sf_id": self._ids(cells, former_ids),
            "sf_unfit": list(map(unfit.get, range(len(rows)))),
        }

    def _ids(self, cells: list[tuple[str, ...]], former_ids: list[str]) -> list[str]:
        org, source = self.schema.org, self.schema.source
        contents = list(map(_encode, map(self._content, *(cells[at] for at in self._sorted))))
        if self._is_timeless:  # equal rows on different days are different events
            former_ids += keyless_ids(org, source, contents, self._former_occurrences)
            day = f"{format_day(self._day.start)}\n".encode()
            contents = [day + content for content in contents]
        return keyless_ids(org, source, contents, self._occurrences)

    def _square_off(self, rows: list[list[str]]) -> dict[int, dict[str, Any]]:
        """Pad short rows, and keep the surplus of long ones beside their event."""
        width = len(self._names)
        unfit: dict[int, dict[str, Any]] = {}
        if set(map(len, rows)) != {width}:
            for at, row in enumerate(rows):
                if row[width:]:
                    unfit[at] = {SURPLUS: row[width:]}
                rows[at] = (row + [""] * width)[:width]
        return unfit

    def _times(self, columns: dict[str, Any], count: int) -> list[datetime]:
        times: list[Any] = [None] * count
        for name in TIME_COLUMNS:
            if name in columns:
                parsed = columns[name]
                if self.schema.kinds[name] != "time":
                    parsed = typed_column(parsed, "time", name, {})
                if not (all(parsed) and is_plausible(min(parsed)) and is_plausible(max(parsed))):
                    parsed = [time if is_plausible(time) else None for time in parsed]
                elif not any(times):
                    return list(parsed)
                times = [one or other for one, other in zip(times, parsed, strict=True)]
        if not self._is_timeless:
            self.without_time += times.count(None)
        return [time or self._log_date for time in times]

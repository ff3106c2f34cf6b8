"""The CSV of one log file becomes typed events with their `sf_id`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from typing import Any

import msgspec

from sfevents.records.event import LogFileEvent
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.identity import keyless_ids
from sfevents.records.page import Page, PageBuilder
from sfevents.records.schema import TYPES, Kind, convert, schema_for
from sfevents.records.slices import Columns, Slice
from sfevents.salesforce.body import Body
from sfevents.sources.base import Source
from sfevents.sources.logs.listing import LogFile
from sfevents.sources.logs.parsing import blocks_of, parse
from sfevents.tools.times import format_day, is_plausible, to_datetime, to_seconds

_NAME_BYTES = 20  # sizes count as JSON, which repeats the name for each cell
_KINDS: dict[str, Kind] = {
    "boolean": "boolean",
    "datetime": "time",
    "double": "number",
    "number": "number",
}
_COMPACT_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
_TIME_COLUMNS = ("TIMESTAMP_DERIVED", "TIMESTAMP")
_BLOCKS_FOR_ARROW = 11  # each of its calls has a cost, whatever the number of rows
_TRIES_FOR_ARROW = 3  # in a row, since a file that has odd rows usually has them throughout
_LARGE_FILE = 2**22
_SURPLUS = "sf_surplus"
_encode = msgspec.json.Encoder().encode
# As a struct's field a type is analysed once, and not again for each column that is converted.
_HOLDERS = {
    kind: msgspec.defstruct("Column", [("values", list[annotation])], array_like=True)  # type: ignore[valid-type]
    for kind, annotation in TYPES.items()
}


def _header_and_first_rows(
    blocks: Iterator[bytes],
) -> tuple[list[str], tuple[list[list[str]], int]]:
    """The rows come with how many bytes they were."""
    for block in blocks:
        if rows := parse(block):
            return rows[0], (rows[1:], len(block))
    return [], ([], 0)


def _column_names(header: list[str]) -> list[str]:
    """Distinct in any letter case, as SQL needs them, and clear of our own fields."""
    taken = {*LogFileEvent.__struct_encode_fields__, _SURPLUS}
    names = []
    for cell in header:
        name = re.sub(r'["\\\x00-\x1f]', "_", cell) or "_"
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return names


def _column_kinds(header: list[str], listed_names: str, listed_types: str) -> list[Kind]:
    """Either list can be cut short. A column whose type is not known is text."""
    types = listed_types.lower().split(",")
    in_order = ",".join(header).startswith(listed_names)
    by_name = dict(zip(header if in_order else listed_names.split(","), types, strict=False))
    kinds = [_KINDS.get(by_name.get(name, "").strip(), "text") for name in header]
    # 20130715233322.670 has more digits than a double keeps.
    return [
        "text" if name in _TIME_COLUMNS and kind != "time" else kind
        for name, kind in zip(header, kinds, strict=True)
    ]


def _time(text: str) -> datetime:
    if parts := _COMPACT_TIME.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*parts.groups())
    time: datetime = convert(text, "time")
    return time


def _typed(cells: Sequence[str], kind: Kind, name: str, unfit: dict[int, dict[str, Any]]) -> Any:
    is_full = all(cells)
    values: list[str | None] = list(cells) if is_full else [cell or None for cell in cells]
    if kind == "text":
        return values
    # Lax conversion would read "null" as None, and a compact time as a count of seconds.
    with suppress(ValueError):
        holder: Any = msgspec.convert([values], _HOLDERS[kind], strict=kind == "time")
        typed: list[Any] = holder.values
        in_utc = kind != "time" or {time.tzinfo for time in typed if time} <= {UTC}
        if in_utc and typed.count(None) == (0 if is_full else values.count(None)):
            return typed
    typed = [None] * len(cells)
    for at, cell in enumerate(cells):
        try:
            typed[at] = None if not cell else _time(cell) if kind == "time" else convert(cell, kind)
        except (ValueError, OverflowError):
            unfit.setdefault(at, {})[name] = cell
    return typed


class LogRows:
    """Works a column at a time, which keeps the loops inside C."""

    def __init__(self, source: Source, file: LogFile, body: Body) -> None:
        self._source = source
        self._day = file.day
        self._blocks = blocks_of(body)
        header, self._first = _header_and_first_rows(self._blocks)
        self._names = _column_names(header)
        self._kinds = _column_kinds(header, file.names, file.types)
        fields = tuple(zip(self._names, self._kinds, strict=True))
        self.schema = schema_for(source.org, source.name, LogFileEvent, fields)
        self._is_timeless = set(self._names).isdisjoint(_TIME_COLUMNS)
        self._tries_for_arrow = _TRIES_FOR_ARROW if _TIME_COLUMNS[0] in self._names else 0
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
        self._add_rows(builder, *self._first, former_ids)
        self._first = ([], 0)
        while not builder.is_full:
            by_arrow = builder.is_for_arrow and self._tries_for_arrow > 0
            if not (blocks := list(islice(self._blocks, _BLOCKS_FOR_ARROW if by_arrow else 1))):
                break
            if not (by_arrow and self._add_by_arrow(builder, b"".join(blocks))):
                for block in blocks:
                    self._add_rows(builder, parse(block), len(block), former_ids)
        shared_span = self._day if self._is_timeless else None
        return replace(builder.build(), shared_span=shared_span, former_ids=former_ids)

    def _add_rows(
        self, builder: PageBuilder, rows: list[list[str]], length: int, former_ids: list[str]
    ) -> None:
        if rows:
            columns = self._columns(rows, former_ids)
            self._add(builder, columns, to_seconds(columns["sf_time"]), length)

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
            name: _typed(column, kind, name, unfit)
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
                    unfit[at] = {_SURPLUS: row[width:]}
                rows[at] = (row + [""] * width)[:width]
        return unfit

    def _times(self, columns: dict[str, Any], count: int) -> list[datetime]:
        times: list[Any] = [None] * count
        for name in _TIME_COLUMNS:
            if name in columns:
                parsed = columns[name]
                if self.schema.kinds[name] != "time":
                    parsed = _typed(parsed, "time", name, {})
                if not (all(parsed) and is_plausible(min(parsed)) and is_plausible(max(parsed))):
                    parsed = [time if is_plausible(time) else None for time in parsed]
                elif not any(times):
                    return list(parsed)
                times = [one or other for one, other in zip(times, parsed, strict=True)]
        if not self._is_timeless:
            self.without_time += times.count(None)
        return [time or self._log_date for time in times]

"""Query results become typed events with their `sf_id`."""

import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from sfevents.errors import Error, SalesforceError
from sfevents.records.event import Event, Outline
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.identity import PLACEHOLDER_ID, as_text, content_of, keyed_ids, keyless_ids
from sfevents.records.meanings import Role
from sfevents.records.page import Page
from sfevents.records.schema import Kind, Schema, schema_for
from sfevents.salesforce.api import Api
from sfevents.salesforce.describe import describe
from sfevents.salesforce.pages import QueryResult, decode_loosely
from sfevents.sources.base import Source
from sfevents.tools.times import is_plausible, to_seconds


class Occurrences:
    """Counts identical rows within one second of one query."""

    def __init__(self) -> None:
        self._second: int | None = None
        self._tally = FingerprintCounter()

    def at(self, second: int) -> FingerprintCounter:
        if second != self._second:
            self._second, self._tally = second, FingerprintCounter()
        return self._tally


class Rows(NamedTuple):
    """One of the org's pages, or a part of a large one."""

    page: Page
    lateness: int
    has_undated: bool
    keyless: set[str]
    """The ids of rows whose key is blank, which are made from all their values."""
    done: bool
    next_url: str | None
    """None until the org's page has ended."""


class CurrentFields:
    """An object's reader, which is made anew once a run if the org drops a field."""

    def __init__(self, source: Source, kinds: Mapping[str, Kind]) -> None:
        self.reader = RowReader.described(source, kinds)
        self.outline_reader = self.reader.for_outlines()
        self._first_readers = (self.reader, self.reader.narrowed, self.outline_reader)
        self._source = source
        self._needs_whole_rows = False
        self._describing = threading.Lock()

    @property
    def reader_to_use(self) -> "RowReader":
        """It asks only for the chosen fields, until a row shows that its id needs them all."""
        return self.reader if self._needs_whole_rows else self.reader.narrowed

    def widen(self) -> None:
        self._needs_whole_rows = True

    def describe_again(self, api: Api, stale: "RowReader") -> bool:
        """False if `stale` already came from the second look."""
        with self._describing:
            if self.reader in self._first_readers:
                description = describe(api, [self._source.name])[self._source.name]
                if isinstance(description, Error):
                    raise description
                self.reader = RowReader.described(self._source, description.kinds)
                self.outline_reader = self.reader.for_outlines() or self.outline_reader
        return stale in self._first_readers


class RowReader:
    """Reads the rows of one object, as one describe call showed it."""

    def __init__(self, source: Source, schema: Schema, shown: Collection[str]) -> None:
        self.entry = source.entry
        self.schema = schema
        self.is_narrowed = False
        # Decoding is quickest when fields arrive in the order of the class.
        self.fields = [name for name in schema.kinds if name in shown]
        self._source = source
        self._shows_lateness = self.entry.family.shows_lateness and "CreatedDate" in self.fields
        self._decoder = msgspec.json.Decoder(QueryResult[schema.event_class])  # type: ignore[name-defined]

    @classmethod
    def described(cls, source: Source, shown: Mapping[str, Kind]) -> "RowReader":
        entry, kinds = source.entry, dict(shown)
        if entry.cursor not in kinds:
            raise SalesforceError(
                f"The org does not show its field {entry.cursor}. "
                "Give the integration user access to it."
            )
        kinds[entry.cursor] = "time"
        cursor = entry.cursor if entry.definition else ""
        schema = schema_for(
            source.org, entry.name, entry.record, tuple(kinds.items()), cursor=cursor
        )
        return cls(source, schema, kinds)

    @property
    def _has_key(self) -> bool:
        key = self.entry.key
        return bool(key and key[0] in self.fields and self.entry.family.has_proven_key)

    @cached_property
    def narrowed(self) -> "RowReader":
        """One that asks only for the key and the chosen fields, or itself if all are needed."""
        entry = self.entry
        if not (entry.choice and self._has_key):
            return self
        needed = {*entry.key, *entry.choice.kept(self.schema, entry.cursor)}
        reader = RowReader(self._source, self.schema, needed.intersection(self.fields))
        reader.is_narrowed = True
        return reader

    def for_outlines(self) -> "RowReader | None":
        """None if the rows have no key, since their ids then need all their values."""
        entry = self.entry
        if not self._has_key:
            return None
        own_time = self.schema.meanings.fields(Role.TIME)
        kinds = {name: self.schema.kinds[name] for name in (entry.cursor, *entry.key, *own_time)}
        schema = schema_for(self.schema.org, entry.name, Outline, tuple(kinds.items()))
        return RowReader(self._source, schema, self.fields)

    def read(self, slices: Iterator[tuple[bytes, bool]], newest: int, seen: Occurrences) -> Rows:
        """As many slices as fill a page. No row is later than the second `newest`."""
        builder = self._source.new_page(self.schema)
        lateness = 0
        keyless: set[str] = set()
        by_id: dict[str, Event] = {}
        has_undated = is_last = False
        while not (builder.is_full or is_last):
            part, is_last = next(slices)
            result = self._decode(part)
            if events := result.records:
                times = self._values(events, self.entry.cursor)
                seconds = _cursor_seconds(times, newest)
                newest = seconds[-1]
                keyless |= self._identify(events, seconds, part, seen)
                if not self.entry.family.has_proven_key:
                    self._check_key(events, by_id)
                has_undated |= not all(times)
                lateness = max(lateness, self._lateness(events, times))
                builder.add(events, seconds, len(part), self._own_seconds(events, seconds))
                events.clear()  # before the next are made, so that they take the same memory
        next_url = (result.next_records_url or "") if is_last else None
        return Rows(builder.build(), lateness, has_undated, keyless, result.done, next_url)

    def _decode(self, part: bytes) -> QueryResult[Event]:
        try:
            return self._decoder.decode(part)
        except ValueError:
            loose = decode_loosely(part)
            return QueryResult(
                [self._fit(row) for row in loose.records], loose.done, loose.next_records_url
            )

    def _fit(self, row: dict[str, Any]) -> Event:
        try:
            return msgspec.convert(row, self.schema.event_class)
        except ValueError:
            return self.schema.fit(row)

    def _values(self, events: Sequence[Event], field: str) -> list[Any]:
        return list(map(attrgetter(self.schema.attributes[field]), events))

    def _identify(
        self, events: list[Event], seconds: list[int], part: bytes, seen: Occurrences
    ) -> set[str]:
        """Give each event its `sf_id`. Returns those of the rows whose key is blank."""
        keyless: set[str] = set()
        if not (ids := self._keyed_ids(events)):
            rows, key = decode_loosely(part).records, self.entry.key
            ids = self._any_ids(rows, seconds, seen)
            keyless = {i for i, row in zip(ids, rows, strict=True) if key and not row.get(key[0])}
        for event, sf_id in zip(events, ids, strict=True):
            event.sf_id = sf_id
        return keyless

    def _check_key(self, events: list[Event], by_id: dict[str, Event]) -> None:
        """Of two rows with one key, the second would be taken for a repeat, and lost."""
        if "Id" in self.entry.key and PLACEHOLDER_ID in self._values(events, "Id"):
            fault = "Its Id is a placeholder, the same on every row."
        elif any(by_id.setdefault(event.sf_id, event) != event for event in events):
            fault = f"Two different rows share the key {', '.join(self.entry.key)}."
        else:
            return
        raise SalesforceError(
            f"{fault} Set key in [sources.{self.entry.name}] to the fields that tell its rows "
            f"apart. Its fields are: {', '.join(self.fields)}."
        )

    def _keyed_ids(self, events: list[Event]) -> list[str] | None:
        """The quick way, for when every row has its whole key."""
        if not self.entry.family.has_proven_key:  # it may have any number of parts, of any type
            return None
        columns = [self._values(events, field) for field in self.entry.key]
        if not columns or not all(columns[0]) or any(None in other for other in columns[1:]):
            return None
        keys = columns[0] if len(columns) == 1 else map("{}\n{}".format, *columns)
        return keyed_ids(self.schema.org, self.schema.source, keys)

    def _any_ids(
        self, rows: list[dict[str, Any]], seconds: list[int], seen: Occurrences
    ) -> list[str]:
        org, source, key = self.schema.org, self.schema.source, self.entry.key
        ids = []
        pairs = zip(seconds, rows, strict=True)
        for (second, has_key), group in groupby(
            pairs, lambda pair: (pair[0], bool(key and pair[1].get(key[0])))
        ):
            alike = [row for _, row in group]
            if has_key:
                parts = ([row[name] for name in key if row.get(name) is not None] for row in alike)
                ids += keyed_ids(org, source, ("\n".join(map(as_text, part)) for part in parts))
            else:
                ids += keyless_ids(org, source, map(content_of, alike), seen.at(second))
        return ids

    def _own_seconds(self, events: list[Event], cursor_seconds: list[int]) -> list[int]:
        if not self.entry.family.happens_before_cursor:
            return cursor_seconds
        times = (event.event_time for event in events)
        return [
            int(time.timestamp()) if time and is_plausible(time) else second
            for time, second in zip(times, cursor_seconds, strict=True)
        ]

    def _lateness(self, events: list[Event], happened: list[datetime | None]) -> int:
        """The most seconds between an event and the storing of its row."""
        if not self._shows_lateness:
            return 0
        pairs = zip(self._values(events, "CreatedDate"), happened, strict=True)
        delays = [stored - time for stored, time in pairs if stored and time and stored > time]
        return int(max(delays).total_seconds()) if delays else 0


def _cursor_seconds(times: list[datetime | None], before_first: int) -> list[int]:
    """A row whose time is unreadable takes the second of the row before it."""
    if all(times):
        return to_seconds(times)  # type: ignore[arg-type]
    second = before_first
    return [second := int(time.timestamp()) if time else second for time in times]

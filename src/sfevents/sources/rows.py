"""Query results become typed events with their `sf_id`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from sfevents.errors import SalesforceError
from sfevents.records.batch import Batch
from sfevents.records.builder import FULL_BATCH, BatchBuilder
from sfevents.records.catalogue import Entry
from sfevents.records.event import Event
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.identity import as_text, content_of, keyed_ids, keyless_ids
from sfevents.records.schema import schema_for
from sfevents.salesforce.describe import Description
from sfevents.salesforce.pages import QueryResult, decode_loosely
from sfevents.times import is_plausible, to_seconds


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
    """A page, or a part of a large one."""

    batch: Batch
    ids: list[str]
    seconds: list[int]
    """Along the cursor."""
    size: int
    lateness: int
    has_undated: bool
    done: bool
    next_url: str | None
    """None until the page has ended."""


class RowReader:
    """Reads the rows of one object, as one describe call showed it."""

    def __init__(self, org: str, entry: Entry, description: Description) -> None:
        kinds = description.kinds
        if entry.cursor not in kinds:
            raise SalesforceError(
                f"The org does not show its field {entry.cursor}. "
                "Give the integration user access to it."
            )
        kinds[entry.cursor] = "time"
        self.schema = schema_for(org, entry.name, entry.record, tuple(kinds.items()))
        # Decoding is quickest when fields arrive in the order of the class.
        self.fields = [name for name in self.schema.kinds if name in kinds]
        self._entry = entry
        self._shows_lateness = entry.family == "realtime" and "CreatedDate" in kinds
        self._page = msgspec.json.Decoder(QueryResult[self.schema.event_class])  # type: ignore[name-defined]

    def read(
        self,
        slices: Iterator[tuple[bytes, bool]],
        newest: int,
        seen: Occurrences,
        *,
        json_only: bool,
    ) -> Rows:
        """As many of a page's slices as make one batch. None is later than the second `newest`."""
        builder = BatchBuilder(self.schema, json_only=json_only)
        ids: list[str] = []
        seconds: list[int] = []
        size = lateness = 0
        has_undated = ends_page = False
        while size < FULL_BATCH and not ends_page:
            part, ends_page = next(slices)
            size += len(part)
            page = self._decode(part)
            if events := page.records:
                times = self._values(events, self._entry.cursor)
                along = _cursor_seconds(times, seconds[-1] if seconds else newest)
                seconds += along
                ids += self._identify(events, along, part, seen)
                has_undated |= not all(times)
                lateness = max(lateness, self._lateness(events, times))
                builder.add(events, self._own_seconds(events, along))
                events.clear()  # before the next are made, so that they take the same memory
        next_url = (page.next_records_url or "") if ends_page else None
        return Rows(builder.build(), ids, seconds, size, lateness, has_undated, page.done, next_url)

    def _decode(self, part: bytes) -> QueryResult[Event]:
        try:
            return self._page.decode(part)
        except ValueError:
            page = decode_loosely(part)
            return QueryResult(
                [self._fit(row) for row in page.records], page.done, page.next_records_url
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
    ) -> list[str]:
        """Give each event its `sf_id`."""
        ids = self._keyed_ids(events) or self._any_ids(decode_loosely(part).records, seconds, seen)
        for event, sf_id in zip(events, ids, strict=True):
            event.sf_id = sf_id
        return ids

    def _keyed_ids(self, events: list[Event]) -> list[str] | None:
        """The quick way, for when every row has its whole key."""
        columns = [self._values(events, field) for field in self._entry.key]
        if not columns or not all(columns[0]) or any(None in other for other in columns[1:]):
            return None
        keys = columns[0] if len(columns) == 1 else map("{}\n{}".format, *columns)
        return keyed_ids(self.schema.org, self.schema.source, keys)

    def _any_ids(
        self, rows: list[dict[str, Any]], seconds: list[int], seen: Occurrences
    ) -> list[str]:
        org, source, key = self.schema.org, self.schema.source, self._entry.key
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
        if self._entry.family != "threat":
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

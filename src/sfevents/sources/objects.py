"""Objects that are read by SOQL, newest first, in windows along their cursor."""

import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import neg

from sfevents.errors import Error, SalesforceError
from sfevents.records.batch import pick
from sfevents.records.catalogue import Entry
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.describe import Description, describe
from sfevents.salesforce.pages import slices
from sfevents.salesforce.replies import ResultGoneError, SchemaChangedError, WindowTooBigError
from sfevents.sources.base import Chunk, Read, Source
from sfevents.sources.rows import Occurrences, RowReader, Rows
from sfevents.spans import ALL_TIME, DAY, FileSpans, Span, Spans

_LONGEST_LOG_QUERY = 14 * DAY  # the limit is 15, and how the org counts its edge is not known
_TIMEOUTS_IN_A_ROW = 64  # halving ten years down to one second takes 29
_RESTARTS_WITHOUT_PROGRESS = 5
_EMPTY_PAGES_IN_A_ROW = 50
_FEWEST_PAGES_WORTH_A_WINDOW = 1.9


class ObjectSource(Source):
    def __init__(self, org: str, entry: Entry, description: Description) -> None:
        super().__init__(org, entry)
        self.reader = RowReader(org, entry, description)
        self.timeouts_in_a_row = 0
        self._first_reader = self.reader
        self._describing = threading.Lock()

    @property
    def is_struggling(self) -> bool:
        # Workers that halve side by side would use up the timeouts before any window is small.
        return self.timeouts_in_a_row >= 4

    def reads(self, spans: Spans, delivered: Sequence[tuple[Spans, FileSpans]]) -> list[Read]:
        longest = _LONGEST_LOG_QUERY if self.entry.family == "logobject" else ALL_TIME.seconds
        return [Window(self, part) for span in reversed([*spans]) for part in span.cut(longest)]

    def describe_again(self, api: Api, stale: RowReader) -> bool:
        """Once a run. False if `stale` already came from the second look."""
        with self._describing:
            if self.reader is self._first_reader:
                description = describe(api, [self.name])[self.name]
                if isinstance(description, Error):
                    raise description
                self.reader = RowReader(api.org_id, self.entry, description)
        return stale is self._first_reader


@dataclass
class _Query:
    """One attempt at a window. A retry starts a new one, since a locator cannot be resumed."""

    reader: RowReader
    stop: int
    occurrences: Occurrences = field(default_factory=Occurrences)
    slices: Iterator[tuple[bytes, bool]] | None = None
    next_url: str | None = None
    page_rows: int = 0
    page_newest: int = 0
    empty_pages: int = 0


class Window(Read):
    """Each page proves that every second after its oldest row is complete."""

    source: ObjectSource
    shares_calls = True

    def __init__(self, source: ObjectSource, span: Span, edge: set[str] | None = None) -> None:
        super().__init__(source, span)
        self._edge = edge or set()  # what was already handed on from the newest second left
        self._query: _Query | None = None
        self._largest_page = 0
        self._seconds_a_page = 0.0
        self._stalls = 0
        self._progress_at_stall = -1

    @property
    def is_within_reply(self) -> bool:
        return bool(self._query and self._query.slices)

    def opening_query(self) -> str | None:
        if self._query and (self._query.slices or self._query.next_url is not None):
            return None
        self._query = _Query(self.source.reader, self.span.stop)
        cursor = self.source.entry.cursor
        condition = soql.within(cursor, self.span)
        return soql.newest_first(self._query.reader.fields, self.source.name, cursor, condition)

    def fetch(self, api: Api, opening: Body | None) -> None:
        body = opening or self._request(api)
        query = self._query
        assert query
        if body:
            query.slices = slices(body)

    def _request(self, api: Api) -> Body | None:
        text = self.opening_query()
        query = self._query
        assert query
        if query.slices:
            return None
        if query.empty_pages > _EMPTY_PAGES_IN_A_ROW:
            raise ResultGoneError("the result has nothing but empty pages")
        smallest = soql.smallest(self.source.name, self.source.entry.cursor, self.span)
        try:
            if text:
                return api.query(text, smallest)
            return api.query_more(query.next_url or "", smallest)
        except SchemaChangedError as error:
            if self.source.describe_again(api, query.reader):
                raise ResultGoneError(str(error)) from None
            raise

    def advance(self, fetched: None) -> Chunk:
        query, before = self._query, self.span
        assert query
        assert query.slices
        rows = query.reader.read(
            query.slices, before.stop - 1, query.occurrences, json_only=self.source.json_only
        )
        seconds = rows.seconds
        # Rows below the span belong to a window that was split off after the query was sent.
        first = bisect_right(seconds, -query.stop, key=neg)
        last = bisect_right(seconds, -before.start, key=neg)
        if seconds != sorted(seconds, reverse=True) or (
            first < last and seconds[first] >= before.stop
        ):
            raise SalesforceError("The org did not answer newest first, so rows could be missed")
        self._note_page(query, rows)
        self.done = last < len(seconds) or rows.done
        stop = before.start if self.done else seconds[last - 1] + 1 if first < last else before.stop
        self.span = Span(before.start, stop)
        new = self._not_yet_handed_on(rows, range(first, last), before)
        seconds = pick(seconds, new)
        if stop < before.stop:
            self.source.timeouts_in_a_row = 0
        chunk = Chunk(self.source, before, complete=Spans.of(stop, before.stop), size=rows.size)
        if new:
            chunk.scope = ALL_TIME if rows.has_undated else Span(seconds[-1], seconds[0] + 1)
            chunk.batch = rows.batch._take(new)
            chunk.ids, chunk.seconds = pick(rows.ids, new), seconds
            chunk.lateness = rows.lateness
        return chunk

    def _not_yet_handed_on(self, rows: Rows, inside: range, before: Span) -> Sequence[int]:
        """A retry asks again for the second in which the last page ended."""
        ids = rows.ids
        new: Sequence[int] = inside
        distinct = set(pick(ids, inside))
        if len(distinct) < len(inside) or not distinct.isdisjoint(self._edge):
            first_at = {ids[at]: at for at in reversed(inside)}
            new = sorted(at for sf_id, at in first_at.items() if sf_id not in self._edge)
        if self.span.stop < before.stop:
            self._edge = set()
        in_edge = bisect_right(rows.seconds, -self.span.stop, key=neg)
        self._edge.update(ids[in_edge : inside.stop])
        return new

    def _note_page(self, query: _Query, rows: Rows) -> None:
        seconds = rows.seconds
        if seconds and not query.page_rows:
            query.page_newest = seconds[0]
        query.page_rows += len(seconds)
        if rows.next_url is None:
            return
        self._largest_page = max(self._largest_page, query.page_rows)
        if seconds:
            spread = query.page_newest - seconds[-1]
            self._seconds_a_page = spread * self._largest_page / max(1, query.page_rows - 1)
        query.empty_pages = 0 if query.page_rows else query.empty_pages + 1
        query.page_rows = 0
        query.slices, query.next_url = None, rows.next_url

    def calls_left(self) -> float | None:
        # A page within one second says nothing about the seconds before it.
        return self.span.seconds / self._seconds_a_page if self._seconds_a_page >= 1 else None

    def split(self, helpers: int, most_pages: float) -> list[Read]:
        pages = self.calls_left() or 0
        parts = min(helpers + 1, int(pages / _FEWEST_PAGES_WORTH_A_WINDOW))
        if parts < 2:
            return []
        # Density is only known nearby, so parts are capped and the last takes all that is left.
        size = max(1, int(min(pages / parts, most_pages) * self._seconds_a_page))
        edges = [*(self.span.stop - size * part for part in range(1, parts)), self.span.start]
        self.span = Span(edges[0], self.span.stop)
        return [Window(self.source, Span(start, stop)) for stop, start in pairwise(edges)]

    def recover(self, error: Error, run_progress: int) -> list[Read] | None:
        self._query = None
        start, stop = self.span
        if isinstance(error, WindowTooBigError):
            self.source.timeouts_in_a_row += 1
            hopeless = self.source.timeouts_in_a_row > _TIMEOUTS_IN_A_ROW
            return None if hopeless else self._divide_at((start + stop) // 2)
        if not isinstance(error, ResultGoneError):
            return None
        self._stalls = self._stalls + 1 if run_progress == self._progress_at_stall else 1
        self._progress_at_stall = run_progress
        if self._stalls <= _RESTARTS_WITHOUT_PROGRESS:
            return [self]
        # One second holds more pages than a locator lives for. The others can still be read.
        return self._divide_at(stop - 1) if self._edge else None

    def _divide_at(self, second: int) -> list[Read] | None:
        start, stop = self.span
        if stop - start < 2:
            return None
        newer = Window(self.source, Span(second, stop), self._edge)
        return [newer, Window(self.source, Span(start, second))]

"""Objects that are read by SOQL, newest first, in windows along their cursor."""

import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import neg
from typing import NamedTuple

from sfevents.errors import Error, SalesforceError
from sfevents.problems import Problem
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
from sfevents.spans import ALL_TIME, DAY, Bookmarks, Span, Spans

_LONGEST_LOG_QUERY = 14 * DAY  # the limit is 15, and how the org counts its edge is not known
_TIMEOUTS_IN_A_ROW = 64  # halving ten years down to one second takes 29
_RESTARTS_WITHOUT_PROGRESS = 5
_EMPTY_PAGES_IN_A_ROW = 50
_FEWEST_PAGES_WORTH_A_WINDOW = 1.9
_SHORTEST_CUT = 200  # the smallest page that Salesforce offers


class ObjectSource(Source):
    def __init__(self, org: str, entry: Entry, description: Description) -> None:
        super().__init__(org, entry)
        self.reader = RowReader(org, entry, description)
        self.timeouts_in_a_row = 0
        self.longest_paged = 0
        """The most rows that a result of several pages has had."""
        self._first_reader = self.reader
        self._describing = threading.Lock()

    @property
    def is_struggling(self) -> bool:
        # Workers that halve side by side would use up the timeouts before any window is small.
        return self.timeouts_in_a_row >= 4

    def may_be_cut(self, rows: int) -> bool:
        """Whether a result of this length can have ended before its rows did."""
        is_ordinary = self.entry.family in ("threat", "audit")
        return not is_ordinary and rows >= max(_SHORTEST_CUT, self.longest_paged)

    def reads(self, spans: Spans, delivered: Sequence[tuple[Spans, Bookmarks]]) -> list[Read]:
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
    rows: int = 0
    pages: int = 0
    brought_new: bool = False
    page_rows: int = 0
    page_newest: int = 0
    empty_pages: int = 0


class _CrowdedSecond(NamedTuple):
    """A second that filled a whole result. Whether it was cut shows in what lies before it."""

    span: Span
    rows: int
    handed_on: set[str]


class Window(Read):
    """Each page proves that every second after its oldest row is complete.

    `done: true` proves no more than that, if the result may have been cut. The window then asks
    for what is left, until no new row comes.
    """

    source: ObjectSource
    shares_calls = True

    def __init__(self, source: ObjectSource, span: Span, edge: set[str] | None = None) -> None:
        super().__init__(source, span)
        self._edge = edge or set()  # what was already handed on from the newest second left
        self._query: _Query | None = None
        self._doubted: int | None = None  # the length of the result that is being followed up
        self._crowded: _CrowdedSecond | None = None
        self._largest_page = 0
        self._seconds_a_page = 0.0
        self._stalls = 0
        self._progress_at_stall = -1

    @property
    def has_sampled(self) -> bool:
        return not (self._query and self._query.slices) and not self._may_have_ended

    @property
    def _may_have_ended(self) -> bool:
        return bool(self._crowded or (self._doubted and not self.source.memory.cut))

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
        query, before, known_cut = self._query, self.span, self.source.memory.cut
        assert query
        assert query.slices
        rows = query.reader.read(
            query.slices, before.stop - 1, query.occurrences, json_only=self.source.json_only
        )
        inside = self._rows_inside(query, rows.seconds)
        if inside:
            self.span = Span(before.start, rows.seconds[inside[-1]] + 1)
        new = self._not_yet_handed_on(rows, inside, before)
        self._note_page(query, rows)
        self._note_length(query, rows, brought_new=bool(new))
        chunk = self._chunk(rows, new, before)
        if self._crowded and (new or rows.done):
            self._judge(self._crowded, chunk)
        if inside.stop < len(rows.seconds):  # it has run into a window that was split off
            self._finish()
        elif rows.done:
            self._end_result(query, chunk)
        chunk.complete |= Spans.of(self.span.stop, before.stop) - self._unproven(chunk)
        chunk.learned = self.source.memory.cut != known_cut
        if self.span.stop < before.stop:
            self.source.timeouts_in_a_row = 0
        return chunk

    def _rows_inside(self, query: _Query, seconds: list[int]) -> range:
        first = bisect_right(seconds, -query.stop, key=neg)
        last = bisect_right(seconds, -self.span.start, key=neg)
        goes_back = first < last and seconds[first] >= self.span.stop
        if goes_back or seconds != sorted(seconds, reverse=True):
            raise SalesforceError("The org did not answer newest first, so rows could be missed")
        return range(first, last)

    def _chunk(self, rows: Rows, new: Sequence[int], scope: Span) -> Chunk:
        chunk = Chunk(self.source, scope, size=rows.size)
        if new:
            seconds = pick(rows.seconds, new)
            chunk.scope = ALL_TIME if rows.has_undated else Span(seconds[-1], seconds[0] + 1)
            chunk.batch = rows.batch._take(new)
            chunk.ids, chunk.seconds = pick(rows.ids, new), seconds
            chunk.lateness = rows.lateness
        return chunk

    def _note_length(self, query: _Query, rows: Rows, *, brought_new: bool) -> None:
        memory = self.source.memory
        query.rows += len(rows.seconds)
        if brought_new and self._doubted and not query.brought_new:
            memory.cut = self._doubted
        query.brought_new |= brought_new
        if memory.cut and query.rows > memory.cut:  # the org has changed, or a row came late
            memory.cut = None
        if rows.next_url or query.pages > 1:
            self.source.longest_paged = max(self.source.longest_paged, query.rows)

    def _end_result(self, query: _Query, chunk: Chunk) -> None:
        is_one_second = self.span.stop == query.stop
        is_confirmed = self._doubted is not None and not query.brought_new
        self._query, self._doubted = None, query.rows
        if not self.source.may_be_cut(query.rows):
            self._finish()
        elif is_one_second and (is_confirmed or query.rows == self.source.memory.cut):
            self._step_over_crowded_second(query.rows, chunk)

    def _step_over_crowded_second(self, rows: int, chunk: Chunk) -> None:
        start, stop = self.span
        self._crowded = _CrowdedSecond(Span(stop - 1, stop), rows, self._edge)
        self.span, self._edge = Span(start, stop - 1), set()
        if not self.span.seconds:
            self._judge(self._crowded, chunk)
            self._finish()

    def _judge(self, second: _CrowdedSecond, chunk: Chunk) -> None:
        self._crowded = None
        if second.rows != self.source.memory.cut:
            chunk.complete |= [second.span]
            return
        reason = (
            f"the org ends each result after {second.rows:,} rows, and this second has at least "
            "that many. Each run tries again; ask Salesforce why the object does not page."
        )
        chunk.problem = Problem(self.source.name, reason, second.span)

    def _unproven(self, chunk: Chunk) -> list[Span]:
        gap = chunk.problem and chunk.problem.span
        return [span for span in (gap, self._crowded and self._crowded.span) if span]

    def _finish(self) -> None:
        self.done = True
        self.span = Span(self.span.start, self.span.start)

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
        query.pages += 1
        query.slices, query.next_url = None, rows.next_url

    def calls_left(self) -> float | None:
        # A page within one second says nothing about the seconds before it.
        if self._may_have_ended or self._seconds_a_page < 1:
            return None
        return self.span.seconds / self._seconds_a_page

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
        self._query = self._doubted = None
        if self._crowded:
            self.span = Span(self.span.start, self._crowded.span.stop)
            self._edge, self._crowded = self._crowded.handed_on, None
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

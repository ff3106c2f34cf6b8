"""A span of one object, read newest first.

Each page proves that every second after its oldest row is complete, so after a failure only the
rest is asked for. `done: true` proves no more than that if the result may have been cut: the window
then asks for what is left, until no new row comes.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from operator import neg

from sfevents.errors import Error, SalesforceError
from sfevents.records.page import Page
from sfevents.records.positions import pick
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import ResultGoneError, SchemaChangedError, WindowTooBigError
from sfevents.sources.base import Read, Step
from sfevents.sources.objects.cuts import Ending, Stage
from sfevents.sources.objects.query import Query
from sfevents.sources.objects.rows import RowReader, Rows
from sfevents.sources.objects.window_group import WindowGroup
from sfevents.sources.problems import Problem
from sfevents.tools.spans import ALL_TIME, Span, Spans

_TIMEOUTS_IN_A_ROW = 64  # halving ten years down to one second takes 29
_RESTARTS_WITHOUT_PROGRESS = 5
_FEWEST_PAGES_WORTH_A_WINDOW = 1.9


class Window(Read):
    def __init__(
        self, group: WindowGroup, span: Span, edge: set[str] | None = None, rows: int | None = None
    ) -> None:
        """`rows` is how many it should have, if there is a guess."""
        super().__init__(group.source, span)
        self._group = group
        self._edge = edge or set()  # what was already handed on from the newest second left
        self._start_over()
        self._seconds_a_page = 0.0
        self._stalls = 0
        self._progress_at_stall = -1
        self.shares_calls = True
        self.expected_bytes = group.bytes_of_first_page(self._reader(), rows or 0)

    def _start_over(self) -> None:
        self._query: Query | None = None
        self._ending = Ending(self._group.cuts_of(self._reader()))

    def opening_query(self) -> str:
        return self._current_query().text

    def _current_query(self) -> Query:
        if self._query is None:
            if self._ending.cuts is not self._group.cuts_of(self._reader()):  # the fields changed
                self._start_over()
            self._query = Query(self._reader(), self.span)
        return self._query

    def _reader(self) -> RowReader:
        return self._group.fields.reader_to_use

    def _part(self, span: Span, *, is_newest: bool = False) -> "Window":
        """A window of this kind for a part of the span. The newest carries on where this is."""
        return Window(self._group, span, self._edge if is_newest else None)

    def _review(self, step: Step, rows: Rows | None) -> Step:
        """For windows that hand on only some of what they read."""
        return step

    def fetch(self, api: Api, opening: Body | None) -> bool:
        """Returns whether a crowded second was cut, when that is the question."""
        if self._ending.stage is Stage.CROWDED:
            return self._ending.cuts.look_around(api, self.span, self._ending.rows)
        query = self._current_query()
        try:
            query.fetch(api, self.span, opening)
        except SchemaChangedError as error:
            if self._group.fields.describe_again(api, stale=query.reader):
                raise ResultGoneError(str(error)) from None
            raise
        return False

    def advance(self, fetched: bool) -> Step:
        if self._ending.stage is Stage.CROWDED:
            return self._review(self._judge_crowded_second(was_cut=fetched), None)
        query, before = self._query, self.span
        assert query
        rows = query.read(newest=before.stop - 1)
        if rows.keyless and query.reader.is_narrowed:  # such a row's id is made of all its values
            self._group.fields.widen()
            self._query = None
            return Step(self.source, before)
        inside = self._positions_inside(rows.page.seconds, query)
        step = self._step_for(rows, self._move_past(rows.page, inside))
        self._learn_from(query, rows.page, brought_new=bool(step.page))
        if inside.stop < len(rows.page):  # it has run into a window that was split off
            self._finish()
        elif rows.done:
            self._end_result(query)
        step.complete = Spans.of(self.span.stop, before.stop)
        if step.complete:
            self._group.timeouts_in_a_row = 0
        return self._review(step, rows)

    def _positions_inside(self, seconds: list[int], query: Query) -> range:
        first = bisect_right(seconds, -query.span.stop, key=neg)
        last = bisect_right(seconds, -self.span.start, key=neg)
        goes_back = first < last and seconds[first] >= self.span.stop
        if goes_back or seconds != sorted(seconds, reverse=True):
            raise SalesforceError("The org did not answer newest first, so rows could be missed")
        return range(first, last)

    def _move_past(self, page: Page, inside: range) -> Sequence[int]:
        """Shrink the span to the oldest row's second. Returns the rows not yet handed on.

        That second stays in the span, since more of it may follow, so a retry sees it again.
        """
        if not inside:
            return inside
        new: Sequence[int] = inside
        distinct = set(pick(page.ids, inside))
        if len(distinct) < len(inside) or not distinct.isdisjoint(self._edge):
            first_at = {page.ids[at]: at for at in reversed(inside)}
            new = sorted(at for sf_id, at in first_at.items() if sf_id not in self._edge)
        stop = page.seconds[inside[-1]] + 1
        if stop < self.span.stop:
            self.span, self._edge = Span(self.span.start, stop), set()
        self._edge.update(page.ids[bisect_right(page.seconds, -stop, key=neg) : inside.stop])
        return new

    def _step_for(self, rows: Rows, new: Sequence[int]) -> Step:
        page = rows.page.take(new)
        if not page:
            return Step(self.source, self.span, page)
        scope = ALL_TIME if rows.has_undated else Span(page.seconds[-1], page.seconds[0] + 1)
        return Step(self.source, scope, page, lateness=rows.lateness)

    def _learn_from(self, query: Query, page: Page, *, brought_new: bool) -> None:
        if query.seconds_a_page is not None:
            self._seconds_a_page = query.seconds_a_page
        if brought_new:
            self._ending.see_new_rows()
        self._group.learn(query, page)

    def _end_result(self, query: Query) -> None:
        self._query = None
        self._ending.see_end(query.rows, query.span, self.span)
        if self._ending.stage is Stage.WHOLE:
            self._finish()
        elif self._ending.stage is Stage.DOUBTED and self._ending.is_probably_over:
            self.shares_calls, self.expected_bytes = True, 0

    def _judge_crowded_second(self, *, was_cut: bool) -> Step:
        before = self.span
        if not was_cut:
            self._finish()
            return Step(self.source, before, complete=Spans([before]))
        self._ending.prove_cut()
        self.span, self._edge = Span(before.start, before.stop - 1), set()
        self.done = not self.span.seconds
        reason = (
            f"the org ends each result after {self._ending.rows:,} rows, and this second has at "
            "least that many. Each run tries again; ask Salesforce why the object does not page."
        )
        second = Span(before.stop - 1, before.stop)
        return Step(self.source, second, problem=Problem(self.source.name, reason, second))

    def _finish(self) -> None:
        self.done = True
        self.span = Span(self.span.start, self.span.start)

    @property
    def has_sampled(self) -> bool:
        return (
            not (self._query and self._query.is_within_reply) and not self._ending.is_probably_over
        )

    def calls_left(self) -> float | None:
        # A page within one second says nothing about the seconds before it.
        if self._ending.is_probably_over or self._seconds_a_page < 1:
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
        return _asked_alone([self._part(Span(start, stop)) for stop, start in pairwise(edges)])

    def recover(self, error: Error, run_progress: int) -> list[Read] | None:
        self._start_over()
        if isinstance(error, WindowTooBigError):
            return self._halve()
        return self._ask_again(run_progress) if isinstance(error, ResultGoneError) else None

    def _halve(self) -> list[Read] | None:
        self._group.timeouts_in_a_row += 1
        if self._group.timeouts_in_a_row > _TIMEOUTS_IN_A_ROW:
            return None
        return self._divide_at((self.span.start + self.span.stop) // 2)

    def _ask_again(self, run_progress: int) -> list[Read] | None:
        self._stalls = self._stalls + 1 if run_progress == self._progress_at_stall else 1
        self._progress_at_stall = run_progress
        if self._stalls <= _RESTARTS_WITHOUT_PROGRESS:
            return [self]
        # One second holds more pages than a locator lives for. The others can still be read.
        return self._divide_at(self.span.stop - 1) if self._edge else None

    def _divide_at(self, second: int) -> list[Read] | None:
        start, stop = self.span
        if stop - start < 2:
            return None
        newer = self._part(Span(second, stop), is_newest=True)
        return _asked_alone([newer, self._part(Span(start, second))])


def _asked_alone(parts: list[Read]) -> list[Read]:
    """The parts of a window that proved to be big share no call."""
    for part in parts:
        part.shares_calls = False
    return parts

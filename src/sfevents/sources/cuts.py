"""A big object's result may just end, with `done: true`. What one object has shown of that."""

from contextlib import suppress

from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import WindowTooBigError
from sfevents.sources.base import Source
from sfevents.spans import Span

_SHORTEST_CUT = 200  # the smallest page that Salesforce offers


class Cuts:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._longest_paged = 0

    @property
    def proven(self) -> int | None:
        """The length of a result that proved to be cut, in this run or an earlier one."""
        return self._source.notes.get("cut")

    def is_possible(self, rows: int) -> bool:
        """Whether a result of this length can have ended before its rows did."""
        is_long = rows >= max(_SHORTEST_CUT, self._longest_paged)
        return is_long and self._source.entry.family.may_be_cut

    def prove(self, rows: int) -> None:
        self._source.note("cut", rows)

    def see(self, rows: int, *, paged: bool) -> None:
        """A result has reached this length."""
        if self.proven and rows > self.proven:  # the org has changed, or a row had come late
            self._source.note("cut", None)
        if paged:
            self._longest_paged = max(self._longest_paged, rows)

    def look_around(self, api: Api, span: Span, rows: int) -> bool:
        """Whether a result for `span` was cut, that had `rows` rows, all in its newest second.

        It was if the org has other rows, and yet gives no more than that many.
        """
        second = span.stop - 1
        if rows == self.proven or self._count(api, Span(span.start, second), 1):
            return True
        reach = self._source.entry.family.longest_query // 2
        around = Span(max(0, second - reach), min(api.now() + 1, second + reach))
        others = (Span(around.start, second), Span(second + 1, around.stop))
        with suppress(WindowTooBigError):
            is_limited = self._count(api, around, rows + 1) <= rows
            return is_limited and any(self._count(api, other, 1) for other in others)
        return False

    def _count(self, api: Api, span: Span, most: int) -> int:
        if not span.seconds:
            return 0
        name, cursor = self._source.name, self._source.entry.cursor
        query = soql.newest_first([cursor], name, cursor, soql.within(cursor, span))
        return len(all_rows(api, f"{query} LIMIT {most}", soql.smallest(name, cursor, span)))

"""A big object's result may just end, with `done: true`. What one object has shown of that."""

from contextlib import suppress

from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import WindowTooBigError
from sfevents.sources.base import Source
from sfevents.spans import Span

_SHORTEST_CUT = 200  # the smallest page that Salesforce offers
_LONGER_THAN_A_PAGE = 2001
_ROUND = 50  # limits are round numbers
_UNUSUAL_GAP = 10  # times the usual one between two rows


class Cuts:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._longest_paged = 0

    @property
    def proven(self) -> int | None:
        """The length of a result that proved to be cut, in this run or an earlier one."""
        return self._source.notes.get("cut")

    @property
    def is_answered(self) -> bool:
        """Whether the org has ever shown that it pages this object, or that it cuts it."""
        return bool(self.proven or self._paged_before)

    @property
    def _paged_before(self) -> int:
        return int(self._source.notes.get("longest paged", 0))

    def is_possible(self, rows: int, asked: Span, left: Span) -> bool:
        """Whether a result for `asked` can have ended before its rows did, and missed `left`."""
        if not self._source.entry.family.may_be_cut or rows < max(
            _SHORTEST_CUT, self._longest_paged
        ):
            return False
        # An org can change, so what earlier runs saw counts only for a result that looks whole.
        usual_gap = (asked.seconds - left.seconds) / rows
        looks_cut = rows % _ROUND == 0 or left.seconds > 1 + _UNUSUAL_GAP * usual_gap
        return rows >= self._paged_before or looks_cut

    def prove(self, rows: int) -> None:
        self._source.note("cut", rows)
        self._source.note("longest paged", 0)

    def see(self, rows: int, *, paged: bool) -> None:
        """A result has reached this length."""
        if self.proven and rows > self.proven:  # the org has changed, or a row had come late
            self._source.note("cut", None)
        if paged:
            self._longest_paged = max(self._longest_paged, rows)
        # Only up to a length that covers any one page, so that it is seldom written.
        if paged and not self.proven and self._paged_before < min(rows, _LONGER_THAN_A_PAGE):
            self._source.note("longest paged", min(rows, _LONGER_THAN_A_PAGE))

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

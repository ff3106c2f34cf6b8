"""A big object's result may just end, with `done: true`. What one object has shown of that."""

from collections.abc import Collection
from contextlib import suppress
from enum import Enum, auto
from hashlib import blake2b

import msgspec

from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import WindowTooBigError
from sfevents.sources.base import Source
from sfevents.tools.spans import Span

_SHORTEST_CUT = 200  # the smallest page that Salesforce offers
_LONGER_THAN_A_PAGE = 2001
_ROUND = 50  # limits are round numbers
_UNUSUAL_GAP = 10  # times the usual one between two rows


class _Limit(msgspec.Struct, frozen=True):
    fields: str
    """A digest of those that the queries selected."""
    cut: int | None = None
    paged: int = 0


class Cuts:
    """For one list of fields. Wide rows can get smaller pages, and so a shorter limit."""

    def __init__(
        self, source: Source, note: str, fields: Collection[str], wider: "Cuts | None" = None
    ) -> None:
        """`wider` is for a list that has all these fields. What it reached, they reach too."""
        self._source = source
        self._note = note
        self._wider = wider
        self._longest_paged = 0
        digest = blake2b(",".join(sorted(fields)).encode(), digest_size=6).hexdigest()
        noted = msgspec.convert(source.notes.get(note), _Limit | None)
        self._limit = noted if noted and noted.fields == digest else _Limit(digest)

    @property
    def proven(self) -> int | None:
        """The length of a result that proved to be cut, in this run or an earlier one."""
        return self._limit.cut

    @property
    def is_answered(self) -> bool:
        """Whether the org has ever shown that it pages such results, or that it cuts them."""
        return bool(self.proven or self.paged_before)

    @property
    def paged_before(self) -> int:
        return max(self._limit.paged, self._wider.paged_before if self._wider else 0)

    @property
    def paged_in_this_run(self) -> int:
        return max(self._longest_paged, self._wider.paged_in_this_run if self._wider else 0)

    def _learn(self, **facts: int | None) -> None:
        self._limit = msgspec.structs.replace(self._limit, **facts)
        self._source.note(self._note, msgspec.to_builtins(self._limit))

    def is_possible(self, rows: int, asked: Span, left: Span) -> bool:
        """Whether a result for `asked` can have ended before its rows did, and missed `left`."""
        shortest = max(_SHORTEST_CUT, self.paged_in_this_run)
        if not self._source.entry.family.may_be_cut or rows < shortest:
            return False
        # An org can change, so what earlier runs saw counts only for a result that looks whole.
        usual_gap = (asked.seconds - left.seconds) / rows
        looks_cut = rows % _ROUND == 0 or left.seconds > 1 + _UNUSUAL_GAP * usual_gap
        return rows >= self.paged_before or looks_cut

    def prove(self, rows: int) -> None:
        self._learn(cut=rows, paged=0)

    def see(self, rows: int, *, paged: bool) -> None:
        """A result has reached this length."""
        if self.proven and rows > self.proven:  # the org has changed, or a row had come late
            self._learn(cut=None)
        if paged:
            self._longest_paged = max(self._longest_paged, rows)
        # Only up to a length that covers any one page, so that it is seldom written.
        if paged and not self.proven and self._limit.paged < min(rows, _LONGER_THAN_A_PAGE):
            self._learn(paged=min(rows, _LONGER_THAN_A_PAGE))

    def look_around(self, api: Api, span: Span, rows: int) -> bool:
        """Whether a result for `span` was cut, that had `rows` rows, all in its newest second.

        One column is asked for, whose limit is the same or longer. If it is longer, the span shows
        more rows. If it is the same, the org has other rows, and yet gives no more than that many.
        """
        second = span.stop - 1
        if rows == self.proven or self._count(api, Span(span.start, second), 1):
            return True
        if self._count(api, Span(second, span.stop), rows + 1) > rows:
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


class Stage(Enum):
    READING = auto()
    """No result has ended since the last new row."""
    DOUBTED = auto()
    """A result has ended where it may have been cut, so what is left is asked for."""
    CROWDED = auto()
    """One second fills a whole result, and asking again can never get past it."""
    WHOLE = auto()


class Ending:
    """Whether one window's result ended because its rows did.

    READING leads to any other stage when a result ends. DOUBTED goes back to READING if a new row
    proves the cut. CROWDED is settled by `Cuts.look_around`.
    """

    def __init__(self, cuts: Cuts) -> None:
        self.stage = Stage.READING
        self.rows = 0
        """Of the result that ended last."""
        self.cuts = cuts

    @property
    def is_probably_over(self) -> bool:
        is_mere_doubt = self.stage is Stage.DOUBTED and not self.cuts.proven
        return is_mere_doubt or self.stage is Stage.CROWDED

    def see_new_rows(self) -> None:
        if self.stage is Stage.DOUBTED:
            self.prove_cut()

    def see_end(self, rows: int, asked: Span, left: Span) -> None:
        is_one_second, brought_nothing_new = left.stop == asked.stop, self.stage is Stage.DOUBTED
        self.rows = rows
        if not self.cuts.is_possible(rows, asked, left):
            self.stage = Stage.WHOLE
        elif is_one_second and (brought_nothing_new or rows == self.cuts.proven):
            self.stage = Stage.CROWDED
        else:
            self.stage = Stage.DOUBTED

    def prove_cut(self) -> None:
        self.cuts.prove(self.rows)
        self.stage = Stage.READING

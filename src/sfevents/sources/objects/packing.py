"""Cuts what is due into windows that each fit a page, so that five can share a call.

Receipts tell how many rows a span had. A span that was never read is judged by the time before it.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import or_

from sfevents.sources.base import Demand, Read
from sfevents.sources.objects.outlines import OutlineWindow
from sfevents.sources.objects.window import Window
from sfevents.sources.objects.window_group import WindowGroup
from sfevents.tools.spans import MINUTE, Span, Spans

_FEW_ROWS = 20  # their outlines would save less than a second query costs
_USUAL_LATENESS = 10  # so the last seconds of a fresh read are sure to have new rows
_RECENT = 15 * MINUTE
_MOST_PAGES_GUESSED = 10  # beyond that, windows learn the density and split themselves
# The share of a page to fill. The rest is room for late rows, or for a guess that was too low.
_FILL_KNOWN, _FILL_GUESSED = 0.98, 0.9


def windows(group: WindowGroup, demands: Sequence[Demand]) -> list[Read]:
    """Newest first."""
    spans = Spans.union(demand.spans for demand in demands)
    unread = Spans.union(demand.spans - demand.probably_had for demand in demands)
    rereads = {span: _rows_by_second(demands, span) for span in spans - unread}
    is_routine = all(demand.is_routine for demand in demands)
    whole = unread | _not_worth_outlines(rereads, unread) if is_routine else unread
    reads = [
        read for span in whole for read in _first_reads(group, demands if is_routine else (), span)
    ]
    for span, rows in rereads.items():
        for left in Spans([span]) - whole:
            reads += _rereads(group, demands, left, rows)
    return sorted(reads, key=lambda read: -read.span.stop)


def _rows_by_second(demands: Sequence[Demand], span: Span) -> Counter[int] | None:
    """By the sink that knows the most. None if there are too many to count."""
    counts = [demand.receipts_by_second(span) for demand in demands]
    return None if None in counts else reduce(or_, filter(None, counts), Counter())


def _not_worth_outlines(rereads: Mapping[Span, Counter[int] | None], unread: Spans) -> Spans:
    sparse = [
        span for span, rows in rereads.items() if rows is not None and rows.total() <= _FEW_ROWS
    ]
    fringes = [Span(span.start - _USUAL_LATENESS, span.start) for span in unread]
    return (Spans(fringes) & rereads) | sparse


def _first_reads(group: WindowGroup, demands: Sequence[Demand], span: Span) -> list[Read]:
    before = _rows_by_second(demands, Span(span.start - _RECENT, span.start))
    # The count starts at the first row, since the source may be younger than that time.
    rate = before.total() / max(MINUTE, span.start - min(before)) if before else 0
    reader = group.fields.reader_to_use
    pages = math.ceil(rate * span.seconds / (group.rows_a_page(reader) * _FILL_GUESSED))
    if not (group.may_pack(reader) and 1 <= pages <= _MOST_PAGES_GUESSED):
        return [Window(group, part) for part in span.cut(group.source.entry.family.longest_query)]
    length = min(math.ceil(span.seconds / pages), group.source.entry.family.longest_query)
    return [Window(group, part, rows=int(rate * part.seconds)) for part in span.cut(length)]


def _rereads(
    group: WindowGroup, demands: Sequence[Demand], span: Span, rows: Counter[int] | None
) -> list[Read]:
    has_key = group.fields.outline_reader is not None
    parts: list[tuple[Span, int | None]] = [(span, None)]
    reader = group.fields.outline_reader or group.fields.reader_to_use
    if rows and group.may_pack(reader):
        parts = list(pack(span, rows, int(group.rows_a_page(reader) * _FILL_KNOWN)))
    if has_key:
        return [OutlineWindow(group, part, demands, count) for part, count in parts]
    longest = group.source.entry.family.longest_query
    return [Window(group, each, rows=count) for part, count in parts for each in part.cut(longest)]


def pack(span: Span, rows: Mapping[int, int], room: int) -> Iterator[tuple[Span, int]]:
    """Newest first, each part with its rows. A second that has more than `room` stands alone."""
    stop, held = span.stop, 0
    for second in sorted(filter(span.holds, rows), reverse=True):
        if held and held + rows[second] > room:
            yield Span(second + 1, stop), held
            stop, held = second + 1, 0
        held += rows[second]
    yield Span(span.start, stop), held

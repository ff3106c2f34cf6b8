"""Which of the events that a check finds lacking are on their way."""

from collections.abc import Callable
from dataclasses import replace

from sfevents.engine.comparing.comparison import Comparison
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Stream
from sfevents.records.page import Page
from sfevents.sinks.base import Destination
from sfevents.sources.base import Demand, Source
from sfevents.tools.spans import HOUR, Span, Spans

_RECENT_SYNC = HOUR


def on_their_way(
    ledger: Ledger, source: Source, sink: Destination, demand: Demand, *, is_alone: bool
) -> Callable[[Page], Page]:
    """Picks the events that another run will deliver. `is_alone` if this one has claimed them."""
    key = (source.org, source.name, sink.identity)
    left_to_sync = _left_to_sync(ledger.find(*key), source, demand)

    def pick(page: Page) -> Page:
        coming, stream = page.within(left_to_sync), ledger.find(*key)
        if len(coming) == len(page) or is_alone or not stream:
            return coming
        with ledger.transaction():
            spans = left_to_sync | stream.claimed_by_live_runs()
        # A run lets go of its claim as it records, so the receipts are looked at after the claims.
        scope = page.shared_span or Span(min(page.seconds), max(page.seconds) + 1)
        pairs = zip(page.seconds, Comparison(stream).receipted(page, scope), strict=True)
        return page.where(spans.holds(second) or has_receipt for second, has_receipt in pairs)

    return pick


def _left_to_sync(stream: Stream | None, source: Source, demand: Demand) -> Spans:
    """The seconds that a routine sync will still read, if one has run lately."""
    if not stream or (stream.synced_at() or 0) < demand.now - _RECENT_SYNC:
        return Spans()
    state = stream.state()
    if state.sync_start is None or state.error:
        return Spans()
    synced = Spans.of(state.sync_start, demand.now + 1)
    as_sync_sees_it = replace(demand, spans=synced, bookmarks=stream.bookmarks)
    unsettled = synced - state.coverage.read_at_age(state.horizon or 0)
    return unsettled | source.outdated(as_sync_sees_it)

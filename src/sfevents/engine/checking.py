"""Sets a delivery up for a command that counts what its sink lacks."""

from dataclasses import replace
from functools import partial

from sfevents.engine.comparison import Comparison, ContentsCheck, LedgerCheck
from sfevents.engine.delivery import Delivery
from sfevents.engine.job import Job
from sfevents.engine.tally import Tally
from sfevents.ledger.ledger import Ledger
from sfevents.records.page import Page
from sfevents.sinks.contents import Contents
from sfevents.spans import HOUR, Span, Spans

_RECENT_SYNC = HOUR


def set_up_check(job: Job, ledger: Ledger, delivery: Delivery, contents: Contents | None) -> None:
    stream, is_alone = delivery.stream, job.command.delivers
    if is_alone:
        source, sink = delivery.source, delivery.queue.sink
        in_folder = job.dead_letters.ids(source.org, source.name, sink.identity)
        delivery.once_refused = delivery.waiting | in_folder
    if contents:
        delivery.comparison = ContentsCheck(stream, contents, is_alone=is_alone)
    else:
        delivery.comparison = LedgerCheck(stream, delivery.waiting)
    on_their_way = partial(_on_their_way, ledger, delivery, _left_to_sync(delivery), is_alone)
    delivery.tally = Tally(delivery.waiting, contents, on_their_way)
    # A repair reads at once what the sink is sure to lack.
    sure_to_lack = delivery.never_read if is_alone and not contents else Spans()
    delivery.demand = replace(delivery.demand, probably_had=delivery.due - sure_to_lack)


def _left_to_sync(delivery: Delivery) -> Spans:
    """The seconds that a routine sync will still read, if one has run lately."""
    stream, source, now = delivery.stream, delivery.source, delivery.demand.now
    if not stream or (stream.synced_at() or 0) < now - _RECENT_SYNC:
        return Spans()
    state = stream.state()
    if state.sync_start is None or state.error:
        return Spans()
    synced = Spans.of(state.sync_start, now + 1)
    as_sync_sees_it = replace(delivery.demand, spans=synced, bookmarks=stream.bookmarks)
    unsettled = synced - state.coverage.read_at_age(state.horizon or 0)
    return unsettled | source.outdated(as_sync_sees_it)


def _on_their_way(
    ledger: Ledger, delivery: Delivery, left_to_sync: Spans, is_alone: bool, page: Page
) -> Page:
    coming = page.within(left_to_sync)
    source, sink = delivery.source, delivery.queue.sink
    stream = ledger.find(source.org, source.name, sink.identity)
    if len(coming) == len(page) or is_alone or not stream:
        return coming
    with ledger.transaction():
        spans = left_to_sync | stream.claimed_by_live_runs()
    # A run lets go of its claim as it records, so the receipts are looked at after the claims.
    just_delivered = Comparison(stream).receipted(
        page, Span(min(page.seconds), max(page.seconds) + 1)
    )
    pairs = zip(page.seconds, just_delivered, strict=True)
    return page.where(spans.holds(second) or has_receipt for second, has_receipt in pairs)

"""From a job to deliveries that know what is due, and have claimed it."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from sfevents.coverage import Coverage
from sfevents.engine.checking import set_up_check
from sfevents.engine.delivery import Delivery
from sfevents.engine.job import Job
from sfevents.engine.shaping import Shaper
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import ConfigError, StoppedError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Stream, StreamState
from sfevents.ledger.succession import own_addresses, take_over
from sfevents.records.catalogue import parent_of
from sfevents.salesforce.api import Api
from sfevents.sinks.base import Destination
from sfevents.sinks.contents import Contents
from sfevents.sources.base import Demand, Source
from sfevents.sources.discovery import Discovery
from sfevents.spans import ALL_TIME, Span, Spans
from sfevents.text import count
from sfevents.times import format_time


class Plan:
    def __init__(self, job: Job, api: Api, ledger: Ledger, queues: Sequence[SinkQueue]) -> None:
        self.now = api.now()
        self.span = job.range.at(self.now)
        self.deliveries: list[Delivery] = []
        self.warnings: list[str] = []
        self._job = job
        self._goal = job.command.goal
        self._api = api
        self._ledger = ledger
        self._queues = queues
        self._sinks = [queue.sink.identity for queue in queues]
        self.shaper = Shaper(job, api, ledger, queues)
        self._states: dict[tuple[str, str], StreamState] = {}

    def recall(self) -> None:
        """Read the org's streams. Starts are kept now, before anything else can fail."""
        org = self._api.org_id
        # A source can be on record as it was typed, and as the org spells it, which wins.
        states = sorted(self._ledger.states(org), key=lambda state: state.is_active)
        self._states = {(state.source.lower(), state.sink): state for state in states}
        if self._goal.is_routine:
            with self._ledger.transaction():
                for entry in self._job.selection.entries:
                    for sink in self._sinks_of(entry.name):
                        start = self._wanted(entry.name, sink).start
                        self._ledger.stream(org, entry.name, sink).start_sync_at(start)

    def discover(self) -> Discovery:
        org = self._api.org_id
        discovery = Discovery(self._api, self._job.selection)
        if self._replaces_an_org() or self._api.org_id != org:  # a kept session was a former org's
            self.recall()
        ours = [state for state in self._states.values() if state.sink in self._sinks]
        known = {state.source for state in ours if state.is_active}
        discovery.find_sources(self.demands, known)
        discovery.expect({state.source for state in ours if state.coverage.read})
        for source in discovery.sources:
            notes = self._ledger.notes(source.org, source.name)
            source.notes = notes.get("memory", dict[str, Any]) or {}
        self.shaper.stop_sinks_with_wrong_rules(discovery)
        if not self._goal.is_routine:
            self.warnings += discovery.caveats(self.span.start)
        return discovery

    def demands(self, source: str) -> list[Demand]:
        """What each sink wants of a source, which the org may or may not have."""
        return [
            self._demand(self._wanted(source, sink), self._state(source, sink))
            for sink in self._sinks_of(source)
        ]

    def claim(self, discovery: Discovery) -> None:
        """One transaction covers the look at coverage and the claim, so neither can go stale."""
        delivers = self._job.command.delivers
        streams = list(self._streams_to_serve(discovery))
        with self._ledger.transaction() if delivers else nullcontext():
            if delivers:
                self._begin_work(discovery)
            deliveries = [self._delivery(*stream) for stream in streams]
            if self._goal.starts_over and any(each.held_by_others for each in deliveries):
                raise StoppedError(
                    "Another run is working on part of this range, so nothing was forgotten. "
                    "Run again when it has ended."
                )
        self.deliveries = deliveries
        if delivers:
            self.warnings += filter(None, map(self._warning_if_moved, self._queues))

    def _sinks_of(self, source: str) -> list[str]:
        return [queue.sink.identity for queue in self._queues if queue.sink.shape.wants(source)]

    def _state(self, source: str, sink: str) -> StreamState | None:
        return self._states.get((source.lower(), sink))

    def _wanted(self, source: str, sink: str) -> Span:
        states = (self._state(name, sink) for name in (source, parent_of(source)))
        kept = [state.sync_start for state in states if state and state.sync_start is not None]
        return Span(self._goal.start(self.span.start, kept), self.span.stop)

    def _demand(self, wanted: Span, state: StreamState | None) -> Demand:
        coverage = state.coverage if state and self._goal.trusts_coverage else Coverage()
        return Demand(Spans([wanted]), self.now, self._job.horizon, self._goal.is_routine, coverage)

    def _replaces_an_org(self) -> bool:
        api, grant = self._api, self._api.client.grant
        if not (self._job.command.delivers and grant and api.client.is_confirmed):
            return False
        addresses = own_addresses(api.settings.url, grant.instance_url)
        with self._ledger.transaction():
            replaced = take_over(self._ledger, grant.org_id, addresses, self.now)
        self.warnings += [
            f"Org {grant.org_id} has replaced org {old} at this address, as after a sandbox "
            "refresh. Sync carries on from where the old org stopped, and status no longer "
            "watches that one."
            for old in replaced
        ]
        return bool(replaced)

    def _begin_work(self, discovery: Discovery) -> None:
        api, ledger = self._api, self._ledger
        ledger.note_org(api.org_id, api.settings.url, api.client.clock_offset)
        ledger.begin_work(self._sinks)
        for queue in self._queues:
            self._note_layout(queue.sink)
        for parent, horizon in discovery.searched.items():
            for sink in self._sinks_of(parent):
                searched = Spans([self._wanted(parent, sink)])
                ledger.stream(api.org_id, parent, sink).cover(searched, self.now, horizon)

    def _note_layout(self, sink: Destination) -> None:
        notes = self._ledger.notes(self._api.org_id, sink=sink.identity)
        before = notes.get("layout", str) or ""
        if before == sink.layout:
            return
        notes.set("layout", sink.layout or None)
        if self._has_had_events(sink):
            self.warnings.append(
                f"Sink {sink.name} has gone from {before or 'its default layout'} to "
                f"{sink.layout or 'its default layout'}. An earlier event that is sent again, as "
                "by `backfill --again`, may get a second copy in another place."
            )

    def _streams_to_serve(
        self, discovery: Discovery
    ) -> Iterator[tuple[Source, SinkQueue, Contents | None]]:
        """Each with a way to read its sink back, if the command wants one and the sink has one."""
        for source, queue in product(discovery.sources, self._queues):
            if not queue.sink.shape.wants(source.name):
                continue
            contents = self._contents(source, queue) if self._job.command.reads_back else None
            if queue.is_up:
                yield source, queue, contents

    def _contents(self, source: Source, queue: SinkQueue) -> Contents | None:
        sink = queue.sink
        unpublished = partial(self._ledger.unpublished, sink.identity)
        try:
            contents = sink.contents(source.org, source.name, unpublished) if queue.is_up else None
        except Exception as error:
            queue.give_up(sink.explain(error))
            return None
        if queue.is_up and not contents:
            self._go_by_the_ledger(queue)
        return contents

    def _delivery(self, source: Source, queue: SinkQueue, contents: Contents | None) -> Delivery:
        delivery = self._claimed_delivery(source, queue)
        self._recall_dead_letters(delivery)
        if self._job.command.counts:
            set_up_check(self._job, self._ledger, delivery, contents)
        return delivery

    def _go_by_the_ledger(self, queue: SinkQueue) -> None:
        """For a sink that cannot be read back."""
        name = queue.sink.name
        if self._job.command.delivers and not self._has_had_events(queue.sink):
            queue.give_up(
                f"Sink {name} cannot be read back, and the ledger does not know it, so nothing "
                "was sent there. If it is empty, or may get second copies, use backfill."
            )
            return
        self.warnings.append(
            f"Sink {name} cannot be read back, so its contents were not checked. "
            "It was compared with the ledger."
        )

    def _has_had_events(self, sink: Destination) -> bool:
        ours = (state for state in self._states.values() if state.sink == sink.identity)
        return any(state.coverage.read or state.delivered for state in ours)

    def _recall_dead_letters(self, delivery: Delivery) -> None:
        """Those that format 1 only counted are identified from their files."""
        stream, source, sink = delivery.stream, delivery.source, delivery.queue.sink
        if not (stream and (counted := stream.state().dead_letters)):
            return
        delivery.waiting |= stream.dead_letters.ids()
        if len(delivery.waiting) >= counted:
            return
        folder = self._job.dead_letters
        older = folder.ids(source.org, source.name, sink.identity) - delivery.waiting
        delivery.waiting |= older
        if older and self._job.command.delivers:
            stream.identify_dead_letters(older, self.now)
        elif not older and self._job.command.counts:
            self.warnings.append(
                f"{source.name}: sink {sink.name} once refused "
                f"{count(counted - len(delivery.waiting), 'event')} whose dead letters are not in "
                f"{folder.path}, so they count as delivered. Check the setting dead_letters."
            )

    def _claimed_delivery(self, source: Source, queue: SinkQueue) -> Delivery:
        wanted = self._wanted(source.name, queue.sink.identity)
        stream = self._stream(source, queue.sink.identity, wanted)
        state = stream.state() if stream else None
        demand = self._demand(wanted, state)
        never_read = demand.spans - (state.coverage.read if state else ())
        hidden = demand.spans - demand.coverage.read if source.is_partial else Spans()
        if stream and state:
            demand = self._with_history(demand, source, stream, state)
        due = source.due(demand)
        claimed = self._claim(due, demand, source, stream)
        demand = replace(demand, spans=claimed)
        if demand.is_routine:
            demand = replace(demand, probably_had=demand.coverage.read)
        if stream:
            demand = replace(demand, receipts_by_second=stream.receipts.by_second)
        delivery = Delivery(self._job, source, queue, self._ledger, stream, demand)
        delivery.since, delivery.held_by_others = wanted.start, due - claimed
        delivery.shape = partial(self.shaper.shape, sink=queue.sink)
        delivery.never_read, delivery.hidden = never_read, hidden
        delivery.covered_before = bool(state and state.coverage.read & [wanted])
        return delivery

    def _stream(self, source: Source, sink: str, wanted: Span) -> Stream | None:
        if not self._job.command.delivers:
            return self._ledger.find(source.org, source.name, sink)
        stream = self._ledger.stream(source.org, source.name, sink)
        stream.activate(source.horizon(self._job.horizon))
        stream.review_old_coverage(is_partial=source.is_partial)
        self._goal.register(stream, source.entry, wanted, self.now)
        return stream

    def _with_history(
        self, demand: Demand, source: Source, stream: Stream, state: StreamState
    ) -> Demand:
        # Where receipts were dropped, a second read could only repeat events.
        unreceipted = demand.spans & [Span(ALL_TIME.start, state.receipt_floor)]
        if self._job.command.counts and unreceipted:
            self._refuse_or_warn(source, state.receipt_floor)
            return replace(demand, spans=demand.spans - unreceipted)
        if not self._goal.trusts_coverage:
            return demand
        return replace(
            demand,
            spans=demand.spans - (unreceipted & state.coverage.read),
            coverage=state.coverage | stream.partial_reads()
            if source.is_partial
            else state.coverage,
            bookmarks=stream.bookmarks,
        )

    def _claim(self, due: Spans, demand: Demand, source: Source, stream: Stream | None) -> Spans:
        if not (stream and self._job.command.delivers):
            return due
        claimed = stream.claim(due, source.grain)
        if self._goal.trusts_coverage:  # should this run die, they are then a gap
            stream.reopen(source.outdated(demand) & claimed)
        return claimed

    def _refuse_or_warn(self, source: Source, floor: int) -> None:
        reason = (
            f"{source.name}: receipts before {format_time(min(floor, self.span.stop))} were "
            "dropped, long after Salesforce deleted those events"
        )
        if self._job.command.delivers:
            raise ConfigError(f"{reason}, so a repair could repeat some. Give a later since.")
        self.warnings.insert(0, f"{reason}, so that time was not checked.")

    def _warning_if_moved(self, queue: SinkQueue) -> str | None:
        sink = queue.sink
        known = {state.sink for state in self._states.values() if state.is_active}
        alike = [
            name for name in known if name.partition(":")[0] == sink.identity.partition(":")[0]
        ]
        if sink.identity in known or not (alike and sink.looks_used()):
            return None
        return (
            f"Sink {sink.name} holds events but is new to the ledger: it starts afresh. "
            f'If it was moved, remove what this run added and set id = "{min(alike)}".'
        )

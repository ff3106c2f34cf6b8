"""From a job to deliveries that know what is due, and have claimed it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from sfevents.engine.assignment import Assigner, contents_of
from sfevents.engine.delivery import Delivery
from sfevents.engine.job import Job
from sfevents.engine.shaping import Shaper
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import StoppedError
from sfevents.ledger import usernames
from sfevents.ledger.conditions import Observed
from sfevents.ledger.custody import Custody, custody_of
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.ledger.succession import own_addresses, succeed
from sfevents.recognition.account import Account
from sfevents.recognition.declared import Held, as_on_record
from sfevents.records.catalogue import Entry, entry_of, parent_of
from sfevents.salesforce.api import Api
from sfevents.shaping.shape import IDLE
from sfevents.sinks.base import Destination
from sfevents.sinks.contents import Contents
from sfevents.sources.base import Demand, Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.objects.guesses import first_queries
from sfevents.tools.spans import ALL_TIME, DAY, HOUR, Span, Spans

_GROUPING_REFUSED = "grouping refused at"


class Plan:
    def __init__(self, job: Job, api: Api, ledger: Ledger, queues: Sequence[SinkQueue]) -> None:
        self.now = api.now()
        self.span = job.range.at(self.now)
        self.deliveries: list[Delivery] = []
        self.warnings: list[str] = []
        self.left_to_others: dict[str, list[str]] = {}
        """By sink, the sources that a check did not expect there."""
        self.expired: dict[str, Spans] = {}
        """By entry that stands for many sources."""
        self.has_looked = False
        """Whether the org has said which sources it offers."""
        self._job = job
        self._goal = job.command.goal
        self._api = api
        self._ledger = ledger
        self._queues = queues
        self._sinks = [queue.sink.identity for queue in queues]
        self._down_from_the_start: list[SinkQueue] = []
        self.shaper = Shaper(job, api, ledger, queues)
        self._states: dict[tuple[str, str], StreamState] = {}
        self._held: Held = {}
        self._account: Account | None = None
        if job.command.counts and not job.names_sinks:
            self._account = Account(ledger, [queue.sink for queue in queues])
        self._custody: dict[str, Custody] = {}

    def recall(self) -> None:
        """Read the org's streams. Starts are kept now, before anything else can fail."""
        org = self._api.org_id
        # A source can be on record as it was typed, and as the org spells it, which wins.
        states = sorted(self._ledger.states(org), key=lambda state: state.is_active)
        self._states = {(state.source.lower(), state.sink): state for state in states}
        self._custody = {s: custody_of(self._ledger, org, s) or Custody() for s in self._sinks}
        if self._goal.is_routine:
            with self._ledger.transaction():
                for entry in self._job.selection.entries:
                    for sink in self._sinks_of(entry.name):
                        start = self._wanted(entry.name, sink).start
                        self._ledger.stream(org, entry.name, sink).start_sync_at(start)

    def discover(self, meet_sinks: Callable[[str, int], Held]) -> Discovery:
        if self._goal.is_routine and not self._was_grouping_refused_lately():
            notes = {entry: self._notes_on(entry.name) for entry in self._job.selection.entries}
            self._api.ask_ahead(first_queries(self._api.org_id, notes, self.demands))
        discovery = Discovery(self._api, self._job.selection)
        # Only now is the org certain: a kept session may have been a former org's.
        self._succeed_former_orgs()
        self._held = meet_sinks(self._api.org_id, self.now)
        self.recall()
        ours = [state for state in self._states.values() if state.sink in self._sinks]
        known = {state.source for state in ours if state.is_active}
        for sink, custody in self._custody.items():
            found = (each.spelling for each in custody.sources.values() if not each.is_forgotten)
            known.update(source for source in found if source and sink in self._sinks_of(source))
        discovery.as_on_record = self._as_on_record
        discovery.find_sources(self.demands, known)
        discovery.expect({state.source for state in ours if state.coverage.read})
        for source in discovery.sources:
            source.notes = self._notes_on(source.name)
        self.shaper.stop_sinks_with_wrong_rules(discovery)
        self._down_from_the_start = [queue for queue in self._queues if not queue.is_up]
        self.has_looked = True
        return discovery

    def _was_grouping_refused_lately(self) -> bool:
        """A guessed query that cannot ride with the describes costs a call of its own."""
        refused_at: int | None = self._ledger.notes(self._api.org_id).get(_GROUPING_REFUSED, int)
        return refused_at is not None and refused_at > self.now - HOUR

    def note_refused_grouping(self) -> None:
        if self._api.can_group is False:
            with self._ledger.transaction():
                self._ledger.notes(self._api.org_id).set(_GROUPING_REFUSED, self.now)

    def _notes_on(self, source: str) -> dict[str, Any]:
        return self._ledger.notes(self._api.org_id, source).get("memory", dict[str, Any]) or {}

    def _as_on_record(self, entry: Entry) -> Entry:
        held = {sink: self._held.get(sink, ()) for sink in self._sinks_of(entry.name)}
        return as_on_record(self._ledger, self._api.org_id, entry, held)

    def demands(self, source: str) -> list[Demand]:
        """What each sink wants of a source, which the org may or may not have."""
        return [self._demand(source, sink) for sink in self._sinks_of(source)]

    def _demand(self, source: str, sink: str) -> Demand:
        spans = Spans([self._wanted(source, sink)])
        demand = Demand(spans, self.now, self._job.horizon, self._goal.is_routine)
        state = self._state(source, sink) if self._goal.trusts_coverage else None
        if not (state and (stream := self._ledger.find(state.org, state.source, sink))):
            return demand
        return replace(
            demand,
            coverage=state.coverage,
            probably_had=state.coverage.read,
            receipts_by_second=stream.receipts.by_second,
        )

    def claim(self, discovery: Discovery) -> None:
        """One transaction covers the look at coverage and the claim, so neither can go stale."""
        delivers = self._job.command.delivers
        streams = list(self._streams_to_serve(discovery))
        with self._ledger.transaction() if delivers else nullcontext():
            if delivers:
                self._begin_work(discovery)
            deliveries = [self._delivery(*stream) for stream in streams]
            if self._goal.starts_over and any(
                each.assignment.held_by_others for each in deliveries
            ):
                raise StoppedError(
                    "Another run is working on part of this range, so nothing was forgotten. "
                    "Run again when it has ended."
                )
        self.deliveries = deliveries
        if not self._goal.is_routine:
            self.warnings += discovery.caveats(self.span.start)

    def _sinks_of(self, source: str) -> list[str]:
        return [queue.sink.identity for queue in self._queues if self._serves(queue.sink, source)]

    def _serves(self, sink: Destination, source: str) -> bool:
        """A check that was given no sink expects of each only what runs send there."""
        account = self._account
        is_for_others = account and account.is_left_to_others(self._api.org_id, source, sink)
        return sink.shape.wants(source) and not is_for_others

    def idle_sinks(self) -> Observed:
        """A sink none of whose sources is in the run. Another cron line may be serving it."""
        found: dict[tuple[str, str], str | None] = {}
        lately = {s.sink for s in self._states.values() if s.coverage.read & self._last_day}
        for sink in (queue.sink for queue in self._queues):
            is_idle = not any(sink.shape.wants(e.name) for e in self._job.selection.entries)
            is_served = self._goal.is_routine and sink.identity in lately
            found[sink.identity, "idle"] = IDLE if is_idle and not is_served else None
        return found

    @property
    def _last_day(self) -> Spans:
        return Spans.of(self.now - DAY, self.now)

    def _state(self, source: str, sink: str) -> StreamState | None:
        return self._states.get((source.lower(), sink))

    def _wanted(self, source: str, sink: str) -> Span:
        names = (source, parent_of(source))
        states = filter(None, (self._state(name, sink) for name in names))
        found = filter(None, map(self._custody[sink].found, names))
        starts = [*(state.sync_start for state in states), *(each.start for each in found)]
        kept = [start for start in starts if start is not None]
        return Span(self._goal.start(self.span.start, kept), self.span.stop)

    def _succeed_former_orgs(self) -> None:
        api, grant = self._api, self._api.client.grant
        if not (self._job.command.delivers and grant and api.client.is_confirmed):
            return
        addresses = own_addresses(api.settings.url, grant.instance_url)
        with self._ledger.transaction():
            replaced = succeed(self._ledger, grant.org_id, addresses, self.now)
        self.warnings += [
            f"Org {grant.org_id} has replaced org {old} at this address, as after a sandbox "
            "refresh. Sync carries on from where the old org stopped, and status no longer "
            "watches that one."
            for old in replaced
        ]

    def _begin_work(self, discovery: Discovery) -> None:
        api, ledger = self._api, self._ledger
        ledger.note_org(api.org_id, api.settings.url, api.client.clock_offset)
        if api.client.clock is not None:
            ledger.note_time(api.org_id, self.now)
        ledger.note_own_user(api.org_id, api.user_id)
        ledger.begin_work(self._sinks)
        usernames.drop_expired(ledger)
        for queue in self._queues:
            self._note_layout(queue.sink)
        for parent, (horizon, oldest_found) in discovery.searched.items():
            for sink in self._sinks_of(parent):
                self._note_search(parent, sink, horizon, oldest_found)

    def _note_search(self, parent: str, sink: str, horizon: int, oldest_found: int) -> None:
        stream = self._ledger.stream(self._api.org_id, parent, sink)
        wanted, read = self._wanted(parent, sink), stream.state().coverage.read
        kept_from = entry_of(parent).kept_from(self.now)
        is_from_a_release = read and stream.expiry.reach is None
        stream.expiry.reach_back_to(
            read.hull.stop if is_from_a_release else max(wanted.start, kept_from)
        )
        if late := stream.expiry.note_first_read(Spans([wanted]) - read, kept_from, oldest_found):
            self.expired[parent] = late
        stream.cover(Spans([wanted]), self.now, horizon)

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
            if not self._serves(queue.sink, source.name):
                if queue.sink.shape.wants(source.name):
                    self.left_to_others.setdefault(queue.sink.name, []).append(source.name)
                continue
            contents = self._contents(source, queue) if self._job.command.reads_back else None
            # One that was down from the start is planned for, so that its gap is on record.
            if queue.is_up or queue in self._down_from_the_start:
                yield source, queue, contents

    def _contents(self, source: Source, queue: SinkQueue) -> Contents | None:
        sink = queue.sink
        try:
            contents = contents_of(self._ledger, source, sink) if queue.is_up else None
        except Exception as error:
            queue.give_up(sink.explain(error))
            return None
        if queue.is_up and not contents:
            self._go_by_the_ledger(queue)
        return contents

    def _delivery(self, source: Source, queue: SinkQueue, contents: Contents | None) -> Delivery:
        job, ledger, sink = self._job, self._ledger, queue.sink
        custody = self._custody[sink.identity]
        noted_floor = queue.noted_floors.get(source.name.lower(), ALL_TIME.start)
        assigner = Assigner(
            job, ledger, source, sink, custody, noted_floor, self.now, self.warnings.append
        )
        assignment = assigner.assign(self._wanted(source.name, sink.identity), contents)
        return Delivery(job, ledger, queue, assignment, partial(self.shaper.shape, sink=sink))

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
        return any(state.has_history for state in ours)

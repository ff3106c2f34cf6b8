"""From a job to lanes that know what to read. Claims come first, coverage second."""

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import product

from sfevents.coverage import Coverage
from sfevents.engine.job import FIRST_SYNC, Job
from sfevents.engine.lane import Lane
from sfevents.engine.outlet import Outlet
from sfevents.errors import ConfigError, Error, StoppedError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.ledger.succession import own_addresses, take_over
from sfevents.problems import Problem, summarise
from sfevents.records.catalogue import LOG_FILE
from sfevents.salesforce.api import Api
from sfevents.salesforce.replies import ENDS_THE_RUN
from sfevents.sources.base import Memory, Read, Source
from sfevents.sources.discover import Offer
from sfevents.sources.due import due
from sfevents.sources.log_files import LATEST_FILE
from sfevents.spans import ALL_TIME, Bookmarks, Span, Spans, day_of
from sfevents.times import format_day, format_time


class Plan:
    def __init__(self, job: Job, api: Api, ledger: Ledger, outlets: Sequence[Outlet]) -> None:
        self._job = job
        self._api = api
        self._ledger = ledger
        self._outlets = outlets
        self._known = self._recall()
        self.lanes: list[Lane] = []
        self.problems: dict[str, Problem] = {}
        self.warnings: list[str] = []
        self.now = api.now()
        self.span = job.range.at(self.now)

    def _recall(self) -> dict[tuple[str, str], StreamState]:
        # A log type can be on record as it was typed, and as the org spells it, which wins.
        states = sorted(self._ledger.states(self._api.org_id), key=lambda state: state.is_active)
        return {(state.source.lower(), state.sink): state for state in states}

    def keep_starts(self) -> None:
        """Before anything else can fail, and for sources that are not offered yet too."""
        if self._job.command != "sync":
            return
        with self._ledger.transaction():
            for entry, outlet in product(self._job.selection.entries, self._outlets):
                stream = self._ledger.stream(self._api.org_id, entry.name, outlet.target.identity)
                stream.start_sync_at(self._start(entry.name, outlet))

    def make(self) -> None:
        org = self._api.org_id
        offer = Offer(self._api, self._job.selection)
        if self._note_arrival() or self._api.org_id != org:  # a kept session was a former org's
            self._known = self._recall()
            self.keep_starts()
        sources = self._sources(offer)
        for source in sources:
            notes = self._ledger.notes(source.org, source.name)
            source.memory = notes.get("memory", Memory) or source.memory
        if self._job.command != "sync":
            self.warnings += [*self._skipped(offer), *self._past_retention(sources)]
        with self._ledger.transaction() if self._job.delivers else nullcontext():
            lanes = self._open_lanes(sources, offer)
        self.lanes = lanes
        if self._job.delivers:
            self.warnings += filter(None, map(self._moved_folder, self._outlets))

    def _note_arrival(self) -> bool:
        """Whether this org has taken another's place."""
        api, grant = self._api, self._api.client.grant
        if not (self._job.delivers and grant and api.client.is_confirmed):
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

    def _skipped(self, offer: Offer) -> list[str]:
        skipped = [Problem(entry.name, offer.why_absent(entry)) for entry in offer.skipped]
        return [f"Skipped {line}" for line in summarise(skipped)]

    def _past_retention(self, sources: list[Source]) -> list[str]:
        expired = [
            Problem(
                source.name.partition(".")[0],
                f"The range starts before Salesforce's retention ({kept.label}). Events before "
                f"{format_day(self.now - kept.usual)} may be deleted, and then cannot be read.",
            )
            for source in sources
            if (kept := source.entry.retention) and self.span.start < self.now - kept.usual
        ]
        return summarise(dict.fromkeys(expired))

    def reads(self) -> list[Read]:
        """One read feeds every sink that needs it."""
        by_source: dict[Source, list[Lane]] = {}
        for lane in self.lanes:
            by_source.setdefault(lane.source, []).append(lane)
        for source in by_source:
            source.json_only = all(outlet.target.json_only for outlet in self._outlets)
        return [
            read
            for source, lanes in by_source.items()
            for read in source.reads(
                Spans.union(lane.due for lane in lanes),
                [(lane.due, self._files_had(lane)) for lane in lanes],
            )
        ]

    def _sources(self, offer: Offer) -> list[Source]:
        try:
            logs = self._log_sources(offer)
        except ENDS_THE_RUN:
            raise
        except Error as error:
            logs = []
            offer.problems[LOG_FILE] = Problem.of(LOG_FILE, error)
        self.problems = offer.problems
        # A default source that was read before and is gone now must not go unnoticed.
        for entry in offer.absent:
            states = (self._state(entry.name, outlet) for outlet in self._outlets)
            if any(state and state.coverage.read for state in states):
                reason = f"{offer.why_absent(entry)} To go on without it, name the sources."
                self.problems.setdefault(entry.name, Problem(entry.name, reason))
        return [*offer.objects, *logs]

    def _log_sources(self, offer: Offer) -> list[Source]:
        known = {
            state.source
            for state in self._known.values()
            if state.is_active and self._is_ours(state)
        }
        names = [entry.name for entry in offer.log_entries]
        expected = [name for name in known if "." in name and self._job.selection.includes(name)]
        sources: list[Source] = []
        # A type that turns up for the first time may need a listing that reaches further back.
        for _ in range(2 if names else 0):
            earliest = min(map(self._list_from, [*expected, *names]))
            sources = offer.log_sources(earliest, self.span.stop, known)
            expected = [source.name for source in sources]
        return sources

    def _list_from(self, source: str) -> int:
        """The earliest CreatedDate that a log file can have, if a sink still lacks it."""
        if self._job.command != "sync":
            return day_of(self.span.start).start
        starts = [self.now - LATEST_FILE]
        for outlet in self._outlets:
            state = self._state(source, outlet)
            coverage = state.coverage if state else Coverage()
            wanted = Spans.of(self._start(source, outlet), self.now)
            starts += [day_of(span.start).start for span in wanted - coverage.read]
            starts += [span.start for span in wanted - coverage.read_at_age(LATEST_FILE)]
        return min(starts)

    def _is_ours(self, state: StreamState) -> bool:
        return any(state.sink == outlet.target.identity for outlet in self._outlets)

    def _state(self, source: str, outlet: Outlet) -> StreamState | None:
        return self._known.get((source.lower(), outlet.target.identity))

    def _start(self, source: str, outlet: Outlet) -> int:
        """For a sync, the earliest start ever given to it, or to its family of log files."""
        if self._job.command != "sync":
            return self.span.start
        states = (self._state(name, outlet) for name in (source, source.partition(".")[0]))
        starts = [state.sync_start for state in states if state and state.sync_start is not None]
        # The default start is for a first sync only.
        if not starts or self._job.range.since is not FIRST_SYNC:
            starts.append(self.span.start)
        return min(starts)

    def _moved_folder(self, outlet: Outlet) -> str | None:
        sinks = {state.sink for state in self._known.values() if state.is_active}
        identity = outlet.target.identity
        alike = [sink for sink in sinks if sink.partition(":")[0] == identity.partition(":")[0]]
        if identity in sinks or not (alike and outlet.files and outlet.files.has_local_events()):
            return None
        return (
            f"Sink {outlet.target.name} holds events but is new to the ledger: it starts afresh. "
            f'If it was moved, remove the files that this run added and set id = "{min(alike)}".'
        )

    def _open_lanes(self, sources: list[Source], offer: Offer) -> list[Lane]:
        job, ledger, org = self._job, self._ledger, self._api.org_id
        if job.delivers:
            ledger.note_org(org, self._api.settings.url, self._api.client.clock_offset)
            ledger.begin_work(outlet.target.identity for outlet in self._outlets if outlet.files)
        listed_all_types = any(entry.name == LOG_FILE for entry in offer.log_entries)
        if job.command == "sync" and listed_all_types and LOG_FILE not in self.problems:
            for outlet in self._outlets:  # the family's coverage says how far types were looked for
                listed = Spans.of(self._start(LOG_FILE, outlet), self.now)
                family = ledger.stream(org, LOG_FILE, outlet.target.identity)
                family.cover(listed, self.now, LATEST_FILE)
        lanes = [self._lane(source, outlet) for source in sources for outlet in self._outlets]
        if job.again and any(lane.held_by_others for lane in lanes):
            raise StoppedError(
                "Another run is working on part of this range, so nothing was forgotten. "
                "Run again when it has ended."
            )
        return lanes

    def _lane(self, source: Source, outlet: Outlet) -> Lane:
        """One transaction covers the claim and the look at coverage, so neither can go stale."""
        job = self._job
        start = self._start(source.name, outlet)
        if not job.delivers:
            lane = Lane(job, source, outlet, self._ledger, self.now, Span(start, self.span.stop))
            lane.assign(lane.wanted if job.again else self._due(lane))
            return lane
        stream = self._ledger.stream(source.org, source.name, outlet.target.identity)
        if job.command == "sync":
            start = stream.start_sync_at(start)
            if retention := source.entry.retention:
                stream.prune(before=self.now - 2 * retention.longest)
        lane = Lane(job, source, outlet, self._ledger, self.now, Span(start, self.span.stop))
        asked = lane.wanted if job.command == "backfill" else Spans()
        stream.activate(asked, source.horizon(job.horizon))
        if job.again:
            stream.forget(self.span)
        spans = self._due(lane)
        lane.assign(stream.claim(spans, source.grain))
        lane.held_by_others = spans - lane.due
        if job.command != "verify":
            # Should this run die, the day is then a gap, and its files are listed again.
            stream.reopen(source.unfinished(lane.due, self._files_had(lane)))
        return lane

    def _due(self, lane: Lane) -> Spans:
        job, source = self._job, lane.source
        state = lane.stream.state() if lane.stream else None
        coverage = state.coverage if state else Coverage()
        below_floor = lane.wanted & [Span(ALL_TIME.start, state.receipt_floor if state else 0)]
        lane.first_read = lane.wanted - coverage.read
        if source.is_partial:
            lane.hidden = lane.wanted if job.command == "verify" else lane.first_read
            coverage |= lane.stream.partial_reads() if lane.stream else Coverage()
        if job.command == "verify":
            if below_floor:
                self._refuse_or_warn(source, below_floor.hull.stop)
            return lane.wanted - below_floor
        # Without receipts, a second read could only repeat events.
        wanted = lane.wanted - (below_floor & coverage.read)
        if source.rereads_are_free:
            spans = wanted - coverage.read_at_age(source.horizon(job.horizon))
        else:
            patient = job.command == "sync"
            spans = due(coverage, wanted, self.now, source.horizon(job.horizon), patient=patient)
        return source.readable(spans) | source.unfinished(wanted, self._files_had(lane))

    def _refuse_or_warn(self, source: Source, floor: int) -> None:
        reason = (
            f"{source.name}: receipts before {format_time(floor)} were dropped, long after "
            "Salesforce deleted those events"
        )
        if self._job.repair:
            raise ConfigError(f"{reason}, so a repair could repeat some. Give a later since.")
        self.warnings.insert(0, f"{reason}, so that time was not checked.")

    def _files_had(self, lane: Lane) -> Bookmarks:
        job = self._job
        afresh = job.command == "verify" or (job.again and job.dry_run)
        days = lane.source.file_days
        return lane.stream.files(days.hull) if lane.stream and days and not afresh else {}

"""From a job to lanes that know what to read. Claims come first, coverage second."""

from collections.abc import Sequence
from contextlib import nullcontext

from sfevents.engine.due import due
from sfevents.engine.job import FIRST_SYNC, Job
from sfevents.engine.lane import Lane
from sfevents.engine.outlet import Outlet
from sfevents.errors import ConfigError, Error, StoppedError
from sfevents.ledger.coverage import Coverage
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.records.catalogue import LOG_FILE
from sfevents.salesforce.api import Api
from sfevents.salesforce.replies import ENDS_THE_RUN
from sfevents.sources.base import Read, Source
from sfevents.sources.discover import Offer, not_offered
from sfevents.sources.log_files import LATEST_FILE
from sfevents.spans import ALL_TIME, FileSpans, Span, Spans, day_of
from sfevents.times import format_time

UNPLANNED = "*"
"""Stands in for the sources of a sync that failed before it knew them, and keeps its start."""


class Plan:
    def __init__(self, job: Job, api: Api, ledger: Ledger, outlets: Sequence[Outlet]) -> None:
        self._job = job
        self._api = api
        self._ledger = ledger
        self._outlets = outlets
        self._known = {(state.source, state.sink): state for state in ledger.states(api.org_id)}
        self.lanes: list[Lane] = []
        self.problems: dict[str, str] = {}
        self.warnings: list[str] = []
        self.now = 0
        self.span = Span(0, 0)

    def make(self) -> None:
        complete = False
        try:
            try:
                offer = Offer(self._api, self._job.selection)
            finally:
                self.now = self._api.now()
                self.span = self._job.range.at(self.now)
            sources, complete = self._sources(offer)
            with self._ledger.transaction() if self._job.delivers else nullcontext():
                self._open_lanes(sources, offer)
        finally:
            self._keep_start(needed=not complete and self.span.stop > 0)

    def reads(self) -> list[Read]:
        """One read feeds every sink that needs it."""
        by_source: dict[Source, list[Lane]] = {}
        for lane in self.lanes:
            by_source.setdefault(lane.source, []).append(lane)
        return [
            read
            for source, lanes in by_source.items()
            for read in source.reads(
                Spans.union(lane.due for lane in lanes),
                [(lane.due, self._files_had(lane)) for lane in lanes],
            )
        ]

    def _sources(self, offer: Offer) -> tuple[list[Source], bool]:
        """Also whether every source's fate is known."""
        complete = not offer.undecided
        try:
            logs = self._log_sources(offer)
        except ENDS_THE_RUN:
            raise
        except Error as error:
            logs, complete = [], False
            offer.problems[LOG_FILE] = str(error)
        self.problems = offer.problems
        # A default source that was read before and is gone now must not go unnoticed.
        for entry in offer.absent:
            if any(state.coverage.read for state in self._states(entry.name)):
                self.problems.setdefault(
                    entry.name, f"{not_offered(entry)} To go on without it, name the sources."
                )
        return [*offer.objects, *logs], complete

    def _log_sources(self, offer: Offer) -> list[Source]:
        known = {source for source, sink in self._known if self._states(source)}
        sources: list[Source] = []
        names = [entry.name for entry in offer.log_entries]
        expected = [name for name in known if "." in name and self._job.selection.includes(name)]
        # A type that turns up for the first time may need a listing that reaches further back.
        for _ in range(2 if names else 0):
            if LOG_FILE in names and not (expected and self._states(LOG_FILE)):
                expected.append(LOG_FILE)
            earliest = min(map(self._list_from, expected or names))
            sources = offer.log_sources(earliest, self.span.stop, known)
            expected = [source.name for source in sources]
        return sources

    def _list_from(self, source: str) -> int:
        """The earliest CreatedDate that a log file can have, if a sink still lacks it."""
        if self._job.command != "sync":
            return day_of(self.span.start).start
        starts = [self.now - LATEST_FILE]
        for outlet in self._outlets:
            state = self._known.get((source, outlet.target.identity))
            coverage = state.coverage if state else Coverage()
            wanted = Spans.of(self._start(source, outlet), self.now)
            starts += [day_of(span.start).start for span in wanted - coverage.read]
            starts += [span.start for span in wanted - coverage.read_at_age(LATEST_FILE)]
        return min(starts)

    def _states(self, source: str) -> list[StreamState]:
        found = (self._known.get((source, outlet.target.identity)) for outlet in self._outlets)
        return [state for state in found if state]

    def _start(self, source: str, outlet: Outlet) -> int:
        """For a sync, the earliest start that it was ever given."""
        if self._job.command != "sync":
            return self.span.start
        own, parent, unplanned = (
            state.sync_start if (state := self._known.get((name, outlet.target.identity))) else None
            for name in (source, source.partition(".")[0], UNPLANNED)
        )
        starts = [start for start in (own, parent) if start is not None]
        # The default start is for a first sync only.
        if not starts or self._job.range.since is not FIRST_SYNC:
            starts += [self.span.start, *([] if unplanned is None else [unplanned])]
        return min(starts)

    def _keep_start(self, *, needed: bool) -> None:
        if self._job.command != "sync" or not (needed or self._states(UNPLANNED)):
            return
        with self._ledger.transaction():
            for outlet in self._outlets:
                stream = self._ledger.stream(self._api.org_id, UNPLANNED, outlet.target.identity)
                if needed:
                    stream.start_sync_at(self.span.start)
                else:
                    stream.delete()

    def _open_lanes(self, sources: list[Source], offer: Offer) -> None:
        job, ledger, org = self._job, self._ledger, self._api.org_id
        if job.delivers:
            ledger.note_org(org, self._api.url, self._api.clock_offset)
            ledger.begin_work(outlet.target.identity for outlet in self._outlets if outlet.files)
        for outlet in self._outlets:
            if job.command == "sync" and any(e.name == LOG_FILE for e in offer.log_entries):
                # A type whose first file comes later inherits this start.
                start = self._start(LOG_FILE, outlet)
                ledger.stream(org, LOG_FILE, outlet.target.identity).start_sync_at(start)
        lanes = [self._lane(source, outlet) for source in sources for outlet in self._outlets]
        if job.again and any(lane.held_by_others for lane in lanes):
            raise StoppedError(
                "Another run is working on part of this range, so nothing was forgotten. "
                "Run again when it has ended."
            )
        self.lanes = lanes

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
        self.warnings.append(f"{reason}, so that time was not checked.")

    def _files_had(self, lane: Lane) -> FileSpans:
        job = self._job
        afresh = job.command == "verify" or (job.again and job.dry_run)
        days = lane.source.file_days
        return lane.stream.files(days.hull) if lane.stream and days and not afresh else {}

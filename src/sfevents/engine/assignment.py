"""What one run is to do for one source and one sink."""

from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from functools import partial

from sfevents.engine.comparing.comparison import (
    Comparison,
    ContentsCheck,
    LedgerCheck,
    LessRemoved,
    TakenOver,
)
from sfevents.engine.comparing.pending import on_their_way
from sfevents.engine.comparing.tally import Tally
from sfevents.engine.job import Job
from sfevents.errors import ConfigError
from sfevents.ledger.custody import Custody, Found
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Stream, StreamState
from sfevents.recognition.upkeep import floors_on_record
from sfevents.records.catalogue import parent_of
from sfevents.sinks.base import Destination
from sfevents.sinks.contents import Contents
from sfevents.sources.base import Demand, Source
from sfevents.tools.coverage import Coverage
from sfevents.tools.spans import ALL_TIME, Span, Spans, day_of
from sfevents.tools.text import count
from sfevents.tools.times import format_time


@dataclass(frozen=True)
class Assignment:
    source: Source
    stream: Stream | None
    demand: Demand
    """Its spans are what this run is to read."""
    since: int
    held_by_others: Spans
    hidden: Spans
    """What is wanted, and cannot be read whole while the org hides rows."""
    removed: Spans
    """What is wanted, and lies in days that `archive` has removed."""
    never_read: Spans
    """What no earlier run had covered."""
    covered_before: bool
    had_events: bool
    """Whether a backfill's range has receipts, so that reading nothing new is no silence."""
    waiting: Set[str]
    """The ids of the sink's dead letters."""
    may_clear_former_ids: bool
    """Such a dead letter can stand for a row on any day, so only a run over all days clears it."""
    once_refused: Set[str]
    """Those that this run may offer again, and any that only the folder of dead letters knows."""
    comparison: Comparison
    tally: Tally | None


def contents_of(ledger: Ledger, source: Source, sink: Destination) -> Contents | None:
    return sink.contents(source.org, source.name, partial(ledger.unpublished, sink.identity))


@dataclass(frozen=True)
class Assigner:
    """For a command that delivers, it expects the ledger's transaction to be open."""

    job: Job
    ledger: Ledger
    source: Source
    sink: Destination
    custody: Custody
    noted_floor: int
    now: int
    warn: Callable[[str], None]

    def assign(self, wanted: Span, contents: Contents | None) -> Assignment:
        command, source = self.job.command, self.source
        stream = self._stream(wanted)
        state = stream.state() if stream else None
        read = state.coverage.read if state else Spans()
        whole = self._demand(wanted, stream, state)
        due = source.due(whole)
        claimed = self._claim(due, whole, stream)
        never_read = Spans([wanted]) - read
        probably_had = whole.coverage.read if whole.is_routine else Spans()
        if command.counts:  # a repair reads at once what the sink is sure to lack
            probably_had = claimed - (never_read if command.delivers and not contents else ())
        demand = replace(whole, spans=claimed, probably_had=probably_had)
        waiting = self._dead_letters(stream, state.dead_letters) if stream and state else set()
        comparison = self._comparison(stream, contents, waiting)
        offers_again = command.delivers and (command.counts or isinstance(comparison, TakenOver))
        if command.goal.heeds_keep and (self.sink.upkeep.keep or self._removed or contents):
            comparison = LessRemoved(comparison, self._floor)
        tally = None
        if command.counts:
            coming = on_their_way(self.ledger, source, self.sink, demand, is_alone=command.delivers)
            tally = Tally(waiting, contents, coming)
        kept = Spans.of(source.entry.kept_from(self.now), self.now)
        unread = never_read if command.goal.trusts_coverage else Spans([wanted])
        is_backfill = command.goal.trusts_coverage and not command.goal.is_routine
        return Assignment(
            source,
            stream,
            demand,
            since=wanted.start,
            held_by_others=due - claimed,
            hidden=unread if source.is_partial else Spans(),
            removed=self._removed & [wanted],
            never_read=never_read,
            covered_before=bool(read & [wanted]),
            had_events=bool(stream and is_backfill and stream.receipts.by_second(wanted) != {}),
            waiting=waiting,
            may_clear_former_ids=not (read & kept) - claimed,
            once_refused=waiting | self._in_dead_letter_folder() if offers_again else set(),
            comparison=comparison,
            tally=tally,
        )

    @property
    def _settled_before_take_over(self) -> Spans:
        """Sync leaves it out, or with a new ledger each time it might never reach the gap."""
        found = self.custody.found(self.source.name) or Found()
        return found.settled if self.job.command.goal.is_routine else Spans()

    def _floor(self) -> int:
        """It is looked up afresh, since an `archive` may be at work."""
        floors = floors_on_record(self.ledger, self.source.org, self.sink.identity)
        floor = max(self.noted_floor, floors.get(self.source.name.lower(), ALL_TIME.start))
        if not self.sink.states_its_upkeep:
            return floor
        keep = self.sink.upkeep.keep  # raising it, or taking it away, lets a repair bring days back
        return min(floor, day_of(self.now - keep).start) if keep else ALL_TIME.start

    @property
    def _removed(self) -> Spans:
        return Spans.of(ALL_TIME.start, self._floor())

    def _stream(self, wanted: Span) -> Stream | None:
        source = self.source
        if not self.job.command.delivers:
            return self.ledger.find(source.org, source.name, self.sink.identity)
        stream = self.ledger.stream(source.org, source.name, self.sink.identity)
        stream.activate(horizon := source.horizon(self.job.horizon))
        stream.define(source.entry.definition)
        stream.review_old_coverage(is_partial=source.is_partial)
        stream.expiry.reach_back_to(self._reach(stream, wanted))
        self.job.command.goal.register(stream, source.entry, wanted, self.now)
        removed = self._removed & [wanted] if self.job.command.goal.is_routine else Spans()
        if settled := self._settled_before_take_over | (removed - stream.state().coverage.read):
            stream.cover(settled, settled.hull.stop + horizon, horizon)
        return stream

    def _reach(self, stream: Stream, wanted: Span) -> int:
        starts = [max(wanted.start, self.source.entry.kept_from(self.now))]
        if stream.expiry.reach is None and (read := stream.state().coverage.read):
            starts.append(read.hull.start)  # version 0.1.0 kept no other sign of it
        found = map(self.custody.found, (self.source.name, parent_of(self.source.name)))
        return min(starts + [each.reach for each in found if each and each.reach])

    def _demand(self, wanted: Span, stream: Stream | None, state: StreamState | None) -> Demand:
        goal, spans = self.job.command.goal, Spans([wanted]) - self._settled_before_take_over
        spans -= self._removed if goal.heeds_keep else ()
        fresh = Demand(spans, self.now, self.job.horizon, goal.is_routine)
        if not (stream and state):
            return fresh
        # Where receipts were dropped, a second read could only repeat events.
        unreceipted = spans & [Span(ALL_TIME.start, state.receipt_floor)]
        if not goal.trusts_coverage:
            left_out = unreceipted if self.job.command.counts else Spans()
            if left_out:
                self._refuse_or_warn(min(state.receipt_floor, wanted.stop))
            return replace(
                fresh, spans=spans - left_out, receipts_by_second=stream.receipts.by_second
            )
        partly_read = stream.partial_reads() if self.source.is_partial else Coverage()
        return replace(
            fresh,
            spans=spans - (unreceipted & state.coverage.read),
            coverage=state.coverage | partly_read if partly_read.by_age else state.coverage,
            bookmarks=stream.bookmarks,
            receipts_by_second=stream.receipts.by_second,
        )

    def _refuse_or_warn(self, floor: int) -> None:
        reason = (
            f"{self.source.name}: receipts before {format_time(floor)} were dropped, long after "
            "Salesforce deleted those events"
        )
        if self.job.command.delivers:
            raise ConfigError(f"{reason}, so a repair could repeat some. Give a later since.")
        self.warn(f"{reason}, so that time was not checked.")

    def _claim(self, due: Spans, demand: Demand, stream: Stream | None) -> Spans:
        if not (stream and self.job.command.delivers):
            return due
        claimed = stream.claim(due, self.source.grain)
        if self.job.command.goal.trusts_coverage:  # should this run die, they are then a gap
            stream.reopen(self.source.outdated(demand) & claimed)
        return claimed

    def _comparison(
        self, stream: Stream | None, contents: Contents | None, waiting: Set[str]
    ) -> Comparison:
        command, taken_over_at = self.job.command, self.custody.taken_over_at
        if contents:
            return ContentsCheck(stream, contents, is_alone=command.delivers)
        by_ledger = LedgerCheck(stream, waiting) if command.counts else Comparison(stream)
        if not taken_over_at or command.goal.starts_over:
            return by_ledger
        return TakenOver(
            by_ledger, taken_over_at, partial(contents_of, self.ledger, self.source, self.sink)
        )

    def _in_dead_letter_folder(self) -> set[str]:
        return self.job.dead_letters.ids(self.source.org, self.source.name, self.sink.identity)

    def _dead_letters(self, stream: Stream, counted: int) -> set[str]:
        """Those that format 1 only counted are identified from their files."""
        waiting = stream.dead_letters.ids() if counted else set()
        if len(waiting) >= counted:
            return waiting
        older = self._in_dead_letter_folder() - waiting
        if older and self.job.command.delivers:
            stream.identify_dead_letters(older, self.now)
        elif not older and self.job.command.counts:
            self.warn(
                f"{self.source.name}: sink {self.sink.name} once refused "
                f"{count(counted - len(waiting), 'event')} whose dead letters are not in "
                f"{self.job.dead_letters.path}, so they count as delivered. Check the setting "
                "dead_letters."
            )
        return waiting | older

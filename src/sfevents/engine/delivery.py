"""One source's events on their way to one sink, in one run."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import not_

from msgspec import structs

from sfevents.engine.assignment import Assignment
from sfevents.engine.comparing.comparison import Findings
from sfevents.engine.job import Job
from sfevents.engine.shipment import Shipment
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import StateError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Commit
from sfevents.records.page import Page
from sfevents.sources.base import Step
from sfevents.tools.spans import ALL_TIME, Span, Spans, day_of

# Early checkpoints keep a run that is always killed young moving; later ones keep parcels large.
_FIRST_CHECKPOINT, _LONGEST_CHECKPOINT = 10, 120


class Delivery:
    def __init__(
        self,
        job: Job,
        ledger: Ledger,
        queue: SinkQueue,
        assignment: Assignment,
        shape: Callable[[Page], Page],
    ) -> None:
        self.queue = queue
        self.assignment = assignment
        self.source, self.demand = assignment.source, assignment.demand
        self.comparison, self.tally = assignment.comparison, assignment.tally
        self.due = self.unread = self.unrecorded = self.demand.spans
        """`unrecorded` is what the ledger does not yet cover. It lags behind `unread`."""
        self.failure: str | None = None
        self.cause: Exception | None = None
        self.expired = Spans()
        """What it was the first to read, and Salesforce had already deleted."""
        self.read = self.delivered = self.dead_letters = 0
        self._job = job
        self._kept_from = self.source.entry.kept_from(self.demand.now)
        self._ledger = ledger
        self._stream = assignment.stream
        self._shape = shape
        self._shipment = Shipment(queue, job.dead_letters, assignment)
        self._unchecked = Spans()  # days for which the sink cannot say what it holds
        self._lateness = 0
        self._oldest_seen = ALL_TIME.stop
        self._is_in_mid_step = False
        self._checkpoint_gap = _FIRST_CHECKPOINT
        self._checkpoint_at = time.monotonic() + _FIRST_CHECKPOINT

    @property
    def is_up(self) -> bool:
        return self._shipment.is_sound and self.queue.is_up and not self._is_in_mid_step

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An interrupt can strike anywhere, and a step that it cuts short vouches for nothing."""
        if self._is_in_mid_step:
            self._shipment.abandon()
        self._is_in_mid_step = True
        try:
            yield
        except Exception as error:
            self._fail(error)
        self._is_in_mid_step = False

    def _fail(self, error: Exception) -> None:
        if isinstance(error, StateError):
            raise error
        if not (self.failure or isinstance(error, CancelledError)):
            self.failure, self.cause = self.queue.sink.explain(error), error
        self._shipment.abandon()

    def due_in(self, page: Page) -> Page:
        """One read serves every sink, so it can hold events that this one does not want."""
        page = page.within(self.due)
        self.read += len(page)
        if page and self.due.hull.start < self._kept_from:
            self._oldest_seen = min(self._oldest_seen, min(page.seconds))
        return page

    def needs_whole(self, outline: Page, scope: Span) -> list[str]:
        """The ids, among events that a source has only in outline, that this sink is to be sent."""
        needed: list[str] = []
        if self.is_up and self._job.command.delivers:
            with self.guarded():
                findings = self.comparison.compare(outline.within(self.due), scope)
                needed = [*findings.new.ids, *findings.lost.ids]
        return needed

    def make_good(self, page: Page, findings: Findings, lateness: int) -> None:
        """Send what the sink lacks, and give a receipt for what it turns out to hold."""
        if findings.new or findings.lost:
            assert self._stream
            self._stream.confirm_claim()
        if findings.new:
            # An event that an earlier read did not show was at least that read's age late.
            unseen_at = self.demand.coverage.age_at_last_read(min(findings.new.seconds))
            self._lateness = max(self._lateness, lateness, unseen_at)
            self._send(findings.new, has_receipts=False)
        if findings.lost:
            self._send(findings.lost, has_receipts=True)
        if findings.unreceipted:
            self._shipment.add_receipts(findings.unreceipted)
        waiting = self.assignment.waiting
        if waiting and findings.copies:  # a user may have sent a dead letter by hand
            self._shipment.revive(page.where(findings.copies))

    def _send(self, page: Page, *, has_receipts: bool) -> None:
        page = self._shape(page)
        if self.assignment.once_refused:
            was_refused = page.among(self.assignment.once_refused)
            if again := page.where(was_refused):
                self._shipment.add(replace(again, were_refused=True), has_receipts=has_receipts)
            page = page.where(map(not_, was_refused))
        if page:
            self._shipment.add(page, has_receipts=has_receipts)

    def advance(self, step: Step, findings: Findings | None) -> None:
        """Note what the step has read to the end. Call it after sending the step's events."""
        if findings and findings.unknown:
            days = Spans(map(day_of, findings.unknown.by_day(findings.unknown.seconds)))
            self._unchecked |= days & [self.comparison.reach]
        read = step.complete & self.unread
        self.unread -= read
        marks = step.bookmarks(self.due)
        marks = {key: spans for key, spans in marks.items() if not self._unchecked.holds(key[0])}
        self._shipment.note_progress(read - self._unchecked, marks)
        self._shipment.dispatch(keep_open=self.unread)
        if step.complete:
            self.comparison.move_on(step.complete, self.unread)

    def checkpoint(self, *, final: bool = False) -> None:
        """Now and then, seal every parcel."""
        if self.is_up and (final or time.monotonic() >= self._checkpoint_at):
            self._checkpoint_gap = min(2 * self._checkpoint_gap, _LONGEST_CHECKPOINT)
            self._checkpoint_at = time.monotonic() + self._checkpoint_gap
            with self.guarded():
                self._shipment.dispatch(keep_open=Spans())

    def record(self) -> None:
        """Move the ledger as far as the sink is durable, and then have the sink publish."""
        if not self._shipment.has_news:
            return
        with self.guarded():
            while self._shipment.has_news:
                commit = self._new_commit()
                for error in self._shipment.collect(commit):
                    self._fail(error)
                if not commit.is_empty:
                    self._commit(commit)

    def _new_commit(self) -> Commit:
        horizon = self.source.horizon(self.demand.horizon)
        return Commit(
            self.demand.now,
            horizon,
            lateness=self._lateness,
            is_routine=self.demand.is_routine,
            is_partial=self.source.is_partial,
        )

    def _commit(self, commit: Commit) -> None:
        if self._job.command.delivers:
            assert self._stream
            with self._ledger.transaction():
                self._record_files(commit)
                self._stream.commit(commit)
                self._note_expiry(commit.covered & self.assignment.never_read)
        self.unrecorded -= commit.covered
        self.delivered += commit.sent - len(commit.refused)
        self.dead_letters += len(commit.refused)
        if renames := commit.renames:
            renamed = partial(self._ledger.renamed, self.queue.sink.identity, renames)
            self._shipment.then(partial(self.queue.publish, renames), renamed)

    def _record_files(self, commit: Commit) -> None:
        """A file is named in its transaction, so a seal that lacks it was begun earlier."""
        if commit.files:
            sink = self.queue.sink
            finals = {final: sink.named_now(final) for _, final in commit.renames}
            commit.renames = [(hidden, finals[final]) for hidden, final in commit.renames]
            renamed = (structs.replace(each, path=finals[each.path]) for each in commit.files)
            self._ledger.files(sink.identity).set("written", renamed)

    def _note_expiry(self, first_read: Spans) -> None:
        assert self._stream
        if self.due.hull.start < self._kept_from and not self._job.command.goal.starts_over:
            oldest = self._oldest_seen - self._oldest_seen % self.source.grain
            late = self._stream.expiry.note_first_read(first_read, self._kept_from, oldest)
            self.expired = (self.expired | late) & self._stream.expiry.spans

    def take_back(self) -> None:
        """Give up the coverage that this run added, since the org turned out to hide events."""
        assert self._stream
        with self._ledger.transaction():
            self._stream.reopen(self.assignment.never_read & self.due)
        self.unrecorded |= self.assignment.never_read & self.due

    def abandon(self) -> None:
        self._shipment.skip_unfinished()
        self._shipment.abandon()

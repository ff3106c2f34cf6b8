"""Delivery of one source to one sink. The ledger moves only after the sink is durable."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sfevents.engine.job import Job
from sfevents.engine.outlet import Outlet
from sfevents.errors import SinkError, StateError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Commit, Stream
from sfevents.records import fingerprints
from sfevents.records.batch import Batch, pick, positions_by_day
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.report import DayCount
from sfevents.sinks.dead_letters import write_dead_letters
from sfevents.sinks.files import FileSink, Stage
from sfevents.sources.base import Chunk, Source
from sfevents.spans import DAY, Span, Spans, day_of
from sfevents.times import to_datetime

INTERRUPTED = "interrupted"
_OPEN_DAYS = 24
_LARGEST_PARCEL = 256 * 2**20
_EVENTS_IN_A_PARCEL = 250_000
# Early checkpoints keep a run that is always killed young moving; later ones keep files large.
_FIRST_CHECKPOINT, _LONGEST_CHECKPOINT = 10, 120


@dataclass
class _Parcel:
    """One day's events, handed to the sink and not yet on record."""

    stage: Stage | None
    packed: bytearray = field(default_factory=bytearray)
    seconds: list[int] = field(default_factory=list)


class Lane:
    def __init__(
        self, job: Job, source: Source, outlet: Outlet, ledger: Ledger, now: int, wanted: Span
    ) -> None:
        self.source = source
        self.outlet = outlet
        self.since = wanted.start
        self.wanted = Spans([wanted])
        self.stream: Stream | None = ledger.find(source.org, source.name, outlet.target.identity)
        self.due = self.left = self.unrecorded = self.held_by_others = Spans()
        self.hidden = Spans()
        """What is wanted, and cannot be read whole while the org hides rows."""
        self.first_read = Spans()
        self.failure: str | None = None
        self.cause: Exception | None = None
        self.read = self.delivered = self.dead_letters = 0
        self.days: dict[int, DayCount] = {}
        self._job = job
        self._ledger = ledger
        self._now = now
        self._parcels: dict[int, _Parcel] = {}
        self._pending = self._new_commit()
        self._receipts: dict[Span, FingerprintCounter] = {}
        self._checkpoint_gap = _FIRST_CHECKPOINT
        self._checkpoint_at = time.monotonic() + _FIRST_CHECKPOINT

    def assign(self, due: Spans) -> None:
        self.due = self.left = self.unrecorded = due

    @property
    def is_up(self) -> bool:
        return not (self.failure or self.outlet.failure)

    def take(self, chunk: Chunk) -> None:
        if not self.is_up:
            return
        with self._guarded():
            if chunk.batch is not None:
                self._take_events(chunk, chunk.batch)
            else:
                self._receipts.pop(chunk.scope, None)
            proven = chunk.complete & self.left
            self.left -= proven
            self._pending.covered |= proven
            for key, extent in chunk.files.items():
                # Where a file has no rows it is delivered too, or each later sync would want it.
                if self.due & [chunk.scope]:
                    self._pending.files[key] = Spans([chunk.scope]) - (extent - self.due)
            self._commit(
                [day for day, parcel in self._parcels.items() if self._is_ripe(day, parcel)]
            )

    def checkpoint(self, *, final: bool = False) -> None:
        if self.is_up and (final or time.monotonic() >= self._checkpoint_at):
            self._checkpoint_gap = min(2 * self._checkpoint_gap, _LONGEST_CHECKPOINT)
            self._checkpoint_at = time.monotonic() + self._checkpoint_gap
            with self._guarded():
                self._commit(list(self._parcels))

    def abandon(self) -> None:
        for parcel in self._parcels.values():
            if parcel.stage:
                parcel.stage.abandon()
        self._parcels.clear()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A lane that is interrupted in mid-step cannot vouch for its open files."""
        self.failure = INTERRUPTED  # until the step ends: an interrupt can strike anywhere
        try:
            yield
            self.failure = None
        except BaseException as error:
            self.abandon()
            if isinstance(error, StateError) or not isinstance(error, Exception):
                raise
            self.failure = self.outlet.target.explain(error)
            self.cause = error
            if isinstance(error, SinkError):
                self.outlet.failure = self.failure

    def _take_events(self, chunk: Chunk, batch: Batch) -> None:
        if chunk.timeless:
            mine = self.due & [chunk.scope]
            seconds = [mine.hull.start] * len(batch) if mine else []
        else:
            seconds = chunk.seconds
        wanted = self.due.positions(seconds)
        if not wanted:
            return
        ids = chunk.ids
        new = wanted
        if receipts := self._receipts_for(chunk.scope):
            marks = fingerprints.unpack(fingerprints.pack(ids))
            new = [at for at in wanted if marks[at] not in receipts]
        self.read += len(wanted)
        if self._job.command == "verify":
            self._count(pick(seconds, wanted), pick(seconds, new))
        if new and self._job.delivers:
            self._pending.lateness = max(self._pending.lateness, chunk.lateness)
            self._deliver(batch._take(new), pick(ids, new), pick(seconds, new))

    def _receipts_for(self, scope: Span) -> FingerprintCounter:
        """All chunks of a log file share one look-up. It stays true, since none repeats another."""
        if scope in self._receipts:
            return self._receipts[scope]
        receipts = self.stream.receipts.within(scope) if self.stream else FingerprintCounter()
        if scope.seconds == self.source.grain > 1:
            self._receipts[scope] = receipts
        return receipts

    def _count(self, held: list[int], missing: list[int]) -> None:
        lacking = positions_by_day(missing)
        for day, positions in positions_by_day(held).items():
            count = self.days.setdefault(day, DayCount(to_datetime(day).date()))
            count.held += len(positions)
            count.missing += len(lacking.get(day, ()))
            count.delivered = count.held - count.missing

    def _deliver(self, batch: Batch, ids: list[str], seconds: list[int]) -> None:
        assert self.stream
        self.stream.confirm_claim()
        self._note_late_arrival(min(seconds))
        sink = self.outlet.target.sink
        if not isinstance(sink, FileSink):
            sink.write(batch)
            if batch._refused:
                folder = self._job.dead_letters
                write_dead_letters(folder, self.outlet.target, batch._refused.values())
                self._pending.dead_letters += len(batch._refused.keys() & set(ids))
        for day, positions in positions_by_day(seconds).items():
            if day not in self._parcels:
                if self.outlet.files and len(self._parcels) >= _OPEN_DAYS:
                    self._commit(list(self._parcels))
                self._parcels[day] = _Parcel(self.outlet.stage() if self.outlet.files else None)
            parcel = self._parcels[day]
            if parcel.stage:
                parcel.stage.write(batch._take(positions))
            parcel.packed += fingerprints.pack(pick(ids, positions))
            parcel.seconds += pick(seconds, positions)

    def _note_late_arrival(self, second: int) -> None:
        """An event that an earlier read did not show was at least that read's age late."""
        assert self.stream
        ages = self.stream.state().coverage.by_age
        late = max((age for age, spans in ages.items() if spans.holds(second)), default=0)
        self._pending.lateness = max(self._pending.lateness, late)

    def _is_ripe(self, day: int, parcel: _Parcel) -> bool:
        """A file stays open until its day is read, so that there are few files and large ones."""
        return (
            parcel.stage is None
            or not self.left & [day_of(day)]
            or parcel.stage.size >= _LARGEST_PARCEL
            or len(parcel.seconds) >= _EVENTS_IN_A_PARCEL
        )

    def _commit(self, days: list[int]) -> None:
        commit, self._pending = self._pending, self._new_commit()
        # Coverage of a day waits for that day's open file.
        still_open = Spans((day, day + DAY) for day in self._parcels if day not in days)
        self._pending.covered = commit.covered & still_open
        commit.covered -= still_open
        for key in [key for key in commit.files if still_open.holds(key[0])]:
            self._pending.files[key] = commit.files.pop(key)
        if not (days or commit.covered or commit.files):
            self._pending.lateness = commit.lateness
            return
        for day in days:
            parcel = self._parcels[day]
            commit.renames += parcel.stage.seal() if parcel.stage else []
            commit.receipts.append((bytes(parcel.packed), parcel.seconds))
            del self._parcels[day]
        if self._job.delivers:
            assert self.stream
            with self._ledger.transaction():
                self.stream.commit(commit)
        self.unrecorded -= commit.covered
        self.delivered += sum(len(seconds) for _, seconds in commit.receipts) - commit.dead_letters
        self.dead_letters += commit.dead_letters
        self.outlet.publish(commit.renames)

    def _new_commit(self) -> Commit:
        horizon = self.source.horizon(self._job.horizon)
        return Commit(self._now, horizon, is_partial=self.source.is_partial)

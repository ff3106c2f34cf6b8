"""The ledger's account of one org, source and sink."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

from sfevents.errors import StateError
from sfevents.ledger.database import CLAIMED, UNCHECKED_COVERAGE, Database
from sfevents.ledger.dead_letters import DeadLetters
from sfevents.ledger.expiry import Expiry
from sfevents.ledger.notes import Notes, decode, encode
from sfevents.ledger.receipts import Receipts
from sfevents.records.catalogue import Definition
from sfevents.tools.coverage import Coverage
from sfevents.tools.digests import FileFacts
from sfevents.tools.disk import Rename
from sfevents.tools.spans import ALL_TIME, DAY, Bookmarks, Span, Spans, day_of

_PARTIAL = "partial reads"
_SYNCED_AT = "synced at"
_DEFINITION = "definition"

COLUMNS = (
    "id, org, source, sink, coverage, asked, horizon, sync_start, receipt_floor, "
    "delivered, dead_letters, lateness, error, error_at"
)


@dataclass(frozen=True)
class StreamState:
    id: int
    org: str
    source: str
    sink: str
    coverage: Coverage
    asked: Spans
    """The ranges that backfills were given."""
    horizon: int | None
    sync_start: int | None
    receipt_floor: int
    delivered: int
    dead_letters: int
    lateness: int
    error: str | None
    error_at: int | None

    @classmethod
    def from_row(cls, row: Any) -> "StreamState":
        values = list(row)
        values[4] = Coverage(decode(row[4], dict[int, Spans]))
        values[5] = decode(row[5], Spans)
        return cls(*values)

    @classmethod
    def blank(cls, org: str, source: str, sink: str) -> "StreamState":
        """Of a stream that is not on record."""
        return cls(0, org, source, sink, Coverage(), Spans(), None, None, 0, 0, 0, 0, None, None)

    @property
    def is_active(self) -> bool:
        """False while it only keeps the start of a source that no run has been able to read."""
        return self.horizon is not None

    @property
    def has_history(self) -> bool:
        """Whether its sink has had events from it, or has been told that there were none."""
        return self.is_active and bool(self.coverage.read or self.delivered)

    def coverage_to_drop(self, spans: Spans) -> Spans:
        """Where receipts were pruned only coverage prevents repeats. Then all of it is kept, since
        a hole after that part would show as a gap."""
        read, pruned = self.coverage.read, Spans.of(ALL_TIME.start, self.receipt_floor)
        return Spans() if self.receipt_floor and read & pruned else read & spans


@dataclass
class Commit:
    """What one transaction records, once the sink has made it durable."""

    now: int
    horizon: int
    covered: Spans = field(default_factory=Spans)
    receipts: list[tuple[bytes, list[int]]] = field(default_factory=list)
    """Fingerprints, and the second of each."""
    bookmarks: dict[tuple[int, str], Spans] = field(default_factory=dict)
    renames: list[Rename] = field(default_factory=list)
    files: list[FileFacts] = field(default_factory=list)
    """One for each rename, if the sink is sealed."""
    sent: int = 0
    """How many events were handed to the sink. In a repair, that is not the number of receipts."""
    refused: set[str] = field(default_factory=set)
    revived: set[str] = field(default_factory=set)
    """Dead letters that the sink now holds."""
    lateness: int = 0
    is_routine: bool = False
    is_partial: bool = False
    """The org hid some rows, so `covered` only keeps the same read from being made again."""

    @property
    def is_empty(self) -> bool:
        return not (self.covered or self.receipts or self.bookmarks or self.sent or self.revived)


def staging_of(run: str, sink: str) -> str:
    """The name of one run's hidden files in one sink. Sinks that share a folder must not share it.

    The tables of stagings and renames keep it in their column `run`.
    """
    return blake2b(f"{run}\n{sink}".encode(), digest_size=7).hexdigest()


def _held(claim: str) -> Spans:
    """Of any format, since a ledger that is only read is not upgraded."""
    is_format_1 = claim.startswith("[")
    return Spans.union(
        [decode(claim, Spans)] if is_format_1 else decode(claim, dict[str, Spans]).values()
    )


class Stream:
    """Methods that write expect the ledger's transaction to be open."""

    def __init__(
        self, database: Database, stream_id: int, sink: str, run: str, notes: Notes
    ) -> None:
        self.notes = notes
        self.expiry = Expiry(notes)
        self.dead_letters = DeadLetters(database if notes.are_kept else None, stream_id)
        self._is_alive = database.is_alive
        self._execute = database.execute
        self._id = stream_id
        self._sink = sink
        self._run = run
        self.receipts = Receipts(database, stream_id)

    def state(self) -> StreamState:
        sql = f"SELECT {COLUMNS} FROM sfevents_streams WHERE id = ?"
        if rows := self._execute(sql, self._id):
            return StreamState.from_row(rows[0])
        raise StateError(f"Sink {self._sink} was forgotten while this run was using it.")

    def start_sync_at(self, start: int) -> int:
        """Keep and return the earliest start that sync was ever given."""
        known = self.state().sync_start
        if known is not None and known <= start:
            return known
        self._set(sync_start=start)
        return start

    def move_start_to(self, start: int) -> None:
        """Stop wanting what is earlier. Receipts and bookmarks stay, so nothing can come twice."""
        state, earlier = self.state(), Spans.of(ALL_TIME.start, start)
        if state.sync_start is not None:
            self._set(sync_start=max(start, state.sync_start))
        self._set(asked=encode(state.asked - earlier))
        self.reopen(state.coverage_to_drop(earlier))
        self.forget_partial_reads(earlier)
        self.expiry.forget_before(start)

    def remove(self) -> None:
        """Take the stream out of the ledger, with all that is kept for it."""
        self.notes.clear()
        self.dead_letters.drop_before(ALL_TIME.stop)
        for table in ("sfevents_receipts", "sfevents_log_files", "sfevents_claims"):
            self._execute(f"DELETE FROM {table} WHERE stream = ?", self._id)
        self._execute("DELETE FROM sfevents_streams WHERE id = ?", self._id)

    def activate(self, horizon: int) -> None:
        self._set(horizon=horizon)

    def definition(self) -> Definition | None:
        definition: Definition | None = self.notes.get(_DEFINITION, Definition)
        return definition

    def define(self, definition: Definition | None) -> None:
        """What was read under another definition does not count."""
        if (before := self.definition()) != definition:
            self.notes.set(_DEFINITION, definition)
            if before:
                self.forget(ALL_TIME)

    def note_asked(self, spans: Spans) -> None:
        self._set(asked=encode(self.state().asked | spans))

    def claim(self, wanted: Spans, grain: int) -> Spans:
        """Take what no other run holds, keeping whole multiples of `grain` clear of theirs."""
        sql = "SELECT spans FROM sfevents_claims WHERE stream = ? AND run != ?"
        theirs = Spans.union(_held(row[0]) for row in self._execute(sql, self._id, self._run))
        granted = wanted - theirs.widened(grain)
        if granted:
            sql = "INSERT INTO sfevents_claims VALUES (?, ?, ?)"
            self._execute(sql, self._id, self._run, encode({CLAIMED: granted}))
        return granted

    def confirm_claim(self) -> Spans:
        sql = "SELECT spans FROM sfevents_claims WHERE stream = ? AND run = ?"
        if rows := self._execute(sql, self._id, self._run):
            return _held(rows[0][0])
        raise StateError(
            "This run has lost its claim in the state, so it stopped delivering. "
            "Run again. Do not delete the state's lock files while sfevents runs."
        )

    def commit(self, commit: Commit) -> None:
        # What is covered is let go at once, so that a long backfill never holds up a sync.
        held = self.confirm_claim() - commit.covered
        sql = "UPDATE sfevents_claims SET spans = ? WHERE stream = ? AND run = ?"
        self._execute(sql, encode({CLAIMED: held}), self._id, self._run)
        for packed, seconds in commit.receipts:
            self.receipts.add(packed, seconds)
        for (day, name), spans in commit.bookmarks.items():
            self._save_bookmark(day, name, spans | self.bookmarks(day_of(day)).get((day, name), ()))
        for hidden, final in commit.renames:
            sql = "INSERT INTO sfevents_renames VALUES (?, ?, ?, ?)"
            self._execute(sql, staging_of(self._run, self._sink), self._sink, hidden, final)
        state = self.state()
        receipts = sum(len(seconds) for _, seconds in commit.receipts)
        more_waiting = self.dead_letters.add(commit.refused, commit.now)
        more_waiting -= self.dead_letters.remove(commit.revived)
        if commit.is_routine and commit.covered:
            self.notes.set(_SYNCED_AT, commit.now)
        self._set(
            delivered=max(0, state.delivered + receipts - more_waiting),
            dead_letters=max(0, state.dead_letters + more_waiting),
            lateness=max(state.lateness, commit.lateness),
        )
        if commit.is_partial:
            read = self.partial_reads().with_read(commit.covered, commit.now, commit.horizon)
            self.notes.set(_PARTIAL, read.by_age)
        else:
            self.cover(commit.covered, commit.now, commit.horizon)

    def synced_at(self) -> int | None:
        """When a sync last got anywhere."""
        if self.notes.are_kept:
            synced_at: int | None = self.notes.get(_SYNCED_AT, int)
            return synced_at
        state = self.state()  # in format 1, the end of coverage is the best sign
        read = state.coverage.read - state.asked
        return read.hull.stop if read and state.sync_start is not None else None

    def identify_dead_letters(self, ids: Collection[str], now: int) -> None:
        """Format 1 only counted them, and counted one that was refused twice as two."""
        self.dead_letters.add(ids, now)
        self._set(dead_letters=len(self.dead_letters.ids()))

    def claimed_by_live_runs(self) -> Spans:
        """Expects an open transaction."""
        sql = "SELECT run, spans FROM sfevents_claims WHERE stream = ? AND run != ?"
        claims = self._execute(sql, self._id, self._run)
        return Spans.union(_held(spans) for run, spans in claims if self._is_alive(run))

    def partial_reads(self) -> Coverage:
        """What was read while the org hid some rows."""
        return Coverage(self.notes.get(_PARTIAL, dict[int, Spans]))

    def review_old_coverage(self, *, is_partial: bool) -> None:
        """If the org hides rows at the first look, it probably hid them from format 1 too."""
        if (by_age := self.notes.get(UNCHECKED_COVERAGE, dict[int, Spans])) is None:
            return
        if is_partial:
            self.reopen(Coverage(by_age).read)
            self.notes.set(_PARTIAL, by_age)
        self.notes.set(UNCHECKED_COVERAGE, None)

    def forget_partial_reads(self, spans: Spans) -> None:
        if (partial := self.partial_reads()).by_age:
            self.notes.set(_PARTIAL, partial.without(spans).by_age or None)

    def cover(self, spans: Spans, now: int, horizon: int) -> None:
        coverage = self.state().coverage.with_read(spans, now, horizon)
        self._set(coverage=encode(coverage.by_age))

    def reopen(self, spans: Spans) -> None:
        """Take back coverage, because the org has turned out to hold more."""
        self._set(coverage=encode(self.state().coverage.without(spans).by_age))

    def forget(self, span: Span) -> None:
        spans = Spans([span])
        self.reopen(spans)
        self.forget_partial_reads(spans)
        self._set(delivered=max(0, self.state().delivered - self.receipts.forget(spans)))
        for (day, name), delivered in self.bookmarks(span).items():
            self._save_bookmark(day, name, delivered - spans)

    def prune(self, before: int) -> None:
        """Drop the receipts of events that the org can no longer hold, and remember the floor."""
        floor = day_of(before).start
        if self.receipts.drop_before(floor):
            state, expired = self.state(), self.dead_letters.drop_before(floor)
            waiting = max(0, state.dead_letters - expired)
            self._set(receipt_floor=max(floor, state.receipt_floor), dead_letters=waiting)
            sql = "DELETE FROM sfevents_log_files WHERE stream = ? AND day < ?"
            self._execute(sql, self._id, floor)

    def bookmarks(self, span: Span) -> Bookmarks:
        sql = "SELECT day, file, spans FROM sfevents_log_files"
        rows: Iterable[Any] = self._execute(
            f"{sql} WHERE stream = ? AND day > ? AND day < ?", self._id, span.start - DAY, span.stop
        )
        return {(day, name): decode(spans, Spans) for day, name, spans in rows}

    def note_error(self, message: str | None, now: int) -> None:
        self._set(error=message, error_at=now if message else None)

    def _save_bookmark(self, day: int, name: str, spans: Spans) -> None:
        self._execute(
            "INSERT INTO sfevents_log_files VALUES (?, ?, ?, ?) "
            "ON CONFLICT (stream, day, file) DO UPDATE SET spans = excluded.spans",
            *(self._id, day, name, encode(spans)),
        )

    def _set(self, **values: object) -> None:
        columns = ", ".join(f"{name} = ?" for name in values)
        sql = f"UPDATE sfevents_streams SET {columns} WHERE id = ?"
        self._execute(sql, *values.values(), self._id)

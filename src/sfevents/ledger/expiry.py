"""Time that Salesforce deleted before a stream had read it."""

import msgspec

from sfevents.ledger.notes import Notes
from sfevents.tools.spans import ALL_TIME, Span, Spans

_NOTE = "expiry"


class _Record(msgspec.Struct, frozen=True):
    reach: int | None = None
    """The earliest second that was wanted while the org still had it. Earlier time is no loss."""
    expired: Spans = Spans()


class Expiry:
    """Methods that write expect the ledger's transaction to be open."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes

    @property
    def reach(self) -> int | None:
        return self._record().reach

    @property
    def spans(self) -> Spans:
        return self._record().expired

    def reach_back_to(self, second: int) -> None:
        record = self._record()
        if record.reach is None or second < record.reach:
            self._notes.set(_NOTE, _Record(second, record.expired))

    def note_first_read(self, spans: Spans, kept_from: int, oldest_seen: int) -> Spans:
        """Returns the part that came too late.

        Orgs can keep events for longer than usual, so nothing counts after the oldest one seen.
        """
        record, is_kept = self._record(), [Span(oldest_seen, ALL_TIME.stop)]
        if record.reach is None:
            return Spans()
        late = (spans & Spans.of(record.reach, kept_from)) - is_kept
        if (
            new := _Record(min(record.reach, oldest_seen), (record.expired | late) - is_kept)
        ) != record:
            self._notes.set(_NOTE, new)
        return late

    def forget_before(self, start: int) -> None:
        if (record := self._record()).reach is not None:
            expired = record.expired & [Span(start, ALL_TIME.stop)]
            self._notes.set(_NOTE, _Record(max(record.reach, start), expired))

    def _record(self) -> _Record:
        return self._notes.get(_NOTE, _Record) or _Record()

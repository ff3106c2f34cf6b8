"""How far sync has come, as a sink's note says it. No I/O."""

from msgspec.structs import replace

from sfevents.ledger.stream import StreamState
from sfevents.recognition.notes import OrgNote, Progress
from sfevents.records.catalogue import entry_of
from sfevents.tools.spans import ALL_TIME, HOUR, Span, Spans

_WORTH_WRITING = HOUR  # a stale mark only makes a take-over start earlier


def horizon_of(source: str, configured: int) -> int:
    return entry_of(source).family.horizon(configured)


def with_marks(
    progress: Progress, state: StreamState, horizon: int, *, is_published: bool
) -> Progress:
    """Reads go newest first, so the mark is where the first gap begins, not where the last ends."""
    if state.sync_start is None:
        return progress
    if not is_published:  # what is still hidden would be lost with the ledger
        return replace(progress, start=state.sync_start, mark=state.sync_start)
    horizon = horizon_of(state.source, horizon)
    synced, settled = Spans.of(state.sync_start, ALL_TIME.stop), state.coverage.read_at_age(horizon)
    unread, unsettled = synced - state.coverage.read, synced - settled
    mark = min(unread.hull.start, unsettled.hull.start + horizon)
    beyond = _after(mark - horizon, settled & synced)
    return replace(progress, start=state.sync_start, mark=mark, settled=beyond)


def _after(second: int, spans: Spans) -> tuple[tuple[int, int], ...]:
    return tuple(spans & [Span(second, ALL_TIME.stop)])


def start_after(progress: Progress, horizon: int) -> int | None:
    """Where a sync must start so that it leaves no hole, even of late events."""
    if progress.mark is None:
        return None
    return max(progress.mark - horizon, progress.start or ALL_TIME.start)


def revised(note: OrgNote, standing: OrgNote, horizon: int) -> OrgNote:
    """The note with what the ledger says now. It is equal to the old one unless worth writing."""
    changes = {}
    is_worth_writing = False
    for source, now in standing.items():
        noted = note.get(source)
        changes[source] = new = _joined(noted, now, horizon_of(source, horizon)) if noted else now
        is_worth_writing |= not (noted and _is_nearly(noted, new))
    return note | changes if is_worth_writing else note


def _joined(noted: Progress, now: Progress, horizon: int) -> Progress:
    if not now.spelling:  # this ledger has not read it, so it knows less than the note
        now = replace(now, spelling=noted.spelling, definition=noted.definition)
    if noted.start is None or noted.mark is None or noted.definition not in (None, now.definition):
        return now
    if now.start is None or now.mark is None:
        return replace(now, start=noted.start, mark=noted.mark, settled=noted.settled)
    # A sync that took over starts before the mark, and its gaps there are no gaps in the sink.
    wants_more = now.start < min(noted.start, noted.mark - horizon)
    mark = now.mark if wants_more else max(now.mark, noted.mark)
    settled = _after(mark - horizon, Spans([*noted.settled, *now.settled]))
    return replace(now, start=min(now.start, noted.start), mark=mark, settled=settled)


def _is_nearly(noted: Progress, new: Progress) -> bool:
    moves = ((new.mark or 0) - (noted.mark or 0), abs(new.written_at - noted.written_at))
    is_alike = replace(new, mark=noted.mark, written_at=noted.written_at) == noted
    return is_alike and all(0 <= seconds < _WORTH_WRITING for seconds in moves)

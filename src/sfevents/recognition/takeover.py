"""What a sink holds outranks what the ledger lacks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from msgspec.structs import replace as changed

from sfevents.errors import StateError
from sfevents.ledger.custody import Custody, Found, cast_doubt, custody_of, keep_custody
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Stream, StreamState
from sfevents.recognition.marks import horizon_of, start_after
from sfevents.recognition.notes import OrgNote, Progress, keeper
from sfevents.records.catalogue import Entry, Selection, entry_of, is_source_name, parent_of
from sfevents.sinks.base import Destination
from sfevents.tools.spans import ALL_TIME, DAY, Span, Spans


@dataclass(frozen=True)
class Meeting:
    """One run that delivers, before one sink that has holdings."""

    ledger: Ledger
    sink: Destination
    org: str
    now: int
    selection: Selection
    horizon: int

    def is_served(self, source: str) -> bool:
        return self.selection.includes(source) and self.sink.shape.wants(source)

    def states(self) -> list[StreamState]:
        return [each for each in self.ledger.states(self.org) if each.sink == self.sink.identity]

    def stream(self, state: StreamState) -> Stream:
        if stream := self.ledger.find(state.org, state.source, state.sink):
            return stream
        raise StateError(f"Sink {state.sink} was forgotten while this run was using it.")

    def custody(self) -> Custody | None:
        return custody_of(self.ledger, self.org, self.sink.identity)

    @contextmanager
    def changing_custody(self) -> Iterator[Custody]:
        """In one transaction."""
        with self.ledger.transaction():
            custody = self.custody() or Custody()
            yield custody
            keep_custody(self.ledger, self.org, self.sink.identity, custody)


def is_due(meeting: Meeting, note: OrgNote) -> bool:
    """Whether the sink may hold events of which the ledger knows nothing."""
    custody = meeting.custody()
    if not (custody or any(state.has_history for state in meeting.states())):
        return True
    custody, ours = custody or Custody(), keeper(meeting.ledger, meeting.sink.identity)
    served = (progress for source, progress in note.items() if meeting.is_served(source))
    return bool(custody.doubt) or any(
        each.written_at > custody.noted_at if each.keeper == ours else each.keeper
        for each in served
    )


def survey(meeting: Meeting, note: OrgNote) -> OrgNote:
    """The note, with marks for the sources that it lacks. It is empty if the sink is.

    It only reads the sink, on the sink's thread.
    """
    holdings, entries = meeting.sink.holdings, meeting.selection.entries
    assert holdings
    # Of two spellings, the one that was typed comes last, and wins.
    typed = {entry.name for entry in entries}
    spellings = sorted(holdings.sources(meeting.org, note), key=lambda name: name in typed)
    held = {name.lower(): name for name in spellings}
    found: OrgNote = {}
    for source in filter(is_source_name, held.keys() - note.keys()):
        entry = _entry(held[source], entries)
        oldest = meeting.now - entry.retention.longest if entry.retention else ALL_TIME.start
        if newest := holdings.newest(meeting.org, entry, Span(oldest, meeting.now + 1)):
            found[source] = _marked_at(newest, source, meeting, spelling=entry.name)
    if found:  # a source that has been quiet was presumably read as far as the others
        latest = max(progress.mark or 0 for progress in found.values())
        for source in filter(meeting.is_served, map(str.lower, typed)):
            found.setdefault(source, _marked_at(latest, source, meeting))
    # A definition binds only while the sink has rows that rest on it.
    gone = {source: changed(note[source], definition=None) for source in note.keys() - held.keys()}
    return found | note | gone


def _marked_at(mark: int, source: str, meeting: Meeting, spelling: str = "") -> Progress:
    return Progress(spelling=spelling, start=mark - horizon_of(source, meeting.horizon), mark=mark)


def _entry(source: str, selected: Sequence[Entry]) -> Entry:
    same = (entry for entry in selected if entry.name.lower() == source.lower())
    return replace(next(same, None) or entry_of(source), name=source)


def take_over(meeting: Meeting, surveyed: OrgNote, custody: Custody) -> None:
    """Record what the survey found. Expects an open transaction."""
    doubt, custody.doubt = custody.doubt, ""
    if surveyed or doubt == "shared":
        custody.taken_over_at = max(custody.taken_over_at or 0, meeting.now + 1)
    starts = {
        source: start_after(progress, horizon_of(source, meeting.horizon))
        for source, progress in surveyed.items()
    }
    if surveyed:
        _drop_unpublished(meeting)
    states = meeting.states()
    for state in states:
        start = starts.get(state.source.lower(), starts.get(parent_of(state.source).lower()))
        if doubt == "shared":
            meeting.stream(state).forget(ALL_TIME)
        elif doubt == "moved" and start is not None:  # it may be a copy that was made earlier
            meeting.stream(state).forget(Span(start, ALL_TIME.stop))
    synced = {s.source.lower() for s in states if s.has_history and s.sync_start is not None}
    for source, progress in surveyed.items():
        if source in custody.sources and custody.sources[source].is_forgotten:
            continue
        found = custody.sources[source] = Found(progress.spelling, definition=progress.definition)
        if (start := starts[source]) is not None and (source not in synced or doubt == "unread"):
            found.start = min(start, meeting.now)
            found.reach = max(progress.mark or 0, entry_of(source).kept_from(progress.written_at))
            found.settled = Spans(progress.settled) & [Span(start, meeting.now)]


def _drop_unpublished(meeting: Meeting) -> None:
    """Another ledger could not see a dead run's hidden files, and has delivered them anew."""
    ledger, sink = meeting.ledger, meeting.sink
    renames = ledger.unpublished(sink.identity)
    if not renames or ledger.has_live_runs():
        return
    # A file's name does not say its org, and the ledger has receipts by the time along the cursor.
    first_days: dict[str, int] = {}
    for source, day in map(sink.source_and_day_of, renames):
        first_days[source] = min(day, first_days.get(source, day))
    for state in ledger.states():
        if state.sink == sink.identity and state.source in first_days:
            meeting.stream(state).forget(Span(first_days[state.source] - DAY, ALL_TIME.stop))
    cast_doubt(ledger, sink.identity, "unread")  # so that its other orgs go by the contents too
    ledger.drop_renames(sink.identity, renames)
    ledger.files(sink.identity).drop(final for _, final in renames)

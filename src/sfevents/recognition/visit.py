"""What one run that delivers learns of one sink with holdings, and leaves in its notes.

Methods that name the sink's thread touch only the sink. The others touch only the ledger.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

from sfevents.ledger.custody import Custody
from sfevents.ledger.ledger import Ledger
from sfevents.recognition import marks, notes, takeover
from sfevents.recognition.notes import OrgNote, Progress, RulesNote, SinkNote
from sfevents.recognition.takeover import Meeting
from sfevents.shaping.hiding import Hiding
from sfevents.sinks.base import Destination
from sfevents.sinks.holdings import NOT_ALLOWED, Holdings
from sfevents.tools.text import cause

log = logging.getLogger("sfevents")

_ONE_AT_A_TIME = threading.Lock()  # twins share a note, which must have the rules of both


class Visit:
    def __init__(self, sink: Destination, holdings: Holdings, ledger: Ledger) -> None:
        self.sink = sink
        self.note = SinkNote()
        self.rules: RulesNote | None = {}
        self.may_lack_history = False
        self.twin_warning: str | None = None
        self._holdings = holdings
        self._ledger = ledger
        self._meeting: Meeting | None = None
        self._org_note: OrgNote = {}
        self._surveyed: OrgNote | None = None
        self._why_unread: str | None = None
        self._why_unwritten: str | None = None
        self._has_written = False

    def greet(self, *, is_old: bool) -> None:
        """On the sink's thread, before the org is known."""
        self._reading(self._read_note)
        self.rules = notes.read_rules_note(self._holdings)
        self.may_lack_history = is_old and self.sink.may_lack_its_history()

    def _read_note(self) -> None:
        self.note = notes.read_sink_note(self._holdings)

    def read_org_note(self, meeting: Meeting) -> None:
        """On the sink's thread."""
        self._meeting, self._org_note, self._surveyed = meeting, {}, None
        self._reading(partial(self._read_org_note, meeting.org))

    def _read_org_note(self, org: str) -> None:
        self._org_note = notes.read_org_note(self._holdings, org)

    def needs_survey(self) -> bool:
        assert self._meeting
        return not self.twin_warning and takeover.is_due(self._meeting, self._org_note)

    def survey(self) -> None:
        """On the sink's thread."""
        self._reading(self._survey)

    def _survey(self) -> None:
        assert self._meeting
        self._surveyed = takeover.survey(self._meeting, self._org_note)

    def _reading(self, step: Callable[[], None]) -> None:
        try:
            step()
        except NOT_ALLOWED as error:
            self._why_unread = self.sink.redact(cause(error))

    def take_over(self) -> None:
        """After the survey."""
        assert self._meeting
        with self._meeting.changing_custody() as custody:
            if self._surveyed is None:  # it is looked at again, until it can be read
                custody.doubt = custody.doubt or "unread"
            else:
                takeover.take_over(self._meeting, self._surveyed, custody)
        if self._surveyed:
            log.info("Sink %s holds events already, so it is taken over.", self.sink.name)

    def note_writer(self, tag: Callable[[], str]) -> Callable[[], None] | None:
        """A task for the sink's thread, if its notes are behind the ledger."""
        meeting = self._meeting
        if not (meeting and self._holdings.keeps_notes) or self._why_unwritten or self._why_unread:
            return None
        note = SinkNote(notes.keeper(self._ledger, self.sink.identity), bool(self.twin_warning))
        standing = {} if self.twin_warning else _standing(meeting, note.keeper)
        writes: list[Callable[[str], None]] = []
        if self._revised_rules(meeting) != self.rules:
            writes.append(partial(self._write_rules, meeting))
        if note != self.note:
            writes.append(partial(self._write_sink_note, note))
        if self._revised_marks(meeting, standing) != self._org_note:
            writes.append(partial(self._write_marks, meeting, standing))
            with meeting.changing_custody() as custody:
                custody.noted_at = max(custody.noted_at, meeting.now)
        return partial(self._write_notes, writes, tag()) if writes else None

    def noted_rules(self) -> RulesNote:
        """Those in its note, if they are its own and can be brought up to date."""
        custody = self._meeting and self._meeting.custody()
        is_stuck = custody and custody.was_warned
        return {} if self.twin_warning or is_stuck else self.rules or {}

    def _revised_rules(self, meeting: Meeting) -> RulesNote:
        noted, hiding = self.rules or {}, self.sink.shape.hiding
        if self.twin_warning:
            hiding |= noted.get(meeting.org, Hiding())
        return noted | {meeting.org: hiding} if noted or hiding != Hiding() else {}

    def _revised_marks(self, meeting: Meeting, standing: OrgNote) -> OrgNote:
        return marks.revised((self._surveyed or {}) | self._org_note, standing, meeting.horizon)

    def _write_notes(self, writes: list[Callable[[str], None]], tag: str) -> None:
        """On the sink's thread. Each is read again first, since another run may have written it."""
        try:
            for write in [] if self.sink.is_cancelled.is_set() else writes:
                write(tag)
                self._has_written = True
        except Exception as error:  # events are delivered all the same
            self._why_unwritten = self.sink.redact(cause(error))[:300]

    def _write_rules(self, meeting: Meeting, tag: str) -> None:
        with _ONE_AT_A_TIME if self.twin_warning else nullcontext():
            self.rules = notes.read_rules_note(self._holdings)
            self.rules = self._revised_rules(meeting)
            notes.write(self._holdings, notes.ON_RULES, self.rules, tag)

    def _write_sink_note(self, note: SinkNote, tag: str) -> None:
        notes.write(self._holdings, notes.ON_THE_SINK, note, tag)
        self.note = note

    def _write_marks(self, meeting: Meeting, standing: OrgNote, tag: str) -> None:
        self._read_org_note(meeting.org)
        self._org_note = self._revised_marks(meeting, standing)
        notes.write(self._holdings, meeting.org, self._org_note, tag)

    def farewell(self) -> str | None:
        """For a sink that has worked: a warning, unless an earlier run has given it."""
        if not self._meeting:
            return None
        warning = self._warning()
        custody = self._meeting.custody() or Custody()
        if custody.was_warned == bool(warning) or not (warning or self._has_written):
            return None
        with self._meeting.changing_custody() as custody:
            custody.was_warned = bool(warning)
        return warning

    def _warning(self) -> str | None:
        if self._why_unread:
            return (
                f"Sink {self.sink.name} may not be read ({self._why_unread.rstrip('.')}), so it "
                "is served by the ledger alone. With a new ledger it can get second copies, or "
                "miss what came during a pause. Allow reading to prevent that."
            )
        if self._why_unwritten:
            return (
                f"Sink {self.sink.name} could not keep its note ({self._why_unwritten.rstrip('.')})"
                ". Its events are delivered all the same. Should the ledger be lost, it will not "
                "say how far sync had come, or that it has rules."
            )
        return None


def _standing(meeting: Meeting, keeper: str) -> OrgNote:
    """What the ledger says of the sources that this run gives the sink."""
    # A source can be on record as it was typed, and as the org spells it, which wins.
    states = sorted(meeting.states(), key=lambda state: state.is_active)
    # Asked after the states were read, or coverage could rest on files that are still hidden.
    is_published = not meeting.ledger.unpublished(meeting.sink.identity)
    standing = {}
    for state in filter(lambda state: meeting.is_served(state.source), states):
        spelling = state.source if state.is_active else ""
        progress = Progress(keeper, meeting.now, spelling, meeting.stream(state).definition())
        standing[state.source.lower()] = marks.with_marks(
            progress, state, meeting.horizon, is_published=is_published
        )
    return standing

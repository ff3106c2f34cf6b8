"""One sink in one night's work: whose events it has, and which of them are due to go."""

from dataclasses import dataclass, field
from functools import cached_property

from sfevents.archive.outcome import ArchiveReport, SinkUpkeep
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.recognition import upkeep
from sfevents.recognition.marks import horizon_of
from sfevents.recognition.upkeep import Floors
from sfevents.sinks.base import Destination
from sfevents.tools.spans import DAY, day_of
from sfevents.tools.text import printable
from sfevents.tools.times import format_duration


@dataclass(frozen=True)
class Night:
    ledger: Ledger
    report: ArchiveReport
    horizon: int
    adopts: bool

    @property
    def acts(self) -> bool:
        return not self.report.dry_run

    @property
    def tag(self) -> str:
        """For hidden files. Only one `archive` works on a ledger at a time."""
        return self.ledger.tag("archive")


@dataclass
class Charge:
    night: Night
    sink: Destination
    done: SinkUpkeep
    floors: dict[str, Floors] = field(default_factory=dict)
    """By org, for the sources of which something is about to be removed."""

    @cached_property
    def streams(self) -> dict[tuple[str, str], StreamState]:
        """By org and source."""
        states = self.night.ledger.states()
        return {
            (s.org, s.source): s for s in states if s.sink == self.sink.identity and s.is_active
        }

    @cached_property
    def times(self) -> dict[str, int]:
        """Of each org that the ledger delivers to this sink. A host's clock has no say."""
        return {org: self.night.ledger.last_time(org) for org in {org for org, _ in self.streams}}

    def is_over(self, org: str, day: int) -> bool:
        return day + DAY <= self.times[org]

    def floor(self, org: str, source: str) -> int | None:
        """The start of the first day that is kept."""
        if not (keep := self.sink.upkeep.keep):
            return None
        state = self.streams.get((org, source))
        # Late events of a younger day could still arrive.
        least = 2 * max(horizon_of(source, self.night.horizon), (state and state.horizon) or 0)
        if keep < least:
            self.warn(f"keep is less than twice the horizon, so it keeps {format_duration(least)}.")
        return day_of(self.times[org] - max(keep, least)).start

    def will_remove(self, org: str, source: str, floor: int) -> None:
        self.floors.setdefault(org, {})[source.lower()] = floor

    def announce_removals(self) -> None:
        """Before anything is deleted, or a repair would bring it back."""
        assert self.sink.holdings
        for org, floors in self.floors.items():
            upkeep.note_floors(self.sink.holdings, org, floors, self.night.tag)
            upkeep.record_floors(self.night.ledger, org, self.sink.identity, floors)

    def warn(self, text: str) -> None:
        if (
            warning := f"Sink {self.sink.name}: {printable(text)}"
        ) not in self.night.report.warnings:
            self.night.report.warnings.append(warning)

    def fail(self, text: str) -> None:
        self.night.report.errors.append(f"Sink {self.sink.name}: {printable(text)}")

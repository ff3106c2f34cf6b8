"""A command is what it wants, and what it does with an event that has no receipt."""

from collections.abc import Sequence
from dataclasses import dataclass

from sfevents.ledger.stream import Stream
from sfevents.records.catalogue import Entry
from sfevents.tools.spans import DAY, Span, Spans
from sfevents.tools.times import Moment

FIRST_SYNC = Moment(DAY, is_age=True)


class Goal:
    """What a command wants. This one wants a range, less what the ledger has covered."""

    is_routine = False
    """Whether it runs again and again: it keeps its start, is patient, and seldom warns."""
    trusts_coverage = True
    starts_over = False
    heeds_keep = False
    """Whether it leaves out the days that `archive` has removed."""

    def start(self, given: int, kept: Sequence[int]) -> int:
        """Where to start. `kept` has the starts that the ledger holds."""
        return given

    def register(self, stream: Stream, entry: Entry, wanted: Span, now: int) -> None:
        """Tell the ledger, in the transaction that claims the spans."""
        stream.note_asked(Spans([wanted]))


class FillAgain(Goal):
    """A range, as if it had never been delivered."""

    trusts_coverage = False
    starts_over = True

    def register(self, stream: Stream, entry: Entry, wanted: Span, now: int) -> None:
        super().register(stream, entry, wanted, now)
        stream.forget(wanted)


class Recheck(Goal):
    """Every second of a range, whatever is covered."""

    trusts_coverage = False
    heeds_keep = True

    def register(self, stream: Stream, entry: Entry, wanted: Span, now: int) -> None:
        """A range that is only checked is no gap if the run dies."""


@dataclass(frozen=True)
class KeepUp(Goal):
    """Everything from the earliest start that it was ever given, until now."""

    has_start: bool
    """Whether this run was given one. The default start is for a first run only."""
    is_routine = heeds_keep = True

    def start(self, given: int, kept: Sequence[int]) -> int:
        return min([given, *kept] if self.has_start or not kept else kept)

    def register(self, stream: Stream, entry: Entry, wanted: Span, now: int) -> None:
        stream.start_sync_at(wanted.start)
        if entry.retention:
            stream.prune(before=now - 2 * entry.retention.longest)


@dataclass(frozen=True)
class Command:
    name: str
    goal: Goal
    delivers: bool = False
    """An event that has no receipt goes to the sink. Only such a command writes to the ledger."""
    counts: bool = False
    """An event that has no receipt, or that the sink refused, is counted as missing."""
    reads_back: bool = False
    """What the sink holds decides, where it can be read back, and not the receipts."""

    @property
    def only_estimates(self) -> bool:
        """With nothing to do for an event, it reads just enough to forecast the calls."""
        return not (self.delivers or self.counts)


def sync(*, has_start: bool) -> Command:
    return Command("sync", KeepUp(has_start), delivers=True)


def backfill(*, again: bool, dry_run: bool) -> Command:
    return Command("backfill", FillAgain() if again else Goal(), delivers=not dry_run)


def verify(*, repair: bool, contents: bool) -> Command:
    return Command("verify", Recheck(), delivers=repair, counts=True, reads_back=contents)

"""Which events one sink lacks: by its receipts, and for a check, by more than that."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from operator import not_, or_
from typing import NamedTuple

from sfevents.ledger.stream import Stream
from sfevents.records import fingerprints
from sfevents.records.fingerprints import FingerprintSet
from sfevents.records.page import Page
from sfevents.sinks.contents import Contents
from sfevents.tools.spans import ALL_TIME, Span, Spans


class Findings(NamedTuple):
    """Each is a part of the page that was compared. No event is in two."""

    new: Page
    """Never offered to the sink."""
    lost: Page
    """They have a receipt, but the sink refused them or no longer holds them."""
    unreceipted: Page
    """The sink holds them, and the ledger does not know."""
    unknown: Page
    """The sink cannot tell."""
    copies: list[int | None] | None = None
    """For each event of the page, if the sink's contents were looked at."""


class Comparison:
    """By receipts alone. A dead letter has one, so it is not offered on every re-read."""

    reach = ALL_TIME
    """The time for which it may ask the sink, and so may find that the sink cannot tell."""
    is_blind = False
    """Whether it wanted to ask the sink, and had no way to."""
    cost_of_unreadable = "its day was not checked, and gets no repair"

    def __init__(self, stream: Stream | None) -> None:
        self.unreadable: Mapping[str, str] = {}
        """Why each place in the sink could not be read."""
        self._stream = stream
        self._receipts: dict[Span, FingerprintSet] = {}

    def compare(self, page: Page, scope: Span) -> Findings:
        none = page.take(())
        return Findings(page.where(map(not_, self.receipted(page, scope))), none, none, none)

    def receipted(self, page: Page, scope: Span) -> list[bool]:
        if not (page and self._stream):
            return [False] * len(page)
        if scope not in self._receipts:  # it stays true, since no event comes twice in one run
            self._receipts[scope] = self._stream.receipts.within(scope)
        if not (receipts := self._receipts[scope]):
            return [False] * len(page)
        found = receipts.has_each(fingerprints.pack(page.ids))
        if not page.former_ids:
            return found
        assert scope == page.shared_span
        return list(map(or_, found, receipts.has_each(fingerprints.pack(page.former_ids))))

    def move_on(self, read: Spans, unread: Spans) -> None:
        """Let go of what was looked up for the spans that are now read."""
        for scope in [scope for scope in self._receipts if read & [scope]]:
            del self._receipts[scope]


class LedgerCheck(Comparison):
    """A dead letter is not delivered."""

    def __init__(self, stream: Stream | None, dead_letters: Collection[str]) -> None:
        super().__init__(stream)
        self._dead_letters = dead_letters

    def compare(self, page: Page, scope: Span) -> Findings:
        findings = super().compare(page, scope)
        if not self._dead_letters:
            return findings
        new = set(findings.new.ids)
        refused = page.where(page.among(self._dead_letters))
        return findings._replace(lost=refused.where(sf_id not in new for sf_id in refused.ids))


class ContentsCheck(Comparison):
    """What the sink holds decides. Receipts only say whether the ledger agrees."""

    def __init__(self, stream: Stream | None, contents: Contents, *, is_alone: bool) -> None:
        """`is_alone` if this run has claimed what it compares, so that no other delivers there."""
        super().__init__(stream)
        self.unreadable = contents.unreadable
        self._contents = contents
        self._is_alone = is_alone
        self._looked_at = self._ledger_version()

    def compare(self, page: Page, scope: Span) -> Findings:
        # Receipts come first: whatever had one by then was in the sink before it is looked at.
        receipted = self.receipted(page, scope)
        copies = self._contents.copies(page)
        pairs = list(zip(receipted, copies, strict=True))
        if (True, 0) in pairs and self._has_changed_since_the_look():
            copies = self._contents.copies(page)
            pairs = list(zip(receipted, copies, strict=True))
        return Findings(
            new=page.where(held == 0 and not has for has, held in pairs),
            lost=page.where(held == 0 and has for has, held in pairs),
            unreceipted=page.where(held and not has for has, held in pairs),
            unknown=page.where(held is None for held in copies),
            copies=copies,
        )

    def move_on(self, read: Spans, unread: Spans) -> None:
        super().move_on(read, unread)
        self._contents.keep_only(unread)

    def _has_changed_since_the_look(self) -> bool:
        if self._is_alone or self._looked_at == (version := self._ledger_version()):
            return False
        self._looked_at = version
        self._contents.forget()
        return True

    def _ledger_version(self) -> int:
        return self._stream.state().delivered if self._stream else 0


class TakenOver(Comparison):
    """Before the take-over, an event without a receipt is new only if the sink lacks it too."""

    cost_of_unreadable = "events of its day that it may hold are held back, and stay a gap"

    def __init__(
        self, by_ledger: Comparison, taken_over_at: int, contents: Callable[[], Contents | None]
    ) -> None:
        super().__init__(None)
        self.reach = Span(ALL_TIME.start, taken_over_at)
        self._by_ledger = by_ledger
        self._open_contents = contents

    @cached_property
    def _contents(self) -> Contents | None:
        return self._open_contents()

    def compare(self, page: Page, scope: Span) -> Findings:
        findings = self._by_ledger.compare(page, scope)
        earlier = findings.new
        if not (earlier.shared_span and self.reach.holds(earlier.shared_span.start)):
            earlier = earlier.within(Spans([self.reach]))
        if not (earlier and self._contents):
            self.is_blind |= bool(earlier)
            return findings
        held = dict(zip(earlier.ids, self._contents.copies(earlier), strict=True))
        copies = [held.get(sf_id, 0) for sf_id in findings.new.ids]
        if None in copies:
            self.unreadable = self._contents.unreadable
        return findings._replace(
            new=findings.new.where(each == 0 for each in copies),
            unreceipted=findings.new.where(copies),
            unknown=findings.new.where(each is None for each in copies),
        )

    def move_on(self, read: Spans, unread: Spans) -> None:
        self._by_ledger.move_on(read, unread)
        if contents := vars(self).get("_contents"):
            contents.keep_only(unread)


class LessRemoved(Comparison):
    """Files go by an event's own time, which can be in a day before the one that it is read in."""

    def __init__(self, inner: Comparison, floor: Callable[[], int]) -> None:
        super().__init__(None)
        self.reach, self.cost_of_unreadable = inner.reach, inner.cost_of_unreadable
        self.unreadable = inner.unreadable
        self._inner = inner
        self._floor = floor

    def compare(self, page: Page, scope: Span) -> Findings:
        findings = self._inner.compare(page, scope)
        self.unreadable, self.is_blind = self._inner.unreadable, self._inner.is_blind
        lacking = {"new": findings.new, "lost": findings.lost, "unknown": findings.unknown}
        if not any(lacking.values()):
            return findings
        floor = self._floor()  # after the look, since it is raised before anything is removed
        if min(page.own_seconds) >= floor:
            return findings
        new, lost, unknown = (
            part.where(second >= floor for second in part.own_seconds) for part in lacking.values()
        )
        return findings._replace(new=new, lost=lost, unknown=unknown)

    def move_on(self, read: Spans, unread: Spans) -> None:
        self._inner.move_on(read, unread)

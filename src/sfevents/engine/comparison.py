"""Which events one sink lacks: by its receipts, and for a check, by more than that."""

from collections.abc import Collection
from operator import not_
from typing import NamedTuple

from sfevents.ledger.stream import Stream
from sfevents.records import fingerprints
from sfevents.records.fingerprints import FingerprintSet
from sfevents.records.page import Page
from sfevents.sinks.contents import Contents
from sfevents.spans import Span, Spans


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

    def __init__(self, stream: Stream | None) -> None:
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
        return receipts.has_each(fingerprints.pack(page.ids))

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
        refused = (sf_id in self._dead_letters and sf_id not in new for sf_id in page.ids)
        return findings._replace(lost=page.where(refused))


class ContentsCheck(Comparison):
    """What the sink holds decides. Receipts only say whether the ledger agrees."""

    def __init__(self, stream: Stream | None, contents: Contents, *, is_alone: bool) -> None:
        """`is_alone` if this run has claimed what it compares, so that no other delivers there."""
        super().__init__(stream)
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

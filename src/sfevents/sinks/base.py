"""The one seam between the engine and every sink: write, make durable, publish once recorded."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from sfevents import unfilled
from sfevents.errors import Error
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.shaping.shape import Shape
from sfevents.sinks.contents import Contents
from sfevents.spans import ALL_TIME, Span
from sfevents.text import cause, redact

T = TypeVar("T")

Rename = tuple[str, str]
"""The hidden name under which something is durable, and the name that publishing gives it."""


@dataclass
class Sealed:
    """What became of a parcel, now that it is durable."""

    renames: list[Rename] = field(default_factory=list)
    """Left to do, once the ledger has them on record."""
    refused: list[tuple[Page, Refusals]] = field(default_factory=list)


class Parcel(ABC):
    """Writes that become durable together."""

    @property
    @abstractmethod
    def has_room(self) -> bool:
        """Whether it should stay open for more of its span's events."""

    @abstractmethod
    def write(self, page: Page) -> None: ...

    @abstractmethod
    def seal(self) -> Sealed:
        """Make all that was written durable."""

    @abstractmethod
    def abandon(self) -> None:
        """Let go of a parcel that will not be sealed. It never fails."""


class Destination(ABC):
    """A sink, as the engine uses it. Most are a `DirectDestination`."""

    name = ""
    identity = ""
    """Its name in the ledger. It holds no secret."""
    is_callers_own = False
    """Whether the caller passed it in, and so wants its tracebacks and closes it."""
    threads = 1
    """How many of its parcels are worked on at once. With 0, the caller's thread does the work.

    With 1, its parcels, `publish`, `discard` and `close` all use one thread of its own.
    """
    carries_json = True
    """False if it stores columns, and so has no use for another format of JSON."""
    layout = ""
    """Any setting that decides where an event is kept. A run warns when it has changed."""

    def __init__(self) -> None:
        self.shape = Shape()
        self.warnings: list[str] = []
        """For the run's report."""
        self.moved_at = time.monotonic()
        self.is_cancelled = threading.Event()
        """Set when the run wants no more. What is under way may end, but nothing is tried again."""
        self._secrets: Sequence[str] = ()

    def note_progress(self) -> None:
        """Call it during a long write, or the sink may be taken for one that hangs."""
        self.moved_at = time.monotonic()

    def named(self, name: str, identity: str, secrets: Sequence[str] = ()) -> Self:
        self.name, self.identity, self._secrets = name, identity, secrets
        return self

    @abstractmethod
    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        """Cut a page into shares for parcels, each with the span whose events belong together."""

    @abstractmethod
    def open_parcel(self, tag: str) -> Parcel:
        """Without I/O. Whatever the parcel leaves unpublished must be found again by `tag`."""

    def publish(self, renames: Sequence[Rename]) -> list[str]:
        """Carry out recorded renames, and return warnings. Repeating it is harmless."""
        return []

    def discard(self, tag: str) -> None:  # noqa: B027
        """Remove what parcels with this tag have left unpublished."""

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents | None:
        """None if it cannot be read back. What is recorded and unpublished counts as held."""
        return None

    def looks_used(self) -> bool:
        """Whether it plainly holds events already."""
        return False

    def check(self) -> str | None:
        """For `doctor`: raise if a delivery would fail, deliver nothing, and return any caveat."""
        return "It has no check."

    def close(self) -> None:  # noqa: B027
        """Called once, at the end of a run."""

    def explain(self, error: BaseException) -> str:
        kind = "" if isinstance(error, Error | OSError) else f"{type(error).__name__}: "
        said = f"Sink {self.name} failed: {kind}{self.redact(cause(error))[:600]}"
        if any(map(unfilled.is_variable, self._secrets)):
            return f"{said.rstrip('.')}. {unfilled.explanation('One of its secrets')}"
        return said

    def redact(self, text: str) -> str:
        return redact(text, self._secrets)


class DirectDestination(Destination):
    """The trivial case: a write is durable when it returns, and there is nothing to publish."""

    @abstractmethod
    def store(self, page: Page) -> Refusals:
        """Store every event that is not refused for good, or raise."""

    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        return [(ALL_TIME, page)]

    def open_parcel(self, tag: str) -> Parcel:
        return _DirectParcel(self)


class _DirectParcel(Parcel):
    has_room = False

    def __init__(self, destination: DirectDestination) -> None:
        self._destination = destination
        self._sealed = Sealed()

    def write(self, page: Page) -> None:
        if refusals := self._destination.store(page):
            self._sealed.refused.append((page, refusals))

    def seal(self) -> Sealed:
        return self._sealed

    def abandon(self) -> None:
        """It holds nothing open."""


class NameOnly(DirectDestination):
    """For a run that only consults the ledger."""

    def store(self, page: Page) -> Refusals:
        raise AssertionError("a run that only reads tried to deliver")


class RejectedError(Exception):
    """The destination turned down a group of events, without saying which one is at fault."""


def isolate(
    items: Sequence[T], send: Callable[[Sequence[T]], None], refuse: Callable[[T, str], None]
) -> None:
    """Send the items, halving a rejected group until the culprits stand alone."""
    try:
        send(items)
    except RejectedError as rejection:
        if len(items) == 1:
            refuse(items[0], str(rejection))
            return
        middle = len(items) // 2
        isolate(items[:middle], send, refuse)
        isolate(items[middle:], send, refuse)

"""The one seam between the engine and every sink: write, make durable, publish once recorded."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

from sfevents.errors import Error, ForbiddenError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.shaping.shape import Shape
from sfevents.sinks.contents import Contents
from sfevents.sinks.holdings import Holdings
from sfevents.sinks.place import Place
from sfevents.sinks.upkeep import Upkeep
from sfevents.tools import retry, unfilled
from sfevents.tools.digests import FileFacts
from sfevents.tools.disk import Rename
from sfevents.tools.spans import ALL_TIME, Span
from sfevents.tools.text import cause, redact

T = TypeVar("T")


@dataclass
class Sealed:
    """What became of a parcel, now that it is durable."""

    renames: list[Rename] = field(default_factory=list)
    """Left to do, once the ledger has them on record."""
    files: list[FileFacts] = field(default_factory=list)
    """One for each rename, if the sink takes digests."""
    refused: list[tuple[Page, Refusals]] = field(default_factory=list)


class Given(NamedTuple):
    """How the user gave a sink."""

    place: Place
    id: str | None
    name: str | None
    is_bare: bool
    """Whether it is a SPEC alone, with no table of options behind it."""
    has_twin: bool
    """Whether the config has another sink at its address."""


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
    given: Given | None = None
    """None for a function or an object that the caller passed in."""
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
        self.upkeep = Upkeep()
        self.states_its_upkeep = False
        """False for a SPEC alone, and for a sink whose options were not read."""
        self.takes_digests = False
        """Whether its parcels say what each of their files holds, for a seal."""
        self.holdings: Holdings | None = None
        """Only a sink that has them can be taken over."""
        self.warnings: list[str] = []
        """For the run's report."""
        self.conditions: dict[str, str | None] = {}
        """What this run found of each lasting condition, or None if it no longer holds."""
        self.moved_at = time.monotonic()
        self.is_cancelled = threading.Event()
        """Set when the run wants no more. What is under way may end, but nothing is tried again."""
        self._secrets: Sequence[str] = ()

    def note_progress(self) -> None:
        """Call it during a long write, or the sink may be taken for one that hangs."""
        self.moved_at = time.monotonic()

    def pause(self, seconds: float) -> None:
        """Between tries. It raises if the run wants no more."""
        if seconds:
            retry.pause(self.is_cancelled, seconds)
        if self.is_cancelled.is_set():
            raise CancelledError

    def named(self, name: str, identity: str, secrets: Sequence[str] = ()) -> Self:
        self.name, self.identity, self._secrets = name, identity, secrets
        return self

    def find_place(self) -> None:  # noqa: B027
        """Complete `given.place` with what only the server can say."""

    @abstractmethod
    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        """Cut a page into shares for parcels, each with the span whose events belong together."""

    @abstractmethod
    def open_parcel(self, tag: str) -> Parcel:
        """Without I/O. Whatever the parcel leaves unpublished must be found again by `tag`."""

    def rest(self) -> None:  # noqa: B027
        """No task is waiting, so let go of what would hold up other programs. It never fails."""

    def publish(self, renames: Sequence[Rename]) -> list[str]:
        """Carry out recorded renames, and return warnings. Repeating it is harmless."""
        return []

    def named_now(self, final: str) -> str:
        """The name of a file that is not yet published, with the time in it brought up to now."""
        return final

    def source_and_day_of(self, rename: Rename) -> tuple[str, int]:
        """Of the events that wait for it."""
        raise NotImplementedError

    def discard(self, tag: str) -> None:  # noqa: B027
        """Remove what parcels with this tag have left unpublished."""

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents | None:
        """None if it cannot be read back. What is recorded and unpublished counts as held."""
        return None

    def without_what_it_holds(self, page: Page) -> Page:
        """For a sink with a key, where version 0.1.0 may have stored an event under another."""
        with suppress(ForbiddenError):
            if contents := self.contents(page.schema.org, page.schema.source, list):
                return page.where(not held for held in contents.copies(page))
        return page

    def may_lack_its_history(self) -> bool:
        """Whether what an old ledger has under its label may have gone to another place."""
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
    """The trivial case: there is nothing to publish, and a write is durable when it returns.

    One that makes several writes durable together does so in a `DirectParcel` of its own.
    """

    @abstractmethod
    def store(self, page: Page) -> Refusals:
        """Store every event that is not refused for good, or raise."""

    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        return [(ALL_TIME, page)]

    def open_parcel(self, tag: str) -> Parcel:
        return DirectParcel(self)


class DirectParcel(Parcel):
    def __init__(self, destination: DirectDestination) -> None:
        self._destination = destination
        self._sealed = Sealed()

    @property
    def has_room(self) -> bool:
        return False

    def write(self, page: Page) -> None:
        if refusals := self._destination.store(page):
            self._sealed.refused.append((page, refusals))

    def seal(self) -> Sealed:
        return self._sealed

    def abandon(self) -> None:
        """It holds nothing open."""


class NameOnly(DirectDestination):
    """For a run that goes by the ledger. The real sink is opened only to be read back."""

    def __init__(self, open_sink: Callable[[], Destination] | None = None) -> None:
        super().__init__()
        self._open_sink = open_sink
        self._opened: Destination | None = None

    def store(self, page: Page) -> Refusals:
        raise AssertionError("a run that only reads tried to deliver")

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents | None:
        if self._open_sink and not self._opened:
            self._opened = self._open_sink()
        return self._opened.contents(org, source, unpublished) if self._opened else None

    def redact(self, text: str) -> str:
        return self._opened.redact(text) if self._opened else text

    def close(self) -> None:
        if self._opened:
            self._opened.close()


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

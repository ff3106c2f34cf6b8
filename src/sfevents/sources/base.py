"""What the engine needs from a source."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sfevents.errors import Error
from sfevents.problems import Problem
from sfevents.records.batch import Batch
from sfevents.records.catalogue import Entry
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.spans import Bookmarks, Span, Spans


@dataclass
class Memory:
    """What a source has found out about the org, which the ledger keeps for later runs."""

    cut: int | None = None
    """The length of a result that proved to be cut short."""
    overstates_length: bool = False
    """Whether LogFileLength has been larger than a whole file."""


@dataclass
class Chunk:
    """The result of one step of a read. No event comes twice in one run."""

    source: "Source"
    scope: Span
    """Where the ledger has these events' receipts, if it has any."""
    batch: Batch | None = None
    ids: list[str] = field(default_factory=list)
    seconds: list[int] = field(default_factory=list)
    """Where each event lies along the source's cursor."""
    complete: Spans = field(default_factory=Spans)
    """The seconds that this chunk and the ones before it have read to the end."""
    files: Bookmarks = field(default_factory=dict)
    """The log files that were read to the end, and the seconds that their rows extend over."""
    learned: bool = False
    """The source's `memory` has changed."""
    problem: Problem | None = None
    """Why something that this read was meant to cover stays unread."""
    size: int = 0
    lateness: int = 0
    timeless: bool = False
    """The rows have no time of their own, so any span that touches their file wants them."""


class Read(ABC):
    """A span of one source, read in steps. Only `fetch` runs on a worker thread."""

    shares_calls = False
    """Whether `opening_query` may be asked in one call with other reads'."""

    def __init__(self, source: "Source", span: Span) -> None:
        self.source = source
        self.span = span
        """What is left to read."""
        self.done = False

    @abstractmethod
    def fetch(self, api: Api, opening: Body | None) -> Any:
        """Wait for the org. `opening` is the answer to `opening_query`, if known."""

    @abstractmethod
    def advance(self, fetched: Any) -> Chunk:
        """Take in what `fetch` returned."""

    @property
    def has_sampled(self) -> bool:
        """Whether it has read as much as a forecast needs."""
        return True

    def recover(self, error: Error, run_progress: int) -> "list[Read] | None":
        """The reads that take this one's place after a failed step, or None to give up."""
        return None

    def opening_query(self) -> str | None:
        """The query that the next step would send, if it starts with one."""
        return None

    def calls_left(self) -> float | None:
        """A forecast, or None while this read has seen nothing to base one on."""
        return None

    def split(self, helpers: int, most_pages: float) -> "list[Read]":
        """Give away older parts of the span, if that is worth their extra calls."""
        return []


class Source(ABC):
    grain = 1
    """Two runs never work within the same multiple of this many seconds."""
    rereads_are_free = False
    file_days = Spans()
    """The days for which the org has log files of this source."""

    def __init__(self, org: str, entry: Entry) -> None:
        self.org = org
        self.entry = entry
        self.name = entry.name
        self.memory = Memory()
        self.conditions: dict[str, str | None] = {}
        """What this run found of each lasting condition, or None if it no longer holds."""
        self.is_partial = False
        """Whether the org hides some of its rows, so that reading it covers nothing."""
        self.json_only = False
        """Whether its batches go only to sinks that want nothing but their JSON."""
        self.is_gentle = entry.family == "logobject"
        """Whether it is not meant for many queries at once."""

    def hide(self, reason: str | None) -> None:
        self.conditions["hidden rows"] = reason
        self.is_partial = reason is not None

    @property
    def is_struggling(self) -> bool:
        """Whether it should get one query at a time, until one succeeds."""
        return False

    def horizon(self, configured: int) -> int:
        """The age at which a span is settled."""
        return configured

    def readable(self, spans: Spans) -> Spans:
        return spans

    def unfinished(self, wanted: Spans, delivered: Bookmarks) -> Spans:
        """What the source knows to be undelivered, whatever the coverage says."""
        return Spans()

    @abstractmethod
    def reads(self, spans: Spans, delivered: Sequence[tuple[Spans, Bookmarks]]) -> list[Read]:
        """Newest first. `delivered` has, for each sink, its spans and the log files it has had."""

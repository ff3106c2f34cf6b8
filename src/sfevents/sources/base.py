"""What the engine needs from a source."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from sfevents.errors import Error
from sfevents.records.catalogue import Entry
from sfevents.records.event import Outline
from sfevents.records.page import FormsAsked, Page, PageBuilder
from sfevents.records.schema import Schema
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import NotOfferedError
from sfevents.sources import access
from sfevents.sources.due import due
from sfevents.sources.problems import Problem
from sfevents.tools.coverage import Coverage
from sfevents.tools.spans import Bookmarks, Span, Spans


@dataclass(frozen=True)
class Demand:
    """What one sink wants of a source, and what the ledger says that it has had."""

    spans: Spans
    now: int
    horizon: int = 0
    is_routine: bool = False
    """Whether another run will soon follow, so that a re-read can wait for it."""
    coverage: Coverage = field(default_factory=Coverage)
    bookmarks: Callable[[Span], Bookmarks] = lambda days: {}
    probably_had: Spans = field(default_factory=Spans)
    """Where the sink should lack little, so that a source may give outlines of the events."""
    receipts_by_second: Callable[[Span], Counter[int] | None] = lambda span: None
    """None if there are too many to count."""
    needs_whole: Callable[[Page, Span], Collection[str]] = lambda outline, scope: ()
    """The ids in a page of outlines that must come as whole events instead."""


@dataclass
class Step:
    """What one `advance` of a read gives. No event may come twice in one run."""

    source: "Source"
    scope: Span
    """Where the ledger has the page's receipts, if it has any. Usually the page's own seconds."""
    page: Page | None = None
    complete: Spans = field(default_factory=Spans)
    """The seconds that this step and the ones before it have read to the end."""
    bookmarks: Callable[[Spans], Bookmarks] = lambda due: {}
    """The source's own notes of progress, for a sink that was due these spans. They go on record
    with the coverage of their day, and come back in a later `Demand`."""
    problem: Problem | None = None
    """Why something that this read was meant to cover stays unread."""
    reads: "list[Read]" = field(default_factory=list)
    """Further reads that this step has shown to be needed."""
    lateness: int = 0
    """The most seconds between one of its events and the moment that the org showed it."""


class Read(ABC):
    """A span of one source, read in steps: `fetch`, then `advance`, until it is `done`.

    Only `fetch` runs on a worker thread. The other methods are optional.
    """

    shares_calls = False
    """Whether its next step's `opening_query` may be asked in one call with other reads'."""
    expected_bytes = 0
    """Of the answer to that query, if there is a guess."""

    def __init__(self, source: "Source", span: Span) -> None:
        self.source = source
        self.span = span
        """What is left to read."""
        self.done = False

    @abstractmethod
    def fetch(self, api: Api, opening: Body | None) -> Any:
        """Wait for the org. `opening` is the answer to `opening_query`, if known."""

    @abstractmethod
    def advance(self, fetched: Any) -> Step:
        """Take in what `fetch` returned."""

    def recover(self, error: Error, run_progress: int) -> "list[Read] | None":
        """The reads that take this one's place after a failed step, or None to give up."""
        return None

    def opening_query(self) -> str | None:
        """The query that the next step would send, if it starts with one."""
        return None

    @property
    def has_sampled(self) -> bool:
        """Whether it has read as much as `calls_left` needs."""
        return True

    def calls_left(self) -> float | None:
        """A forecast, or None while this read has seen nothing to base one on."""
        return None

    def split(self, helpers: int, most_pages: float) -> "list[Read]":
        """Give away older parts of the span, if that is worth their extra calls."""
        return []


class Source(ABC):
    """One kind of event in one org, for one run. Only `reads` must be written."""

    grain = 1
    """Two runs never work within the same multiple of this many seconds."""

    def __init__(self, org: str, entry: Entry) -> None:
        self.org = org
        self.entry = entry
        self.name = entry.name
        self.notes: dict[str, Any] = {}
        """What earlier runs found out about the org. Change it with `note`."""
        self.has_new_notes = False
        self.conditions: dict[str, str | None] = {}
        """What this run found of each lasting condition, or None if it no longer holds."""
        self.is_partial = False
        """Whether the org hides some of its rows, so that reading it covers nothing."""
        self._forms_asked: FormsAsked = set()

    @abstractmethod
    def reads(self, demands: Sequence[Demand]) -> list[Read]:
        """Reads that cover every demand's spans, newest first."""

    def due(self, demand: Demand) -> Spans:
        """The part of a demand to read now: what is unread, and what may have late rows."""
        horizon = self.horizon(demand.horizon)
        return due(demand.coverage, demand.spans, demand.now, horizon, patient=demand.is_routine)

    def outdated(self, demand: Demand) -> Spans:
        """Where the org is known to hold more than was delivered, whatever the coverage says."""
        return Spans()

    def horizon(self, configured: int) -> int:
        return self.entry.family.horizon(configured)

    @property
    def is_struggling(self) -> bool:
        """Whether it should get one query at a time, until one succeeds."""
        return False

    def new_page(self, schema: Schema) -> PageBuilder:
        return PageBuilder(schema, set() if schema.declared is Outline else self._forms_asked)

    def note(self, name: str, value: object) -> None:
        """Keep a small JSON value in the ledger, for later runs."""
        self.has_new_notes |= self.notes.get(name) != value
        self.notes[name] = value

    def explain(self, error: Error, api: Api) -> Problem:
        """For a refusal that every read of this source would meet."""
        if isinstance(error, NotOfferedError):
            return Problem(self.name, f"{access.not_offered(self.entry, api)} ({error.code})")
        return Problem.of(self.name, error)

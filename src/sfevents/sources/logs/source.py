"""One type of log file, read a day at a time. A bookmark says how much of a file a sink has had."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from sfevents.errors import SalesforceError
from sfevents.records import fingerprints
from sfevents.records.catalogue import Entry
from sfevents.records.families import LATEST_FILE
from sfevents.records.page import Page
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import ENDS_THE_RUN
from sfevents.sources.base import Demand, Read, Source, Step
from sfevents.sources.logs.listing import LogFile
from sfevents.sources.logs.rows import LogRows
from sfevents.sources.problems import Problem
from sfevents.tools.retry import ATTEMPTS, PassingError
from sfevents.tools.spans import ALL_TIME, DAY, Bookmarks, Span, Spans, day_of
from sfevents.tools.text import count
from sfevents.tools.times import format_time

_SHORT_FILE = (
    "A log file was shorter than its LogFileLength, at the same size on every download, and was "
    "taken to be whole. If the org was cutting it, `verify --repair` gets the rest."
)


def _worth_reading(files: Iterable[LogFile], now: int) -> list[LogFile]:
    """One day's files, the daily one first. Once it has had time to be replaced, it alone."""
    ordered = sorted(set(files), key=lambda file: (file.hourly, -file.log_date, -file.created))
    if not ordered[0].hourly and ordered[0].day.stop + LATEST_FILE < now:
        return [file for file in ordered if not file.hourly]
    return ordered


def _merged_types(files: Iterable[LogFile]) -> str | None:
    event_types = sorted({file.event_type for file in files})
    if len(event_types) < 2:
        return None
    names = " and ".join(repr(name[:100]) for name in event_types)
    return (
        f"The org's log types {names} share this source, because its name keeps only letters, "
        "digits and _, and at most 80. A row that is the same in both can be taken for one, and "
        "one type's daily file can stand in for the other's hourly files."
    )


class LogFileSource(Source):
    grain = DAY  # an hourly and a daily file hold the same rows, so they must never race

    def __init__(
        self, org: str, entry: Entry, files: Sequence[LogFile], listed_from: int, now: int
    ) -> None:
        super().__init__(org, entry)
        self._listed = Span(listed_from, ALL_TIME.stop)
        days = defaultdict(list)
        for file in files:
            days[file.day].append(file)
        self.files = {day: _worth_reading(files, now) for day, files in days.items()}
        if files:
            self.conditions["merged types"] = _merged_types(files)

    def due(self, demand: Demand) -> Spans:
        """The listing has already looked at all that is unsettled, so that costs nothing more."""
        unsettled = demand.spans - demand.coverage.read_at_age(LATEST_FILE)
        return (unsettled & [self._listed]) | self.outdated(demand)

    def outdated(self, demand: Demand) -> Spans:
        return Spans.union(self._lacking(demand).values())

    def _lacking(self, demand: Demand) -> dict[LogFile, Spans]:
        """For each file, the time in it that this sink wants and has not had."""
        had = demand.bookmarks(Spans(self.files).hull) if self.files else {}
        return {
            file: lacking
            for day, files in self.files.items()
            for file in files
            if (lacking := (demand.spans & [day]) - had.get(file.key, ()))
        }

    def reads(self, demands: Sequence[Demand]) -> list[Read]:
        spans = Spans.union(demand.spans for demand in demands)
        lacking = {file for demand in demands for file in self._lacking(demand)}
        reads: list[Read] = []
        for day, files in self.files.items():
            if to_read := [file for file in files if file in lacking]:
                has_daily = any(not file.hourly and file not in lacking for file in files)
                reads.append(LogDay(self, spans & [day], to_read, has_daily=has_daily))
        quiet = spans - (day_of(read.span.start) for read in reads)
        reads += [LogDay(self, Spans([span]), [], has_daily=False) for span in quiet]
        return sorted(reads, key=lambda read: -read.span.stop)


class LogDay(Read):
    """One day's files, one after another, since they repeat each other's rows.

    Workers only download. Threads that parse side by side just take turns, and spoil the cache.
    """

    def __init__(
        self, source: Source, spans: Spans, files: list[LogFile], *, has_daily: bool
    ) -> None:
        super().__init__(source, spans.hull)
        self._spans = self._complete = spans
        self._files = deque(files)
        self._has_daily = has_daily
        self._handed_on = fingerprints.FingerprintCounter() if len(files) > 1 else None
        self._steps: Iterator[Step] | None = None  # of the first file, once it is downloaded

    def calls_left(self) -> float:
        return len(self._files)

    def fetch(self, api: Api, opening: Body | None) -> Step | None:
        """Download the next file. It returns a step only if that fails."""
        if self._steps or not self._files:
            return None
        file = self._files[0]
        check = _WholeFile(file.length, is_overstated="overstates_length" in self.source.notes)
        try:
            self._steps = self._read_file(file, api.get(file.path, check), check)
        except ENDS_THE_RUN:
            raise
        except SalesforceError as error:
            return self._give_up(error)
        return None

    def advance(self, fetched: Step | None) -> Step:
        if fetched:
            return fetched
        if not self._steps:
            self.done = True
            return Step(self.source, self.span, complete=self._complete)
        try:
            return next(self._steps)
        except SalesforceError as error:
            return self._give_up(error)

    def _end_file(self) -> LogFile:
        self._steps = None
        return self._files.popleft()

    def _give_up(self, error: SalesforceError) -> Step:
        file = self._end_file()
        if file.hourly and self._has_daily:
            return Step(self.source, self.span)
        # It must stay a gap even if its hour is not wanted, or it would be forgotten.
        self._complete -= (self._spans & [file.span]) or self._spans
        reason = f"Log file {file.id} of {format_time(file.log_date)} is unread: {error}"
        return Step(
            self.source, file.day, problem=Problem(self.source.name, reason, code=error.code)
        )

    def _read_file(self, file: LogFile, body: Body, check: "_WholeFile") -> Iterator[Step]:
        extent = Spans()
        rows = LogRows(self.source, file, body)
        for page in rows.pages():
            if not page.shared_span:
                extent = Spans([(extent | [Span(min(page.seconds), max(page.seconds) + 1)]).hull])
            lateness = max(0, file.created - max(page.own_seconds)) if file.hourly else 0
            # Even if none is new, so that a stop need not wait for the file's end.
            yield Step(
                self.source, file.day, self._new(page.within(self._spans)), lateness=lateness
            )
        self._note_length(was_short=check.was_short)
        self._note_times(file, rows.without_time)
        self._has_daily |= not self._end_file().hourly
        yield Step(self.source, file.day, bookmarks=partial(_bookmark, file, extent))

    def _new(self, page: Page) -> Page:
        if self._handed_on is None:
            return page
        marks = fingerprints.unpack(fingerprints.pack(page.ids))
        return page.take([at for at, mark in enumerate(marks) if self._handed_on.add(mark) == 1])

    def _note_length(self, *, was_short: bool) -> None:
        self.source.conditions.setdefault("short file", None)
        if was_short:
            self.source.conditions["short file"] = _SHORT_FILE
            self.source.note("overstates_length", True)

    def _note_times(self, file: LogFile, without_time: int) -> None:
        self.source.conditions.setdefault("rows without time", None)
        if without_time:
            self.source.conditions["rows without time"] = (
                f"Log file {file.id} has {count(without_time, 'row')} with no readable time. In "
                "any file, such a row is kept, and its sf_time is the start of the file's day or "
                "hour."
            )


def _bookmark(file: LogFile, extent: Spans, due: Spans) -> Bookmarks:
    """Where a file has no rows it is delivered too, or each later sync would want it."""
    return {file.key: Spans([file.day]) - (extent - due)} if due & [file.day] else {}


class _WholeFile:
    """Notices a download that ended early. LogFileLength may count other bytes than we get."""

    def __init__(self, length: int | None, *, is_overstated: bool) -> None:
        self._length = length
        self._sizes: list[int] = []
        # Until the org has shown that it overstates, a short download uses up all its tries.
        self._tries_for_short = 2 if is_overstated else ATTEMPTS
        self.was_short = False

    def __call__(self, body: Body) -> None:
        self._sizes.append(body.size)
        if body.head.lstrip()[:1] in (b"<", b"[", b"{"):
            raise PassingError("the download was not CSV")
        if self._length in (body.size, body.wire_size) and (body.size or not self._length):
            return
        repeated = self._sizes[-2:] == [body.size] * 2 and body.size == max(self._sizes)
        ends_row = body.tail.endswith(b"\n")
        is_short = body.size < (self._length or 1)
        if is_short and not (repeated and ends_row and len(self._sizes) >= self._tries_for_short):
            raise PassingError(f"the download stopped after {body.size:,} bytes")
        inside_quotes = sum(block.count(b'"') for block in body.blocks()) % 2
        if inside_quotes or not (ends_row or repeated):
            raise PassingError("the download stopped in the middle of a row")
        self.was_short = is_short

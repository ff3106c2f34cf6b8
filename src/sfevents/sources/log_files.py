"""EventLogFile: files are listed by CreatedDate, and read a day of one type at a time."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sfevents.errors import SalesforceError
from sfevents.problems import Problem
from sfevents.records import fingerprints
from sfevents.records.batch import pick
from sfevents.records.catalogue import LOG_FILE, Entry
from sfevents.records.schema import convert
from sfevents.retry import ATTEMPTS, PassingError
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.describe import Description
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import ENDS_THE_RUN, WindowTooBigError
from sfevents.sources.base import Chunk, Read, Source
from sfevents.sources.log_rows import LogRows
from sfevents.spans import ALL_TIME, DAY, HOUR, Bookmarks, Span, Spans, day_of
from sfevents.times import format_time

LATEST_FILE = 3 * DAY
"""How long after its events a file may appear."""

_SHORT_FILE = (
    "A log file was shorter than its LogFileLength, at the same size on every download, and was "
    "taken to be whole. If the org was cutting it, `verify --repair` gets the rest."
)
_FIELDS = (
    *("Id", "EventType", "LogDate", "CreatedDate", "Interval", "Sequence"),
    *("LogFileLength", "LogFileFieldNames", "LogFileFieldTypes"),
)


@dataclass(frozen=True)
class LogFile:
    id: str
    log_type: str
    log_date: int
    created: int
    hourly: bool
    length: int | None
    names: str
    types: str

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "LogFile":
        interval, length = row.get("Interval"), row.get("LogFileLength")
        try:
            return cls(
                id=re.sub(r"\W", "", row["Id"]),
                log_type=re.sub(r"\W", "_", row["EventType"], flags=re.ASCII)[
                    :80
                ],  # names a folder
                log_date=int(convert(row["LogDate"], "time").timestamp()),
                created=int(convert(row["CreatedDate"], "time").timestamp()),
                hourly=interval == "Hourly" if interval else bool(row.get("Sequence")),
                length=None if length is None else int(float(length)),
                names=row.get("LogFileFieldNames") or "",
                types=row.get("LogFileFieldTypes") or "",
            )
        except (KeyError, TypeError, ValueError):
            raise SalesforceError("The org listed a log file without its type or dates.") from None

    @property
    def path(self) -> str:
        return f"sobjects/{LOG_FILE}/{self.id}/LogFile"

    @property
    def day(self) -> Span:
        return day_of(self.log_date)

    @property
    def key(self) -> tuple[int, str]:
        """A replaced file keeps its Id, so CreatedDate is part of its name in the ledger."""
        return self.day.start, f"{self.id}@{self.created}"

    @property
    def span(self) -> Span:
        """The time that the file is about. An hourly file can also hold strays from its day."""
        return Span(self.log_date, self.log_date + HOUR) if self.hourly else self.day


def list_files(
    api: Api, description: Description, created: Span, until: int, types: Sequence[str]
) -> list[LogFile]:
    """Files made within `created` that can hold events before `until`; of any type if none."""
    conditions = [soql.within("CreatedDate", created)]
    if until < api.now() - DAY:
        conditions.append(f"LogDate < {format_time(day_of(until).stop)}")
    if len(types) == 1 and types[0] in description.choices("EventType") and soql.is_name(types[0]):
        conditions.append(f"EventType = '{types[0]}'")
    fields = [name for name in _FIELDS if name in description.kinds]
    queries = [
        soql.newest_first(fields, LOG_FILE, "CreatedDate", *conditions, *kind)
        for kind in _both_kinds(description)
    ]
    smallest = soql.smallest(LOG_FILE, "CreatedDate", created) if created.seconds > HOUR else None
    try:
        rows = [row for query in queries for row in all_rows(api, query, smallest)]
    except WindowTooBigError:
        if created.seconds <= HOUR:
            raise
        halves = created.cut(-(-created.seconds // 2))
        return [
            file for half in halves for file in list_files(api, description, half, until, types)
        ]
    return [LogFile.from_row(row) for row in rows]


def _both_kinds(description: Description) -> list[list[str]]:
    """Conditions for each listing. One that names neither of these columns hides hourly files."""
    if "Sequence" in description.kinds:
        return [["Sequence >= 0"]]
    if "Interval" in description.kinds:
        return [["Interval = 'Daily'"], ["Interval = 'Hourly'"]]
    return [[]]


def _worth_reading(files: Iterable[LogFile], now: int) -> list[LogFile]:
    """One day's files, the daily one first. Once it has had time to be replaced, it alone."""
    ordered = sorted(set(files), key=lambda file: (file.hourly, -file.log_date, -file.created))
    if not ordered[0].hourly and ordered[0].day.stop + LATEST_FILE < now:
        return [file for file in ordered if not file.hourly]
    return ordered


class LogFileSource(Source):
    grain = DAY  # an hourly and a daily file hold the same rows, so they must never race
    rereads_are_free = True

    def __init__(
        self, org: str, entry: Entry, files: Iterable[LogFile], listed_from: int, now: int
    ) -> None:
        super().__init__(org, entry)
        self._listed_from = listed_from
        days = defaultdict(list)
        for file in files:
            days[file.day].append(file)
        self._days = {day: _worth_reading(files, now) for day, files in days.items()}
        self.file_days = Spans(days)

    def horizon(self, configured: int) -> int:
        return LATEST_FILE

    def readable(self, spans: Spans) -> Spans:
        return spans & [Span(self._listed_from, ALL_TIME.stop)]

    def unfinished(self, wanted: Spans, delivered: Bookmarks) -> Spans:
        return Spans.union(
            (wanted & [day]) - delivered.get(file.key, ())
            for day, files in self._days.items()
            for file in files
        )

    def reads(self, spans: Spans, delivered: Sequence[tuple[Spans, Bookmarks]]) -> list[Read]:
        reads: list[Read] = []
        for day, files in self._days.items():
            lacking = [
                file
                for file in files
                if any((due & [day]) - had.get(file.key, ()) for due, had in delivered)
            ]
            if lacking:
                has_daily = any(not file.hourly and file not in lacking for file in files)
                reads.append(LogDay(self, spans & [day], lacking, has_daily=has_daily))
        quiet = spans - (day_of(read.span.start) for read in reads)
        reads += [LogDay(self, Spans([span]), [], has_daily=False) for span in quiet]
        return sorted(reads, key=lambda read: -read.span.stop)


class LogDay(Read):
    """One day's files, one after another, since they repeat each other's rows.

    Workers only download. Threads that parse side by side just take turns, and spoil the cache.
    """

    source: LogFileSource

    def __init__(
        self, source: LogFileSource, spans: Spans, files: list[LogFile], *, has_daily: bool
    ) -> None:
        super().__init__(source, spans.hull)
        self._spans = self._complete = spans
        self._files = deque(files)
        self._has_daily = has_daily
        self._handed_on = fingerprints.FingerprintCounter() if len(files) > 1 else None
        self._chunks: Iterator[Chunk] | None = None  # of the first file, once it is downloaded

    def calls_left(self) -> float:
        return len(self._files)

    def fetch(self, api: Api, opening: Body | None) -> Body | Chunk | None:
        if self._chunks or not self._files:
            return None
        file = self._files[0]
        self._check = _WholeFile(file.length, is_overstated=self.source.memory.overstates_length)
        try:
            return api.get(file.path, self._check)
        except ENDS_THE_RUN:
            raise
        except SalesforceError as error:
            return self._give_up(error)

    def advance(self, fetched: Body | Chunk | None) -> Chunk:
        if isinstance(fetched, Chunk):
            return fetched
        if not self._files:
            self.done = True
            return Chunk(self.source, self.span, complete=self._complete)
        if fetched:
            self._chunks = self._read_file(self._files[0], fetched)
        assert self._chunks
        try:
            chunk = next(self._chunks)
        except SalesforceError as error:
            return self._give_up(error)
        if chunk.files:
            chunk.learned = self._note_length()
            self._has_daily |= not self._end_file().hourly
        return chunk

    def _note_length(self) -> bool:
        """Whether the source has learned something."""
        source = self.source
        if not self._check.was_short:
            source.conditions.setdefault("short file", None)
            return False
        source.conditions["short file"] = _SHORT_FILE
        source.memory.overstates_length = True
        return True

    def _end_file(self) -> LogFile:
        self._chunks = None
        return self._files.popleft()

    def _give_up(self, error: SalesforceError) -> Chunk:
        file = self._end_file()
        if file.hourly and self._has_daily:
            return Chunk(self.source, self.span)
        # It must stay a gap even if its hour is not wanted, or it would be forgotten.
        self._complete -= (self._spans & [file.span]) or self._spans
        reason = f"Log file {file.id} of {format_time(file.log_date)} is unread: {error}"
        return Chunk(
            self.source, file.day, problem=Problem(self.source.name, reason, code=error.code)
        )

    def _read_file(self, file: LogFile, body: Body) -> Iterator[Chunk]:
        """Its last chunk, and no other, names the file."""
        rows = LogRows(
            self.source.org, self.source.name, body, file.names, file.types, file.log_date
        )
        day, extent = file.day, Spans()
        for batch, ids, size in rows.batches(json_only=self.source.json_only):
            seconds = own = batch._seconds
            if rows.timeless:
                seconds = [self.span.start] * len(own)
            elif not (day.holds(min(own)) and day.holds(max(own))):
                # The ledger counts a stray row under its file's day, or no range would want it.
                seconds = [min(max(second, day.start), day.stop - 1) for second in own]
            if not rows.timeless:
                extent = Spans([(extent | [Span(min(seconds), max(seconds) + 1)]).hull])
            kept = self._new(ids, self._spans.positions(seconds))
            yield Chunk(  # even if it is empty, so that a stop need not wait for the file's end
                self.source,
                scope=day,
                batch=batch._take(kept),
                ids=pick(ids, kept),
                seconds=pick(seconds, kept),
                size=size if kept else 0,
                lateness=max(0, file.created - max(own)) if file.hourly else 0,
                timeless=rows.timeless,
            )
        yield Chunk(self.source, day, files={file.key: extent})

    def _new(self, ids: list[str], positions: Sequence[int]) -> Sequence[int]:
        if self._handed_on is None:
            return positions
        marks = fingerprints.unpack(fingerprints.pack(ids))
        return [at for at in positions if self._handed_on.add(marks[at]) == 1]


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

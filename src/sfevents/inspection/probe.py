"""`doctor --probe`: what this org does where Salesforce's documents leave a point open.

It only reads. What it says holds no event data, names or secrets, so that it can be published.
"""

import statistics
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from sfevents.errors import Error, StoppedError
from sfevents.records.catalogue import LOG_FILE, Selection
from sfevents.records.families import REALTIME
from sfevents.records.schema import convert
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.describe import Description, describe
from sfevents.salesforce.pages import QueryResult, all_rows, decode_loosely
from sfevents.salesforce.replies import ResultGoneError, WindowTooBigError
from sfevents.sources.logs.listing import LogFile, list_files
from sfevents.tools.spans import DAY, HOUR, Span
from sfevents.tools.text import count

MOST_CALLS = 40
_MOST_OBJECTS = 3
_MOST_PAGES = 5
_BUSIEST = ("LoginEvent", "ApiEvent", "LightningUriEvent", "UriEvent")
_SAMPLE_SPANS = (180 * DAY, 7 * DAY, HOUR)
_LOG_DAYS = 7
_MOST_FILES = 3
_LARGEST_FILE = 50 * 2**20


class Probed(NamedTuple):
    question: str
    source: str
    answer: str
    """A word for programs. It is `unknown` if the org did not settle the question."""
    detail: str


Answer = tuple[str, str]


def probe(api: Api, selection: Selection) -> Iterator[Probed]:
    api.gate.most_calls = MOST_CALLS
    api.connect()
    names = [entry.name for entry in selection.entries if entry.family is REALTIME]
    names = sorted(names or _BUSIEST[:1], key=lambda name: name not in _BUSIEST)[:_MOST_OBJECTS]
    described = describe(api, [*names, LOG_FILE])
    for name in names:
        big = _BigObject(api, name, described[name])
        yield _ask("paging", name, big.paging)
        yield _ask("composite", name, big.composite)
        yield _ask("lateness", name, big.lateness)
    logs = _LogFiles(api, described[LOG_FILE])
    yield _ask("hourly files", LOG_FILE, logs.hourly)
    yield _ask("LogFileLength", LOG_FILE, logs.length)


def _ask(question: str, source: str, find_out: Callable[[], Answer]) -> Probed:
    try:
        return Probed(question, source, *find_out())
    except StoppedError:
        return Probed(question, source, "unknown", "No more API calls may be used.")
    except Error as error:  # its message can quote names, so only the code is given
        code = error.code if error.code.isidentifier() else type(error).__name__
        return Probed(question, source, "unknown", f"The org did not answer ({code}).")


def _offered(description: Description | Error) -> Description:
    if isinstance(description, Error):
        raise description
    return description


class _BigObject:
    def __init__(self, api: Api, name: str, description: Description | Error) -> None:
        self._api = api
        self._name = name
        self._description = description
        self._end = api.now() - HOUR  # so that late rows do not change the answers meanwhile
        self._span = Span(self._end - _SAMPLE_SPANS[-1], self._end)
        self._rows: list[dict[str, Any]] = []

    def _query(self, span: Span) -> str:
        kinds = _offered(self._description).kinds
        fields = [name for name in ("EventDate", "CreatedDate") if name in kinds]
        return soql.newest_first(fields, self._name, "EventDate", soql.within("EventDate", span))

    def _sample(self) -> tuple[Span, QueryResult[dict[str, Any]]]:
        for seconds in _SAMPLE_SPANS:
            span = Span(self._end - seconds, self._end)
            with suppress(WindowTooBigError):
                smallest = soql.smallest(self._name, "EventDate", span)
                return span, decode_loosely(self._api.query(self._query(span), smallest).whole())
        raise WindowTooBigError

    def paging(self) -> Answer:
        span, page = self._sample()
        self._span = span
        self._rows, pages = page.records, 1
        while not page.done and pages < _MOST_PAGES:
            page = decode_loosely(self._api.query_more(page.next_records_url or "").whole())
            self._rows, pages = [*self._rows, *page.records], pages + 1
        read = f"{count(len(self._rows), 'row')} in {count(pages, 'page')}"
        times = [time for row in self._rows if (time := _time(row, "EventDate"))]
        older = Span(span.start, int(min(times, default=span.start)))
        if page.done and older.seconds and all_rows(self._api, f"{self._query(older)} LIMIT 1"):
            return "cut", f"A result ended after {read}, though there are older rows."
        if pages > 1:
            return "pages", f"A result went on for {read}."
        return "unknown", f"The sample has only {read}."

    def composite(self) -> Answer:
        query = self._query(self._span)
        alone = decode_loosely(self._api.query(query).whole())
        parts = self._api.query_each([query, f"{query} LIMIT 1"])
        pages = [decode_loosely(part.whole()) for part in parts if isinstance(part, Body)]
        if len(pages) < len(parts):
            return "refused", "Its queries do not work inside /composite. Plain ones are used."
        first = pages[0]
        if first.done and (not alone.done or len(first.records) != len(alone.records)):
            return "differs", "A query gave other rows inside /composite than alone."
        if first.done:
            return "first page", "A query works inside /composite. The sample has no next page."
        try:
            self._api.query_more(first.next_records_url or "")
        except ResultGoneError:
            return "first page", "A query works inside /composite, but its next page does not."
        return "works", "A query works inside /composite, and so does its next page."

    def lateness(self) -> Answer:
        pairs = ((_time(row, "CreatedDate"), _time(row, "EventDate")) for row in self._rows)
        delays = [stored - happened for stored, happened in pairs if stored and happened]
        if not delays:
            return "unknown", "The sample has no row with a CreatedDate."
        return "measured", (
            f"Over {count(len(delays), 'row')}, the median is {statistics.median(delays):.1f} s "
            f"and the longest {max(delays):.1f} s."
        )


def _time(row: dict[str, Any], field: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return float(convert(row.get(field), "time").timestamp())
    return None


class _LogFiles:
    def __init__(self, api: Api, description: Description | Error) -> None:
        self._api = api
        self._description = description
        self._files: list[LogFile] = []

    def hourly(self) -> Answer:
        description, now = _offered(self._description), self._api.now()
        created = Span(now - _LOG_DAYS * DAY, now + 1)
        self._files = list_files(self._api, description, created, now, ())
        if not description.kinds.keys() & {"Interval", "Sequence"}:
            return "none", "The org has neither Interval nor Sequence, so no hourly files."
        hourly = {file.id for file in self._files if file.hourly}
        if not hourly:
            daily = count(len(self._files), "daily file")
            return "none", f"The last {_LOG_DAYS} days have {daily}, and no hourly one."
        plain = soql.newest_first(
            ["Id"], LOG_FILE, "CreatedDate", soql.within("CreatedDate", created)
        )
        shown = hourly & {row.get("Id") for row in all_rows(self._api, plain)}
        return "listed", (
            f"The last {_LOG_DAYS} days have {count(len(hourly), 'hourly file')}. A listing that "
            f"names neither Interval nor Sequence shows {len(shown):,} of them."
        )

    def length(self) -> Answer:
        small = [file for file in self._files if 0 < (file.length or 0) <= _LARGEST_FILE]
        chosen = sorted(small, key=lambda file: file.length or 0)[:_MOST_FILES]
        if not chosen:
            return "unknown", "There is no recent file with a length under 50 MB."
        meanings, figures = zip(*map(self._measure, chosen), strict=True)
        return meanings[0] if len(set(meanings)) == 1 else "other", "; ".join(figures) + "."

    def _measure(self, file: LogFile) -> Answer:
        body = self._api.get(file.path, lambda body: None)
        characters = len(body.whole().decode(errors="replace"))
        counts = {characters: "characters", body.wire_size: "compressed", body.size: "bytes"}
        figures = f"{file.length:,} for {body.size:,} bytes, {body.wire_size:,} on the wire"
        return counts.get(file.length or 0, "other"), figures

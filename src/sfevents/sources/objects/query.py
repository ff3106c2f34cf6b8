"""One query of an object, followed from page to page."""

from collections.abc import Iterator

from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.pages import slices
from sfevents.salesforce.replies import ResultGoneError
from sfevents.sources.objects.rows import Occurrences, RowReader, Rows
from sfevents.tools.spans import Span

_EMPTY_PAGES_IN_A_ROW = 50


class Query:
    """A retry starts a new one, since a locator cannot be resumed."""

    def __init__(self, reader: RowReader, span: Span) -> None:
        self.reader = reader
        self.span = span
        self.rows = 0
        self.is_paged = False
        self.seconds_a_page: float | None = None
        """How much time a full page holds, going by the latest one."""
        entry = reader.entry
        condition = soql.within(entry.cursor, span)
        self.text = soql.newest_first(reader.fields, entry.name, entry.cursor, condition)
        self._occurrences = Occurrences()
        self._slices: Iterator[tuple[bytes, bool]] | None = None
        self._next_url: str | None = None
        self._page_rows = self._page_newest = self.largest_page = self._empty_pages = 0

    @property
    def is_within_reply(self) -> bool:
        return self._slices is not None

    def fetch(self, api: Api, left: Span, opening: Body | None) -> None:
        """Get the next page, unless the last is not yet read to its end."""
        if self.is_within_reply:
            return
        if self._empty_pages > _EMPTY_PAGES_IN_A_ROW:
            raise ResultGoneError("the result has nothing but empty pages")
        smallest = soql.smallest(self.reader.entry.name, self.reader.entry.cursor, left)
        if self._next_url is not None:
            self._slices = slices(api.query_more(self._next_url, smallest))
        else:
            self._slices = slices(opening or api.query(self.text, smallest))

    def read(self, newest: int) -> Rows:
        """The next rows of the fetched page. None is later than the second `newest`."""
        assert self._slices
        rows = self.reader.read(self._slices, newest, self._occurrences)
        seconds = rows.page.seconds
        if seconds and not self._page_rows:
            self._page_newest = seconds[0]
        self._page_rows += len(seconds)
        self.rows += len(seconds)
        if rows.next_url is not None:
            self._end_page(seconds, rows.next_url)
        return rows

    def _end_page(self, last_seconds: list[int], next_url: str) -> None:
        self.largest_page = max(self.largest_page, self._page_rows)
        if last_seconds:
            spread = self._page_newest - last_seconds[-1]
            self.seconds_a_page = spread * self.largest_page / max(1, self._page_rows - 1)
        self._empty_pages = 0 if self._page_rows else self._empty_pages + 1
        self._page_rows = 0
        self._slices, self._next_url = None, next_url
        self.is_paged |= bool(next_url)

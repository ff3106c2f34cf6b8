"""What all windows of one source share, and what they have learned of its pages."""

from sfevents.records.page import Page
from sfevents.sources.base import Source
from sfevents.sources.cuts import Cuts
from sfevents.sources.query import Query
from sfevents.sources.rows import CurrentFields, RowReader

_SMALLEST_PAGE, _FULL_PAGE = 200, 2000  # in rows
_USUAL_ROW, _OUTLINE = 2000, 300  # in bytes


class WindowGroup:
    def __init__(self, source: Source, fields: CurrentFields) -> None:
        self.source = source
        self.fields = fields
        self.cuts = Cuts(source)
        self.timeouts_in_a_row = 0
        self._largest_pages: dict[str, int] = {}

    @property
    def may_pack(self) -> bool:
        """Windows that all fit a page would never show whether the object pages."""
        return not self.source.entry.family.may_be_cut or self.cuts.is_answered

    @property
    def rows_a_page(self) -> int:
        return self._page_length("rows a page")

    @property
    def outlines_a_page(self) -> int:
        return self._page_length("outlines a page")

    def bytes_of_first_page(self, reader: RowReader, rows: int) -> int:
        return min(rows, _FULL_PAGE) * (
            _OUTLINE if reader is self.fields.outline_reader else self.bytes_a_row
        )

    @property
    def bytes_a_row(self) -> int:
        return int(self.source.notes.get("bytes a row", _USUAL_ROW))

    def _page_length(self, note: str) -> int:
        length: int = self.source.notes.get(note, _FULL_PAGE)
        return max(_SMALLEST_PAGE, min(length, self.cuts.proven or length))

    def learn(self, query: Query, page: Page) -> None:
        note = "outlines a page" if page.is_outline else "rows a page"
        # A page that others follow is full. One that is longer than that shows more room.
        if query.is_paged or query.largest_page > self._page_length(note):
            self._largest_pages[note] = max(self._largest_pages.get(note, 0), query.largest_page)
            self.source.note(note, self._largest_pages[note])
        if page and not page.is_outline:
            size = page.size // len(page)
            if not self.bytes_a_row / 2 <= size <= self.bytes_a_row:  # so it is seldom written
                self.source.note("bytes a row", size + size // 10)

"""What all windows of one source share, and what they have learned of its pages."""

from sfevents.records.event import Outline
from sfevents.records.page import Page
from sfevents.sources.base import Source
from sfevents.sources.objects.cuts import Cuts
from sfevents.sources.objects.query import Query
from sfevents.sources.objects.rows import CurrentFields, RowReader

_SMALLEST_PAGE, _FULL_PAGE = 200, 2000  # in rows
_USUAL_ROW, _OUTLINE = 2000, 300  # in bytes


class WindowGroup:
    def __init__(self, source: Source, fields: CurrentFields) -> None:
        self.source = source
        self.fields = fields
        self.timeouts_in_a_row = 0
        self._cuts: dict[RowReader, Cuts] = {}
        self._largest_pages: dict[str, int] = {}

    def cuts_of(self, reader: RowReader) -> Cuts:
        if reader not in self._cuts:
            if reader.schema.declared is Outline:
                whole = self.cuts_of(self.fields.reader_to_use)
                self._cuts[reader] = Cuts(self.source, "limit of outlines", reader.fields, whole)
            else:
                self._cuts[reader] = Cuts(self.source, "limit of rows", reader.fields)
        return self._cuts[reader]

    def may_pack(self, reader: RowReader) -> bool:
        """Windows that all fit a page would never show whether the object pages."""
        return not self.source.entry.family.may_be_cut or self.cuts_of(reader).is_answered

    def rows_a_page(self, reader: RowReader) -> int:
        length: int = self.source.notes.get(_page_note(reader), _FULL_PAGE)
        return max(_SMALLEST_PAGE, min(length, self.cuts_of(reader).proven or length))

    def bytes_of_first_page(self, reader: RowReader, rows: int) -> int:
        return min(rows, _FULL_PAGE) * (
            _OUTLINE if reader is self.fields.outline_reader else self.bytes_a_row
        )

    @property
    def bytes_a_row(self) -> int:
        return int(self.source.notes.get("bytes a row", _USUAL_ROW))

    def learn(self, query: Query, page: Page) -> None:
        self.cuts_of(query.reader).see(query.rows, paged=query.is_paged)
        note = _page_note(query.reader)
        # A page that others follow is full. One that is longer than that shows more room.
        if query.is_paged or query.largest_page > self.rows_a_page(query.reader):
            self._largest_pages[note] = max(self._largest_pages.get(note, 0), query.largest_page)
            self.source.note(note, self._largest_pages[note])
        if page and not page.is_outline:
            size = page.size // len(page)
            if not self.bytes_a_row / 2 <= size <= self.bytes_a_row:  # so it is seldom written
                self.source.note("bytes a row", size + size // 10)


def _page_note(reader: RowReader) -> str:
    return "outlines a page" if reader.schema.declared is Outline else "rows a page"

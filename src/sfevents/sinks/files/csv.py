"""CSV that a spreadsheet opens properly."""

import csv
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, BinaryIO

import msgspec

from sfevents.records.identity import as_text
from sfevents.records.page import Page
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files.contents import FileFormat, Layout
from sfevents.sinks.files.sink import FileSink

_LONGEST_CELL = 2**27
_OURS = frozenset({"sf_id", "sf_org", "sf_source"})
_SF_ID = re.compile("[0-9a-f]{32}")
_SIGNS = r"=+\-@＝＋－＠"
_FORMULA = re.compile(rf"[\t\r]|\s*[{_SIGNS}]")
_MAY_START_A_FORMULA = re.compile(rf"\x00[\s{_SIGNS}]")
_OPENERS_AS_EQUALS = bytes(
    ord("=") if _MAY_START_A_FORMULA.match(f"\0{code:c}") else code for code in range(256)
)
# Where Excel splits on `;`, what follows one could become a formula. Python's csv cannot quote it.
_QUOTED_FOR = '",;\r\n'
_NEEDS_QUOTES = re.compile(f"[{_QUOTED_FOR}]")


def open_sink(
    target: str,
    *,
    escape_formulas: bool = True,
    s3: dict[str, str] | None = None,
    mode: str | int | None = None,
) -> FileSink:
    writer = partial(CsvWriter, escape_formulas=escape_formulas)
    return FileSink(target, FORMAT, writer, s3, mode)


class CsvWriter:
    def __init__(self, file: BinaryIO, *, escape_formulas: bool) -> None:
        self._file = file
        self._escape_formulas = escape_formulas
        self._has_header = False

    def write(self, page: Page) -> None:
        fields = page.schema.kinds
        if not self._has_header:
            self._has_header = True
            self._file.write(_header(map(self._text, fields)))
        columns = page.columns()
        cells = {name: self._cells(columns[name], kind) for name, kind in fields.items()}
        for at, unfit in filter(itemgetter(1), enumerate(columns["sf_unfit"])):
            for name in fields.keys() & unfit:
                cells[name][at] = self._text(as_text(unfit[name]))
        rows = map(",".join, zip(*cells.values(), strict=True))
        self._file.write("\r\n".join([*rows, ""]).encode())

    def _cells(self, values: Sequence[Any], kind: str) -> list[str]:
        if kind == "number":
            return _numbers(values)
        if kind == "time":
            return [time or "" for time in msgspec.to_builtins(values)]
        if kind == "text":
            texts = list(values) if all(values) else [value or "" for value in values]
            if _are_plain(texts):
                return texts
        # Most values of most fields repeat, so each is worked out once.
        write = self._text if kind == "text" else as_text
        cells = {value: "" if value is None else write(value) for value in set(values)}
        return list(map(cells.__getitem__, values))

    def _text(self, value: str) -> str:
        if self._escape_formulas and _FORMULA.match(value):
            value = f"'{value}"
        return _quoted(value)

    def finish(self) -> None:
        """The format has no ending."""


def _numbers(values: Sequence[float | None]) -> list[str]:
    """As Python spells them. msgspec is quicker, and differs only for tiny and huge numbers."""
    listed = msgspec.json.encode(values).decode()[1:-1]
    if "e" in listed or "0.0000" in listed:
        return ["" if value is None else repr(value) for value in values]
    return listed.replace("null", "").split(",")


def _are_plain(texts: list[str]) -> bool:
    """True only if none needs quotes or could be a formula. One search serves a whole column."""
    joined = "\0".join(["", *texts])
    if any(mark in joined for mark in _QUOTED_FOR):
        return False
    if joined.isascii():  # a third of the pattern's cost
        return b"\0=" not in joined.encode().translate(_OPENERS_AS_EQUALS)
    return not _MAY_START_A_FORMULA.search(joined)


def _quoted(value: str) -> str:
    return '"{}"'.format(value.replace('"', '""')) if _NEEDS_QUOTES.search(value) else value


def _header(cells: Iterable[str]) -> bytes:
    """Without the mark, Excel guesses a legacy code page."""
    return f"\ufeff{','.join(cells)}\r\n".encode()


def _read_ids(file: BinaryIO) -> Iterator[str]:
    return (row[header.index("sf_id")] for header, row in _rows(file))


def _read_records(file: BinaryIO) -> Iterator[dict[str, str]]:
    return (dict(zip(header, row, strict=True)) for header, row in _rows(file))


def _rows(file: BinaryIO) -> Iterator[tuple[list[str], list[str]]]:
    """Each with its header. Files that were joined end to end have a header each."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))  # it is process-wide
    header: list[str] = []
    try:
        for row in filter(None, csv.reader(_whole_lines(file), strict=True)):
            fits = len(row) == len(header)
            # An event's values can spell our columns' names too, but then it also has an id.
            if fits and (_SF_ID.fullmatch(row[header.index("sf_id")]) or not _OURS.issubset(row)):
                yield header, row
            elif _OURS.issubset(row):
                header = row
            else:
                raise UnreadableError("a row is cut, or has no header")
    except csv.Error:
        raise UnreadableError("it is cut, or is not CSV") from None


def _whole_lines(file: BinaryIO) -> Iterator[str]:
    for line in file:
        if not line.endswith(b"\n"):  # a cut within the last cell would show in no other way
            raise UnreadableError("its last row is cut")
        yield line.decode(errors="replace").removeprefix("\ufeff")


def _read_layout(file: BinaryIO) -> Layout:
    for header, row in _rows(file):
        return Layout(row[header.index("sf_org")], columns=tuple((name, "") for name in header))
    raise UnreadableError("it has no row")


def _join(files: Iterable[BinaryIO], layout: Layout, joined: BinaryIO) -> None:
    names = [name for name, _ in layout.columns]
    joined.write(header := _header(map(_quoted, names)))
    for file in files:
        if (first := file.readline()) == header:
            shutil.copyfileobj(file, joined)
            continue
        rows = csv.reader(map(bytes.decode, file), strict=True)
        own = next(csv.reader([first.decode("utf-8-sig")]))
        for row in filter(None, rows):
            cells = dict(zip(own, map(_quoted, row), strict=True))
            joined.write(f"{','.join(cells.get(name, '') for name in names)}\r\n".encode())


FORMAT = FileFormat("csv", _read_ids, _read_records, _read_layout, _join)

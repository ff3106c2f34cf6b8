"""CSV that a spreadsheet opens properly."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO

import msgspec

from sfevents.records.identity import as_text
from sfevents.records.page import Page
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import FileSink

_LONGEST_CELL = 2**27
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


def open_sink(
    target: str,
    *,
    escape_formulas: bool = True,
    s3: dict[str, str] | None = None,
    mode: str | int | None = None,
) -> FileSink:
    return FileSink(
        target, ".csv", partial(CsvWriter, escape_formulas=escape_formulas), s3, _read_ids, mode
    )


class CsvWriter:
    def __init__(self, file: BinaryIO, *, escape_formulas: bool) -> None:
        self._file = file
        self._escape_formulas = escape_formulas
        self._has_header = False

    def write(self, page: Page) -> None:
        text = io.StringIO()
        writer = csv.writer(text)
        fields = page.schema.kinds
        if not self._has_header:
            self._has_header = True
            text.write("\ufeff")  # without the mark, Excel guesses a legacy code page
            writer.writerow(self._text(list(fields)))
        columns = page.columns()
        cells = {name: self._cells(columns[name], kind) for name, kind in fields.items()}
        for at, unfit in enumerate(columns["sf_unfit"]):
            for name in fields.keys() & (unfit or ()):
                cells[name][at] = self._text([as_text(unfit[name])])[0]
        writer.writerows(zip(*cells.values(), strict=True))
        self._file.write(text.getvalue().encode())

    def _cells(self, values: Sequence[Any], kind: str) -> list[Any]:
        if kind == "text":
            return self._text(values)
        if kind == "boolean":
            return [None if value is None else as_text(value) for value in values]
        return list(msgspec.to_builtins(values))

    def _text(self, values: Sequence[Any]) -> list[Any]:
        risky = set(filter(_FORMULA.match, set(values) - {None})) if self._escape_formulas else ()
        return (
            [f"'{value}" if value in risky else value for value in values] if risky else [*values]
        )

    def finish(self) -> None:
        """The format has no ending."""


def _read_ids(file: BinaryIO) -> Iterator[str]:
    """Files that were joined end to end have a header each."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))  # it is process-wide
    header: list[str] = []
    try:
        for row in filter(None, csv.reader(_whole_lines(file), strict=True)):
            if {"sf_id", "sf_org", "sf_source"}.issubset(row):
                header = row
            elif len(row) == len(header):
                yield row[header.index("sf_id")]
            else:
                raise UnreadableError("a row is cut, or has no header")
    except csv.Error:
        raise UnreadableError("it is cut, or is not CSV") from None


def _whole_lines(file: BinaryIO) -> Iterator[str]:
    for line in file:
        if not line.endswith(b"\n"):  # a cut within the last cell would show in no other way
            raise UnreadableError("its last row is cut")
        yield line.decode(errors="replace").removeprefix("\ufeff")

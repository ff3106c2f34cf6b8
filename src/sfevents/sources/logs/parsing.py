"""Cuts the CSV of a log file into rows of text."""

import codecs
import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import msgspec

from sfevents.errors import SalesforceError
from sfevents.salesforce.body import Body

_BLOCK = 2**16  # small enough to stay in the CPU's cache from column to column
_LONGEST_ROW = 2**27
_json_row = msgspec.json.Decoder(list[str]).decode


def blocks_of(body: Body) -> Iterator[bytes]:
    """The file in blocks of whole rows."""
    # The limit is process-wide, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_ROW))
    held = b""
    mark = codecs.BOM_UTF8
    blocks = body.blocks(_BLOCK)
    while True:
        # A row that fills many blocks is taken in ever larger steps, so it is scanned few times.
        block = b"".join(islice(blocks, 1 + len(held) // _BLOCK))
        held += block
        end = _end_of_last_row(held) if block else len(held)
        if len(held) > _LONGEST_ROW:
            raise SalesforceError(f"a row is longer than {_LONGEST_ROW >> 20} MB")
        if end:
            yield held[:end].removeprefix(mark)
            held, mark = held[end:], b""
        if not block:
            return


def parse(data: bytes) -> list[list[str]]:
    try:
        return list(filter(None, _parse_quickly(data)))
    except csv.Error:  # a quote in a bare value can mislead the count of quotes
        return _parse_slowly(data)


def _parse_quickly(data: bytes) -> list[list[str]]:
    """Quoted values without quotes or control characters are JSON strings, which decode faster."""
    rows = []
    not_json = []  # in some logs that is every row, so neighbours share one CSV reader
    lines = iter(data.split(b"\n"))
    for line in lines:
        try:
            row = _json_row(b"[%b]" % line.replace(b"\\", b"\\\\"))
        except ValueError:
            not_json.append(_whole_row(line, lines))
            continue
        if not_json:
            rows += _with_one_reader(not_json)
            not_json.clear()
        rows.append(row)
    return rows + _with_one_reader(not_json)


def _whole_row(first: bytes, later: Iterator[bytes]) -> bytes:
    """It goes on while a quote is open."""
    lines, quotes = [first], first.count(b'"')
    while quotes % 2 and (line := next(later, None)) is not None:
        lines.append(line)
        quotes += line.count(b'"')
    return b"\n".join(lines)


def _with_one_reader(pieces: list[bytes]) -> list[list[str]]:
    """The same as reading each piece alone, which is needed only if one is not exactly a row."""
    with suppress(csv.Error):
        rows = list(csv.reader([piece.decode(errors="replace") for piece in pieces], strict=True))
        if len(rows) == len(pieces):
            return rows
    return [row for piece in pieces for row in _csv_rows(piece)]


def _csv_rows(data: bytes) -> list[list[str]]:
    return list(csv.reader(io.StringIO(data.decode(errors="replace"), newline=""), strict=True))


def _parse_slowly(data: bytes) -> list[list[str]]:
    try:
        return list(filter(None, _csv_rows(data)))
    except csv.Error as error:
        raise SalesforceError(f"it is not valid CSV: {error}") from None


def _end_of_last_row(data: bytes) -> int:
    """Just after the last line break outside quotes, which has an even number of them before it."""
    end = len(data)
    quotes = data.count(b'"')
    while (line_break := data.rfind(b"\n", 0, end)) >= 0:
        quotes -= data.count(b'"', line_break, end)
        if quotes % 2 == 0:
            return line_break + 1
        end = line_break
    return 0

"""Cuts a page of query results into pieces small enough to decode, however large its rows."""

import json
import re
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import msgspec

from sfevents.salesforce.api import Api
from sfevents.salesforce.body import BLOCK, Body
from sfevents.salesforce.replies import ResultGoneError

T = TypeVar("T")

# Quotes inside strings are escaped, so this can only be the start of a record.
_NEXT_RECORD = re.compile(rb',\s*(?=\{\s*"attributes"\s*:)')
_SURROGATE = re.compile("[\ud800-\udfff]")


class Page(msgspec.Struct, Generic[T], rename="camel"):
    records: list[T]
    done: bool
    next_records_url: str | None = None


def pieces(body: Body) -> Iterator[tuple[bytes, bool]]:
    """The page as JSON documents of the same form, each with whether it is the last.

    Only the last has the real `done` and `nextRecordsUrl`.
    """
    if body.size <= BLOCK:
        yield body.whole(), True
        return
    opening = held = b""
    for block in body.blocks(BLOCK // 2):
        held += block
        if not opening and (start := re.search(rb'"records"\s*:\s*\[', held)):
            opening, held = held[: start.end()], held[start.end() :]
        cuts = list(_NEXT_RECORD.finditer(held)) if opening else []
        if cuts:
            yield b'{"done":false,"records":[%b]}' % held[: cuts[-1].start()], False
            held = held[cuts[-1].end() :]
    yield opening + held, True


def decode_loosely(piece: bytes) -> Page[dict[str, Any]]:
    """Rows as dictionaries. What is not Unicode becomes U+FFFD, since no sink could store it."""
    try:
        return msgspec.json.decode(piece, type=Page[dict[str, Any]])
    except ValueError:
        pass
    try:
        document = json.loads(piece.decode(errors="replace"), strict=False, parse_constant=str)
        mended = _SURROGATE.sub("\ufffd", json.dumps(document, ensure_ascii=False))
        return msgspec.convert(json.loads(mended), Page[dict[str, Any]])
    except ValueError:
        raise ResultGoneError("a page was cut short or was not a query result") from None


def all_rows(api: Api, soql: str) -> list[dict[str, Any]]:
    """A small result, whole. It is asked again if it breaks off."""
    for tries_left in range(4, -1, -1):
        try:
            page = decode_loosely(api.query(soql).whole())
            rows = page.records
            for _ in range(10_000):
                if page.done:
                    return rows
                page = decode_loosely(api.query_more(page.next_records_url or "").whole())
                rows += page.records
        except ResultGoneError:
            if not tries_left:
                raise
    raise ResultGoneError("the result never ended")

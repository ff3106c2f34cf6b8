"""Cuts a page of query results into slices small enough to decode, however large its rows."""

import json
import re
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import msgspec

from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import ResultGoneError

T = TypeVar("T")

_RECORD = rb'\{\s*"attributes"\s*:'
_OPENING = re.compile(
    rb'"records"\s*:\s*\[(?=\s*%b(?P<type>\s*\{\s*"type"\s*:\s*"\w+")?)' % _RECORD
)
_SLICE = 2**18  # its events stay in the CPU's cache
_SURROGATE = re.compile("[\ud800-\udfff]")


class QueryResult(msgspec.Struct, Generic[T], rename="camel"):
    records: list[T]
    done: bool
    next_records_url: str | None = None


def slices(body: Body) -> Iterator[tuple[bytes, bool]]:
    """The page as small JSON documents of the same form, each with whether it is the last.

    Only the last has the real `done` and `nextRecordsUrl`.
    """
    blocks = body.blocks(_SLICE)
    head = next(blocks, b"")
    if not (opening := _OPENING.search(head)):
        yield b"".join([head, *blocks]), True
        return
    # Quotes inside strings are escaped, and a record inside a value would be of another type.
    next_record = re.compile(rb",\s*(?=%b%b)" % (_RECORD, re.escape(opening["type"] or b"")))
    held: list[bytes | memoryview] = [memoryview(head)[opening.end() :]]
    for block in blocks:
        if cut := next_record.search(block):
            view = memoryview(block)
            yield b"".join([b'{"done":false,"records":[', *held, view[: cut.start()], b"]}"]), False
            held = [view[cut.end() :]]
        else:
            held.append(block)
    yield b"".join([head[: opening.end()], *held]), True


def decode_loosely(document: bytes) -> QueryResult[dict[str, Any]]:
    """Rows as dictionaries. What is not Unicode becomes U+FFFD, since no sink could store it."""
    try:
        return msgspec.json.decode(document, type=QueryResult[dict[str, Any]])
    except ValueError:
        pass
    try:
        parsed = json.loads(document.decode(errors="replace"), strict=False, parse_constant=str)
        mended = _SURROGATE.sub("\ufffd", json.dumps(parsed, ensure_ascii=False))
        return msgspec.convert(json.loads(mended), QueryResult[dict[str, Any]])
    except ValueError:
        raise ResultGoneError("a page was cut short or was not a query result") from None


def all_rows(api: Api, soql: str, smallest: str | None = None) -> list[dict[str, Any]]:
    """A small result, whole. It is asked again if it breaks off."""
    for tries_left in range(4, -1, -1):
        try:
            page = decode_loosely(api.query(soql, smallest).whole())
            rows = page.records
            for _ in range(10_000):
                if page.done:
                    return rows
                page = decode_loosely(api.query_more(page.next_records_url or "", smallest).whole())
                rows += page.records
        except ResultGoneError:
            if not tries_left:
                raise
    raise ResultGoneError("the result never ended")

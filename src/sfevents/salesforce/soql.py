"""The queries that sfevents asks. Only checked names and whole-second times go into them."""

import re
from collections.abc import Iterable
from urllib.parse import quote_plus

from sfevents.errors import SalesforceError
from sfevents.tools.spans import Span
from sfevents.tools.times import format_time

_LONGEST_URL = 16_384
_ROOM_FOR_ADDRESS = 200


def is_name(text: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII))


def is_id(text: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z0-9]{15}([A-Za-z0-9]{3})?", text))


def within(field: str, span: Span) -> str:
    """Whole seconds, half open: right whether or not the org heeds fractions in a literal."""
    return f"{field} >= {format_time(span.start)} AND {field} < {format_time(span.stop)}"


def smallest(sobject: str, cursor: str, span: Span) -> str | None:
    """The least that can be asked about a span. None if the span itself cannot be halved."""
    if span.seconds < 2:
        return None
    first_second = within(cursor, Span(span.start, span.start + 1))
    return f"{newest_first([cursor], sobject, cursor, first_second)} LIMIT 1"


def newest_first(fields: Iterable[str], sobject: str, cursor: str, *conditions: str) -> str:
    where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
    soql = f"SELECT {','.join(fields)} FROM {sobject}{where} ORDER BY {cursor} DESC"
    if len(quote_plus(soql)) > _LONGEST_URL - _ROOM_FOR_ADDRESS:
        raise SalesforceError(
            f"Its fields do not fit in a URL of {_LONGEST_URL:,} bytes. "
            "Hide some of them from the integration user."
        )
    return soql

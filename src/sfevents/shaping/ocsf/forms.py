"""What each kind of OCSF attribute takes from a column of Salesforce values."""

import functools
import ipaddress
import re
from collections.abc import Callable
from typing import NamedTuple

from sfevents.records.schema import Kind
from sfevents.shaping.ocsf.columns import Column
from sfevents.tools.times import is_plausible

_LONGEST_TEXT = 65_535
_LONGEST_ADDRESS = 40
_ONE_ID = re.compile(r"\w{1,64}")
_LIST_ITEM = re.compile(r'[^\s,"\[\]][^,"\[\]]*')
_HTTP_METHODS = frozenset(["CONNECT", "DELETE", "GET", "HEAD", "OPTIONS", "POST", "PUT", "TRACE"])


class Taken(NamedTuple):
    values: Column
    whole: Column
    """Has a value for each row whose original need not be kept in `unmapped`."""


class Form(NamedTuple):
    kinds: tuple[Kind, ...]
    take: Callable[[Column], Taken]


def _as_it_is(column: Column) -> Taken:
    return Taken(column, column)


def _text(column: Column) -> Taken:
    if max(map(len, filter(None, column)), default=0) <= _LONGEST_TEXT:
        return _as_it_is(column)
    cut = [text and text[:_LONGEST_TEXT] for text in column]
    return Taken(cut, [None if text and len(text) > _LONGEST_TEXT else text for text in column])


def _text_if(fits: Callable[[str], object]) -> Form:
    def take(column: Column) -> Taken:
        misfits = {text for text in set(column) if text is not None and not fits(text)}
        return _text([None if text in misfits else text for text in column] if misfits else column)

    return Form(("text",), take)


def _is_address(text: str) -> bool:
    # Python takes any text as a zone after "%", and OCSF does not.
    return len(text) <= _LONGEST_ADDRESS and "%" not in text and _parses_as_address(text)


@functools.lru_cache(maxsize=2**14)
def _parses_as_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _integer(column: Column) -> Taken:
    return _as_it_is([number if isinstance(number, int) else None for number in column])


def _milliseconds(column: Column) -> Taken:
    values = [
        int(time.timestamp()) * 1000 + time.microsecond // 1000 if is_plausible(time) else None
        for time in column
    ]
    whole = [
        None if value is None or time.microsecond % 1000 else value
        for value, time in zip(values, column, strict=True)
    ]
    return Taken(values, whole)


def _list(column: Column) -> Taken:
    """Salesforce's lists are JSON or have commas. Splitting is a guess, so the original stays."""
    items = [_LIST_ITEM.findall((text or "")[:_LONGEST_TEXT]) or None for text in column]
    return Taken(items, [None] * len(column))


FORMS = {
    "text": Form(("text",), _text),
    "address": _text_if(_is_address),
    "not an address": _text_if(lambda text: not _is_address(text)),
    "one id": _text_if(_ONE_ID.fullmatch),
    "HTTP method": _text_if(_HTTP_METHODS.__contains__),
    "integer": Form(("integer", "number"), _integer),
    "time": Form(("time",), _milliseconds),
    "list": Form(("text",), _list),
}

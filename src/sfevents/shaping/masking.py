"""Turns a query's literals into `?` and keeps its shape.

Only what is understood is kept. In a query that is cut or does not parse, all from the first
condition on becomes one `?`; text that is no query at all becomes one `?` as a whole.
"""

import functools
import re
from collections.abc import Callable

from sfevents.records.meanings import groups_of

MASK = "?"

# Without its closing mark, a literal runs to the end of the text.
_QUOTED = re.compile(r"'(?:[^'\\]++|\\.)*+'?|\{(?:[^}\\]++|\\.)*+\}?", re.DOTALL)
_NUMBER = r"[+-]?\.?\d[\w.:+-]*+"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
      | (?P<literal>'' | {_NUMBER})
      | (?P<word>:?\s?[A-Za-z_][\w.]*(?::\s?\d+)?)
      | (?P<comparison>[<>!]=|<>|[<>=])
      | (?P<mark>[(),;*])""",
    re.VERBOSE | re.ASCII,
)
_COMPARED_NUMBER = re.compile(rf"([<>=]\s*+){_NUMBER}", re.ASCII)
_LITERAL = re.compile(f"''|{_NUMBER}", re.ASCII)
# A long query is mostly a list, which is taken in one step.
_LISTED_LITERALS = re.compile(rf"(?:(?:''|{_NUMBER})\s*+,\s*+)++", re.ASCII)
_LISTED_FIELDS = re.compile(r"(?:[A-Za-z_][\w.]*+\s*+,\s*+)++", re.ASCII)
_IS_A_QUERY = re.compile(r"\s*(SELECT\b.*?\bFROM\b|FIND\s*[{'])", re.IGNORECASE | re.DOTALL)
_START = re.compile(r"\s*(SELECT|FIND)\b", re.IGNORECASE)
_SHAPE = re.compile(r"[A-Za-z_\s,.()*]*(?:(?<=[A-Za-z_])\d+[A-Za-z_\s,.()*]*)*", re.ASCII)
_FIRST_CONDITION = re.compile(r"\b(WHERE|FIND|HAVING|WITH|WHEN)\b", re.IGNORECASE)
_BEFORE_A_VALUE = {"LIKE", "FIND", "LIMIT", "OFFSET"}
_BEFORE_A_LIST = {"IN", "INCLUDES", "EXCLUDES"}
_AFTER_A_VALUE = {
    *("AND", "OR", "ORDER", "GROUP", "HAVING", "LIMIT", "OFFSET", "FOR", "WITH", "UPDATE"),
    *("ALL", "IN", "RETURNING", "USING", ")", ",", ";"),
}
_VALUE_THAT_IS_SHAPE = re.compile(
    r"NULL|TODAY|YESTERDAY|TOMORROW|(LAST|NEXT|THIS)_(90_DAYS|(FISCAL_)?(WEEK|MONTH|QUARTER|YEAR))"
)
_RELATIVE_DATE = re.compile(r"((LAST|NEXT)_N_[A-Z_]+|N_[A-Z_]+_AGO):\s?\d+")
_VALUE_AS_A_WORD = re.compile(r"TRUE|FALSE|[A-Z]{3}\d[\d.]*")  # the last is a sum of money


class _NotUnderstoodError(Exception):
    pass


def masker_for(field: str) -> Callable[[str], str]:
    """What people type, such as a search, can start like a query and must go as a whole."""
    groups = groups_of(field)
    if "@queries" in groups:
        return mask
    return lambda text: mask(text) if not groups and _IS_A_QUERY.match(text) else MASK


def mask(query: str) -> str:
    if not _START.match(query):
        return MASK
    *between_quotes, rest = _QUOTED.split(f"{query} ")
    is_cut = not rest
    emptied = _COMPARED_NUMBER.sub(r"\g<1>0", "''".join([*between_quotes, rest[:-1]]))
    masked = None if is_cut else _masked(emptied)
    if masked is not None:
        return masked
    head = _SHAPE.match(query)
    shape = head[0] if head else ""
    if condition := _FIRST_CONDITION.search(shape):
        return f"{shape[: condition.end()]} {MASK}"
    return f"{shape.rstrip()} {MASK}"


@functools.lru_cache(maxsize=128)  # an integration sends a few queries, with ever other values
def _masked(emptied: str) -> str | None:
    """For a query whose quoted literals are empty, and numbers 0. None if it is not understood."""
    try:
        return _Masker().mask(emptied)
    except _NotUnderstoodError:
        return None


class _Masker:
    def __init__(self) -> None:
        self._previous = ""
        self._expects_value = self._had_value = self._is_in_list = False

    def mask(self, query: str) -> str:
        parts, at = [], 0
        while at < len(query):
            if self._previous == "," and (items := self._more_items(query, at)):
                parts.append(_LITERAL.sub(MASK, items) if self._is_in_list else items)
                at += len(items)
                continue
            token = _TOKEN.match(query, at)
            if token is None:
                raise _NotUnderstoodError
            kind, at = str(token.lastgroup), token.end()
            parts.append(token[0] if kind == "space" else self._take(kind, token[0]))
        return "".join(parts)

    def _more_items(self, query: str, at: int) -> str:
        items = (_LISTED_LITERALS if self._is_in_list else _LISTED_FIELDS).match(query, at)
        return items[0] if items else ""

    def _take(self, kind: str, text: str) -> str:
        word, previous, self._previous = text.upper(), self._previous, text.upper()
        if self._had_value and word not in _AFTER_A_VALUE:  # as after a quote that was not escaped
            raise _NotUnderstoodError
        self._had_value = False
        if word == "SELECT" and previous == "(":
            self._expects_value = self._is_in_list = False
        elif kind == "literal" or (self._expects_value and kind == "word"):
            self._expects_value, self._had_value = False, True
            return MASK if kind == "literal" else _word_as_value(text)
        elif self._expects_value:
            raise _NotUnderstoodError
        else:
            opens_list = word == "(" and previous in _BEFORE_A_LIST
            self._is_in_list = opens_list or (self._is_in_list and word == ",")
            self._expects_value = (
                self._is_in_list or kind == "comparison" or word in _BEFORE_A_VALUE
            )
        return text


def _word_as_value(text: str) -> str:
    word = text.upper()
    if text.startswith(":") or _VALUE_THAT_IS_SHAPE.fullmatch(word):  # the first is a variable
        return text
    if _RELATIVE_DATE.fullmatch(word):
        return f"{text.partition(':')[0]}:{MASK}"
    if _VALUE_AS_A_WORD.fullmatch(word):
        return MASK
    raise _NotUnderstoodError

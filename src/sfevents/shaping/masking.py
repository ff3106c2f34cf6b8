"""Turns a query's literals into `?` and keeps its shape.

Only what is understood is kept. In a query that is cut or does not parse, all from the first
condition on becomes one `?`; text that is no query at all becomes one `?` as a whole.
"""

import functools
import re

MASK = "?"

_TOKEN = re.compile(
    r"""(?P<space>\s+)
      | (?P<literal>'(?:[^'\\]|\\.)*' | \{(?:[^}\\]|\\.)*\} | [+-]?\.?\d[\w.:+-]*)
      | (?P<word>:?\s?[A-Za-z_][\w.]*(?::\s?\d+)?)
      | (?P<comparison>[<>!]=|<>|[<>=])
      | (?P<mark>[(),;*])""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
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


@functools.lru_cache(maxsize=4096)  # an integration sends the same query again and again
def mask(query: str) -> str:
    if not _START.match(query):
        return MASK
    try:
        return _Masker().mask(query)
    except _NotUnderstoodError:
        head = _SHAPE.match(query)
        shape = head[0] if head else ""
        if condition := _FIRST_CONDITION.search(shape):
            return f"{shape[: condition.end()]} {MASK}"
        return f"{shape.rstrip()} {MASK}"


class _Masker:
    def __init__(self) -> None:
        self._previous = ""
        self._expects_value = self._had_value = self._is_in_list = False

    def mask(self, query: str) -> str:
        parts, at = [], 0
        while at < len(query):
            token = _TOKEN.match(query, at)
            if token is None:
                raise _NotUnderstoodError
            kind, at = str(token.lastgroup), token.end()
            parts.append(token[0] if kind == "space" else self._take(kind, token[0]))
        return "".join(parts)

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

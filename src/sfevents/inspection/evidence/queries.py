"""What the text of a SOQL query says."""

import re
from typing import Any

_SOQL_PART = re.compile(r"'(?:\\.|[^'\\])*'|[()]|\bFROM\s+(\w+)", re.IGNORECASE)
_COUNT = r"\s*COUNT(_DISTINCT)?\s*\(\s*[\w.]*\s*\)(\s*\w+)??\s*"
_ONLY_COUNTS = re.compile(
    rf"\s*SELECT\s{_COUNT}(,{_COUNT})*FROM\b(?!.*\bGROUP\s+BY\b)", re.IGNORECASE | re.DOTALL
)


def outer_from(query: str) -> re.Match[str] | None:
    """The query's own FROM, not that of a subquery. Group 1 is the object."""
    depth = 0
    for part in _SOQL_PART.finditer(query):
        depth += (part[0] == "(") - (part[0] == ")")
        if part[1] and not depth:
            return part
    return None


def object_in(text: Any) -> Any:
    """Text that is no query is taken for an object's name already."""
    clause = outer_from(text) if isinstance(text, str) and " " in text else None
    return clause[1] if clause else text


def is_a_count(query: object) -> bool:
    """Whether it gives only numbers, and no record."""
    return isinstance(query, str) and bool(_ONLY_COUNTS.match(query))

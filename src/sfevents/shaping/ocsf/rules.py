"""Chooses each row's activity, status or severity."""

import re
from fnmatch import fnmatchcase
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec

from sfevents.shaping.ocsf.columns import Column, filled

# What a privacy rule leaves of a value says nothing: a hashed "Success" is no failed login.
_SAYS_NOTHING = re.compile(r"[0-9a-f]{32}|\??")


class Rule(msgspec.Struct, forbid_unknown_fields=True):
    then: str
    field: str | None = None
    matches: list[str] = []
    at_least: float | None = None

    def applies_to(self, value: Any) -> bool:
        if self.at_least is not None:
            return isinstance(value, int | float) and value >= self.at_least
        text = str(value).lower()
        if value is None or _SAYS_NOTHING.fullmatch(text):
            return False
        if not isinstance(value, str):  # such as a code, which "*" would take for a failure
            return text in self.matches
        return any(fnmatchcase(text, pattern.lower()) for pattern in self.matches)


def choose(rules: list[Rule], columns: dict[str, Column], length: int) -> Column:
    """For each row, the caption that its first rule gives, or None."""
    chosen: Column | None = None
    for field, group in groupby(rules, attrgetter("field")):
        same_field = list(group)
        if field is None:
            return filled(chosen, [same_field[0].then] * length)
        if field in columns:
            # A page has few distinct values, so each is judged once.
            captions = {value: _first(same_field, value) for value in set(columns[field])}
            if any(captions.values()):
                chosen = filled(chosen, list(map(captions.get, columns[field])))
    return chosen or [None] * length


def _first(rules: list[Rule], value: Any) -> str | None:
    return next((rule.then for rule in rules if rule.applies_to(value)), None)

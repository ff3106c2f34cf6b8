"""Which fields a sink's `drop`, `hash` and `mask` name. A name that is wrong must stop the sink."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sfevents.errors import ConfigError
from sfevents.records.catalogue import CATALOGUE, LOG_FILE, Entry, entry_of, find, parent_of
from sfevents.records.fields import usual_fields
from sfevents.shaping.groups import GROUPS, is_in
from sfevents.text import suggestion

Action = Literal["drop", "hash", "mask"]
ACTIONS: tuple[Action, ...] = ("drop", "hash", "mask")
"""Where several name one field, the first wins."""

USERNAME = "sf_username"
_ESSENTIAL = {"sf_id", "sf_org", "sf_source", "sf_time", "timestamp_derived"}
_TIMES = {"eventdate", "logintime", "timestamp"}


@dataclass(frozen=True)
class Rule:
    action: Action
    field: str
    """A name, or a group."""
    source: Entry | None = None

    @classmethod
    def parse(cls, action: Action, text: str, declared: Sequence[Entry] = ()) -> "Rule":
        source, _, field = text.strip().rpartition(".")
        if field.startswith("@") and field.lower() not in GROUPS:
            raise ConfigError(
                f"{action}: there is no group {field[:60]}.{suggestion(field, GROUPS)} "
                f"The groups are {', '.join(GROUPS)}."
            )
        if field.lower() in _ESSENTIAL | _TIMES:
            raise ConfigError(f"{action}: {_is_essential(field)}")
        return cls(
            action,
            field.lower() if field[:1] == "@" else field,
            find(source, declared) if source else None,
        )

    def __str__(self) -> str:
        return f"{self.source.name}.{self.field}" if self.source else self.field

    def reaches(self, source: str) -> bool:
        return not self.source or self.source.name.lower() in (
            source.lower(),
            parent_of(source).lower(),
        )

    def names(self, source: str, field: str) -> bool:
        if not self.reaches(source):
            return False
        if self.field in GROUPS:
            return is_in(self.field, field)
        # A column that a file has twice gains a `_`, and sf_username is a copy of a Username.
        spellings = {
            field.lower(),
            field.lower().rstrip("_"),
            *(["username"] if field == USERNAME else []),
        }
        return self.field.lower() in spellings

    @property
    def may_be_a_column(self) -> bool:
        """A log file's columns are in capitals, and cannot be known before the file is read."""
        in_log_files = not self.source or parent_of(self.source.name) == LOG_FILE
        return in_log_files and bool(re.fullmatch(r"[A-Z0-9_]+", self.field))

    def is_known(self, described: Mapping[str, Collection[str]]) -> bool:
        return self.field in GROUPS or self.field.lower() in map(
            str.lower, self._choices(described)
        )

    def objection(
        self, described: Mapping[str, Collection[str]], declared: Sequence[Entry]
    ) -> str | None:
        """`described` has the fields of each object that this run reads for the sink."""
        own = {entry.name: entry for entry in declared}
        for name, fields in described.items():
            cursor = (own.get(name) or entry_of(name)).cursor_among(fields)
            if self.names(name, cursor):
                return f"{self.action}: in {name}, {_is_essential(cursor)}"
        is_custom_elsewhere = (
            self.source and self.source.name not in described and "__" in self.field
        )
        if self.is_known(described) or self.may_be_a_column or is_custom_elsewhere:
            return None
        nearest = suggestion(self.field, [*self._choices(described), *GROUPS])
        owner = f"{self.source.name} has no" if self.source else "no source has a"
        return f"{self.action}: {owner} field {self.field[:60]}.{nearest}"

    def _choices(self, described: Mapping[str, Collection[str]]) -> set[str]:
        objects: Iterable[str] = [self.source.name] if self.source else CATALOGUE
        return {USERNAME}.union(
            *(usual_fields(name) for name in objects if parent_of(name) != LOG_FILE),
            *(fields for name, fields in described.items() if self.reaches(name)),
        )


def _is_essential(field: str) -> str:
    return f"{field} identifies an event or places it in time, and cannot be hidden."

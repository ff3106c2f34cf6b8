"""Which fields a sink's `drop`, `hash` and `mask` name. A name that is wrong must stop the sink."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from sfevents.errors import ConfigError
from sfevents.records.catalogue import CATALOGUE, LOG_FILE, LOG_TYPES, Entry, find, parent_of
from sfevents.records.fields import usual_fields
from sfevents.records.meanings import ADDED_NAME, PRIVACY_GROUPS, Role, can_have, groups_of
from sfevents.tools.text import suggestion

Action = Literal["drop", "hash", "mask"]
ACTIONS: tuple[Action, ...] = ("drop", "hash", "mask")
"""Where several name one field, the first wins."""

_ESSENTIAL = {"sf_id", "sf_org", "sf_source"}


@dataclass
class Offer:
    """What the org has of a run's sources, to check rules against."""

    fields: Mapping[Entry, Collection[str]] = dataclasses.field(default_factory=dict)
    """Of each object."""
    log_types: Collection[str] = ()
    """Every type that it names. Empty if the run reads no log files."""


@dataclass(frozen=True)
class Rule:
    action: Action
    field: str
    """A name, or a group."""
    source: Entry | None = None

    @classmethod
    def parse(cls, action: Action, text: str, declared: Sequence[Entry] = ()) -> "Rule":
        source, _, field = text.strip().rpartition(".")
        if field.startswith("@") and field.lower() not in PRIVACY_GROUPS:
            raise ConfigError(
                f"{action}: there is no group {field[:60]}.{suggestion(field, PRIVACY_GROUPS)} "
                f"The groups are {', '.join(PRIVACY_GROUPS)}."
            )
        if field.lower() in _ESSENTIAL or can_have(field, [Role.TIME]):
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
        if self.field in PRIVACY_GROUPS:
            return self.field in groups_of(field)
        spellings = {field.lower(), field.lower().rstrip("_")}  # a repeated column gains a `_`
        spellings |= {"username", "user_name"} if field == ADDED_NAME else set()
        spellings |= set(map(_short_form, spellings))
        # Dropping only the long form of an id is tidying. Hiding it by other means must hide both.
        named = self.field.lower()
        return (named if self.action == "drop" else _short_form(named)) in spellings

    @property
    def may_be_a_column(self) -> bool:
        """A log file's columns are in capitals, and cannot be known before the file is read."""
        in_log_files = not self.source or parent_of(self.source.name) == LOG_FILE
        return in_log_files and bool(re.fullmatch(r"[A-Z0-9_]+", self.field))

    def is_known(self, offer: Offer) -> bool:
        return self.field in PRIVACY_GROUPS or self.field.lower() in map(
            str.lower, self._choices(offer)
        )

    def objection(self, offer: Offer) -> str | None:
        """Why nothing may be sent."""
        for entry in offer.fields:
            if self.names(entry.name, entry.cursor):
                return f"{self.action}: in {entry.name}, {_is_essential(entry.cursor)}"
        if offer.log_types and (
            nearest := suggestion(self._unknown_type(offer), offer.log_types, most=3)
        ):
            return f"{self.action}: the org has no log file of the type in {self}.{nearest}"
        is_described = any(self.reaches(entry.name) for entry in offer.fields)
        is_custom_elsewhere = self.source and not is_described and "__" in self.field
        if self.is_known(offer) or self.may_be_a_column or is_custom_elsewhere:
            return None
        nearest = suggestion(self.field, [*self._choices(offer), *PRIVACY_GROUPS])
        owner = f"{self.source.name} has no" if self.source else "no source has a"
        return f"{self.action}: {owner} field {self.field[:60]}.{nearest}"

    def caution(self, offer: Offer) -> str | None:
        """Why it may hide less than it seems to."""
        if log_type := self._unknown_type(offer):
            return (
                f"No log file of the type {log_type} is known, so {self} has hidden nothing. "
                "Is it misspelt?"
            )
        for entry in filter(lambda entry: entry.definition, offer.fields):
            for name in filter(partial(self.names, entry.name), entry.key):
                return (
                    f"{name} is in the key of {entry.name}, so sf_id can confirm a guess at it in "
                    f"spite of {self.action}. Only another key prevents that, which means "
                    f"starting over with `sfevents forget --source {entry.name}`."
                )
        return None

    def _unknown_type(self, offer: Offer) -> str:
        log_type = self.source.name.partition(".")[2] if self.source else ""
        return (
            "" if log_type.lower() in map(str.lower, (*LOG_TYPES, *offer.log_types)) else log_type
        )

    def _choices(self, offer: Offer) -> set[str]:
        objects: Iterable[str] = [self.source.name] if self.source else CATALOGUE
        return {ADDED_NAME}.union(
            *(usual_fields(name) for name in objects if parent_of(name) != LOG_FILE),
            *(fields for entry, fields in offer.fields.items() if self.reaches(entry.name)),
        )


def _is_essential(field: str) -> str:
    return f"{field} identifies an event or places it in time, and cannot be hidden."


def _short_form(name: str) -> str:
    return name.removesuffix("_derived")

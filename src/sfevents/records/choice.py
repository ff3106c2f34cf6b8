"""The fields that a reader asked for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sfevents.errors import ConfigError
from sfevents.records.event import Event
from sfevents.records.page import Page
from sfevents.records.schema import Kind, Schema, schema_for

FieldNames = str | Iterable[str] | None

_OURS = ("sf_org", "sf_source", "sf_id")
_OWN_TIMES = ("sf_time", "EventDate")


def _fold(name: str) -> str:
    """SourceIp, source_ip and SOURCE_IP are one name."""
    return name.replace("_", "").lower()


@dataclass(frozen=True)
class FieldChoice:
    names: tuple[str, ...]
    keeps_class: bool
    """Whether the other fields stay and read as None. Otherwise they are gone."""

    def kept(self, kinds: Mapping[str, Kind], cursor: str) -> dict[str, Kind]:
        """What says which event it is and when, then the chosen fields in the order given."""
        chosen = [name for word in self.names for name in kinds if _fold(name) == _fold(word)]
        always = (*_OURS, *_OWN_TIMES, cursor)
        return {name: kinds[name] for name in (*always, *chosen) if name in kinds}

    def missing_from(self, fields: Iterable[str]) -> list[str]:
        known = set(map(_fold, (*fields, *_OURS)))
        return [name for name in self.names if _fold(name) not in known]

    def schema_from(self, whole: Schema, cursor: str) -> Schema:
        if self.keeps_class:
            return whole
        kept = self.kept(whole.kinds, cursor)
        return schema_for(whole.org, whole.source, Event, tuple(kept.items()))

    def apply(self, page: Page, cursor: str) -> Page:
        whole = page.schema
        return page.narrow(self.schema_from(whole, cursor), self.kept(whole.kinds, cursor))


def choose_fields(fields: FieldNames, *, keeps_class: bool) -> FieldChoice | None:
    """None stands for all fields."""
    if fields is None:
        return None
    listed = [fields] if isinstance(fields, str) or not isinstance(fields, Iterable) else [*fields]
    are_text = all(isinstance(text, str) for text in listed)
    names = re.findall(r"[^\s,;]+", ",".join(listed)) if are_text else []
    if not names:
        raise ConfigError(
            "fields must name at least one field, such as Username. Leave it out to get them all."
        )
    return FieldChoice(tuple(names), keeps_class)

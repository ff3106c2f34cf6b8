"""The fields that a reader asked for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from sfevents.errors import ConfigError
from sfevents.records.meanings import Role, fold
from sfevents.records.page import Page
from sfevents.records.schema import Kind, Schema

FieldNames = str | Iterable[str] | None

_OURS = ("sf_org", "sf_source", "sf_id")


@dataclass(frozen=True)
class FieldChoice:
    names: tuple[str, ...]
    keeps_class: bool
    """Whether the other fields stay and read as None. Otherwise they are gone."""

    def kept(self, schema: Schema, cursor: str) -> dict[str, Kind]:
        """What says which event it is and when, then the chosen fields in the order given."""
        kinds = schema.kinds
        chosen = [name for word in self.names for name in kinds if fold(name) == fold(word)]
        always = (*_OURS, *schema.meanings.fields(Role.TIME), cursor)
        return {name: kinds[name] for name in (*always, *chosen) if name in kinds}

    def missing_from(self, fields: Iterable[str]) -> list[str]:
        known = set(map(fold, (*fields, *_OURS)))
        return [name for name in self.names if fold(name) not in known]

    def schema_from(self, whole: Schema, cursor: str) -> Schema:
        return whole if self.keeps_class else whole.with_only(self.kept(whole, cursor))

    def apply(self, page: Page, cursor: str) -> Page:
        whole = page.schema
        return page.narrow(self.schema_from(whole, cursor), self.kept(whole, cursor))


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

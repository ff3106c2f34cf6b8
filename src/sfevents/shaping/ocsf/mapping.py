"""Reads `mapping.toml`, and narrows it to the fields that one schema has."""

import functools
import tomllib
from collections.abc import Iterable
from importlib.resources import files
from itertools import chain
from typing import Any

import msgspec
from msgspec.structs import replace

from sfevents.records.catalogue import LOG_FILE
from sfevents.records.meanings import Role, fold
from sfevents.records.schema import Schema
from sfevents.shaping.ocsf.forms import FORMS, Form
from sfevents.shaping.ocsf.rules import Rule


class OcsfClass(msgspec.Struct, forbid_unknown_fields=True):
    uid: int
    category: str
    profiles: list[str] = []
    requires: list[str] = []
    activities: dict[str, int] = {}
    statuses: dict[str, int] = msgspec.field(
        default_factory=lambda: {"Success": 1, "Failure": 2, "Other": 99}
    )


class Constraint(msgspec.Struct, forbid_unknown_fields=True):
    one_of: list[str]
    otherwise: dict[str, Any]


class Part(msgspec.Struct, forbid_unknown_fields=True):
    fields: dict[str, list[str]] = {}
    defaults: dict[str, Any] = {}
    activity: list[Rule] = []
    status: list[Rule] = []
    severity: list[Rule] = []


class SourceMapping(Part):
    class_name: str = msgspec.field(default="Base Event", name="class")
    uses: list[str] = []


class LogsMapping(SourceMapping):
    files: str = ""
    objects: str = ""
    like: str = ""

    @property
    def sources(self) -> list[str]:
        files = (f"{LOG_FILE}.{name}" for name in self.files.split())
        return [*files, *(f"{name}EventLog" for name in self.objects.split())]


class Mapping(msgspec.Struct, forbid_unknown_fields=True):
    version: str
    severities: dict[str, int]
    forms: dict[str, str]
    objects: dict[str, Constraint]
    classes: dict[str, OcsfClass]
    parts: dict[str, Part]
    sources: dict[str, SourceMapping]
    logs: dict[str, LogsMapping]
    aliases: dict[str, str]

    def of(self, source: str, *, has_user: bool) -> SourceMapping:
        if source in self.sources:
            return self.sources[source]
        for logs in self.logs.values():
            is_listed = source.lower() in map(str.lower, logs.sources)
            if is_listed or (has_user and not logs.sources):
                return self.sources.get(logs.like, logs)
        return _BASE_EVENT

    def form_of(self, path: str) -> str:
        endings = (end for end in self.forms if f".{path}".endswith(f".{end}"))
        return next((self.forms[end] for end in endings), "text")


class Place(msgspec.Struct):
    """An OCSF attribute, and the fields of one schema that can fill it."""

    path: str
    form: Form
    fields: list[str]
    is_copy: bool
    """Whether their values stay in `unmapped` too."""


class Plan(msgspec.Struct):
    """All that the mapping says about one schema."""

    ocsf_class: OcsfClass
    class_name: str
    places: list[Place]
    defaults: dict[str, Any]
    activity: list[Rule]
    status: list[Rule]
    severity: list[Rule]

    @property
    def fields(self) -> set[str]:
        """All that it reads."""
        rules = (*self.activity, *self.status, *self.severity)
        placed = (name for place in self.places for name in place.fields)
        return {*placed, *(rule.field for rule in rules if rule.field)}


_BASE_EVENT = SourceMapping(activity=[Rule(then="Other")])


@functools.cache
def mapping() -> Mapping:
    text = files(__package__).joinpath("mapping.toml").read_text(encoding="utf-8")
    return msgspec.convert(tomllib.loads(text), Mapping)


@functools.lru_cache(maxsize=512)
def plan_for(schema: Schema) -> Plan:
    has_user = schema.meanings.fields(Role.USER_ID, Role.USER_NAME, Role.LOGIN, Role.SESSION)
    source = mapping().of(schema.source, has_user=bool(has_user))
    ocsf_class = mapping().classes[source.class_name]
    parts = [source, *(mapping().parts[name] for name in (*source.uses, "common"))]
    fields: dict[str, list[str]] = {}
    defaults = {
        "class_uid": ocsf_class.uid,
        "class_name": source.class_name,
        "category_uid": ocsf_class.uid // 1000,
        "category_name": ocsf_class.category,
        "metadata.version": mapping().version,
        "metadata.profiles": ocsf_class.profiles or None,
    }
    for part in reversed(parts):
        fields |= part.fields
        defaults |= part.defaults
    # Version 0.1.0 made Base Events of the others, and users' queries look into their `unmapped`.
    moved = set(fields if schema.source in mapping().sources else mapping().parts["common"].fields)
    moved -= {"time"} if schema.cursor else set()
    return Plan(
        ocsf_class,
        source.class_name,
        [_place(path, names, schema, is_copy=path not in moved) for path, names in fields.items()],
        defaults,
        activity=_rules(schema, (part.activity for part in parts)),
        status=_rules(schema, (part.status for part in parts)),
        severity=_rules(schema, (part.severity for part in parts)),
    )


def _fields_called(name: str, schema: Schema) -> list[str]:
    if name.startswith("@"):
        return schema.meanings.fields(Role[name[1:].upper()])
    spellings = {fold(name), fold(mapping().aliases.get(name, name))}
    return [name] if name in schema.kinds else [f for f in schema.kinds if fold(f) in spellings]


def _place(path: str, names: list[str], schema: Schema, *, is_copy: bool) -> Place:
    form = FORMS[mapping().form_of(path)]
    fields = (field for name in names for field in _fields_called(name, schema))
    # A privacy rule can remove a field, or turn it into text.
    return Place(
        path, form, [field for field in fields if schema.kinds[field] in form.kinds], is_copy
    )


def _rules(schema: Schema, lists: Iterable[list[Rule]]) -> list[Rule]:
    """Each under the name that its field has in this schema."""
    return [
        replace(rule, field=field)
        for rule in chain.from_iterable(lists)
        for field in (_fields_called(rule.field, schema) if rule.field else [None])
    ]

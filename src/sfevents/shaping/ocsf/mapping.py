"""Reads `mapping.toml`, and narrows it to the fields that one schema has."""

import functools
import tomllib
from importlib.resources import files
from typing import Any

import msgspec

from sfevents.records.schema import Schema
from sfevents.shaping.ocsf.forms import FORMS, Form
from sfevents.shaping.ocsf.rules import Rule


class OcsfClass(msgspec.Struct, forbid_unknown_fields=True):
    uid: int
    category: str
    profiles: list[str] = []
    requires: list[str] = []
    activities: dict[str, int] = {}
    statuses: dict[str, int] = msgspec.field(default_factory=lambda: {"Success": 1, "Failure": 2})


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


class Mapping(msgspec.Struct, forbid_unknown_fields=True):
    version: str
    severities: dict[str, int]
    forms: dict[str, str]
    objects: dict[str, Constraint]
    classes: dict[str, OcsfClass]
    parts: dict[str, Part]
    sources: dict[str, SourceMapping]

    def form_of(self, path: str) -> str:
        endings = (end for end in self.forms if f".{path}".endswith(f".{end}"))
        return next((self.forms[end] for end in endings), "text")


class Place(msgspec.Struct):
    """An OCSF attribute, and the fields of one schema that can fill it."""

    path: str
    form: Form
    fields: list[str]


class Plan(msgspec.Struct):
    """All that the mapping says about one schema."""

    ocsf_class: OcsfClass
    class_name: str
    places: list[Place]
    defaults: dict[str, Any]
    activity: list[Rule]
    status: list[Rule]
    severity: list[Rule]


_BASE_EVENT = SourceMapping(activity=[Rule(then="Other")])


@functools.cache
def mapping() -> Mapping:
    text = files(__package__).joinpath("mapping.toml").read_text(encoding="utf-8")
    return msgspec.convert(tomllib.loads(text), Mapping)


@functools.lru_cache(maxsize=512)
def plan_for(schema: Schema) -> Plan:
    source = mapping().sources.get(schema.source, _BASE_EVENT)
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
    return Plan(
        ocsf_class,
        source.class_name,
        [_place(path, names, schema) for path, names in fields.items()],
        defaults,
        activity=[rule for part in parts for rule in part.activity],
        status=[rule for part in parts for rule in part.status],
        severity=[rule for part in parts for rule in part.severity],
    )


def _place(path: str, names: list[str], schema: Schema) -> Place:
    # A privacy rule can remove a field, or turn it into text.
    form = FORMS[mapping().form_of(path)]
    return Place(path, form, [name for name in names if schema.kinds.get(name) in form.kinds])

"""What to add to an index's mapping, so that it guesses no type and the user's choices stand."""

import re
from collections.abc import Mapping
from typing import Any

from sfevents.records.schema import Kind

Json = dict[str, Any]

OWN_FIELDS = frozenset({"@timestamp", "sf_id", "sf_org", "sf_source"})
"""Every document has them, always in the same form."""

OCSF_KINDS: dict[str, Kind] = {
    "time": "time",
    **dict.fromkeys(("category_uid", "class_uid", "type_uid"), "integer"),
    **dict.fromkeys(("activity_id", "severity_id", "status_id"), "integer"),
}
"""What OCSF events have at the top that is no text."""

_TYPES: dict[Kind, Json] = {
    "text": {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 256}}},
    "integer": {"type": "long", "ignore_malformed": True},
    "number": {"type": "double", "ignore_malformed": True},
    "boolean": {"type": "boolean"},  # OpenSearch has no ignore_malformed for it
    "time": {"type": "date", "ignore_malformed": True},
}
_OURS = "sfevents:"
_GUESSES: dict[str, Kind] = {"date": "text", "long": "number", "double": "number"}
_LAST_RULES = [
    {f"{_OURS}any-{guess}": {"match_mapping_type": guess, "mapping": _TYPES[kind]}}
    for guess, kind in _GUESSES.items()
]


def is_in_use_without_us(mapping: Json) -> bool:
    """Whether it took events without a mapping of ours. Such an index is left as it is."""
    has_ours = any(map(_is_ours, mapping.get("dynamic_templates", ())))
    return not has_ours and OWN_FIELDS.issubset(mapping.get("properties", ()))


def additions(mapping: Json, kinds: Mapping[str, Kind]) -> Json:
    """The update that gives each field a type. It is empty if there is nothing to add."""
    takes_new_fields = str(mapping.get("dynamic", True)).lower() == "true"
    if not takes_new_fields or mapping.get("enabled") is False:
        return {}
    mapped = {*mapping.get("properties", ()), *mapping.get("runtime", ())}
    # A date that may be malformed is not allowed as a data stream's timestamp.
    types = {"@timestamp": {"type": "date"}} | {name: _TYPES[kind] for name, kind in kinds.items()}
    missing = {
        name: field
        for name, field in types.items()
        if name not in mapped and re.fullmatch(r"[^.*]+", name)  # the rest are paths or patterns
    }
    rules = mapping.get("dynamic_templates", [])
    if all(map(_is_ours, rules)):
        if rules and not missing:
            return {}
        return {
            "date_detection": mapping.get("date_detection", False),
            "dynamic_templates": _LAST_RULES,
            "properties": missing,
        }
    return _rules_after(rules, missing)


def _rules_after(rules: list[Json], fields: Json) -> Json:
    """Only the cluster knows which fields the user's rules match, and the first match wins.

    Date detection stays on, or a rule of theirs for all strings would take the times too.
    """
    names = {name for rule in rules for name in rule}
    added = [
        {_OURS + name: {"match": name, "mapping": field}}
        for name, field in fields.items()
        if _OURS + name not in names
    ]
    if not added and any(map(_is_ours, rules)):
        return {}
    last = {name for rule in _LAST_RULES for name in rule}
    return {"dynamic_templates": [*filter(last.isdisjoint, rules), *added, *_LAST_RULES]}


def _is_ours(rule: Json) -> bool:
    return any(name.startswith(_OURS) for name in rule)

"""A config file's `[sources.NAME]` tables: objects that the catalogue lacks."""

import re
from collections.abc import Mapping
from typing import Any

from sfevents.config.document import table
from sfevents.errors import ConfigError
from sfevents.records.catalogue import Entry, declare, is_built_in
from sfevents.salesforce.soql import is_name

SOURCE_KEYS = ("cursor", "key")
_LONGEST_NAME = 80


def declared_sources(tables: Any) -> tuple[Entry, ...]:
    if not isinstance(tables, Mapping):
        raise ConfigError("A list of sources belongs under a line [sync].")
    entries = tuple(_entry(name, settings) for name, settings in tables.items())
    if len({entry.name.lower() for entry in entries}) < len(entries):
        raise ConfigError("Two [sources.NAME] tables declare the same object. Remove one.")
    return entries


def _entry(name: str, settings: Any) -> Entry:
    if not _is_api_name(name):
        raise ConfigError(
            f"[sources.NAME] takes an object's API name, such as Audit__b, not {name[:60]!r}."
        )
    where = f"[sources.{name}]"
    if is_built_in(name):
        raise ConfigError(f"{name} is built in. Remove {where}, and list it in [sync] sources.")
    given = table(settings, where, SOURCE_KEYS)
    cursor = _field_names(given["cursor"], f"{where} cursor") if "cursor" in given else [""]
    if len(cursor) > 1:
        raise ConfigError(f"{where} cursor must be one field.")
    key = _field_names(given["key"], f"{where} key") if "key" in given else []
    return declare(name, cursor[0], tuple(key))


def _field_names(value: Any, where: str) -> list[str]:
    names = re.findall(r"[^\s,;]+", value) if isinstance(value, str) else value
    if not (isinstance(names, list) and names and all(map(_is_api_name, names))):
        raise ConfigError(f'{where} takes the API names of fields, such as "At__c".')
    return names


def _is_api_name(text: Any) -> bool:
    return isinstance(text, str) and len(text) <= _LONGEST_NAME and is_name(text)

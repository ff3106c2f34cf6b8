"""Objects that the config declares. Their cursor and key are checked before they are trusted."""

from collections.abc import Mapping
from dataclasses import replace

from sfevents.errors import Error, SalesforceError, StateError
from sfevents.records.catalogue import Entry
from sfevents.records.schema import Kind
from sfevents.sources.base import Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.objects import source as objects
from sfevents.sources.problems import Problem


def find(discovery: Discovery, entries: list[Entry]) -> list[Source]:
    settled = []
    for entry in entries:
        fields = discovery.description_of(entry).kinds
        try:
            settled.append(discovery.as_on_record(described(entry, fields)))
        except StateError:
            raise
        except Error as error:
            discovery.report(Problem.of(entry.name, error))
    return objects.find(discovery, settled)


def described(entry: Entry, fields: Mapping[str, Kind]) -> Entry:
    return replace(entry, cursor=_cursor(entry, fields), key=_key(entry, fields))


def _cursor(entry: Entry, fields: Mapping[str, Kind]) -> str:
    wanted = entry.cursor_among(fields)
    times = [name for name, kind in fields.items() if kind == "time"]
    for name in times:
        if name.lower() == wanted.lower():
            return name
    raise SalesforceError(
        f"It has no date-and-time field {wanted}. Set cursor in [sources.{entry.name}] to one "
        f"of these: {', '.join(times) or 'it has none'}. Its fields are: {', '.join(fields)}."
    )


def _key(entry: Entry, fields: Mapping[str, Kind]) -> tuple[str, ...]:
    spelled = {name.lower(): name for name in fields}
    wanted = entry.key or (("EventIdentifier",) if "EventIdentifier" in fields else ("Id",))
    remedy = (
        f"Set key in [sources.{entry.name}] to the fields that tell its rows apart. "
        f"Its fields are: {', '.join(fields)}."
    )
    for name in wanted:
        if name.lower() == "id" and entry.name.lower().endswith("__b"):
            raise SalesforceError(f"A big object's Id is the same on every row. {remedy}")
        if name.lower() not in spelled:
            raise SalesforceError(f"It has no field {name}. {remedy}")
    return tuple(spelled[name.lower()] for name in wanted)

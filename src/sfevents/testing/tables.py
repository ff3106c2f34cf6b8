"""The simulated org's objects: their fields, and rows that each become visible at some time."""

import itertools
import json
from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any

import msgspec

from sfevents.records.catalogue import CATALOGUE, Entry
from sfevents.records.families import Family
from sfevents.records.fields import first_version, usual_fields
from sfevents.records.identity import PLACEHOLDER_ID

_LATER_FIELDS = {"AdminSetupEvent": {"RelatedEventIdentifier", "SessionLevel", "SourceIp"}}
_LATER_FIELDS_SINCE = 43


def salesforce_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "+0000"


@dataclass(slots=True, eq=False)
class Row:
    at: float
    visible_at: float
    values: dict[str, Any]
    rendered: dict[int, bytes] = field(default_factory=dict)


class Table:
    def __init__(self, name: str, cursor: str = "") -> None:
        """Only an object of the org's own is given a cursor."""
        self.name = name
        self.entry = CATALOGUE.get(name) or Entry(name, Family("setup"), cursor, (), None)
        self.first_version = 0 if cursor else first_version(name)
        self.types = usual_fields(name)
        self.is_big = self.entry.family.name == "realtime"
        self.index_is_descending = self.offered = self.stored = True
        self._rows: list[Row] = []
        self._sorted = True
        self._selections: dict[tuple[str, ...], int] = {}
        self._numbers = itertools.count(1)

    def fields(self, version: float) -> dict[str, str]:
        hidden = _LATER_FIELDS.get(self.name, ()) if version < _LATER_FIELDS_SINCE else ()
        return {name: kind for name, kind in self.types.items() if name not in hidden}

    def next_number(self) -> int:
        return next(self._numbers)

    def add(self, row: Row) -> None:
        self._rows.append(row)
        self._sorted = False

    def clear(self) -> None:
        self._rows = []

    def remove(self, record_id: str) -> None:
        self._rows = [row for row in self._rows if row.values.get("Id") != record_id]

    def between(self, since: float, until: float, now: float) -> list[Row]:
        """The visible rows, oldest first, with `until` left out."""
        at = attrgetter("at")
        if not self._sorted:
            self._rows.sort(key=at)
            self._sorted = True
        first, last = (bisect_left(self._rows, bound, key=at) for bound in (since, until))
        return [row for row in self._rows[first:last] if row.visible_at <= now]

    def render(self, rows: list[Row], fields: tuple[str, ...], version: float) -> bytes:
        """Each row's JSON is kept, so that the org is never what a benchmark measures."""
        selection = self._selections.setdefault((*fields, str(version)), len(self._selections))
        for row in rows:
            if selection not in row.rendered:
                record_id = row.values.get("Id", PLACEHOLDER_ID)
                url = f"/services/data/v{version}/sobjects/{self.name}/{record_id}"
                record: dict[str, Any] = {"attributes": {"type": self.name, "url": url}}
                record.update(zip(fields, map(row.values.get, fields), strict=True))
                row.rendered[selection] = _encode(record)
        return b",".join([row.rendered[selection] for row in rows])


def _encode(record: dict[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(record)
    except UnicodeEncodeError:  # half of a surrogate pair, as a field cut to length can hold
        return json.dumps(record).encode()

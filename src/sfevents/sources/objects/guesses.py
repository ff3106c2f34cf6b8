"""Guesses a sync's first queries from the last run's fields, so that they ride with the describes.

The run still plans from the fresh describes. If a field has come or gone, its query has another
text than the guess, and is asked anew.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from sfevents.errors import SalesforceError
from sfevents.records.catalogue import Entry
from sfevents.salesforce.api import GROUP_BYTES, PARTS_IN_A_COMPOSITE, QUERIES_IN_A_COMPOSITE
from sfevents.sources import access
from sfevents.sources.base import Demand, Read
from sfevents.sources.objects import declared
from sfevents.sources.objects.source import FIELDS, PERMISSIONS, ObjectSource

_DESCRIBES_IN_A_CALL = PARTS_IN_A_COMPOSITE - QUERIES_IN_A_COMPOSITE


def first_queries(
    org: str, notes: Mapping[Entry, dict[str, Any]], demands: Callable[[str], list[Demand]]
) -> list[str]:
    """`notes` has each selected entry, with what earlier runs noted of it."""
    lookups = filter(None, (noted.get(PERMISSIONS) for noted in notes.values()))
    queries = list(map(access.permissions_query, lookups))
    room = QUERIES_IN_A_COMPOSITE * math.ceil(len(notes) / _DESCRIBES_IN_A_CALL) - len(queries)
    reads = (read for entry in notes for read in _reads(org, entry, notes[entry], demands))
    expected_bytes = 0
    for read in islice(reads, room):
        expected_bytes += read.expected_bytes
        if expected_bytes > GROUP_BYTES:
            break
        queries.append(read.opening_query() or "")
    return queries


def _reads(
    org: str, entry: Entry, notes: dict[str, Any], demands: Callable[[str], list[Demand]]
) -> Iterator[Read]:
    if kinds := dict(notes.get(FIELDS, ())):
        with suppress(SalesforceError):  # the real plan will say what is wrong
            entry = entry if entry.family.has_proven_key else declared.described(entry, kinds)
            source = ObjectSource(org, entry, kinds)
            source.notes = notes
            yield from source.reads([replace(d, spans=source.due(d)) for d in demands(entry.name)])

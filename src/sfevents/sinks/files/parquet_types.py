"""The type that each column of a Parquet folder had first, read from the files' footers.

Each file that we write notes in its footer every first type known so far, also of columns that it
lacks. So a run usually reads one footer for each source. Only a column that the newest note does
not have is looked for in all files, oldest first.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from sfevents.records.arrow import kind_of
from sfevents.records.schema import Kind, Schema
from sfevents.sinks.files.folder import Folder

Kinds = dict[str, Kind]
"""By name in lower case, since most readers take SIZE and Size for one column."""

_NOTE = b"sfevents.column_types"
_USUAL_FOOTER = 2**16
_LARGEST_FOOTER = 2**23
_AT_ONCE = 16
_VISIBLE = re.compile(r"[^/]+/date=[^/]+/[^._/][^/]*\.parquet")
_OUR_NAME = re.compile(r"/(\d{8}T\d{6}Z)-\w+-(\d+)\.parquet$")


class _Footer(NamedTuple):
    noted: Kinds
    own: Kinds


class FolderTypes:
    def __init__(self, folder: Folder, note_progress: Callable[[], None]) -> None:
        self._folder = folder
        self._note_progress = note_progress
        self._known: dict[str, Kinds] = {}
        self._searches: dict[str, Iterator[Kinds]] = {}

    def first_kinds(self, schema: Schema) -> dict[str, Kind]:
        """For each field. One that the folder has never had keeps its present kind from now on."""
        known = self._known.setdefault(schema.source, {})
        wanted = {name.lower(): kind for name, kind in schema.kinds.items()}
        # A search that fails is not put back, or it would later seem to have found nothing.
        search = self._searches.pop(schema.source, None) or self._search(schema.source)
        while wanted.keys() - known.keys():
            for name, kind in next(search, wanted).items():
                known.setdefault(name, kind)
        self._searches[schema.source] = search
        return {name: known[name.lower()] for name in schema.kinds}

    def note_for_footer(self, source: str) -> dict[bytes, bytes]:
        return {_NOTE: msgspec.json.encode(self._known[source])}

    def _search(self, source: str) -> Iterator[Kinds]:
        """First types, beginning with those that cost the least to find."""
        try:
            days = self._folder.days(source)
        except PermissionError:  # a folder that we may only write to
            return
        if not days:
            return
        for folder in (max(days), source):
            names = sorted(filter(_VISIBLE.fullmatch, self._folder.files(folder)), key=_made_at)
            if names:
                yield self._footer(names[-1]).noted
        for start in range(0, len(names), _AT_ONCE):
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                footers = list(pool.map(self._footer, names[start : start + _AT_ONCE]))
            for footer in footers:
                yield footer.own | footer.noted

    def _footer(self, name: str) -> _Footer:
        """It is empty for a file that is cut, damaged or somebody else's."""
        self._note_progress()
        tail = self._folder.tail(name, _USUAL_FOOTER)
        length = int.from_bytes(tail[-8:-4], "little") + 8
        if tail.endswith(b"PAR1") and len(tail) < length <= _LARGEST_FOOTER:
            tail = self._folder.tail(name, length)
        try:
            metadata = pq.read_metadata(pa.BufferReader(tail))
            fields = metadata.schema.to_arrow_schema()
            own = {field.name.lower(): kind for field in fields if (kind := kind_of(field.type))}
            noted = msgspec.json.decode((metadata.metadata or {}).get(_NOTE, b"{}"), type=Kinds)
        except (pa.ArrowException, OSError, ValueError):
            return _Footer({}, {})
        return _Footer(noted, own) if "sf_source" in own else _Footer({}, {})


def joined_note(footers: list[dict[bytes, bytes]]) -> dict[bytes, bytes]:
    """For a file that is merged from those with these footers, oldest first."""
    kinds: Kinds = {}
    for text in dict.fromkeys(footer.get(_NOTE, b"{}") for footer in footers):
        kinds = msgspec.json.decode(text, type=Kinds) | kinds
    return {_NOTE: msgspec.json.encode(kinds)}


def _made_at(name: str) -> tuple[str, int, str]:
    """A file under another name comes first: it is most likely older ones, merged."""
    ours = _OUR_NAME.search(name)
    return (ours[1], int(ours[2]), name) if ours else ("", 0, name)

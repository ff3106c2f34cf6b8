"""The notes that a file or SQL sink keeps in itself."""

from codecs import BOM_UTF8
from hashlib import blake2b
from typing import Any

import msgspec

from sfevents.ledger.ledger import Ledger
from sfevents.records.catalogue import Definition, is_source_name
from sfevents.shaping.hiding import Hiding
from sfevents.sinks.holdings import NOT_ALLOWED, Holdings

ON_THE_SINK, ON_RULES = "", "rules"
"""The names of two notes. Each org also has one, under its id."""
_YEAR_3000 = 32_503_680_000


class SinkNote(msgspec.Struct, omit_defaults=True):
    keeper: str = ""
    has_twin: bool = False
    """Whether two sinks of one format write here."""


RulesNote = dict[str, Hiding]
"""By org. Only a sink that has had rules or a format has it, so its mere name says that much."""


class Progress(msgspec.Struct, frozen=True, omit_defaults=True):
    """Of one source."""

    keeper: str = ""
    written_at: int = 0
    spelling: str = ""
    """Of its name. Empty if it was only asked for, and the org has never had it."""
    definition: Definition | None = None
    start: int | None = None
    mark: int | None = None
    """Sync has left no gap from its start until then."""
    settled: tuple[tuple[int, int], ...] = ()
    """What it has finished beyond a gap, so that runs which are cut short still get further."""


OrgNote = dict[str, Progress]
"""By source, in lower case."""


def keeper(ledger: Ledger, sink: str) -> str:
    """Stands for that ledger's entry, in the notes that it writes."""
    return blake2b(f"{ledger.id}\n{sink}".encode(), digest_size=6).hexdigest()


def read_sink_note(holdings: Holdings) -> SinkNote:
    return _decoded(holdings.read_note(ON_THE_SINK), SinkNote) or SinkNote()


def read_rules_note(holdings: Holdings) -> RulesNote | None:
    """None if it is there, and is damaged or closed to us."""
    try:
        note: RulesNote | None = _decoded(holdings.read_note(ON_RULES), RulesNote)
    except NOT_ALLOWED:
        return None if holdings.lists_note(ON_RULES) else {}
    return note


def rules_note_in(content: bytes) -> RulesNote:
    return _decoded(content, RulesNote) or {}


def read_org_note(holdings: Holdings, org: str) -> OrgNote:
    return org_note_in(holdings.read_note(org))


def org_note_in(content: bytes | None) -> OrgNote:
    note = _decoded(content, OrgNote) or {}
    return {source: each for source, each in note.items() if _is_sound(source, each)}


def _decoded(content: bytes | None, shape: Any) -> Any:
    """It is empty if there is none, and None if it is damaged."""
    try:
        text = b"{}" if content is None else content.removeprefix(BOM_UTF8)
        return msgspec.json.decode(text, type=shape)
    except ValueError:
        return None


def _is_sound(source: str, progress: Progress) -> bool:
    """What it says goes into queries and paths."""
    times = (progress.written_at, progress.start or 0, progress.mark or 0)
    return (
        is_source_name(source)
        and progress.spelling.lower() in ("", source)
        and all(0 <= second < _YEAR_3000 for second in times)
    )


def write(holdings: Holdings, name: str, note: object, tag: str) -> None:
    holdings.write_note(name, msgspec.json.encode(note, order="sorted") + b"\n", tag)

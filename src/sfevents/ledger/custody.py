"""How the ledger came by a sink, for one org: whether it held events already, and from when."""

from typing import Literal

import msgspec

from sfevents.ledger.ledger import Ledger
from sfevents.records.catalogue import Definition
from sfevents.tools.spans import Spans

_NOTE = "custody"

Doubt = Literal["", "unread", "moved", "shared"]
"""Why the next run must look at a sink again: it could not be read, it has moved, or an old
ledger may have known several places under its name."""


class Found(msgspec.Struct, omit_defaults=True):
    """One source, as a take-over found it in the sink."""

    spelling: str = ""
    """Empty if the org has never had it."""
    start: int | None = None
    """Sync starts no later."""
    reach: int | None = None
    """The former ledger wanted all from then on, while the org still had it."""
    settled: Spans = Spans()
    """What a sync that was cut short had finished after that start."""
    definition: Definition | None = None
    """Of a declared source whose rows it holds."""
    is_forgotten: bool = False
    """By `forget --source`, which outranks what the sink's note says of it."""


class Custody(msgspec.Struct, omit_defaults=True):
    taken_over_at: int | None = None
    """Of earlier events, the sink can hold some that have no receipt."""
    sources: dict[str, Found] = {}
    """By their names in lower case."""
    doubt: Doubt = ""
    noted_at: int = 0
    """When the sink's note was last about to be written. A note that is newer betrays a backup."""
    was_warned: bool = False
    """That the sink cannot be read, or its note written. It lasts for as long as that does."""

    def found(self, source: str) -> Found | None:
        return self.sources.get(source.lower())


def custody_of(ledger: Ledger, org: str, sink: str) -> Custody | None:
    """None until a run that delivers has met the sink."""
    custody: Custody | None = ledger.notes(org, sink=sink).get(_NOTE, Custody)
    return custody


def keep_custody(ledger: Ledger, org: str, sink: str, custody: Custody) -> None:
    """Expects an open transaction."""
    ledger.notes(org, sink=sink).set(_NOTE, custody)


def cast_doubt(ledger: Ledger, sink: str, doubt: Doubt) -> None:
    """For every org that it gets. Expects an open transaction."""
    for org in {state.org for state in ledger.states() if state.sink == sink}:
        custody = custody_of(ledger, org, sink) or Custody()
        custody.doubt = doubt
        keep_custody(ledger, org, sink, custody)

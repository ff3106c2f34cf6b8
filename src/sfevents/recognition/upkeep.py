"""What runs must know of `archive`'s work in a sink: what it removed, and whether it seals."""

from contextlib import suppress

import msgspec

from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import ANY_ORG
from sfevents.recognition import notes
from sfevents.sinks.base import Destination
from sfevents.sinks.holdings import NOT_ALLOWED, Holdings

Floors = dict[str, int]
"""By source, in lower case: the events before that time were removed on purpose."""

_FLOORS, _IS_SEALED, _NOTE_IN_THE_SINK = "removed before", "is sealed", "keep"


def floors_on_record(ledger: Ledger, org: str, sink: str) -> Floors:
    return ledger.notes(org, sink=sink).get(_FLOORS, Floors) or {}


def _higher(one: Floors, other: Floors) -> Floors:
    return one | {source: max(floor, one.get(source, 0)) for source, floor in other.items()}


def record_floors(ledger: Ledger, org: str, sink: str, floors: Floors) -> None:
    with ledger.transaction():
        ledger.notes(org, sink=sink).set(
            _FLOORS, _higher(floors_on_record(ledger, org, sink), floors)
        )


def noted_floors(holdings: Holdings) -> dict[str, Floors]:
    """By org. The sink's own note outlasts a lost ledger."""
    with suppress(ValueError, *NOT_ALLOWED):
        content = holdings.read_note(_NOTE_IN_THE_SINK) or b"{}"
        return msgspec.json.decode(content, type=dict[str, Floors])
    return {}


def note_floors(holdings: Holdings, org: str, floors: Floors, tag: str) -> None:
    noted = noted_floors(holdings)
    notes.write(
        holdings, _NOTE_IN_THE_SINK, noted | {org: _higher(noted.get(org, {}), floors)}, tag
    )


def recall_sealing(ledger: Ledger, sink: Destination) -> None:
    """A SPEC alone has no key, and its files must get their digests all the same."""
    memory = ledger.notes(ANY_ORG, sink=sink.identity)
    was_sealed = bool(memory.get(_IS_SEALED, bool))
    sink.takes_digests = bool(sink.upkeep.seal_key_file) if sink.states_its_upkeep else was_sealed
    if sink.takes_digests != was_sealed:
        with ledger.transaction():
            memory.set(_IS_SEALED, sink.takes_digests or None)

"""Two sinks of one format in one place. Neither can tell its own events from the other's."""

from collections.abc import Mapping

from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import Registration
from sfevents.recognition.notes import SinkNote, keeper
from sfevents.sinks.base import Destination

_CONSEQUENCE = (
    "Both are written safely, but a reader sees their events mixed, and after a lost ledger they "
    "can get second copies or miss events."
)


def warning_of_twin(
    ledger: Ledger, sink: Destination, known: Mapping[str, Registration], note: SinkNote
) -> str | None:
    """None if it has no twin. `known` has the sink itself, too."""
    own = known.get(sink.identity)
    if not (own and sink.given and sink.holdings):
        return None
    twins = [name for name, other in known.items() if _are_twins(own, other)]
    if twins or sink.given.has_twin:
        other = f"the sink {twins[0]}" if twins else "another sink of the config"
        return (
            f"It shares its place and its format with {other}. {_CONSEQUENCE} Give each a place "
            "of its own. If that one is no longer used, run `sfevents forget --sink` for it."
        )
    if note.has_twin and note.keeper != keeper(ledger, sink.identity):
        return (
            f"Its note says that it shares its place and its format with another sink. "
            f"{_CONSEQUENCE} If that one is no longer used, delete the notes named _sfevents there."
        )
    return None


def _are_twins(one: Registration, other: Registration) -> bool:
    """Under one name in the config, they are one sink whose id has changed."""
    is_at_same_place = one.has_address_of(other) and one.part == other.part
    return is_at_same_place and bool(one.name and other.name) and one.name != other.name

"""A sink's privacy rules and format must not fall off because a command left them out."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from sfevents.errors import ConfigError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import ANY_ORG
from sfevents.recognition.notes import RulesNote
from sfevents.shaping.hiding import Hiding
from sfevents.sinks.base import Destination

_NOTE = "hiding"


def rules_on_record(ledger: Ledger, sink: str) -> RulesNote:
    return ledger.notes(ANY_ORG, sink=sink).get(_NOTE, RulesNote) or {}


def _joined(hidings: Iterable[Hiding]) -> Hiding:
    return reduce(or_, hidings, Hiding())


def _for_org(memories: list[RulesNote], org: str) -> Hiding:
    """An org that is new to the sink, as after a sandbox refresh, has the rules of all others."""
    own = [memory[org] for memory in memories if org in memory]
    return _joined(own or (hiding for memory in memories for hiding in memory.values()))


def refuse_without_rules(
    sink: Destination, on_record: list[RulesNote], noted: RulesNote | None, org: str | None
) -> None:
    """A table of options says what its author wants. A SPEC alone may just have lost its table.

    Without `org`, it refuses only what it would refuse for every org.
    """
    if not (sink.given and sink.given.is_bare):
        return
    memories, own = [*on_record, noted or {}], sink.shape.hiding
    lacking = []
    for each in [org] if org else {known for memory in memories for known in memory}:
        before = _for_org(memories, each)
        formats = [] if before.format in ("", own.format) else [f"format {before.format}"]
        lacking.append(", ".join(before.given_up_by(own) + formats))
    if lacking and all(lacking):
        reason = f"has been given options that a SPEC alone lacks ({lacking[0][:300]})"
    elif noted is None:
        reason = "has a note of its rules that is damaged, or that may not be read"
    else:
        return
    raise ConfigError(
        f"Sink {sink.name} {reason}, so nothing was sent. Give the config that has its table with "
        "--config, and set the variables that it uses. To do without its rules, give it a table "
        "that has none."
    )


def remember_rules(ledger: Ledger, sink: Destination, org: str, noted: RulesNote) -> str | None:
    """Before the first event that they apply to. Returns a warning if they hide less."""
    on_record, now = rules_on_record(ledger, sink.identity), sink.shape.hiding
    if on_record.get(org) != now:
        with ledger.transaction():
            current = rules_on_record(ledger, sink.identity)
            ledger.notes(ANY_ORG, sink=sink.identity).set(_NOTE, current | {org: now})
    if lost := _for_org([on_record, noted], org).given_up_by(now):
        return (
            f"Sink {sink.name} hides less than before: it no longer has {', '.join(lost)[:300]}. "
            "If that is a mistake, restore the rules, and remove what it got meanwhile."
        )
    return None

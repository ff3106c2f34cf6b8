"""Lasting conditions that are not failures, and when each was last warned of."""

from collections.abc import Mapping

import msgspec

from sfevents.ledger.notes import Notes
from sfevents.spans import DAY

Findings = Mapping[tuple[str, str], str | None]
"""By source and name of condition: what to say, or None if it does not hold."""


class Condition(msgspec.Struct):
    source: str
    name: str
    text: str
    warned_at: int | None = None


def conditions_in(notes: Notes) -> list[Condition]:
    return notes.get("conditions", list[Condition]) or []


def record(notes: Notes, findings: Findings, now: int, *, reminds: bool) -> list[Condition]:
    """Keep the findings. If `reminds`, return those that are new, or were last said a day ago."""
    known = {(each.source, each.name): each for each in conditions_in(notes)}
    found = [
        Condition(*key, text, known[key].warned_at if key in known else None)
        for key, text in findings.items()
        if text
    ]
    due = _due_for_warning(found, [*known.values()], now) if reminds else []
    for condition in due:
        condition.warned_at = now
    others = [each for key, each in known.items() if key not in findings]
    notes.set("conditions", [*others, *found] or None)
    return due


def _due_for_warning(found: list[Condition], known: list[Condition], now: int) -> list[Condition]:
    """One cause is said once a day, however many sources it strikes."""
    recent = {each.text for each in known if each.warned_at and each.warned_at > now - DAY}
    texts = {each.text for each in found if each.warned_at is None or each.text not in recent}
    return [each for each in found if each.text in texts]


def sentences(conditions: list[Condition]) -> list[str]:
    """One for each cause, naming the sources that it strikes."""
    sources: dict[str, list[str]] = {}
    for condition in conditions:
        sources.setdefault(condition.text, []).append(condition.source)
    return [f"{', '.join(names)}: {text}" for text, names in sources.items()]

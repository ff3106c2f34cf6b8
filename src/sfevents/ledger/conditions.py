"""Lasting conditions that are not failures, and when each was last warned of."""

from collections.abc import Mapping

import msgspec

from sfevents.ledger.notes import Notes
from sfevents.tools.spans import DAY

NAMES, SIGN_IN = "sf_username", "Sign-in"
"""A condition is about a source, about a sink by its name in the ledger, or about one of these."""

Observed = Mapping[tuple[str, str], str | None]
"""By source and name of condition: what to say, or None if it does not hold."""


class Condition(msgspec.Struct):
    source: str
    name: str
    text: str
    """Empty if it no longer holds."""
    warned_at: int | None = None


def _all_in(notes: Notes) -> list[Condition]:
    return notes.get("conditions", list[Condition]) or []


def conditions_in(notes: Notes) -> list[Condition]:
    return [each for each in _all_in(notes) if each.text]


def record(notes: Notes, findings: Observed, now: int, *, reminds: bool) -> list[Condition]:
    """Keep the findings. If `reminds`, return those that are new, or were last said a day ago."""
    known = {(each.source, each.name): each for each in _all_in(notes)}
    for key, text in findings.items():
        known.setdefault(key, Condition(*key, "")).text = text or ""
    said_today = [each for each in known.values() if (each.warned_at or 0) > now - DAY]
    found = [known[key] for key, text in findings.items() if text]
    # One condition is said once a day, however many sources it strikes.
    unsaid = {each.name for each in found if each not in said_today} if reminds else set()
    due = [each for each in found if each.name in unsaid]
    for condition in due:
        condition.warned_at = now
    # One that has just ended is kept for the day, in case it comes and goes.
    notes.set("conditions", [c for c in known.values() if c.text or c in said_today] or None)
    return due


def sentences(conditions: list[Condition], called: Mapping[str, str]) -> list[str]:
    """One for each cause, naming what it strikes. `called` has each sink's name for people."""
    sources: dict[str, list[str]] = {}
    for each in conditions:
        sources.setdefault(each.text, []).append(called.get(each.source, each.source))
    return [f"{', '.join(names)}: {text}" for text, names in sources.items()]

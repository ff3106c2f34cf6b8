"""Finds the events that share a key in a sqlite sink, and what changed along the way."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sfevents.inspection.timeline_keys import matches_for
from sfevents.inspection.timeline_store import (
    ALL_TIME,
    Match,
    Period,
    Row,
    Store,
    open_store,
    value_of,
)
from sfevents.inspection.timeline_taken import STOPPING_OUTCOMES, Taken, what_was_taken

_LINK_ROLES = ("identifier", "related")


@dataclass
class Step:
    time: str
    event: Row
    marks: list[str]


class Story(NamedTuple):
    steps: list[Step]
    """In time order."""
    is_cut: bool
    """Whether older steps were left out."""
    taken: list[Taken]
    """Over every matching event, whether it is among the steps or not."""


def find_story(path: Path, key: str, limit: int, period: Period = ALL_TIME) -> Story:
    with open_store(path) as store:
        matches = matches_for(store, key)
        steps, links = _follow_relations(store, matches, period, limit + 1)
        taken = what_was_taken(store, [*matches, *links], period)
    steps.sort(key=lambda step: (step.time, step.event["sf_source"] != "LoginEvent"))
    _mark(steps)
    return Story(steps[-limit:], len(steps) > limit, taken)


def _follow_relations(
    store: Store, matches: list[Match], period: Period, limit: int
) -> tuple[list[Step], list[Match]]:
    """Follows RelatedEventIdentifier both ways. Gives the steps, and the links that it took."""
    found: dict[str, Step] = {}
    asked: set[str] = set()
    new = store.newest(matches, period, limit)
    while new:
        found.update((event["sf_id"], Step(time, event, [])) for time, event in new)
        keys = {value_of(event, role) for _, event in new for role in _LINK_ROLES} - asked - {None}
        asked.update(keys)
        links = [Match(role, keys) for role in _LINK_ROLES]
        related = store.newest(links, period, limit) if len(found) < limit else []
        new = [(time, event) for time, event in related if event["sf_id"] not in found]
    return list(found.values()), [Match(role, asked) for role in _LINK_ROLES]


def _mark(steps: list[Step]) -> None:
    """Changes count within one login, so that two sessions side by side raise no alarm."""
    last: dict[tuple[Any, str], Any] = {}
    for step in steps:
        event = step.event
        if event.get("PolicyOutcome") in STOPPING_OUTCOMES:
            step.marks.append(f"policy: {event['PolicyOutcome']}")
        login = value_of(event, "login") or value_of(event, "session") or value_of(event, "user")
        address = value_of(event, "address")
        watched = {
            "address": None if address == "Salesforce.com IP" else address,
            "session level": event.get("SessionLevel"),
        }
        for what, value in watched.items():
            if value and login:
                before, last[login, what] = last.get((login, what), value), value
                if before != value:
                    step.marks.append(f"{what} changed: {before} -> {value}")

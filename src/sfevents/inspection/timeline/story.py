"""Finds the events that share a key in a sqlite sink."""

from dataclasses import replace

from sfevents.inspection.evidence.coverage import Coverage, Evidence
from sfevents.inspection.evidence.store import Match, Period, Row, Store, open_store, period_at
from sfevents.inspection.timeline.keys import matches_for
from sfevents.inspection.timeline.marks import Step, mark
from sfevents.inspection.timeline.taken import Taken, what_was_taken
from sfevents.records.catalogue import select
from sfevents.records.meanings import Role
from sfevents.report import Document
from sfevents.tools.times import When

_MOST_TELLING = 2000


class Timeline(Document, kw_only=True):
    """One key's story."""

    key: str
    coverage: Coverage
    taken: list[Taken]
    """Over every matching event, whether it is among `events` or not."""
    undecided: list[Taken]
    counted: list[Taken]
    marked: list[Step]
    """Those of `events` that have a mark, and such logins and findings from before them."""
    truncated: bool
    """Whether older events were left out."""
    events: list[Step]
    """In time order."""


def find_story(
    evidence: Evidence, key: str, limit: int, since: When | None = None, until: When | None = None
) -> Timeline:
    period = period_at(evidence.now, since, until)
    with open_store(evidence.path) as store:
        matches = matches_for(store, key.strip())
        matches += _relations(store, matches, period)
        found = store.newest(matches, period, limit + 1)
        earlier = _telling_events(store, matches, period, found) if len(found) > limit else []
        steps = [Step(time, [], event) for time, event in (*earlier, *found)]
        steps.sort(key=lambda step: (step.time, step.event["sf_source"] != "LoginEvent"))
        mark(store, steps)
        return Timeline(
            key=key,
            coverage=evidence.coverage(store, period),
            **what_was_taken(store, matches, period)._asdict(),
            marked=[step for step in steps if step.marks],
            truncated=len(found) > limit,
            events=steps[-limit:],
        )


def _telling_events(
    store: Store, matches: list[Match], period: Period, shown: list[tuple[str, Row]]
) -> list[tuple[str, Row]]:
    """Beyond the limit, logins and Salesforce's findings must still be looked at."""
    tables = [
        "LoginEvent",
        "LoginHistory",
        "LoginAsEvent",
        *(e.name for e in select("threat").entries),
    ]
    narrowed = [replace(each, table=name) for each in matches if not each.table for name in tables]
    known = {event["sf_id"] for _, event in shown}
    found = store.newest(narrowed, period, _MOST_TELLING)
    return [(time, event) for time, event in found if event["sf_id"] not in known]


def _relations(store: Store, matches: list[Match], period: Period) -> list[Match]:
    """Follows RelatedEventIdentifier both ways, as far as it leads."""
    named = store.every_value(Role.RELATED)
    keys: set[str] = set()
    while named:
        found = store.values(Role.RELATED, matches, period)
        found |= store.values(Role.IDENTIFIER, matches, period) & named
        if not (new := found - keys):
            break
        keys |= new
        matches = [Match(Role.IDENTIFIER, new), Match(Role.RELATED, new)]
    return [Match(Role.IDENTIFIER, keys), Match(Role.RELATED, keys)]

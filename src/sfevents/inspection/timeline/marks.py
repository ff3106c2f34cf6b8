"""What deserves a second look among a story's events."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import msgspec

from sfevents.inspection.evidence.store import Match, Row, Store, value_of
from sfevents.inspection.evidence.takings import STOPPING_OUTCOMES
from sfevents.records.catalogue import CATALOGUE
from sfevents.records.families import THREAT
from sfevents.records.meanings import Role
from sfevents.sinks.sql.sqlite import SHORT_ID

NO_ADDRESS = "Salesforce.com IP"
NO_APPS = ("Browser", "N/A")
_HISTORY_NEEDED = timedelta(hours=1)


class Step(msgspec.Struct):
    time: str
    marks: list[str]
    event: Row


def mark(store: Store, steps: list[Step]) -> None:
    changes, newcomers = _Changes(), _NewAddresses(store)
    for step in steps:
        step.marks += [*_own_marks(step.event), *changes.at(step.event), *newcomers.at(step)]


def _own_marks(event: Row) -> Iterator[str]:
    if event.get("PolicyOutcome") in STOPPING_OUTCOMES:
        yield f"policy: {event['PolicyOutcome']}"
    if (entry := CATALOGUE.get(event["sf_source"])) and entry.family is THREAT:
        score = event.get("Score")
        yield "Salesforce's finding" + (f": score {score:g}" if isinstance(score, float) else "")
    if admin := value_of(event, Role.ADMIN_NAME) or value_of(event, Role.ADMIN_ID):
        yield f"Login-As: {admin} as {user_of(event) or 'another user'}"


def user_of(event: Row) -> str | None:
    roles = (Role.USER_NAME, Role.ADDED_NAME, Role.USER_ID)
    return next(filter(None, (value_of(event, role) for role in roles)), None)


def _address_of(event: Row) -> Any:
    address = value_of(event, Role.ADDRESS)
    return None if address == NO_ADDRESS else address


class _Changes:
    """They count within one login, so that two sessions side by side raise no alarm."""

    def __init__(self) -> None:
        self._last: dict[tuple[Any, str], Any] = {}

    def at(self, event: Row) -> Iterator[str]:
        roles = (Role.LOGIN, Role.SESSION, Role.USER_NAME)
        login = next(filter(None, (value_of(event, role) for role in roles)), None)
        watched = {"address": _address_of(event), "session level": event.get("SessionLevel")}
        for what, value in watched.items():
            if value and login:
                before, self._last[login, what] = self._last.get((login, what), value), value
                if before != value:
                    yield f"{what} changed: {before} -> {value}"


class _NewAddresses:
    """By all that the file has of an app or a user, and not just by this story."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._first_times: dict[tuple[Role, str], dict[str, str]] = {}
        self._marked: set[str] = set()

    def at(self, step: Step) -> Iterator[str]:
        address = _address_of(step.event)
        if not address or address in self._marked:
            return
        for what, role, value in _actors(step.event):
            if (role, value) not in self._first_times:
                match = Match(role, [value])
                self._first_times[role, value] = self._store.first_times(match, Role.ADDRESS)
            first = self._first_times[role, value]
            if address in first and _is_new(step.time, first[address], min(first.values())):
                self._marked.add(address)
                yield f"new address for this {what}: {address}"
                return


def _actors(event: Row) -> Iterator[tuple[str, Role, str]]:
    if (app := value_of(event, Role.APP)) and app not in NO_APPS:
        yield "app", Role.APP, app
    if user_id := value_of(event, Role.USER_ID):
        yield "user", Role.USER_ID, str(user_id)[:SHORT_ID]
    elif name := value_of(event, Role.USER_NAME):
        yield "user", Role.USER_NAME, name


def _is_new(*times: str) -> bool:
    """Given when the event happened, when its address first came, and when any first did."""
    try:
        now, arrival, beginning = map(datetime.fromisoformat, times)
    except ValueError:
        return False
    return now - arrival < timedelta(minutes=1) and arrival - beginning >= _HISTORY_NEEDED

"""Finds the events that share a key in a sqlite sink, and what changed along the way."""

import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sfevents.errors import ConfigError, SinkError
from sfevents.records.event import PolicyOutcome
from sfevents.sinks.sql import quote
from sfevents.sinks.sqlite import LOOKUP_COLUMNS, lookup_term, table_columns, time_column

Row = dict[str, Any]

_KEY_ROLES = ("login", "session", "user", "address", "identifier", "related")
_STOPPING_OUTCOMES = {
    PolicyOutcome.BLOCK,
    PolicyOutcome.METERING_BLOCK,
    PolicyOutcome.END_SESSION,
    PolicyOutcome.FREEZE_USER,
    PolicyOutcome.FAILED_PASSWORD_LOCKOUT,
    PolicyOutcome.TWO_FA_DENIED,
    PolicyOutcome.TWO_FA_REPORTED_DENIED,
    PolicyOutcome.TWO_FA_FAILED_TOO_MANY_ATTEMPTS,
}
_KEYS_IN_A_QUERY = 500


@dataclass
class Step:
    time: str
    event: Row
    marks: list[str]


def value_of(event: Row, role: str) -> Any:
    return next(filter(None, map(event.get, LOOKUP_COLUMNS[role])), None)


class _Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        tables = {name: table_columns(connection, name) for (name,) in names}
        self._tables = {
            name: (columns, time)
            for name, columns in tables.items()
            if "sf_id" in columns and (time := time_column(columns))
        }

    def find(self, keys: Sequence[str], roles: Iterable[str], limit: int) -> list[Step]:
        """The newest `limit` matches. Only those rows are loaded."""
        matches: set[tuple[str, str, int]] = set()
        for table, (columns, time) in self._tables.items():
            terms = [
                lookup_term(column, role)
                for role in roles
                for column in columns
                if column.lower() in map(str.lower, LOOKUP_COLUMNS[role])
            ]
            for term in terms:
                for at in range(0, len(keys), _KEYS_IN_A_QUERY):
                    some = keys[at : at + _KEYS_IN_A_QUERY]
                    rows = self._connection.execute(
                        f"SELECT {quote(time)}, rowid FROM {quote(table)} "
                        f"WHERE {term} IN ({', '.join('?' * len(some))}) ORDER BY 1 DESC LIMIT ?",
                        [*some, limit],
                    )
                    matches.update((stamp or "", table, rowid) for stamp, rowid in rows)
        return [Step(time, self._load(*row), []) for time, *row in sorted(matches)[-limit:]]

    def _load(self, table: Any, rowid: Any) -> Row:
        cursor = self._connection.execute(f"SELECT * FROM {quote(table)} WHERE rowid = ?", [rowid])
        pairs = zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True)
        return {name: value for name, value in pairs if value is not None}


def find_story(path: Path, key: str, limit: int) -> tuple[list[Step], bool]:
    """The steps in time order, and whether older ones were left out."""
    if not path.is_file():
        raise ConfigError(f"{path} does not exist. Sync to that sqlite sink first.")
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection:
            steps = _follow_relations(_Store(connection), key, limit + 1)
    except sqlite3.Error as error:
        raise SinkError(f"Cannot read {path} ({error}). Is it the sqlite sink's file?") from None
    steps.sort(key=lambda step: (step.time, step.event["sf_source"] != "LoginEvent"))
    _mark(steps)
    return steps[-limit:], len(steps) > limit


def _follow_relations(store: _Store, key: str, limit: int) -> list[Step]:
    """RelatedEventIdentifier is followed both ways, until nothing new turns up."""
    found: dict[str, Step] = {}
    asked = {key}
    new = store.find([key], _KEY_ROLES, limit)
    while new:
        found.update((step.event["sf_id"], step) for step in new)
        links = {value_of(step.event, role) for step in new for role in ("identifier", "related")}
        keys = sorted(links - asked - {None})
        asked.update(keys)
        related = store.find(keys, ("identifier", "related"), limit) if len(found) < limit else []
        new = [step for step in related if step.event["sf_id"] not in found]
    return list(found.values())


def _mark(steps: list[Step]) -> None:
    """Changes count within one login, so that two sessions side by side raise no alarm."""
    last: dict[tuple[Any, str], Any] = {}
    for step in steps:
        event = step.event
        if event.get("PolicyOutcome") in _STOPPING_OUTCOMES:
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

"""The functions that a check may call, beside SQLite's own."""

import ipaddress
import sqlite3
from functools import lru_cache
from typing import Any

from sfevents.config.review import ReviewSettings
from sfevents.sinks.sql.sqlite import SHORT_ID
from sfevents.tools.text import count

_MOST_LISTED = 10


def register(connection: sqlite3.Connection, known: ReviewSettings) -> None:
    apps = {app.casefold() for app in known.known_apps}
    names = {user.casefold() for user in known.known_users}
    ids = {user[:SHORT_ID] for user in known.known_users}

    def is_known_app(app: object) -> bool:
        return str(app).casefold() in apps

    def is_known_user(actor: object, user: object) -> bool:
        return actor in ids or str(user).casefold() in names

    def is_known_address(text: object) -> bool:
        address = _address(text)
        return bool(address) and any(address in each for each in known.known_addresses)

    for function in (is_known_app, is_known_user, is_known_address, network, counted):
        arguments = function.__code__.co_argcount
        connection.create_function(function.__name__, arguments, function, deterministic=True)
    connection.create_aggregate("listed", 1, _Listed)  # type: ignore[arg-type]


@lru_cache(maxsize=2**14)
def _address(text: Any) -> Any:
    try:
        return ipaddress.ip_address(str(text))
    except ValueError:
        return None


def network(text: object) -> str | None:
    if not (address := _address(text)):
        return None
    return str(ipaddress.ip_network((address, 16 if address.version == 4 else 32), strict=False))


def counted(number: object, noun: object) -> str | None:
    return count(int(number), str(noun)) if isinstance(number, int | float) else None


class _Listed:
    """The distinct values, in order, and how many more there are."""

    def __init__(self) -> None:
        self._values: set[object] = set()

    def step(self, value: object) -> None:
        self._values.add(value)

    def finalize(self) -> str | None:
        values = sorted(map(str, self._values - {None}))
        more = f" and {len(values) - _MOST_LISTED:,} more" if values[_MOST_LISTED:] else ""
        return ", ".join(values[:_MOST_LISTED]) + more or None

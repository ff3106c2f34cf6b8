"""One check: a SQL file whose first comments say what it is, and what it needs."""

import re
import sqlite3
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from sfevents.errors import ConfigError
from sfevents.tools.saved_text import decode_text, read_bytes
from sfevents.tools.times import parse_duration

SEVERITIES = ("high", "medium", "low")
MOST_ROWS = 1000
_LONGEST_RUN = 60  # seconds
_LONGEST_VALUE = 2**24
_HEADER = re.compile(
    r"^\s*--\s*(title|reason|severity|sources|fields|history)\s*:(.*)", re.I | re.M
)
_READING = {
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
}


class Check(NamedTuple):
    name: str
    sql: str
    title: str
    reason: str
    severity: str
    sources: list[list[str]]
    """It needs one of each list."""
    fields: list[str]
    history: int
    """The seconds of events that it needs before those that it judges."""

    @classmethod
    def parse(cls, name: str, sql: str) -> "Check":
        said = {key.lower(): value.strip() for key, value in _HEADER.findall(sql)}
        if (severity := said.get("severity", "medium").lower()) not in SEVERITIES:
            raise ConfigError(f"its severity must be one of {', '.join(SEVERITIES)}.")
        groups = (re.findall(r"[\w.]+", group) for group in said.get("sources", "").split(","))
        return cls(
            name,
            sql,
            said.get("title", name),
            said.get("reason", ""),
            severity,
            list(filter(None, groups)),
            re.findall(r"\w+", said.get("fields", "")),
            int(parse_duration(said.get("history", "0s"), "history")),
        )

    def run(self, connection: sqlite3.Connection, since: int, until: int) -> list[dict[str, Any]]:
        """One row more than MOST_ROWS at most. It can only read, and only for so long."""
        deadline = time.monotonic() + _LONGEST_RUN
        connection.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY
        )
        connection.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        longest = connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_VALUE)
        try:
            cursor = connection.execute(self.sql, {"since": since, "until": until})
            if not cursor.description:
                raise ConfigError("it has no SELECT.")
            names = [column[0].lower() for column in cursor.description]
            rows = [dict(zip(names, row, strict=True)) for row in cursor.fetchmany(MOST_ROWS + 1)]
            cursor.close()
            return rows
        except (sqlite3.Error, ValueError) as error:
            raise ConfigError(_explained(error)) from None
        finally:
            connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, longest)
            connection.set_progress_handler(None, 0)
            connection.set_authorizer(None)


def _explained(error: Exception) -> str:
    if "authoriz" in str(error) or "because it is a view" in str(error):
        return "a check may only read, with one SELECT."
    if "interrupted" in str(error):
        return f"it took longer than {_LONGEST_RUN} s."
    return f"{str(error).rstrip('.')}."


def built_in() -> Iterator[Check]:
    for file in sorted(files(__package__).joinpath("checks").iterdir(), key=lambda each: each.name):
        yield Check.parse(file.name.removesuffix(".sql"), file.read_text(encoding="utf-8"))


def own_files(folder: Path | None) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder else []
    return [path for path in paths if path.suffix.lower() == ".sql" and path.name[0] != "."]


def read_check(path: Path) -> Check:
    return Check.parse(path.name, decode_text(read_bytes(path, "the check"), path))

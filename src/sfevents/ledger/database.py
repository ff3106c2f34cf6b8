"""What the ledger needs from a database, and the tables that it keeps there."""

import secrets
from collections.abc import Sequence
from typing import Any, Protocol

from sfevents.errors import StateError
from sfevents.version import __version__

FORMAT = 3

CLAIMED = "claimed"
"""The key under which a claim has its spans. Each format has written claims in its own way."""
# So a worker of an older format that opened the ledger before the upgrade, and had not yet claimed
# anything, is stopped by this check before it delivers.
_CLAIMS = f"""CREATE TABLE sfevents_claims (
    stream BIGINT NOT NULL, run TEXT NOT NULL, spans TEXT NOT NULL, PRIMARY KEY (stream, run),
    CONSTRAINT this_state_needs_a_newer_sfevents CHECK (substr(spans, 3, 7) = '{CLAIMED}'))"""
_NOTES = """CREATE TABLE sfevents_notes (
    org TEXT NOT NULL, source TEXT NOT NULL, sink TEXT NOT NULL, name TEXT NOT NULL,
    value TEXT NOT NULL, PRIMARY KEY (org, source, sink, name))"""

_DEAD_LETTERS = """CREATE TABLE sfevents_dead_letters (
    stream BIGINT NOT NULL, sf_id TEXT NOT NULL, refused_at BIGINT NOT NULL,
    PRIMARY KEY (stream, sf_id))"""

_FILES = """CREATE TABLE sfevents_files (
    sink TEXT NOT NULL, path TEXT NOT NULL, state TEXT NOT NULL, facts TEXT NOT NULL,
    PRIMARY KEY (sink, path))"""

UNCHECKED_COVERAGE = "coverage of format 1"
"""A note on each stream that the org may have hidden rows from, without format 1 noticing."""

_STEPS_TO = {
    2: (
        _NOTES,
        _DEAD_LETTERS,
        f"INSERT INTO sfevents_notes SELECT org, source, sink, '{UNCHECKED_COVERAGE}', coverage "
        "FROM sfevents_streams WHERE source = 'LoginHistory'",
    ),
    # Its notes say which sink is which. A worker that ignored them would repeat or leak events.
    3: (
        "DROP TABLE sfevents_claims",
        _CLAIMS,
        _FILES,
        # Format 2 kept each user's name for ever, under an id of 15 characters.
        "DELETE FROM sfevents_notes WHERE source = '' AND sink = '' AND length(name) = 15",
    ),
}

_TABLES = (
    _CLAIMS,
    _NOTES,
    _DEAD_LETTERS,
    _FILES,
    "CREATE TABLE sfevents_ledger (id TEXT NOT NULL, format BIGINT NOT NULL)",
    """CREATE TABLE sfevents_orgs (
        org TEXT PRIMARY KEY, url TEXT NOT NULL, clock_offset BIGINT NOT NULL)""",
    """CREATE TABLE sfevents_streams (
        id {serial}, org TEXT NOT NULL, source TEXT NOT NULL, sink TEXT NOT NULL,
        coverage TEXT NOT NULL DEFAULT '{{}}', asked TEXT NOT NULL DEFAULT '[]', horizon BIGINT,
        sync_start BIGINT, receipt_floor BIGINT NOT NULL DEFAULT 0,
        delivered BIGINT NOT NULL DEFAULT 0, dead_letters BIGINT NOT NULL DEFAULT 0,
        lateness BIGINT NOT NULL DEFAULT 0, error TEXT, error_at BIGINT,
        UNIQUE (org, source, sink))""",
    """CREATE TABLE sfevents_receipts (
        id {serial}, stream BIGINT NOT NULL, start BIGINT NOT NULL, stop BIGINT NOT NULL,
        events BIGINT NOT NULL, checksum BIGINT NOT NULL,
        fingerprints {blob} NOT NULL, seconds {blob} NOT NULL)""",
    "CREATE INDEX sfevents_receipts_by_time ON sfevents_receipts (stream, start, stop)",
    """CREATE TABLE sfevents_log_files (
        stream BIGINT NOT NULL, day BIGINT NOT NULL, file TEXT NOT NULL, spans TEXT NOT NULL,
        PRIMARY KEY (stream, day, file))""",
    """CREATE TABLE sfevents_stagings (
        run TEXT NOT NULL, sink TEXT NOT NULL, owner TEXT NOT NULL, PRIMARY KEY (run, sink))""",
    """CREATE TABLE sfevents_renames (
        run TEXT NOT NULL, sink TEXT NOT NULL, hidden TEXT NOT NULL, final TEXT NOT NULL,
        PRIMARY KEY (sink, hidden))""",
)


class Database(Protocol):
    """Every failure is a StateError."""

    def execute(self, sql: str, *parameters: object) -> Sequence[Any]:
        """Run one statement, with `?` for each parameter, and return its rows."""

    def begin(self) -> None:
        """Start a transaction that COMMIT makes durable. Only one is open over all processes."""

    def roll_back(self) -> None:
        """End the open transaction, if there is one. Never fails."""

    def announce(self, run: str) -> None:
        """Make `is_alive(run)` true for others until this connection or its process ends."""

    def is_alive(self, run: str) -> bool:
        """Asked only about other runs, and only inside a transaction."""

    def mark_format(self, number: int) -> None:
        """Record the format wherever this database keeps it besides `sfevents_ledger`."""

    def close(self) -> None: ...


class Transaction:
    """An interrupt can strike before `__exit__` starts, so each ends what the last left open."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def __enter__(self) -> None:
        self._database.roll_back()
        self._database.begin()

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if failure is None:
                self._database.execute("COMMIT")
        finally:
            self._database.roll_back()


def creation_script(*, serial: str, blob: str) -> list[str]:
    return [
        *(table.format(serial=serial, blob=blob) for table in _TABLES),
        f"INSERT INTO sfevents_ledger VALUES ('{secrets.token_hex(6)}', {FORMAT})",
    ]


def upgrade_script(found: int) -> list[str]:
    """For one transaction, while no run is alive."""
    return [step for number, steps in _STEPS_TO.items() if number > found for step in steps]


def check_format(found: int, where: object) -> None:
    if found > FORMAT:
        raise StateError(
            f"The state in {where} was written by a newer version of sfevents. It has format "
            f"{found}, and version {__version__} reads up to {FORMAT}. Upgrade sfevents to a "
            f"version after {__version__}. Nothing was changed."
        )

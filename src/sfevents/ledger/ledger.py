"""One run's connection to the ledger."""

import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sfevents.errors import StateError, StoppedError, needs_extra
from sfevents.ledger.database import (
    FORMAT,
    Database,
    Transaction,
    check_format,
    upgrade_script,
)
from sfevents.ledger.files import Files
from sfevents.ledger.notes import Notes, decode
from sfevents.ledger.sqlite import EmptyDatabase, SqliteDatabase
from sfevents.ledger.stream import COLUMNS, Stream, StreamState, staging_of
from sfevents.tools.disk import Rename
from sfevents.version import __version__

_ARCHIVING = ""  # in place of a sink, whose name is never empty

Location = Path | str
"""A SQLite file, or the URL of a PostgreSQL database."""


class Ledger:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._execute = database.execute
        self._working = False
        self.run = secrets.token_hex(7)
        self.id, self._format = self._identify()

    def _identify(self) -> tuple[str, int]:
        rows = self._execute("SELECT id, format FROM sfevents_ledger")
        if len(rows) != 1:
            raise StateError("The state is corrupt: it has no id. Restore it from a backup.")
        ledger_id, found = rows[0]
        check_format(found, "this ledger")
        return ledger_id, found

    def upgrade(self) -> None:
        """Bring an older format up to date, in one transaction."""
        if self._format == FORMAT:
            return
        with self.transaction():
            if (found := self._identify()[1]) < FORMAT:  # a racing run may have done it
                if self.has_live_runs():
                    raise StoppedError(
                        "An older version of sfevents (0.1.0) is working on this state, which "
                        f"version {__version__} must upgrade first. Nothing was changed. Run again "
                        "when it has ended."
                    )
                for statement in upgrade_script(found):
                    self._execute(statement)
                self._execute("UPDATE sfevents_ledger SET format = ?", FORMAT)
                self._database.mark_format(FORMAT)
        self._format = FORMAT

    def has_live_runs(self) -> bool:
        """Whether any holds a claim or is writing files. Expects an open transaction."""
        return any(map(self._database.is_alive, self._runs_on_record()))

    def _runs_on_record(self) -> list[str]:
        sql = "SELECT run FROM sfevents_claims UNION SELECT owner FROM sfevents_stagings"
        return [run for (run,) in self._execute(sql)]

    def notes(self, org: str, source: str = "", sink: str = "") -> Notes:
        return Notes(self._database if self._format > 1 else None, org, source, sink)

    def notes_on_sinks(self, org: str, name: str, shape: Any) -> dict[str, Any]:
        """The note of that name, for each sink that has one."""
        sql = "SELECT sink, value FROM sfevents_notes WHERE org = ? AND source = '' AND name = ?"
        rows = self._execute(f"{sql} ORDER BY sink", org, name) if self._format > 1 else ()
        return {sink: decode(value, shape) for sink, value in rows}

    def files(self, sink: str) -> Files:
        return Files(self._database if self._format > 2 else None, sink)

    def transaction(self) -> Transaction:
        return Transaction(self._database)

    def tag(self, staging: str) -> str:
        """What the hidden files of that staging carry in their names."""
        return f"{self.id}-{staging}"

    def states(self, org: str | None = None) -> list[StreamState]:
        rows = self._execute(f"SELECT {COLUMNS} FROM sfevents_streams ORDER BY org, source, sink")
        return [StreamState.from_row(row) for row in rows if org in (None, row[1])]

    def find(self, org: str, source: str, sink: str) -> Stream | None:
        sql = "SELECT id FROM sfevents_streams WHERE org = ? AND source = ? AND sink = ?"
        rows = self._execute(sql, org, source, sink)
        if not rows:
            return None
        return Stream(self._database, rows[0][0], sink, self.run, self.notes(org, source, sink))

    def stream(self, org: str, source: str, sink: str) -> Stream:
        """Found or created. Expects an open transaction."""
        while not (stream := self.find(org, source, sink)):
            sql = "INSERT INTO sfevents_streams (org, source, sink) VALUES (?, ?, ?)"
            self._execute(sql, org, source, sink)
        return stream

    def rename_sink(self, old: str, new: str) -> None:
        """To a name that is not in use, while no run is alive. Expects an open transaction."""
        for table in ("streams", "notes", "stagings", "renames", "files"):
            self._execute(f"UPDATE sfevents_{table} SET sink = ? WHERE sink = ?", new, old)

    def note_org(self, org: str, url: str, clock_offset: int) -> None:
        self._execute(
            "INSERT INTO sfevents_orgs VALUES (?, ?, ?) ON CONFLICT (org) "
            "DO UPDATE SET url = excluded.url, clock_offset = excluded.clock_offset",
            *(org, url, clock_offset),
        )

    def note_time(self, org: str, now: int) -> None:
        self.notes(org).set("time", now)

    def last_time(self, org: str) -> int:
        """The org's own time at the latest run. Unlike `clocks`, no host's clock can move it."""
        ends = (s.coverage.read.hull.stop for s in self.states(org) if s.coverage.read)
        return self.notes(org).get("time", int) or max(ends, default=0)

    def own_users(self, org: str) -> list[str]:
        """The ids of those that runs have signed in as."""
        return self.notes(org).get("own users", list[str]) or []

    def note_own_user(self, org: str, user_id: str) -> None:
        if user_id and user_id not in (known := self.own_users(org)):
            self.notes(org).set("own users", [*known, user_id])

    def urls(self) -> dict[str, str]:
        """The configured address at which each org was last reached."""
        return dict(self._execute("SELECT org, url FROM sfevents_orgs"))

    def clocks(self, url: str | None = None) -> dict[str, int]:
        """The time now in each org, or in each that was last reached at `url`."""
        rows = self._execute("SELECT org, url, clock_offset FROM sfevents_orgs")
        return {org: int(time.time()) + offset for org, at, offset in rows if url in (None, at)}

    def begin_work(self, sinks: Iterable[str]) -> None:
        """Free the claims of dead runs, and take over what they left unpublished in these sinks.

        Call it in the transaction that makes this run's claims.
        """
        self._database.announce(self.run)
        self._working = True
        dead = [run for run in self._runs_on_record() if not self._database.is_alive(run)]
        for run in dead:
            self._execute("DELETE FROM sfevents_claims WHERE run = ?", run)
        for sink in sinks:
            for run in dead:
                sql = "UPDATE sfevents_stagings SET owner = ? WHERE owner = ? AND sink = ?"
                self._execute(sql, self.run, run, sink)

    def begin_archiving(self) -> None:
        """Only one run at a time may, until its process ends."""
        with self.transaction():
            self.begin_work([_ARCHIVING])
            sql = "SELECT 1 FROM sfevents_stagings WHERE sink = ? AND owner != ?"
            if self._execute(sql, _ARCHIVING, self.run):
                raise StoppedError("Another `archive` is working on this state. Nothing was done.")
            sql = "INSERT INTO sfevents_stagings VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
            self._execute(sql, "", _ARCHIVING, self.run)

    def end_archiving(self) -> None:
        self.end_staging("", _ARCHIVING)

    def rehearse(self) -> None:
        """For `doctor`: take the locks that a run takes, and change nothing."""
        with self.transaction():
            self._database.announce(self.run)

    def begin_staging(self, sink: str) -> str:
        """Must be on record before this run opens its first parcel in that sink."""
        staging = staging_of(self.run, sink)
        with self.transaction():
            sql = "INSERT INTO sfevents_stagings VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
            self._execute(sql, staging, sink, self.run)
        return staging

    def stagings(self, sink: str) -> dict[str, list[Rename]]:
        """Those whose hidden files are ours to settle, with their recorded renames."""
        sql = "SELECT run FROM sfevents_stagings WHERE owner = ? AND sink = ?"
        renames = "SELECT hidden, final FROM sfevents_renames WHERE sink = ? AND run = ?"
        with self.transaction():  # a fresh one, so that nothing uncommitted can be seen
            ours = self._execute(sql, self.run, sink)
            return {staging: list(self._execute(renames, sink, staging)) for (staging,) in ours}

    def unpublished(self, sink: str) -> list[Rename]:
        """What any run, alive or dead, has recorded in that sink and not yet published."""
        return list(
            self._execute("SELECT hidden, final FROM sfevents_renames WHERE sink = ?", sink)
        )

    def renamed(self, sink: str, renames: Iterable[Rename]) -> None:
        with self.transaction():
            self.drop_renames(sink, renames)

    def drop_renames(self, sink: str, renames: Iterable[Rename]) -> None:
        """Expects an open transaction."""
        for hidden, _ in renames:
            sql = "DELETE FROM sfevents_renames WHERE sink = ? AND hidden = ?"
            self._execute(sql, sink, hidden)

    def end_staging(self, staging: str, sink: str) -> None:
        with self.transaction():
            self._execute("DELETE FROM sfevents_stagings WHERE run = ? AND sink = ?", staging, sink)

    def release_claims(self) -> None:
        if self._working:
            with suppress(StateError), self.transaction():  # if this fails, they die with us
                self._execute("DELETE FROM sfevents_claims WHERE run = ?", self.run)


@contextmanager
def open_ledger(location: Location, *, create: bool = True) -> Iterator[Ledger]:
    """Without `create`, a missing file reads as an empty ledger, and an old format is kept."""
    is_missing = isinstance(location, Path) and not os.path.lexists(location)
    with ExitStack() as stack:
        database = EmptyDatabase() if is_missing and not create else _connect(location)
        ledger = Ledger(stack.enter_context(closing(database)))
        stack.callback(ledger.release_claims)
        if create:
            ledger.upgrade()
        yield ledger


def _connect(location: Location) -> Database:
    if isinstance(location, Path):
        return SqliteDatabase(location)
    with needs_extra("postgresql", "A PostgreSQL state"):
        from sfevents.ledger.postgresql import PostgresDatabase
    return PostgresDatabase(location)

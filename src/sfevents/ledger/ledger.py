"""One run's connection to the ledger."""

import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from sfevents.errors import StateError, StoppedError, needs_extra
from sfevents.ledger.database import (
    FORMAT,
    UPGRADE_FROM_FORMAT_1,
    Database,
    Transaction,
    check_format,
)
from sfevents.ledger.notes import Notes
from sfevents.ledger.sqlite import SqliteDatabase
from sfevents.ledger.stream import COLUMNS, Rename, Stream, StreamState

Location = Path | str
"""A SQLite file, or the URL of a PostgreSQL database."""


class Ledger:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._execute = database.execute
        self._working = False
        self.run = secrets.token_hex(7)
        self._id, self._format = self._identify()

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
            if self._identify()[1] < FORMAT:  # a racing run may have done it
                if self.has_live_runs():
                    raise StoppedError(
                        "An older version of sfevents is working on this state, which must be "
                        "upgraded first. Nothing was changed. Run again when it has ended."
                    )
                for statement in UPGRADE_FROM_FORMAT_1:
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

    def transaction(self) -> Transaction:
        return Transaction(self._database)

    def tag(self, run: str) -> str:
        """What the hidden files of that run carry in their names."""
        return f"{self._id}-{run}"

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

    def note_org(self, org: str, url: str, clock_offset: int) -> None:
        self._execute(
            "INSERT INTO sfevents_orgs VALUES (?, ?, ?) ON CONFLICT (org) "
            "DO UPDATE SET url = excluded.url, clock_offset = excluded.clock_offset",
            *(org, url, clock_offset),
        )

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

    def begin_staging(self, sink: str) -> None:
        """Must be on record before this run opens its first parcel in that sink."""
        with self.transaction():
            sql = "INSERT INTO sfevents_stagings VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
            self._execute(sql, self.run, sink, self.run)

    def stagings(self, sink: str) -> dict[str, list[Rename]]:
        """The runs whose hidden files are ours to settle, with their recorded renames."""
        sql = "SELECT run FROM sfevents_stagings WHERE owner = ? AND sink = ?"
        renames = "SELECT hidden, final FROM sfevents_renames WHERE sink = ? AND run = ?"
        with self.transaction():  # a fresh one, so that nothing uncommitted can be seen
            runs = self._execute(sql, self.run, sink)
            return {run: list(self._execute(renames, sink, run)) for (run,) in runs}

    def unpublished(self, sink: str) -> list[Rename]:
        """What any run, alive or dead, has recorded in that sink and not yet published."""
        return list(
            self._execute("SELECT hidden, final FROM sfevents_renames WHERE sink = ?", sink)
        )

    def renamed(self, sink: str, renames: Iterable[Rename]) -> None:
        with self.transaction():
            for hidden, _ in renames:
                sql = "DELETE FROM sfevents_renames WHERE sink = ? AND hidden = ?"
                self._execute(sql, sink, hidden)

    def end_staging(self, run: str, sink: str) -> None:
        with self.transaction():
            self._execute("DELETE FROM sfevents_stagings WHERE run = ? AND sink = ?", run, sink)

    def release_claims(self) -> None:
        if self._working:
            with suppress(StateError), self.transaction():  # if this fails, they die with us
                self._execute("DELETE FROM sfevents_claims WHERE run = ?", self.run)


@contextmanager
def open_ledger(location: Location, *, create: bool = True) -> Iterator[Ledger]:
    """Without `create`, a missing file reads as an empty ledger, and an old format is kept."""
    with ExitStack() as stack:
        if not create and isinstance(location, Path) and not os.path.lexists(location):
            location = Path(stack.enter_context(TemporaryDirectory())) / "empty.db"
        ledger = Ledger(stack.enter_context(closing(_connect(location))))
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

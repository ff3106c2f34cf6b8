"""The connection that writes to a SQLite sink, and its transactions."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sfevents.errors import SinkError
from sfevents.sinks.base import RejectedError
from sfevents.sinks.sql.sink import Rows
from sfevents.tools import disk
from sfevents.tools.retry import PassingError, with_retries

_REFUSALS = {sqlite3.SQLITE_CONSTRAINT_CHECK, sqlite3.SQLITE_TOOBIG}
_CACHE_KILOBYTES = 64 * 1024  # keys come in no order, so a load touches every page of an index
_SMALL_CACHE_KILOBYTES = 2 * 1024
_LONGEST_TURN = 3  # seconds of holding the file's lock for rows, before others get a turn
_TURN_FOR_OTHERS = 0.12  # a writer that waits for the file looks every tenth of a second


@dataclass
class Insertion:
    """One parcel's rows. They share a transaction while nothing else needs the file."""

    was_committed: bool = False
    failure: SinkError | None = None
    """Set if some of them were added, and could not be committed."""


class Writer:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._insertion = Insertion()
        self._has_uncommitted = False
        self._seconds_in_turn = 0.0

    @property
    def is_open(self) -> bool:
        return "connection" in vars(self)

    @cached_property
    def connection(self) -> sqlite3.Connection:
        if not self._path.exists():
            disk.create(self._path, "ab").close()
            disk.sync_folder(self._path.parent)
        connection = sqlite3.connect(self._path, timeout=120, isolation_level=None)
        try:
            _use_wal(connection)  # so that readers and the sink never block each other
            connection.executescript(
                f"PRAGMA synchronous = FULL; PRAGMA cache_size = -{_CACHE_KILOBYTES};"
                "PRAGMA wal_autocheckpoint = 16384"
            )
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """One of its own, which ends with the block."""
        self.commit()
        with self._explained(), self.connection as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def turn_to(self, insertion: Insertion) -> None:
        """Rows that are added from now on are this insertion's."""
        if insertion is not self._insertion:
            self.commit()
            self._insertion = insertion

    def add(self, table: str, sql: str, rows: Rows) -> None:
        """Run the statement for each row. If one fails, those before it stay in the insertion.

        A table with a trigger takes all or none instead, since a trigger can fail and leave its row
        stored, or act again for a row that is offered again.
        """
        with self._explained():
            if not self._has_uncommitted or self._seconds_in_turn >= _LONGEST_TURN:
                self._begin()
            started = time.monotonic()
            if self._has_triggers(table):
                with self.transaction() as connection:
                    connection.executemany(sql, rows)
            else:
                self.connection.executemany(sql, rows)
            self._seconds_in_turn += time.monotonic() - started

    def _has_triggers(self, table: str) -> bool:
        """Asked with the lock held, since a user may make one in mid-run."""
        sql = "SELECT 1 FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE"
        return bool(self.connection.execute(sql, [table]).fetchall())

    def _begin(self) -> None:
        self.commit()
        if self._seconds_in_turn >= _LONGEST_TURN:
            time.sleep(_TURN_FOR_OTHERS)
            self._seconds_in_turn = 0
        self.connection.execute("BEGIN IMMEDIATE")
        self._has_uncommitted = True

    def build_index(self, sql: str) -> None:
        """A small cache is quicker, but then what is being sorted needs the temporary folder."""
        with self.transaction():
            try:
                self._run_with_cache(sql, _SMALL_CACHE_KILOBYTES)
            except sqlite3.OperationalError:
                self._run_with_cache(sql, _CACHE_KILOBYTES)

    def _run_with_cache(self, sql: str, kilobytes: int) -> None:
        self.connection.execute(f"PRAGMA cache_size = -{kilobytes}")
        self.connection.execute(sql)

    def commit(self) -> None:
        """It never raises, since the rows may be another parcel's. Their insertion is told."""
        if not self._has_uncommitted:
            return
        self._has_uncommitted = False
        try:
            # Unlike commit(), this fails if an error has made SQLite roll back.
            self.connection.execute("COMMIT")
            self._insertion.was_committed = True
        except sqlite3.Error as error:
            self._insertion.failure = explain(error, self._path)
            with suppress(sqlite3.Error):
                self.connection.rollback()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) in _REFUSALS:
                raise RejectedError(str(error)) from None
            if isinstance(error, sqlite3.IntegrityError):
                raise  # about one table, so other sources may still fit
            raise explain(error, self._path) from None


def explain(error: sqlite3.Error, path: Path) -> SinkError:
    if disk.lacks_locks(path.parent):
        return SinkError(
            f"the folder of {path} has no working file locks, which SQLite needs. Put "
            "the file on a local disk, or use the postgresql sink."
        )
    return SinkError(
        f"{error}. Check {path} and the space on its disk, and that the temporary folder "
        "(TMPDIR) can be written."
    )


def _use_wal(connection: sqlite3.Connection) -> None:
    def switch() -> None:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:  # this pragma does not wait for a racing run
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise PassingError(str(error)) from None
            raise

    with_retries(switch)

"""The ledger in a SQLite file. A run is alive while it holds a lock file beside it."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from sfevents.errors import ConfigError, StateError
from sfevents.ledger.database import FORMAT, check_format, creation_script
from sfevents.tools import disk
from sfevents.tools.text import cause

_BUSY_WAIT = 60
_DAMAGED = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}


class SqliteDatabase:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._locks = path.with_name(f"{path.name}.locks")
        self._alive: filelock.BaseFileLock | None = None
        with self._errors():
            if path.is_dir():
                raise ConfigError(f"The state {path} is a folder. Name a file, such as state.db.")
            if self._is_blank():
                self._create()
            self._connection = sqlite3.connect(path, timeout=_BUSY_WAIT, isolation_level=None)
        try:
            found = self.execute("PRAGMA user_version")[0][0]
            check_format(found, path)
            if found < 1:
                raise self._damaged("it is not an sfevents ledger")
            self.execute("PRAGMA synchronous = FULL")
            self.execute("PRAGMA secure_delete = ON")  # so that an expired name is gone
        except StateError:
            self._connection.close()
            raise

    def execute(self, sql: str, *parameters: object) -> Sequence[Any]:
        with self._errors():
            return self._connection.execute(sql, parameters).fetchall()

    def begin(self) -> None:
        self.execute("BEGIN IMMEDIATE")

    def roll_back(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.rollback()

    def announce(self, run: str) -> None:
        with self._errors():
            disk.make_folder(self._locks)
            self._alive = self._lock(run)
            self._alive.acquire()

    def is_alive(self, run: str) -> bool:
        with self._errors():
            lock = self._lock(run)
            try:
                lock.acquire(blocking=False)
            except filelock.Timeout:
                return True
            _discard(lock)
            return False

    def mark_format(self, number: int) -> None:
        self.execute(f"PRAGMA user_version = {number:d}")

    def close(self) -> None:
        self._connection.close()
        if self._alive:
            _discard(self._alive)

    def _lock(self, name: str) -> filelock.BaseFileLock:
        return filelock.FileLock(self._locks / name, mode=0o600, timeout=_BUSY_WAIT)

    def _is_blank(self) -> bool:
        return not self._path.exists() or not self._path.stat().st_size

    def _create(self) -> None:
        """Built aside and renamed, so that no process ever sees half a ledger."""
        disk.make_folder(self._locks)
        used = self._locks / "used"
        with self._lock("create"):
            if not self._is_blank():
                return
            if self._path.exists() and used.exists():
                raise self._damaged("it has been emptied")
            draft = self._locks / "draft"
            # A journal left by a deleted ledger would be replayed into the new one.
            for stem in (draft, self._path):
                for suffix in ("-wal", "-shm", "-journal"):
                    Path(f"{stem}{suffix}").unlink(missing_ok=True)
            disk.create(draft).close()
            with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
                connection.executescript(f"{_creation()}; PRAGMA journal_mode = WAL")
            disk.rename(draft, self._path)
            used.touch(0o600)

    def _damaged(self, reason: str) -> StateError:
        return StateError(
            f"The state file {self._path} is corrupt ({reason}), and was left as it is. Restore "
            "it from a backup, or move it away and rebuild it with `verify --contents --repair`."
        )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                raise self._damaged(str(error)) from None
            if disk.lacks_locks(self._path.parent):
                raise StateError(
                    f"Cannot use the state file {self._path}, because its folder has no working "
                    "file locks, as on some network shares. Put the state on a local disk, or in "
                    "PostgreSQL."
                ) from None
            raise StateError(
                f"Cannot use the state file {self._path} ({cause(error)}). "
                "Check its folder's permissions and free space, then run again."
            ) from None


class EmptyDatabase(SqliteDatabase):
    """Stands in, in memory, for a state file that does not exist and is only to be read."""

    def __init__(self) -> None:
        self._path, self._alive = Path(":memory:"), None
        self._connection = sqlite3.connect(self._path, isolation_level=None)
        self._connection.executescript(_creation())


def _creation() -> str:
    tables = creation_script(serial="INTEGER PRIMARY KEY AUTOINCREMENT", blob="BLOB")
    return f"BEGIN; {'; '.join(tables)}; PRAGMA user_version = {FORMAT}; COMMIT"


def _discard(lock: filelock.BaseFileLock) -> None:
    lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()

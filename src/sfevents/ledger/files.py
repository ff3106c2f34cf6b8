"""What the ledger knows of a sink's files, for `archive`."""

from collections.abc import Iterable
from typing import Literal

from sfevents.ledger.database import Database
from sfevents.ledger.notes import decode, encode
from sfevents.tools.digests import FileFacts

State = Literal["written", "seen", "merged", "sealed", "removed"]
"""Only a hash that was taken as its file was `written` vouches for it. What was merely `seen` saves
a second look. A `merged` file is gone, and a `removed` one may still have to be deleted."""


class Files:
    """Methods that write expect the ledger's transaction to be open."""

    def __init__(self, database: Database | None, sink: str) -> None:
        """An older ledger that is only being read has no files, and gives no `database`."""
        self._database = database
        self._sink = sink

    def that_are(self, state: State) -> dict[str, FileFacts]:
        sql = "SELECT path, facts FROM sfevents_files WHERE sink = ? AND state = ?"
        rows = self._database.execute(sql, self._sink, state) if self._database else ()
        return {path: decode(facts, FileFacts) for path, facts in rows}

    def set(self, state: State, files: Iterable[FileFacts]) -> None:
        assert self._database
        for facts in files:
            self._database.execute(
                "INSERT INTO sfevents_files VALUES (?, ?, ?, ?) ON CONFLICT (sink, path) "
                "DO UPDATE SET state = excluded.state, facts = excluded.facts",
                *(self._sink, facts.path, state, encode(facts)),
            )

    def drop(self, paths: Iterable[str]) -> None:
        assert self._database
        for path in paths:
            sql = "DELETE FROM sfevents_files WHERE sink = ? AND path = ?"
            self._database.execute(sql, self._sink, path)

    def clear(self) -> None:
        if self._database:
            self._database.execute("DELETE FROM sfevents_files WHERE sink = ?", self._sink)

"""Small facts that outlast a run, kept as JSON under a name."""

from typing import Any

import msgspec

from sfevents.errors import StateError
from sfevents.ledger.database import Database
from sfevents.tools.spans import Spans

_SCOPE = "org = ? AND source = ? AND sink = ? AND name = ?"


class Notes:
    """The notes on one org, or on one of its sources, or on a source and a sink."""

    def __init__(self, database: Database | None, org: str, source: str, sink: str) -> None:
        """A ledger of format 1 that is only being read has no notes, and gives no `database`."""
        self.are_kept = database is not None
        self._database = database
        self._scope = (org, source, sink)

    def get(self, name: str, shape: Any) -> Any:
        """The note as that type, or None."""
        sql = f"SELECT value FROM sfevents_notes WHERE {_SCOPE}"
        rows = self._database.execute(sql, *self._scope, name) if self._database else ()
        return decode(rows[0][0], shape) if rows else None

    def each(self, shape: Any) -> dict[str, Any]:
        """All of them, by name."""
        sql = "SELECT name, value FROM sfevents_notes WHERE org = ? AND source = ? AND sink = ?"
        rows = self._database.execute(sql, *self._scope) if self._database else ()
        return {name: decode(value, shape) for name, value in rows}

    def set(self, name: str, value: object) -> None:
        """None removes the note. Expects an open transaction."""
        assert self._database
        self._database.execute(f"DELETE FROM sfevents_notes WHERE {_SCOPE}", *self._scope, name)
        if value is not None:
            sql = "INSERT INTO sfevents_notes VALUES (?, ?, ?, ?, ?)"
            self._database.execute(sql, *self._scope, name, encode(value))

    def clear(self) -> None:
        """Expects an open transaction."""
        if self._database:
            sql = "DELETE FROM sfevents_notes WHERE org = ? AND source = ? AND sink = ?"
            self._database.execute(sql, *self._scope)


def encode(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=lambda spans: list(map(tuple, spans))).decode()


def decode(text: str, shape: Any) -> Any:
    try:
        return msgspec.json.decode(text, type=shape, dec_hook=_to_spans)
    except ValueError:
        raise StateError("The state's spans are corrupt. Restore it from a backup.") from None


def _to_spans(_: type, pairs: Any) -> Spans:
    return Spans(msgspec.convert(pairs, list[tuple[int, int]]))

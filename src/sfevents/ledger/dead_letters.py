"""Which of a stream's events its sink has refused, and still lacks.

They have receipts too, so that a re-read does not offer them again.
"""

from collections.abc import Collection

from sfevents.ledger.database import Database


class DeadLetters:
    """Methods that write expect an open transaction."""

    def __init__(self, database: Database | None, stream: int) -> None:
        """A ledger of format 1 that is only being read lists none, and gives no `database`."""
        self._execute = database.execute if database else lambda *_: ()
        self._stream = stream

    def ids(self) -> set[str]:
        sql = "SELECT sf_id FROM sfevents_dead_letters WHERE stream = ?"
        return {sf_id for (sf_id,) in self._execute(sql, self._stream)}

    def add(self, ids: Collection[str], now: int) -> int:
        """Returns how many were new."""
        sql = (
            "INSERT INTO sfevents_dead_letters VALUES (?, ?, ?) ON CONFLICT DO NOTHING RETURNING 1"
        )
        return sum(len(self._execute(sql, self._stream, sf_id, now)) for sf_id in ids)

    def remove(self, ids: Collection[str]) -> int:
        """Returns how many there were."""
        sql = "DELETE FROM sfevents_dead_letters WHERE stream = ? AND sf_id = ? RETURNING 1"
        return sum(len(self._execute(sql, self._stream, sf_id)) for sf_id in ids)

    def drop_before(self, second: int) -> int:
        sql = "DELETE FROM sfevents_dead_letters WHERE stream = ? AND refused_at < ? RETURNING 1"
        return len(self._execute(sql, self._stream, second))

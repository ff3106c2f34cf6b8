"""The ledger in PostgreSQL. A run is alive while its session holds an advisory lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg

from sfevents.errors import StateError
from sfevents.ledger.database import Transaction, creation_script
from sfevents.tools.postgres import connect, explain

_WRITER_LOCK = int.from_bytes(b"sfevents")  # run ids have 56 bits, so none can equal it

_SESSION = (
    "SET synchronous_commit = on",
    "SET default_transaction_isolation = 'read committed'",
    # A host that vanishes sends no goodbye. Probes end its session, and so free its claims.
    "SET tcp_keepalives_idle = 30",
    "SET tcp_keepalives_interval = 10",
    "SET tcp_keepalives_count = 3",
    # A worker frozen in mid-transaction would otherwise hold up all others.
    "SET idle_in_transaction_session_timeout = '5min'",
)


class PostgresDatabase:
    """It never reconnects: a new session would not hold the old one's claims."""

    def __init__(self, url: str) -> None:
        self._url = url
        with self._errors():
            self._connection = connect(url)
        try:
            for setting in _SESSION:
                self.execute(setting)
            with Transaction(self):
                self._create_if_absent()
        except StateError:
            self.close()
            raise

    def execute(self, sql: str, *parameters: object) -> Sequence[Any]:
        with self._errors():
            cursor = self._connection.execute(sql.replace("?", "%s"), parameters, binary=True)
            return cursor.fetchall() if cursor.description else []

    def begin(self) -> None:
        self.execute("BEGIN")
        self.execute("SELECT pg_advisory_xact_lock(?::bigint)", _WRITER_LOCK)

    def roll_back(self) -> None:
        with suppress(psycopg.Error):
            self._connection.rollback()

    def announce(self, run: str) -> None:
        self.execute("SELECT pg_advisory_lock(?::bigint)", int(run, 16))

    def is_alive(self, run: str) -> bool:
        return not self.execute("SELECT pg_try_advisory_xact_lock(?::bigint)", int(run, 16))[0][0]

    def mark_format(self, number: int) -> None:
        """The table alone has it."""

    def close(self) -> None:
        self._connection.close()

    def _create_if_absent(self) -> None:
        if not self.execute(
            "SELECT 1 FROM pg_tables "
            "WHERE tablename = 'sfevents_ledger' AND schemaname = ANY (current_schemas(false))"
        ):
            serial = "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY"
            for statement in creation_script(serial=serial, blob="BYTEA"):
                self.execute(statement)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise StateError(
                f"Cannot use the state at {explain(self._url, error)}. Check the URL and that "
                "the server is up, then run again. What was delivered stays on record."
            ) from None

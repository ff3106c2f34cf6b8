"""PostgreSQL, loaded by COPY, with a table for each source."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar

import psycopg

from sfevents.errors import Error, SinkError
from sfevents.postgres import connect, explain
from sfevents.records.schema import Kind, convert
from sfevents.sinks.base import RejectedError
from sfevents.sinks.sql import Columns, Rows, SqlSink, quote, widen

_LONGEST_NAME = 63
_SCHEMA_LOCK = int.from_bytes(b"sfe sink")
_REFUSALS = (
    psycopg.errors.CheckViolation,
    psycopg.errors.DataError,
    psycopg.errors.ProgramLimitExceeded,
)


def _without_nul(value: Any) -> Any:
    if isinstance(value, str):
        return value.replace("\0", "\ufffd")
    if isinstance(value, dict):
        return {_without_nul(key): _without_nul(item) for key, item in value.items()}
    return [_without_nul(item) for item in value] if isinstance(value, list) else value


class PostgresSink(SqlSink):
    types: ClassVar[Mapping[str, str]] = {
        "text": "text",
        "integer": "bigint",
        "number": "double precision",
        "boolean": "boolean",
        "time": "timestamp with time zone",
        "json": "jsonb",
    }

    def __init__(self, target: str) -> None:
        super().__init__()
        self._url = target

    @cached_property
    def _connection(self) -> psycopg.Connection[tuple[Any, ...]]:
        connection = connect(self._url)
        connection.execute("SET synchronous_commit = on")
        return connection

    @contextmanager
    def _transaction(self) -> Iterator[psycopg.Cursor[tuple[Any, ...]]]:
        try:
            with self._connection.transaction(), self._connection.cursor() as cursor:
                yield cursor
        except _REFUSALS as error:
            raise RejectedError(error.diag.message_primary or str(error)) from None
        except psycopg.Error as error:
            reason = explain(self._url, error)
            if "_connection" in vars(self) and not self._connection.broken:
                raise Error(f"{reason}. Check the table and the role's privileges.") from None
            raise SinkError(f"{reason}. Check the URL, and that the server is up.") from None

    def sql_name(self, name: str) -> str:
        """Folded as PostgreSQL folds a name without quotes. It would cut a long one silently."""
        folded = name.lower().encode()
        if len(folded) <= _LONGEST_NAME:
            return folded.decode()
        stem = folded[: _LONGEST_NAME - 9].decode(errors="ignore")
        return f"{stem}_{hashlib.sha256(folded).hexdigest()[:8]}"

    def prepare(self, table: str, wanted: Mapping[str, str]) -> dict[str, str]:
        with self._transaction() as cursor:
            cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_SCHEMA_LOCK])
            cursor.execute(
                "SELECT attname, format_type(atttypid, NULL) FROM pg_attribute "
                "JOIN pg_class ON pg_class.oid = attrelid "
                "WHERE relname = %s AND relnamespace = to_regnamespace(quote_ident(current_schema))"
                " AND attnum > 0 AND NOT attisdropped",
                [table],
            )
            existing: dict[str, str] = dict(cursor.fetchall())
            for statement in widen(table, wanted, existing):
                cursor.execute(statement)
        return {**wanted, **existing}

    def adapt(self, columns: Columns, kinds: Mapping[str, Kind], types: Mapping[str, str]) -> None:
        kind_of: dict[str, Any] = {to: kind for kind, to in self.types.items()}
        for name in columns.keys() & kinds.keys():
            stored = kind_of.get(types[name], "text")
            if stored not in ("text", kinds[name]):
                self._fit_to_older_column(columns, name, stored)
            elif kinds[name] == "text" and "\0" in "".join(filter(None, columns[name])):
                columns[name] = [_without_nul(value) for value in columns[name]]
        if "sf_unfit" in columns:
            columns["sf_unfit"] = [_without_nul(value) for value in columns["sf_unfit"]]

    def _fit_to_older_column(self, columns: Columns, name: str, stored: Kind) -> None:
        values = list(columns[name])
        unfit = list(columns.get("sf_unfit") or [None] * len(values))
        for at, value in enumerate(values):
            try:
                values[at] = None if value is None else convert(value, stored)
            except (ValueError, OverflowError):
                values[at], unfit[at] = None, {**(unfit[at] or {}), name: value}
        columns[name], columns["sf_unfit"] = values, unfit

    def insert(self, table: str, names: Sequence[str], rows: Rows) -> None:
        listed = ", ".join(map(quote, names))
        with self._transaction() as cursor:
            cursor.execute(
                "CREATE TEMPORARY TABLE sfevents_incoming ON COMMIT DROP AS "
                f"SELECT {listed} FROM {quote(table)} WITH NO DATA"
            )
            with cursor.copy("COPY sfevents_incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            cursor.execute(
                f"INSERT INTO {quote(table)} ({listed}) SELECT * FROM sfevents_incoming "
                "ON CONFLICT (sf_id) DO NOTHING"
            )

    def check(self) -> None:
        with self._transaction() as cursor:
            cursor.execute("CREATE TABLE sfevents_doctor ()")
            raise psycopg.Rollback

    def close(self) -> None:
        if "_connection" in vars(self):
            self._connection.close()

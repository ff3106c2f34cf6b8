"""Adds up what the matching events took out of the org."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sfevents.inspection.timeline_store import Match, Period, Store
from sfevents.records.event import PolicyOutcome

STOPPING_OUTCOMES = {
    PolicyOutcome.BLOCK,
    PolicyOutcome.METERING_BLOCK,
    PolicyOutcome.END_SESSION,
    PolicyOutcome.FREEZE_USER,
    PolicyOutcome.FAILED_PASSWORD_LOCKOUT,
    PolicyOutcome.TWO_FA_DENIED,
    PolicyOutcome.TWO_FA_REPORTED_DENIED,
    PolicyOutcome.TWO_FA_FAILED_TOO_MANY_ATTEMPTS,
}
_STOPPED = ", ".join(f"'{outcome.value}'" for outcome in sorted(STOPPING_OUTCOMES))
_ALLOWED = f"coalesce(PolicyOutcome, '') NOT IN ({_STOPPED})"
_FIELDS = (
    *("sf_id", "SourceIp", "PolicyOutcome", "Operation", "Query", "QueriedEntities", "Name"),
    *("RowsReturned", "RowsProcessed", "ExecutionIdentifier", "FileAction", "FileName"),
)
# Each gives the address, a name, how many times, and the rows. The logs are left out, because
# they record the same actions a second time.
_COUNTS = {
    # RowsReturned is one batch. RowsProcessed is the whole query, repeats on every batch, and
    # can be -1, so it stands in only on the first.
    "query": (
        "ApiEvent",
        f"""SELECT SourceIp, coalesce(QueriedEntities, Query), count(*), total(CASE
                WHEN RowsReturned >= 0 THEN RowsReturned
                WHEN lower(Operation) != 'querymore' THEN max(RowsProcessed, 0) END)
            FROM events WHERE Operation LIKE 'query%' AND {_ALLOWED} GROUP BY 1, 2""",
    ),
    # A large report is several events, and each of them has the total.
    "report": (
        "ReportEvent",
        f"""SELECT SourceIp, Name, count(*), total(size) FROM (
                SELECT SourceIp, Name, max(max(RowsProcessed, 0)) AS size
                FROM events WHERE Operation LIKE 'ReportExported%' AND {_ALLOWED}
                GROUP BY coalesce(ExecutionIdentifier, sf_id)
            ) GROUP BY 1, 2""",
    ),
    "bulk": (
        "BulkApiResultEventStore",
        f"SELECT SourceIp, Query, count(*), 0 FROM events WHERE {_ALLOWED} GROUP BY 1, 2",
    ),
    "file": (
        "FileEventStore",
        f"""SELECT SourceIp, FileName, count(*), 0
            FROM events WHERE FileAction LIKE '%DOWNLOAD' AND {_ALLOWED} GROUP BY 1, 2""",
    ),
}
_SOQL_PART = re.compile(r"'(?:\\.|[^'\\])*'|[()]|\bFROM\s+(\w+)", re.IGNORECASE)


@dataclass
class Taken:
    kind: str
    address: str | None
    name: str | None
    """The object, the report or the file."""
    times: int = 0
    rows: int = 0


def outer_from(query: str) -> re.Match[str] | None:
    """The query's own FROM, not that of a subquery. Group 1 is the object."""
    depth = 0
    for part in _SOQL_PART.finditer(query):
        depth += (part[0] == "(") - (part[0] == ")")
        if part[1] and not depth:
            return part
    return None


def what_was_taken(store: Store, matches: Sequence[Match], period: Period) -> list[Taken]:
    """The largest come first."""
    totals: dict[tuple[str, str | None, str | None], Taken] = {}
    for kind, (table, sql) in _COUNTS.items():
        for address, text, times, rows in store.query(sql, table, _FIELDS, matches, period):
            clause = outer_from(text) if text and kind in ("query", "bulk") else None
            key = (kind, address, clause[1] if clause else text)
            total = totals.setdefault(key, Taken(*key))
            total.times += times
            total.rows += int(rows)
    return sorted(totals.values(), key=lambda total: (-total.rows, -total.times))

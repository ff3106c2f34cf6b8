"""SQL for the events by which data leaves an org, each with whether it really left."""

from collections.abc import Iterator
from typing import NamedTuple

from sfevents.inspection.evidence.store import Store
from sfevents.records.event import PolicyOutcome
from sfevents.records.meanings import Role
from sfevents.sinks.sql.sink import quote

_PASSED = {
    PolicyOutcome.TWO_FA_SUCCEEDED,
    PolicyOutcome.TWO_FA_AUTOMATED_SUCCESS,
    PolicyOutcome.TWO_FA_NO_ACTION,
}
_UNDECIDED = {
    PolicyOutcome.TWO_FA_INITIATED,
    PolicyOutcome.TWO_FA_IN_PROGRESS,
    PolicyOutcome.TWO_FA_RECOVERABLE_ERROR,
}
STOPPING_OUTCOMES = {
    PolicyOutcome.BLOCK,
    PolicyOutcome.METERING_BLOCK,
    PolicyOutcome.END_SESSION,
    PolicyOutcome.FREEZE_USER,
    PolicyOutcome.FAILED_INVALID_PASSWORD,
    PolicyOutcome.FAILED_PASSWORD_LOCKOUT,
    *({each for each in PolicyOutcome if each.value.startswith("TwoFA")} - _PASSED - _UNDECIDED),
}
BULK_LOGS = ("EventLogFile_BulkApi2", "BulkApi2EventLog")
_BY_API = "'ReportRunUsingSynchronousApi', 'ReportRunUsingAsynchronousApi', 'ReportRunFromRestApi'"


class Taking(NamedTuple):
    """One way of taking data. All but `table` is SQL over that table's row."""

    table: str
    kind: str
    name: str
    """The object, the report or the file; or else the query."""
    rows: str
    run: str
    """Rows that share it each repeat one total."""
    condition: str
    verdict: str
    """`taken`, `stopped`, `undecided`, or `step` for a further event of a challenge."""


def listed(outcomes: set[PolicyOutcome]) -> str:
    return ", ".join(f"'{outcome.value}'" for outcome in sorted(outcomes))


def takings(store: Store) -> Iterator[Taking]:
    """The other logs are left out, because they record the same actions a second time."""
    ways = {
        "ApiEvent": _queries,
        "ReportEvent": _reports,
        "BulkApiResultEventStore": _bulk_results,
        "FileEventStore": _files,
        **dict.fromkeys(BULK_LOGS, _bulk_jobs),
    }
    for table, way in ways.items():
        if table in store.tables:
            yield Taking(table, *way(_Fields(store, table)), _verdict(_Fields(store, table)))


class _Fields(NamedTuple):
    store: Store
    table: str

    def __call__(self, *choices: str | Role) -> str:
        return self.store.field(self.table, *choices)

    def number(self, *choices: str | Role) -> str:
        """Salesforce writes -1 for a number that it does not know, and a rule can make it text."""
        value = self(*choices)
        return f"CASE WHEN typeof({value}) IN ('integer', 'real') AND {value} >= 0 THEN {value} END"


_Parts = tuple[str, str, str, str, str]


def _queries(field: _Fields) -> _Parts:
    query, operation = field("Query"), field("Operation")
    is_count = f"{query} LIKE '%COUNT%' AND is_a_count({query})"
    # RowsReturned is one batch. RowsProcessed is the whole query and repeats on every batch, so it
    # stands in only on the first.
    whole = f"CASE WHEN lower({operation}) != 'querymore' THEN {field.number('RowsProcessed')} END"
    return (
        f"CASE WHEN {is_count} THEN 'count' ELSE 'query' END",
        field("QueriedEntities", "Query"),
        f"coalesce({field.number('RowsReturned')}, {whole})",
        "NULL",
        f"{operation} LIKE 'query%'",
    )


def _reports(field: _Fields) -> _Parts:
    operation = field("Operation")
    has_left = f"({operation} LIKE 'ReportExported%' OR {operation} IN ({_BY_API}))"
    run = field("ExecutionIdentifier", "EventIdentifier", "sf_id")
    return "'report'", field("Name"), field.number("RowsProcessed"), run, has_left


def _bulk_results(field: _Fields) -> _Parts:
    return "'bulk'", field("Query"), "NULL", "NULL", "1"


def _bulk_jobs(field: _Fields) -> _Parts:
    """A job has a row for each of its states."""
    job = f"coalesce(substr({field('JobId', 'JobIdentifier')}, 1, 15), sf_id)"
    is_query = f"{field('OperationType')} LIKE 'query%'"
    rows = field.number(Role.ROWS_READ)
    return "'job'", field("EntityType", "ObjectType"), rows, job, is_query


def _files(field: _Fields) -> _Parts:
    return "'file'", field("FileName"), "NULL", "NULL", f"{field('FileAction')} LIKE '%DOWNLOAD'"


def _verdict(field: _Fields) -> str:
    """A challenge for a second factor has an event for each step, which names the first event."""
    outcome, own, related = field("PolicyOutcome"), field(Role.IDENTIFIER), field(Role.RELATED)
    table = quote(field.table)

    def firsts_of(outcomes: set[PolicyOutcome]) -> str:
        steps = f"{related} IS NOT NULL AND {outcome} LIKE 'TwoFA%'"
        return (
            f"(SELECT {related} FROM {table} WHERE {steps} AND {outcome} IN ({listed(outcomes)}))"
        )

    is_step = f"{outcome} LIKE 'TwoFA%' AND {related} IS NOT NULL AND {related} != {own}"
    return f"""CASE
        WHEN {is_step} AND {related} IN (SELECT {own} FROM {table}) THEN 'step'
        WHEN {own} IN {firsts_of(_PASSED)} THEN 'taken'
        WHEN {outcome} IN ({listed(STOPPING_OUTCOMES)}) THEN 'stopped'
        WHEN {own} IN {firsts_of(STOPPING_OUTCOMES)} THEN 'stopped'
        WHEN {outcome} IN ({listed(_UNDECIDED)}) THEN 'undecided'
        ELSE 'taken' END"""

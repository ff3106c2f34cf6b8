"""A story's events as lines. A query's batches make one line, and so do the copies of a login."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from sfevents.inspection.evidence.queries import outer_from
from sfevents.inspection.evidence.store import Row, readable, value_of, values_of
from sfevents.inspection.timeline.marks import Step
from sfevents.records.meanings import Role, can_have
from sfevents.tools.text import count

_TELLING_FIELDS = (
    *("Operation", "FileAction", "Action", "Status", "LOGIN_STATUS", "Name", "Resource"),
    *(Role.QUERY, Role.SEARCH, "OPERATION_TYPE", "OperationType", "ENTITY_TYPE", "ObjectType"),
    *("PermissionList", "ParentNameList", "ImpactedUserIds"),
    *("FileName", "Summary", "Display", "Browser", "City", "Uri", "URI", "URL"),
)
_LOGINS = ("LoginEvent", "LoginHistory", "EventLogFile.Login", "LoginEventLog")  # fullest first
_SAME_LOGIN = 5  # seconds between its copies
_LONGEST_VALUE = 200


@dataclass
class Line:
    time: str
    events: list[Row]
    """The first speaks for all."""
    marks: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        event = readable(self.events[0])
        words = [shortened(str(event[name]), name) for name in _telling_fields(event)]
        entities = shortened(str(event.get("QueriedEntities", "")))
        if rows := self._rows():
            clause = outer_from(str(event.get("Query", "")))
            origin = entities or (shortened(clause[1]) if clause else "")
            words.insert(1, f"{rows} from {origin}" if origin else rows)
        elif len(words) < 2 and entities:
            words.append(entities)
        if self.events[1:] and event["sf_source"] == "ApiEvent":
            words.insert(2 if rows else 1, f"in {len(self.events):,} batches")
        return ", ".join(words)

    def _rows(self) -> str | None:
        # Salesforce writes -1 for a number of rows that it does not know.
        sizes = values_of(self.events[0], Role.ROWS_READ)
        batch, whole, *_ = [*(int(size) for size in sizes if _is_size(size)), None, None]
        if batches := [e["RowsReturned"] for e in self.events if _is_size(e.get("RowsReturned"))]:
            batch = int(sum(batches))
        if batch is not None and whole is not None and batch < whole:
            return f"{batch:,} of {count(whole, 'row')}"
        return None if batch is None else count(batch, "row")


def _is_size(value: object) -> bool:
    return isinstance(value, int | float) and value >= 0


def fold(steps: list[Step]) -> list[Line]:
    lines: list[Line] = []
    latest: dict[tuple[object, ...], Line] = {}
    for step in steps:
        key = _key_of(step.event)
        if key and key in latest and _belongs(step, latest[key]):
            line = latest[key]
            line.events.append(step.event)
            if key[0] == "login":
                line.events.sort(key=lambda event: _LOGINS.index(event["sf_source"]))
        else:
            lines.append(line := Line(step.time, [step.event]))
            latest[key] = line
        line.marks += [mark for mark in step.marks if mark not in line.marks]
    return lines


def _key_of(event: Row) -> tuple[object, ...]:
    source, address = event["sf_source"], value_of(event, Role.ADDRESS)
    user = str(value_of(event, Role.USER_ID) or "")[:15]
    if source in _LOGINS and user:
        status = event.get("Status") or event.get("LOGIN_STATUS")
        return (
            "login",
            event["sf_org"],
            user,
            address,
            status in (None, "Success", "LOGIN_NO_ERROR"),
        )
    if source == "ApiEvent":
        what = event.get("QueriedEntities") or event.get("Query")
        return source, event["sf_org"], value_of(event, Role.LOGIN), address, what
    if source == "ReportEvent" and "ExecutionIdentifier" in event:
        return source, event["ExecutionIdentifier"], event.get("PolicyOutcome")
    return ()


def _belongs(step: Step, line: Line) -> bool:
    source = step.event["sf_source"]
    if source == "ApiEvent":
        return str(step.event.get("Operation")).lower() == "querymore"
    if source not in _LOGINS:
        return True
    is_another_copy = all(event["sf_source"] != source for event in line.events)
    return is_another_copy and _seconds_between(line.time, step.time) <= _SAME_LOGIN


def _seconds_between(earlier: str, later: str) -> float:
    try:
        return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()
    except ValueError:
        return float("inf")


def _telling_fields(event: Row) -> Iterator[str]:
    for wanted in _TELLING_FIELDS:
        if isinstance(wanted, Role):
            yield from (name for name in event if can_have(name, [wanted]))
        elif wanted in event:
            yield wanted


def shortened(text: str, name: str = "") -> str:
    if len(text) <= _LONGEST_VALUE:
        return text
    half = _LONGEST_VALUE // 2
    clause = outer_from(text) if name == "Query" else None
    if clause and clause.start() > half:  # the object says more than the list of fields
        rest = text[clause.start() :]
        return f"{text[:half]}... {rest[:half]}{'...' if len(rest) > half else ''}"
    return f"{text[:_LONGEST_VALUE]}..."

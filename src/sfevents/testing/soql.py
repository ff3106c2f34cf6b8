"""The part of SOQL that the simulated org answers, with Salesforce's refusals."""

import math
import operator
import random
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sfevents.records.catalogue import LOG_FILE
from sfevents.testing.tables import Row, Table
from sfevents.testing.wire import RefusalError
from sfevents.tools.spans import DAY

_QUERY = re.compile(
    r"SELECT (?P<fields>.+?) FROM (?P<object>\w+)(?: WHERE (?P<where>.+?))?"
    r"(?: ORDER BY (?P<order>\w+)(?: (?P<direction>ASC|DESC))?)?"
    r"(?: LIMIT (?P<limit>\d+))?(?: OFFSET (?P<offset>\d+))?",
    re.IGNORECASE,
)
_CONDITION = re.compile(r"(\w+) ?(>=|<=|!=|=|<|>) ?('[^']*'|\S+)")
_IN_LIST = re.compile(r"(\w+) IN ?\((.*)\)", re.IGNORECASE)
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3})?(Z|[+-]\d\d:?\d\d)")
_OPERATORS = {
    ">=": operator.ge,
    "<=": operator.le,
    "!=": operator.ne,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_LONGEST_LOG_QUERY = 15 * DAY
_INSTANT = 0.0005  # times have whole milliseconds


def _malformed(message: str) -> RefusalError:
    return RefusalError(400, "MALFORMED_QUERY", message)


def _unsupported(message: str) -> RefusalError:
    return RefusalError(400, "BIG_OBJECT_UNSUPPORTED_OPERATION", message)


@dataclass
class Query:
    table: Table
    version: float
    fields: tuple[str, ...] = ()
    since: float = -math.inf
    until: float = math.inf
    filters: list[tuple[str, Callable[[Any, Any], bool], Any]] = field(default_factory=list)
    descending: bool | None = None
    window: slice = field(default_factory=lambda: slice(None))

    def field_named(self, written: str) -> str:
        for name in self.table.fields(self.version):
            if name.lower() == written.strip().lower():
                return name
        message = f"No such column '{written.strip()}' on entity '{self.table.name}'."
        raise RefusalError(400, "INVALID_FIELD", message)

    def add_condition(self, text: str) -> None:
        if (listed := _IN_LIST.fullmatch(text.strip())) and not self.table.is_big:
            self._add_list_of_ids(self.field_named(listed[1]), re.findall("'([^']*)'", listed[2]))
            return
        if not (match := _CONDITION.fullmatch(text.strip())):
            raise _malformed(f"unexpected token: {text[:30]}")
        name, sign, literal = self.field_named(match[1]), match[2], match[3]
        value: Any = literal.strip("'")
        if self.table.types[name] == "datetime":
            if not _TIME.fullmatch(literal):
                raise _malformed(f"value of filter criterion for {name} must be of type dateTime")
            value = datetime.fromisoformat(literal).timestamp()
        elif self.table.types[name] == "int":
            if not literal.isdigit():
                raise _malformed(f"value of filter criterion for {name} must be of type int")
            value = int(literal)
        if name == self.table.entry.cursor and sign != "!=":
            if sign in (">=", ">", "="):
                self.since = max(self.since, value + (_INSTANT if sign == ">" else 0))
            if sign in ("<=", "<", "="):
                self.until = min(self.until, value + (0 if sign == "<" else _INSTANT))
        elif self.table.is_big:
            raise _unsupported(f"Unsupported filter on {name} with {sign}")
        else:
            self.filters.append((name, _OPERATORS[sign], value))

    def _add_list_of_ids(self, name: str, ids: list[str]) -> None:
        if not all(re.fullmatch(r"[A-Za-z0-9]{15}([A-Za-z0-9]{3})?", each) for each in ids):
            raise RefusalError(400, "INVALID_QUERY_FILTER_OPERATOR", "invalid ID field")
        short = {each[:15] for each in ids}
        self.filters.append((name, lambda value, _: value[:15] in short, None))

    def run(self, now: float, chance: random.Random) -> list[Row]:
        since, until = self.since, self.until
        if self.table.entry.family.name == "logobject":  # a missing bound is filled in silently
            if _LONGEST_LOG_QUERY <= until - since < math.inf:  # the stricter reading of the edge
                raise _malformed("The Timestamp range of a query must be under 15 days")
            until = min(now, since + _LONGEST_LOG_QUERY) if until == math.inf else until
            until = now if until == -math.inf else until
            since = until - _LONGEST_LOG_QUERY if since == -math.inf else since
        rows = self.table.between(since, until, now) if self.table.stored else []
        filtered = {name for name, _, _ in self.filters}
        if self.table.name == LOG_FILE and not filtered & {"Interval", "Sequence"}:
            rows = [row for row in rows if not row.values.get("Sequence")]  # daily files only
        for name, compare, value in self.filters:
            kind = self.table.types[name]
            rows = [row for row in rows if compare(_comparable(row.values.get(name), kind), value)]
        if self.descending is None:
            chance.shuffle(rows)
        elif self.descending != (chance.random() < 0.5):
            rows.reverse()
        if self.descending is not None:  # a stable sort, so that ties have no dependable order
            rows.sort(key=operator.attrgetter("at"), reverse=self.descending)
        return rows[self.window]


def _comparable(value: Any, kind: str) -> Any:
    if kind == "datetime":
        return datetime.fromisoformat(str(value)).timestamp()
    return value if kind == "int" else str(value)


def parse(soql: str, find_table: Callable[[str], Table], version: float) -> Query:
    if not (match := _QUERY.fullmatch(" ".join(soql.split()))):
        raise _malformed("unexpected token")
    table = find_table(match["object"])
    query = Query(table, version)
    if "(" in match["fields"]:
        refusal = _unsupported if table.is_big else _malformed
        raise refusal("Aggregate functions are not supported")
    query.fields = tuple(map(query.field_named, match["fields"].split(",")))
    if len(set(query.fields)) < len(query.fields):
        raise _malformed("duplicate field selected")
    for condition in re.split(" AND ", match["where"], flags=re.I) if match["where"] else ():
        query.add_condition(condition)
    if match["order"]:
        if query.field_named(match["order"]) != table.entry.cursor:
            raise (_unsupported if table.is_big else _malformed)("Unsupported order column")
        query.descending = (match["direction"] or "").upper() == "DESC"
        if table.is_big and query.descending != table.index_is_descending:
            column = f"{table.entry.cursor.upper()} : {'DE' if query.descending else 'A'}SCENDING"
            raise _unsupported(f"Unsupported order direction on filter column: {column}")
    if match["offset"] and table.is_big:
        raise _unsupported("OFFSET is not supported")
    offset = int(match["offset"] or 0)
    query.window = slice(offset, offset + int(match["limit"]) if match["limit"] else None)
    return query

"""Which log files the org has. They are listed by CreatedDate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sfevents.errors import SalesforceError
from sfevents.records.catalogue import LOG_FILE
from sfevents.records.schema import convert
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.describe import Description
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import WindowTooBigError
from sfevents.tools.spans import DAY, HOUR, Span, day_of
from sfevents.tools.times import format_time

_FIELDS = (
    *("Id", "EventType", "LogDate", "CreatedDate", "Interval", "Sequence"),
    *("LogFileLength", "LogFileFieldNames", "LogFileFieldTypes"),
)


@dataclass(frozen=True)
class LogFile:
    id: str
    log_type: str
    event_type: str
    """As the org spells it. Several can give one `log_type`."""
    log_date: int
    created: int
    hourly: bool
    length: int | None
    names: str
    types: str

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "LogFile":
        interval, length = row.get("Interval"), row.get("LogFileLength")
        try:
            return cls(
                id=re.sub(r"\W", "", row["Id"]),
                log_type=re.sub(r"\W", "_", row["EventType"], flags=re.ASCII)[
                    :80
                ],  # names a folder
                event_type=row["EventType"],
                log_date=int(convert(row["LogDate"], "time").timestamp()),
                created=int(convert(row["CreatedDate"], "time").timestamp()),
                hourly=interval == "Hourly" if interval else bool(row.get("Sequence")),
                length=None if length is None else int(float(length)),
                names=row.get("LogFileFieldNames") or "",
                types=row.get("LogFileFieldTypes") or "",
            )
        except (KeyError, TypeError, ValueError):
            raise SalesforceError("The org listed a log file without its type or dates.") from None

    @property
    def path(self) -> str:
        return f"sobjects/{LOG_FILE}/{self.id}/LogFile"

    @property
    def day(self) -> Span:
        return day_of(self.log_date)

    @property
    def key(self) -> tuple[int, str]:
        """A replaced file keeps its Id, so CreatedDate is part of its name in the ledger."""
        return self.day.start, f"{self.id}@{self.created}"

    @property
    def span(self) -> Span:
        """The time that the file is about. An hourly file can also hold strays from its day."""
        return Span(self.log_date, self.log_date + HOUR) if self.hourly else self.day


def list_files(
    api: Api, description: Description, created: Span, until: int, types: Sequence[str]
) -> list[LogFile]:
    """Files made within `created` that can hold events before `until`; of any type if none."""
    conditions = [soql.within("CreatedDate", created)]
    if until < api.now() - DAY:
        conditions.append(f"LogDate < {format_time(day_of(until).stop)}")
    if len(types) == 1 and types[0] in description.choices("EventType") and soql.is_name(types[0]):
        conditions.append(f"EventType = '{types[0]}'")
    fields = [name for name in _FIELDS if name in description.kinds]
    queries = [
        soql.newest_first(fields, LOG_FILE, "CreatedDate", *conditions, *kind)
        for kind in _both_kinds(description)
    ]
    smallest = soql.smallest(LOG_FILE, "CreatedDate", created) if created.seconds > HOUR else None
    try:
        rows = [row for query in queries for row in all_rows(api, query, smallest)]
    except WindowTooBigError:
        if created.seconds <= HOUR:
            raise
        halves = created.cut(-(-created.seconds // 2))
        return [
            file for half in halves for file in list_files(api, description, half, until, types)
        ]
    return [LogFile.from_row(row) for row in rows]


def _both_kinds(description: Description) -> list[list[str]]:
    """Conditions for each listing. One that names neither of these columns hides hourly files."""
    if "Sequence" in description.kinds:
        return [["Sequence >= 0"]]
    if "Interval" in description.kinds:
        return [["Interval = 'Daily'"], ["Interval = 'Hourly'"]]
    return [[]]

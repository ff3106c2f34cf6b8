"""Each type of log file is a source. Which types there are shows only in the org's listing."""

from sfevents.errors import Error
from sfevents.records import catalogue
from sfevents.records.catalogue import LOG_FILE, LOG_TYPES, Entry
from sfevents.records.families import LATEST_FILE
from sfevents.salesforce.replies import ENDS_THE_RUN
from sfevents.sources.base import Demand, Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.logs.listing import LogFile, list_files
from sfevents.sources.logs.source import LogFileSource
from sfevents.sources.problems import Problem
from sfevents.tools.spans import DAY, Span, day_of
from sfevents.tools.text import suggestion


def find(discovery: Discovery, entries: list[Entry]) -> list[Source]:
    try:
        return _Listing(discovery, entries).sources()
    except ENDS_THE_RUN:
        raise
    except Error as error:
        discovery.report(Problem.of(LOG_FILE, error))
        return []


def _type_of(source: str) -> str:
    """Empty for the entry that stands for every type."""
    return source.partition(".")[2]


def _earliest_file(demand: Demand) -> int:
    """The earliest CreatedDate that a file can have, if that sink still lacks it."""
    if not demand.is_routine:  # it also looks for files that came after their span was settled
        return day_of(demand.spans.hull.start).start if demand.spans else demand.now
    unread = demand.spans - demand.coverage.read
    unsettled = demand.spans - demand.coverage.read_at_age(LATEST_FILE)
    starts = [*(day_of(span.start).start for span in unread), *(span.start for span in unsettled)]
    return min([demand.now - LATEST_FILE, *starts])


class _Listing:
    def __init__(self, discovery: Discovery, entries: list[Entry]) -> None:
        self._discovery = discovery
        self._description = discovery.description_of(entries[0])
        self._names = [entry.name for entry in entries]
        self._known = [_type_of(name) for name in discovery.known if _type_of(name)]
        spellings = (*LOG_TYPES, *self._known, *self._description.choices("EventType"))
        self._spelling = {name.lower(): name for name in spellings}
        self._now = discovery.api.now()
        self._listed_from = self._now + DAY
        self._files: dict[str, list[LogFile]] = {}

    def sources(self) -> list[Source]:
        self._list_for(self._known)
        # A type that turns up for the first time may need a listing that reaches further back.
        self._list_for(self._chosen_types())
        self._report_unknown_types()
        self._discovery.log_types = list(self._spelling.values())
        if LOG_FILE in self._names and all(d.is_routine for d in self._discovery.demands(LOG_FILE)):
            days = (file.day.start for files in self._files.values() for file in files)
            self._discovery.searched[LOG_FILE] = LATEST_FILE, min(days, default=self._now)
        return [self._source(log_type) for log_type in self._chosen_types()]

    def _list_for(self, log_types: list[str]) -> None:
        """List what these types, and the selected entries, need beyond what is listed."""
        names = [*self._names, *(f"{LOG_FILE}.{log_type}" for log_type in log_types)]
        demands = [demand for name in names for demand in self._discovery.demands(name)]
        created = Span(min(map(_earliest_file, demands)), self._listed_from)
        if not created.seconds:
            return
        until = max((each.spans.hull.stop for each in demands if each.spans), default=self._now)
        asked = [self._spelling.get(_type_of(name).lower(), "") for name in self._names]
        for file in list_files(self._discovery.api, self._description, created, until, asked):
            self._files.setdefault(file.log_type, []).append(file)
            self._spelling[file.log_type.lower()] = file.log_type
        self._listed_from = created.start

    def _chosen_types(self) -> list[str]:
        named = (self._spelling.get(_type_of(name).lower()) for name in self._names)
        every = {*self._files, *self._known} if LOG_FILE in self._names else set()
        return sorted(every | set(filter(None, named)))

    def _report_unknown_types(self) -> None:
        for name in self._names:
            if _type_of(name) and _type_of(name).lower() not in self._spelling:
                nearest = suggestion(_type_of(name), self._spelling.values())
                reason = (
                    f"The org lists no such type of log file.{nearest} "
                    "`sfevents sources logfile` shows them."
                )
                self._discovery.report(Problem(name, reason))

    def _source(self, log_type: str) -> Source:
        entry = catalogue.find(f"{LOG_FILE}.{log_type}")
        files = self._files.get(log_type, ())
        return LogFileSource(self._discovery.api.org_id, entry, files, self._listed_from, self._now)

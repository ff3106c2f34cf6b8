"""Objects that are read by SOQL, newest first, in windows along their cursor."""

from collections.abc import Mapping, Sequence

from sfevents.errors import SalesforceError
from sfevents.records.catalogue import Entry
from sfevents.records.schema import Kind
from sfevents.sources import access
from sfevents.sources.base import Demand, Read, Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.objects.packing import windows
from sfevents.sources.objects.rows import CurrentFields
from sfevents.sources.objects.window_group import WindowGroup
from sfevents.sources.problems import Problem

# Notes from which the next run guesses its first queries.
FIELDS, PERMISSIONS = "fields", "permissions"


def find(discovery: Discovery, entries: list[Entry]) -> list[Source]:
    sources: list[Source] = []
    for entry in entries:
        try:
            kinds = discovery.description_of(entry).kinds
            source = ObjectSource(discovery.api.org_id, entry, kinds)
        except SalesforceError as error:
            discovery.report(Problem.of(entry.name, error))
            continue
        if entry.name == access.LOGIN_HISTORY:
            hidden = access.hidden_logins(discovery.api, discovery.permissions)
            source.conditions["hidden rows"], source.is_partial = hidden, hidden is not None
            source.permissions = list(discovery.permissions)
        sources.append(source)
    return sources


class ObjectSource(Source):
    def __init__(self, org: str, entry: Entry, kinds: Mapping[str, Kind]) -> None:
        super().__init__(org, entry)
        self.permissions: list[str] = []
        """Those that are looked up before it is read."""
        self._kinds = kinds
        self._windows = WindowGroup(self, CurrentFields(self, kinds))

    @property
    def is_struggling(self) -> bool:
        # Workers that halve side by side would use up the timeouts before any window is small.
        return self._windows.timeouts_in_a_row >= 4

    def reads(self, demands: Sequence[Demand]) -> list[Read]:
        # What is due of a source that hides rows does not follow from its coverage.
        self.note(FIELDS, [] if self.is_partial else list(map(list, self._kinds.items())))
        self.note(PERMISSIONS, self.permissions)
        return windows(self._windows, demands)

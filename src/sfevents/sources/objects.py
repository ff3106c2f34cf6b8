"""Objects that are read by SOQL, newest first, in windows along their cursor."""

from collections.abc import Sequence

from sfevents.errors import SalesforceError
from sfevents.problems import Problem
from sfevents.records.catalogue import Entry
from sfevents.salesforce.describe import Description
from sfevents.sources import access
from sfevents.sources.base import Demand, Read, Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.packing import windows
from sfevents.sources.rows import CurrentFields
from sfevents.sources.window_group import WindowGroup


def find(discovery: Discovery, entries: list[Entry]) -> list[Source]:
    sources: list[Source] = []
    for entry in entries:
        try:
            source = ObjectSource(discovery.api.org_id, entry, discovery.description_of(entry))
        except SalesforceError as error:
            discovery.report(Problem.of(entry.name, error))
            continue
        if entry.name == access.LOGIN_HISTORY:
            hidden = access.hidden_logins(discovery.api, discovery.permissions)
            source.conditions["hidden rows"], source.is_partial = hidden, hidden is not None
        sources.append(source)
    return sources


class ObjectSource(Source):
    def __init__(self, org: str, entry: Entry, description: Description) -> None:
        super().__init__(org, entry)
        self._windows = WindowGroup(self, CurrentFields(self, description))

    @property
    def is_struggling(self) -> bool:
        # Workers that halve side by side would use up the timeouts before any window is small.
        return self._windows.timeouts_in_a_row >= 4

    def reads(self, demands: Sequence[Demand]) -> list[Read]:
        return windows(self._windows, demands)

"""Which of the selected sources this org offers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from sfevents.errors import Error, SalesforceError
from sfevents.problems import Problem
from sfevents.records.catalogue import LOG_FILE, LOG_TYPES, Entry, Selection, find
from sfevents.salesforce.api import Api
from sfevents.salesforce.describe import Description, describe
from sfevents.salesforce.replies import NotOfferedError
from sfevents.sources import access
from sfevents.sources.base import Source
from sfevents.sources.log_files import LogFile, LogFileSource, list_files
from sfevents.sources.objects import ObjectSource
from sfevents.spans import ALL_TIME, DAY, Span
from sfevents.text import suggestion


def sobject_of(entry: Entry) -> str:
    return entry.name.partition(".")[0]


@dataclass
class Offer:
    """Every run describes afresh: an event delivered without a new field would never get it."""

    api: Api
    selection: Selection
    explains: bool = False
    """Whether to ask which permission an absent source lacks."""
    objects: list[Source] = field(default_factory=list)
    absent: list[Entry] = field(default_factory=list)
    problems: dict[str, Problem] = field(default_factory=dict)
    """By the name of a source, or of a family of which the org offers nothing."""
    log_entries: list[Entry] = field(default_factory=list)
    _descriptions: dict[str, Description | Error] = field(default_factory=dict)
    _log_description: Description | None = None
    _files: list[LogFile] = field(default_factory=list)
    _listed_from: int = ALL_TIME.stop

    def __post_init__(self) -> None:
        entries = self.selection.entries
        sobjects = list(dict.fromkeys(map(sobject_of, entries)))
        if self.explains or "LoginHistory" in sobjects:
            sobjects.append(access.PERMISSIONS)
        self._descriptions = describe(self.api, sobjects)
        for entry in entries:
            try:
                self._add(entry, self._descriptions[sobject_of(entry)])
            except NotOfferedError:
                self.absent.append(entry)
            except SalesforceError as error:
                self.problems[entry.name] = Problem.of(entry.name, error)
        absent = {entry.name for entry in self.absent}
        for word, names in self.selection.groups.items():
            if names <= absent:
                typical = min(names, key=lambda name: (name == "AdminSetupEvent", name))
                self.problems[word] = Problem(word, self.why_absent(find(typical)))

    @cached_property
    def _permissions(self) -> access.Permissions:
        description = self._descriptions.get(access.PERMISSIONS)
        return access.read_permissions(self.api, description) if description else {}

    @property
    def skipped(self) -> list[Entry]:
        """What is absent without that being a problem, since it was not asked for by name."""
        failed = self.problems.keys()
        return [e for e in self.absent if not {e.name, e.family, "default"} & failed]

    def why_absent(self, entry: Entry) -> str:
        return access.not_offered(entry, self.api, self._permissions)

    def _add(self, entry: Entry, description: Description | Error) -> None:
        if isinstance(description, Error):
            raise description
        if entry.family == "logfile":
            self._log_description = description
            self.log_entries.append(entry)
        else:
            source = ObjectSource(self.api.org_id, entry, description)
            if entry.name == "LoginHistory":
                source.hide(access.hidden_logins(self.api, self._permissions))
            self.objects.append(source)

    def log_sources(self, listed_from: int, until: int, known: Iterable[str]) -> list[Source]:
        """A source for each selected type of log file. `known` names the ledger's sources.

        Calling again with an earlier `listed_from` lists only what was left out before.
        """
        if self._log_description is None:
            return []
        now = self.api.now()
        choices = self._log_description.choices("EventType")
        had = [name.partition(".")[2] for name in known if name.startswith(f"{LOG_FILE}.")]
        named = [entry.name.partition(".")[2] for entry in self.log_entries]
        spelling = {name.lower(): name for name in (*LOG_TYPES, *had, *choices)}
        if listed_from < self._listed_from:
            created = Span(listed_from, min(self._listed_from, now + DAY))
            types = [spelling.get(name.lower(), name) for name in named]
            self._files += list_files(self.api, self._log_description, created, until, types)
            self._listed_from = listed_from
        by_type: dict[str, list[LogFile]] = {}
        for file in self._files:
            by_type.setdefault(file.log_type, []).append(file)
        spelling |= {name.lower(): name for name in by_type}
        chosen = {*by_type, *had} if "" in named else set()
        for name in filter(None, named):
            if name.lower() in spelling:
                chosen.add(spelling[name.lower()])
            else:
                self.problems[f"{LOG_FILE}.{name}"] = Problem(
                    f"{LOG_FILE}.{name}",
                    "The org lists no such type of log file."
                    f"{suggestion(name, spelling.values())} `sfevents sources logfile` shows them.",
                )
        return [
            LogFileSource(
                self.api.org_id,
                find(f"{LOG_FILE}.{name}"),
                by_type.get(name, ()),
                self._listed_from,
                now,
            )
            for name in sorted(chosen)
        ]

"""Which of the selected sources this org offers."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from importlib import import_module

from sfevents.errors import Error
from sfevents.records.catalogue import CATALOGUE, Entry, Selection, entry_of, parent_of
from sfevents.salesforce.api import Api
from sfevents.salesforce.describe import Description, describe
from sfevents.salesforce.replies import NotOfferedError
from sfevents.shaping.rules import Offer
from sfevents.sources import access, storage
from sfevents.sources.base import Demand, Source
from sfevents.sources.problems import Problem, summarise
from sfevents.tools.times import format_day


class Discovery:
    """Every run describes afresh: an event delivered without a new field would never get it.

    Each family's module has `find(discovery, entries)`, which makes sources of offered entries.
    """

    def __init__(self, api: Api, selection: Selection, *, explains: bool = False) -> None:
        """With `explains`, it asks which permission an absent source lacks."""
        self.api = api
        self.sources: list[Source] = []
        self.offered: list[Entry] = []
        self.problems: dict[str, Problem] = {}
        """By the name of a source, or of a family of which the org offers nothing."""
        self.demands: Callable[[str], list[Demand]] = lambda source: []
        """What each sink wants of the source of that name."""
        self.known: Collection[str] = ()
        """The selected sources that earlier runs have read."""
        self.as_on_record: Callable[[Entry], Entry] = lambda entry: entry
        """A declared entry as earlier runs spelled it. It raises if they defined it otherwise."""
        self.log_types: Collection[str] = ()
        self.searched: dict[str, tuple[int, int]] = {}
        """Entries that stand for many sources, all of which were looked for. Each has its horizon,
        and the earliest time of which anything was found."""
        self._selection = selection
        self._absent: list[Entry] = []
        described = [parent_of(e.name) for e in selection.entries if e.family.is_described]
        if explains or access.LOGIN_HISTORY in described:
            described.append(access.PERMISSIONS)
        descriptions = describe(api, list(dict.fromkeys(described)))
        self._descriptions = {name.lower(): each for name, each in descriptions.items()}
        self._sort_out_entries()

    def _sort_out_entries(self) -> None:
        for entry in self._selection.entries:
            description = self._descriptions.get(parent_of(entry.name).lower())
            if isinstance(description, NotOfferedError):
                self._absent.append(entry)
            elif isinstance(description, Error):
                self.report(Problem.of(entry.name, description))
            else:
                self.offered.append(entry)
        absent = {entry.name for entry in self._absent}
        for word, names in self._selection.groups.items():
            if names <= absent:
                typical = min(names, key=lambda name: (name == access.BETA_OBJECT, name))
                self.report(Problem(word, self.why_absent(entry_of(typical))))

    def find_sources(
        self, demands: Callable[[str], list[Demand]], known: Collection[str] = ()
    ) -> None:
        self.demands = demands
        self.known = [name for name in known if self._selection.includes(name)]
        in_order = (*CATALOGUE.values(), *self.offered)
        for module in dict.fromkeys(entry.family.module for entry in in_order):
            if entries := [entry for entry in self.offered if entry.family.module == module]:
                self.sources += import_module(f"sfevents.sources.{module}").find(self, entries)

    def description_of(self, entry: Entry) -> Description:
        description = self._descriptions[parent_of(entry.name).lower()]
        assert isinstance(description, Description)
        return description

    def offer(self) -> Offer:
        fields = {
            source.entry: list(description.kinds)
            for source in self.sources
            if isinstance(description := self._descriptions.get(source.name.lower()), Description)
        }
        return Offer(fields, self.log_types)

    def report(self, problem: Problem) -> None:
        self.problems.setdefault(problem.source, problem)

    @cached_property
    def permissions(self) -> access.Permissions:
        description = self._descriptions.get(access.PERMISSIONS.lower())
        return access.read_permissions(self.api, description) if description else {}

    def why_absent(self, entry: Entry) -> str:
        return access.not_offered(entry, self.api, self.permissions)

    def expect(self, read_before: Collection[str]) -> None:
        """A default source that was read before and is gone now must not go unnoticed."""
        for entry in self._absent:
            if entry.name in read_before:
                reason = f"{self.why_absent(entry)} To go on without it, name the sources."
                self.report(Problem(entry.name, reason))

    def skipped(self) -> list[Problem]:
        """What is absent without that being a failure, since it was not asked for by name."""
        return [
            Problem(entry.name, self.why_absent(entry))
            for entry in self._absent
            if not {entry.name, entry.family.name, "default"} & self.problems.keys()
            and entry.name != access.BETA_OBJECT  # which nobody can mend
        ]

    def caveats(self, since: int) -> list[str]:
        """Why a range that starts then may lack events, though all that the org has is read."""
        now = self.api.now()
        expired = [
            Problem(
                parent_of(entry.name),
                f"The range starts before Salesforce's retention ({kept.label}). Events before "
                f"{format_day(now - kept.usual)} may be deleted, and then cannot be read.",
            )
            for entry in self.offered
            if (kept := entry.retention) and since < now - kept.usual
        ]
        skipped = [f"Skipped {line}" for line in summarise(self.skipped())]
        return [*skipped, *summarise(dict.fromkeys(expired))]

    def explain_silence(
        self, events: Mapping[Source, int], had_events: Collection[Source], *, is_routine: bool
    ) -> tuple[list[Source], list[str]]:
        """Given how many events each source showed: those that hide theirs, and warnings."""
        hiding, unknown = storage.explain_silence(self.api, events, is_routine=is_routine)
        is_beta_named = access.BETA_OBJECT in self._selection.groups
        doubted = [
            source.name
            for source in unknown
            if source not in had_events and (source.name != access.BETA_OBJECT or is_beta_named)
        ]
        warning = f"{', '.join(doubted)}: {storage.IS_UNKNOWN}"
        return hiding, [warning] if doubted and not is_routine else []

"""Which sqlite sink to read, and what its file covers."""

import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.errors import ConfigError, SinkError, StateError
from sfevents.inspection.evidence.store import Period, Store, open_store
from sfevents.ledger.conditions import conditions_in, sentences
from sfevents.ledger.custody import custody_of
from sfevents.ledger.ledger import Ledger, open_ledger
from sfevents.recognition.account import Account, Standing
from sfevents.recognition.names import look_up
from sfevents.records.catalogue import entry_of, is_built_in, select
from sfevents.records.families import AUDIT, REALTIME, THREAT
from sfevents.report import Period as Stretch
from sfevents.shaping.hiding import Hidden
from sfevents.shaping.rules import ACTIONS
from sfevents.shaping.shape import words_in
from sfevents.sinks.spec import SinkSpec
from sfevents.sources.access import BETA_OBJECT
from sfevents.tools.spans import ALL_TIME, DAY, HOUR, Span, Spans
from sfevents.tools.times import format_day, format_time, periods

_ABOUT = 0.9
_USUAL_RETENTION = 180 * DAY


class SourceCoverage(msgspec.Struct):
    org: str
    source: str
    covered: list[Stretch]
    gaps: list[Stretch]
    expired: list[Stretch]


class Coverage(msgspec.Struct, kw_only=True):
    """What an answer from one sqlite sink rests on."""

    sink: str
    file: str
    known: bool = False
    """False if no ledger at hand knows the file."""
    orgs: list[str] = []
    sources: list[SourceCoverage] = []
    lacking: list[str] = []
    """Default sources that no run has been asked to put there."""
    not_offered: list[str] = []
    hidden: list[str] = []
    """The privacy rules that its events have passed."""
    caveats: list[str] = []
    """Why it may lack events of a time that it covers."""
    was_taken_over: bool = False
    """If so, it can hold earlier events, of which the ledger does not know."""
    backfill: str | None = None
    """The command that fetches what Salesforce may still have."""


class Where(NamedTuple):
    """What the caller gave, which a command that we suggest must repeat."""

    sinks: Sinks | None = None
    state: StatePath | None = None
    config: StatePath | None = None

    def command(self, sink: str, *words: str, key: str | None = None) -> str:
        # A URL can hold a password, so only a state's path is repeated.
        state = None if "://" in str(self.state) else self.state
        given = {"--sink": sink, "--config": self.config, "--state": state}
        options = [str(word) for pair in given.items() if pair[1] for word in pair]
        if key and key.startswith("-"):  # it is event text, and must not become an option
            return shlex.join(["sfevents", *words, *options, "--", key])
        return shlex.join(["sfevents", *words, *filter(None, [key]), *options])


class _Candidate(NamedTuple):
    spec: SinkSpec
    size: int
    rules: set[Hidden]
    tables: set[str]


class Evidence:
    """The fullest sqlite sink among those given, or else among the configured ones."""

    def __init__(self, config: Config, where: Where, command: str) -> None:
        self._config = config
        self._passed_over: list[str] = []
        self._where = where
        specs = config.specs_of_kind("sqlite", where.sinks)
        if not specs:
            raise ConfigError(
                f"{command} reads a sqlite sink. Give --sink sqlite:FILE, or add "
                'to = "sqlite:events.db" under [sinks.NAME] and sync.'
            )
        self._spec = self._fullest(specs) if specs[1:] else specs[0]
        self.path = Path(self._spec.target)
        self.sink = self._spec.name if self._spec.name in config.sinks else f"sqlite:{self.path}"
        self.now = int(time.time())
        """By the org's clock, if a ledger knows it."""
        self.held: dict[str, dict[str, Spans]] = {}
        """By org and source, if a ledger knows the file."""
        self.own_users: list[str] = []
        """The ids of the users that sfevents has signed in as."""
        self._standings: list[Standing] = []
        self.blind: set[tuple[str, str]] = set()
        """Each org and source of which events are hidden, as when its storage is off."""
        self._asked: dict[str, set[str]] = {}
        self._caveats: list[str] = []
        self._noted_at = 0
        self.was_taken_over = False
        with suppress(StateError), open_ledger(config.state(where.state), create=False) as ledger:
            self._consult(ledger)

    def _fullest(self, specs: list[SinkSpec]) -> SinkSpec:
        """Of those with about the most events, the one that hides least."""
        found = []
        for spec in specs:
            with suppress(ConfigError, SinkError), open_store(Path(spec.target)) as store:
                found.append(
                    _Candidate(spec, store.size(), self.rules(store, spec), {*store.tables})
                )
        if not found:
            return specs[0]
        most = max(each.size for each in found)
        full = [each for each in found if each.size >= _ABOUT * most]
        chosen = min(full, key=lambda each: len(each.rules))
        self._passed_over = [
            f"Sink {each.spec.name} has {', '.join(sorted(others))}, which this one lacks. "
            "Name it with --sink to read it."
            for each in found
            if (others := each.tables - chosen.tables)
        ]
        return chosen.spec

    def rules(self, store: Store, spec: SinkSpec | None = None) -> set[Hidden]:
        """A file that version 0.1.0 wrote has no note of them, so the config's count too."""
        table = self._config.sinks.get(str((spec or self._spec).name), {})
        written = (
            (action, *word.rpartition(".")[::2])
            for action in ACTIONS
            for word in words_in(table.get(action))
        )
        return store.hidden() or {Hidden(*rule) for rule in written}

    def _consult(self, ledger: Ledger) -> None:
        sink = self._spec.name_only()
        look_up(ledger, [sink])
        account = Account(ledger)
        ours = [each for each in account.standings() if each.state.sink == sink.identity]
        self._standings = [each for each in ours if each.state.is_active]
        for org in {each.state.org for each in self._standings}:
            self._asked[org] = account.asked_for(org, sink.identity)
            found = [c for c in conditions_in(ledger.notes(org)) if c.source in self._asked[org]]
            self._caveats += sentences(found, {})
            self.blind |= {(org, c.source) for c in found if c.name in ("storage", "hidden rows")}
            custody = custody_of(ledger, org, sink.identity)
            self.was_taken_over |= bool(custody and custody.taken_over_at)
            self._noted_at = max(self._noted_at, custody.noted_at if custody else 0)
            self.own_users += ledger.own_users(org)
        if self._standings:
            self.now = max(each.now for each in self._standings)
        for each in self._standings:
            self.held.setdefault(each.state.org, {})[each.state.source] = each.held

    def was_not_offered(self, org: str, source: str) -> bool:
        return source in self._asked.get(org, ()) and source not in self.held[org]

    def command(self, *words: str, key: str | None = None) -> str:
        return self._where.command(str(self.sink), *words, key=key)

    def coverage(self, store: Store, period: Period) -> Coverage:
        coverage = Coverage(sink=str(self.sink), file=str(self.path))
        coverage.orgs = sorted({*store.orgs(), *(each.state.org for each in self._standings)})
        coverage.hidden = sorted(map(str, self.rules(store)))
        coverage.lacking, coverage.not_offered = self._absent(store)
        coverage.caveats = [*self._passed_over]
        if not self.held:
            return coverage
        asked = Spans.of(period.since or ALL_TIME.start, period.until or ALL_TIME.stop)
        coverage.known, coverage.was_taken_over = True, self.was_taken_over
        coverage.caveats += self._caveats
        if 0 < (noted_at := store.noted_at()) < self._noted_at - 2 * HOUR:
            coverage.caveats.append(
                f"By its own note, the file was last written about {format_time(noted_at)}, so it "
                "is an older copy. Run `sfevents verify --contents --repair` from then on."
            )
        coverage.sources = [
            SourceCoverage(
                each.state.org,
                each.state.source,
                *(periods(spans) for spans in (each.held, each.gaps & asked, each.expired & asked)),
            )
            for each in self._standings
        ]
        coverage.backfill = self._backfill(coverage.lacking, period)
        return coverage

    def _absent(self, store: Store) -> tuple[list[str], list[str]]:
        """Default sources that some org was never asked for, and those that it did not offer."""
        lacking, not_offered = set(), set()
        defaults = {entry.name for entry in select(None).entries} - {BETA_OBJECT}
        for org, asked in (self._asked or {"": set()}).items():
            present = {each.state.source for each in self._standings if each.state.org == org}
            absent = defaults - present - (store.tables.keys() if len(self._asked) < 2 else set())
            lacking |= absent - asked
            not_offered |= absent & asked
        return sorted(lacking), sorted(not_offered)

    def _backfill(self, lacking: list[str], period: Period) -> str | None:
        start = max(period.since or 0, self.now - _USUAL_RETENTION + DAY)
        unread = Spans.union(
            Spans.of(max(start, entry_of(each.state.source).kept_from(self.now)), self._end(each))
            - each.state.coverage.read
            for each in self._standings
        )
        routes = self._spec.name_only().shape
        wanted = [name for name in lacking if routes.wants(name)]
        if not (wanted or unread & [Span(start, period.until or ALL_TIME.stop)]):
            return None
        since = format_day(start if wanted else unread.hull.start)
        sources = [*(each.state.source for each in self._standings), *wanted]
        return self.command("backfill", *self._words_for(sources), "--since", since)

    def _end(self, standing: Standing) -> int:
        """A sync is always a little behind, which is no gap."""
        is_keeping_up = standing.state.sync_start is not None and (standing.lag or 0) < DAY
        return self.now - (standing.lag or 0) if is_keeping_up else self.now - HOUR

    def _words_for(self, sources: list[str]) -> list[str]:
        """None, if the config's own choice will do. A family is content with what the org has."""
        if all(map(self._config.selection().includes, sources)):
            return []
        declared = {entry.name.lower() for entry in self._config.declared}
        entries = (entry_of(s) for s in sources if is_built_in(s) or s.lower() in declared)
        return sorted(
            {e.family.name if e.family in (REALTIME, THREAT, AUDIT) else e.name for e in entries}
        )

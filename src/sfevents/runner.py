"""Turns settings and arguments into runs. The library and the command line are skins over it."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import partial

from simple_salesforce.api import Salesforce

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.engine import commands
from sfevents.engine.job import Controls, Job
from sfevents.engine.run import Run
from sfevents.engine.stateless import read_pages
from sfevents.errors import ConfigError
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.records.catalogue import SourceName, select_typed
from sfevents.records.choice import FieldChoice
from sfevents.records.page import Page
from sfevents.report import Report
from sfevents.salesforce.api import Api
from sfevents.salesforce.gate import Gate
from sfevents.salesforce.login import Login
from sfevents.shaping.shape import routed
from sfevents.sinks.dead_letters import DeadLetterFolder
from sfevents.sinks.spec import from_ledger
from sfevents.tools.times import NOW, Range, When, parse_time

Sources = SourceName | Iterable[SourceName] | None


@dataclass(frozen=True)
class Arguments:
    """What every run takes. The config gives those that are left out."""

    sources: Sources = None
    sinks: Sinks | None = None
    state: StatePath | None = None
    workers: int | None = None


class Runner:
    """It signs in when it first needs to, and keeps the session until it is closed."""

    def __init__(self, config: Config, borrowed: Salesforce | None = None) -> None:
        self.config = config
        self.controls = Controls()
        self._login: Login | None = None
        if borrowed is not None:
            self._login = Login(config.org_settings(signs_in=False), borrowed)

    def close(self) -> None:
        if self._login:
            self._login.close()

    def api(self, state: Location, workers: int | None) -> Api:
        if self._login is None:
            self._login = Login(self.config.org_settings())
        settings = self._login.settings
        if settings.flow == "refresh token" and isinstance(state, str) and not settings.token_file:
            raise ConfigError(
                "A refresh token can rotate, and workers that share only a PostgreSQL state would "
                "revoke each other's. Sign in with client credentials or JWT, or set token_file "
                "to a file that every worker can lock."
            )
        self._login.token_folder = self.config.folder_beside(state)
        self._login.former_urls = partial(_urls_in, state)
        return Api(self._login, Gate(self.config.workers(workers), settings.api_limit))

    def pages(
        self,
        source: SourceName | Iterable[SourceName],
        since: When,
        until: When | None,
        workers: int | None,
        choice: FieldChoice | None = None,
        *,
        warns: bool = False,
    ) -> Generator[Page, None, None]:
        selection, times = select_typed(source, self.config.declared), _range(since, until)
        api = self.api(self.config.state(), workers)
        return read_pages(api, selection, times, choice, warns=warns)

    def sync(self, given: Arguments, since: When | None) -> Report:
        start = self.config.setting("since", since)
        times = Range(commands.FIRST_SYNC if start is None else parse_time(start, "since"))
        return self._run(commands.sync(has_start=start is not None), times, given)

    def backfill(
        self, given: Arguments, since: When, until: When | None, *, again: bool, dry_run: bool
    ) -> Report:
        return self._run(
            commands.backfill(again=again, dry_run=dry_run), _range(since, until), given
        )

    def verify(
        self, given: Arguments, since: When, until: When | None, *, repair: bool, contents: bool
    ) -> Report:
        return self._run(
            commands.verify(repair=repair, contents=contents), _range(since, until), given
        )

    def _run(self, command: commands.Command, times: Range, given: Arguments) -> Report:
        config = self.config
        location = config.state(given.state)
        selection, horizon, names = (
            config.selection(given.sources),
            config.horizon(),
            config.names(),
        )
        api = self.api(location, given.workers)
        destinations = config.destinations(
            given.sinks, opened=command.delivers or command.reads_back, state=location
        )
        job = Job(
            command,
            routed(selection, (sink.shape for sink in destinations)),
            times,
            horizon,
            DeadLetterFolder(config.dead_letters(location)),
            partial(from_ledger, opened=command.reads_back),
            names,
            names_sinks=bool(given.sinks),
        )
        if not job.selection.entries:
            raise ConfigError("No sink takes any of these sources. Check each sink's `sources`.")
        if any(
            sink.given and sink.given.place.address == f"sqlite:{location}" for sink in destinations
        ):
            raise ConfigError(f"{location} is the state. Give the sqlite sink a file of its own.")
        if not destinations and (command.delivers or not command.counts):
            raise ConfigError(
                "There is no sink to deliver to. Give one, such as --sink jsonl:events, "
                "or add [sinks.NAME] to the config."
            )
        with open_ledger(location, create=command.delivers) as ledger:
            return Run(job, api, ledger, destinations, self.controls).execute()


def _range(since: When, until: When | None) -> Range:
    return Range(parse_time(since, "since"), NOW if until is None else parse_time(until, "until"))


def _urls_in(state: Location) -> list[str]:
    with open_ledger(state, create=False) as ledger:
        return list(ledger.urls().values())

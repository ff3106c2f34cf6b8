"""The library's front door."""

from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from types import TracebackType
from typing import Any, Literal, Self, TypeVar, overload

from simple_salesforce.api import Salesforce

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.engine.job import FIRST_SYNC, NOW, Controls, Job, Range
from sfevents.engine.run import Run
from sfevents.engine.stateless import read_batches
from sfevents.errors import ConfigError, needs_extra
from sfevents.inspection.status import read_status
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.records.batch import Batch
from sfevents.records.catalogue import SourceName, select
from sfevents.records.event import Event
from sfevents.records.schema import schema_for
from sfevents.report import Report, Status
from sfevents.salesforce.api import Api
from sfevents.salesforce.gate import Gate
from sfevents.salesforce.login import Login
from sfevents.times import Duration, When, parse_duration, parse_time

E = TypeVar("E", bound=Event)
Sources = SourceName | Iterable[SourceName] | None


class Connector:
    """Reads one org. It signs in when it first needs to, and keeps the session until closed.

    Arguments that are left out come from the environment, then from the config file.
    """

    def __init__(self, salesforce: Salesforce, *, api_version: str | None = None) -> None:
        """Use the session of your own `simple_salesforce.Salesforce`, which is left as it is."""
        if not isinstance(salesforce, Salesforce):
            raise ConfigError(
                "Connector() takes a simple_salesforce.Salesforce. "
                "Otherwise use Connector.from_env() or Connector.from_config(path)."
            )
        self._set_up(Config(org={"api_version": api_version} if api_version else {}))
        settings = self._config.org_settings(signs_in=False)
        self._login: Login | None = Login(settings, salesforce)

    @classmethod
    def from_env(cls) -> Self:
        """Sign in with `SFEVENTS_URL`, `SFEVENTS_CLIENT_ID` and the like."""
        return cls._from(Config())

    @classmethod
    def from_config(cls, path: StatePath) -> Self:
        """Take the org, and defaults for sources, sinks and state, from a TOML file."""
        return cls._from(Config.load(path))

    @classmethod
    def _from(cls, config: Config) -> Self:
        connector = cls.__new__(cls)
        connector._set_up(config)
        return connector

    def _set_up(self, config: Config) -> None:
        self._config = config
        self._controls = Controls()
        self._login = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        if self._login:
            self._login.close()

    @overload
    def events(
        self, source: type[E], *, since: When, until: When | None = None, workers: int | None = None
    ) -> Generator[E, None, None]: ...
    @overload
    def events(
        self, source: str, *, since: When, until: When | None = None, workers: int | None = None
    ) -> Generator[Event, None, None]: ...
    def events(
        self,
        source: SourceName,
        *,
        since: When,
        until: When | None = None,
        workers: int | None = None,
    ) -> Generator[Event, None, None]:
        """Stream a source's events, newest first. No state is read or kept."""
        return _flatten(self._batches(source, since, until, workers))

    def to_arrow(
        self,
        source: SourceName,
        *,
        since: When,
        until: When | None = None,
        workers: int | None = None,
    ) -> Any:
        """The same events as one `pyarrow.Table`, in memory. Needs the `parquet` extra."""
        with needs_extra("parquet", "to_arrow"):
            from sfevents.records.arrow import concatenate
        entry = select(source).entries[0]
        with closing(self._batches(source, since, until, workers)) as batches:
            return concatenate(batches, schema_for("", entry.name, entry.record, ()).kinds)

    def sync(
        self,
        sources: Sources = None,
        *,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
        since: When | None = None,
        workers: int | None = None,
    ) -> Report:
        """Deliver all that is new or late, from the earliest start that sync was ever given."""
        start = self._config.setting("since", since)
        times = Range(FIRST_SYNC if start is None else parse_time(start, "since"))
        return self._run("sync", sources, sinks, state, workers, times)

    def backfill(
        self,
        sources: Sources = None,
        *,
        since: When,
        until: When | None = None,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
        again: bool = False,
        dry_run: bool = False,
        workers: int | None = None,
    ) -> Report:
        """Deliver a range, less what was delivered before. `again` forgets that first."""
        times = _range(since, until)
        return self._run(
            "backfill", sources, sinks, state, workers, times, again=again, dry_run=dry_run
        )

    def verify(
        self,
        sources: Sources = None,
        *,
        since: When,
        until: When | None = None,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
        repair: bool = False,
        workers: int | None = None,
    ) -> Report:
        """Compare the org with the ledger. `report.missing` counts the events without a receipt."""
        times = _range(since, until)
        return self._run("verify", sources, sinks, state, workers, times, repair=repair)

    def status(
        self,
        *,
        state: StatePath | None = None,
        sinks: Sinks | None = None,
        max_lag: Duration | None = None,
    ) -> Status:
        """Coverage, lag and errors, from the ledger alone. `max_lag` decides `status.healthy`."""
        limit = None if max_lag is None else parse_duration(max_lag, "max_lag")
        # A sink or a source that has left the config is not expected to keep up.
        targets = self._config.targets(sinks, opened=False) if sinks or limit is not None else []
        identities = {target.identity for target in targets}
        named = self._config.sources()
        selection = select(named) if named else None
        with open_ledger(self._config.state(state), create=False) as ledger:
            return read_status(
                ledger,
                limit,
                lambda stream: not sinks or stream.sink in identities,
                lambda stream: (
                    (not identities or stream.sink in identities)
                    and (not selection or selection.includes(stream.source))
                ),
            )

    def _api(self, state: Location, workers: int | None) -> Api:
        if self._login is None:
            self._login = Login(self._config.org_settings())
        settings = self._login.settings
        if settings.flow == "refresh token" and isinstance(state, str) and not settings.token_file:
            raise ConfigError(
                "A refresh token can rotate, and workers that share only a PostgreSQL state would "
                "revoke each other's. Sign in with client credentials or JWT, or set token_file "
                "to a file that every worker can lock."
            )
        self._login.token_folder = self._config.folder_beside(state)
        self._login.former_urls = partial(_urls_in, state)
        return Api(self._login, Gate(self._config.workers(workers), settings.api_limit))

    def _batches(
        self, source: SourceName, since: When, until: When | None, workers: int | None
    ) -> Generator[Batch, None, None]:
        selection, times = select(source), _range(since, until)
        return read_batches(self._api(self._config.state(), workers), selection, times)

    def _run(
        self,
        command: Literal["sync", "backfill", "verify"],
        sources: Sources,
        sinks: Sinks | None,
        state: StatePath | None,
        workers: int | None,
        times: Range,
        **switches: bool,
    ) -> Report:
        config = self._config
        location = config.state(state)
        selection = select(config.sources(sources))
        job = Job(
            command, selection, times, config.horizon(), config.dead_letters(location), **switches
        )
        api = self._api(location, workers)
        targets = config.targets(sinks, opened=job.delivers)
        if any(target.identity == f"sqlite:{location}" for target in targets):
            raise ConfigError(f"{location} is the state. Give the sqlite sink a file of its own.")
        if not targets and (command != "verify" or job.repair):
            raise ConfigError(
                "There is no sink to deliver to. Give one, such as --sink jsonl:events, "
                "or add [sinks.NAME] to the config."
            )
        with open_ledger(location, create=job.delivers) as ledger:
            return Run(job, api, ledger, targets, self._controls).execute()


def _urls_in(state: Location) -> list[str]:
    with open_ledger(state, create=False) as ledger:
        return list(ledger.urls().values())


def _range(since: When, until: When | None) -> Range:
    return Range(parse_time(since, "since"), NOW if until is None else parse_time(until, "until"))


def _flatten(batches: Generator[Batch, None, None]) -> Generator[Event, None, None]:
    with closing(batches):
        for batch in batches:
            yield from batch

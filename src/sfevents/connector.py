"""The library's front door."""

from collections.abc import Generator
from contextlib import closing
from types import TracebackType
from typing import Any, Self, TypeVar, overload

from simple_salesforce.api import Salesforce

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.errors import ConfigError, needs_extra
from sfevents.inspection.status import read_status
from sfevents.records.catalogue import SourceName, select
from sfevents.records.event import Event
from sfevents.records.page import Page
from sfevents.records.schema import schema_for
from sfevents.report import Report, Status
from sfevents.runner import Arguments, Runner, Sources
from sfevents.times import Duration, When

E = TypeVar("E", bound=Event)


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
        config = Config(org={"api_version": api_version} if api_version else {})
        self._runner = Runner(config, salesforce)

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
        connector: Self = cls.__new__(cls)
        connector._runner = Runner(config)
        return connector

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
        self._runner.close()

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
        return _flatten(self._runner.pages(source, since, until, workers))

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
        entry = select(source, self._runner.config.declared).entries[0]
        with closing(self._runner.pages(source, since, until, workers)) as pages:
            return concatenate(pages, schema_for("", entry.name, entry.record, ()).kinds)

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
        return self._runner.sync(Arguments(sources, sinks, state, workers), since)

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
        given = Arguments(sources, sinks, state, workers)
        return self._runner.backfill(given, since, until, again=again, dry_run=dry_run)

    def verify(
        self,
        sources: Sources = None,
        *,
        since: When,
        until: When | None = None,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
        repair: bool = False,
        contents: bool = False,
        workers: int | None = None,
    ) -> Report:
        """Compare the org with the ledger or, with `contents`, with what each sink holds."""
        given = Arguments(sources, sinks, state, workers)
        return self._runner.verify(given, since, until, repair=repair, contents=contents)

    def status(
        self,
        *,
        state: StatePath | None = None,
        sinks: Sinks | None = None,
        max_lag: Duration | None = None,
    ) -> Status:
        """Coverage, lag and errors, from the ledger alone. `max_lag` decides `status.healthy`."""
        return read_status(self._runner.config, state, sinks, max_lag)


def _flatten(pages: Generator[Page, None, None]) -> Generator[Event, None, None]:
    with closing(pages):
        for page in pages:
            yield from page.events()

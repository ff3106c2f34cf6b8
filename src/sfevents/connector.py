"""The library's front door."""

import os
from collections.abc import Generator
from contextlib import closing
from types import TracebackType
from typing import TYPE_CHECKING, Self, TypeVar, overload

from simple_salesforce.api import Salesforce

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.config.document import table
from sfevents.config.org import ORG_KEYS, variable
from sfevents.errors import ConfigError, needs_extra
from sfevents.inspection.status import read_status
from sfevents.records.catalogue import SourceName, select_typed
from sfevents.records.choice import FieldNames, choose_fields
from sfevents.records.event import Event
from sfevents.records.page import Page
from sfevents.records.schema import schema_for
from sfevents.report import Report, Status
from sfevents.runner import Arguments, Runner, Sources
from sfevents.tools.times import Duration, When

if TYPE_CHECKING:
    import pyarrow as pa

    from sfevents.archive.outcome import ArchiveReport
    from sfevents.inspection.review.findings import Review
    from sfevents.inspection.timeline.story import Timeline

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
                "Otherwise use Connector.from_env(), from_config(path) or from_settings(url=...)."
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
    def from_settings(cls, **settings: str | float | os.PathLike[str] | None) -> Self:
        """Take the keys of `[org]` as keywords. No `SFEVENTS_` variable is read."""
        # They stand in for the variables, whose values are also taken just as they are.
        variables = {
            variable(key): _setting_as_text(key, value)
            for key, value in table(settings, "from_settings", ORG_KEYS).items()
            if value is not None
        }
        config = Config(environment=variables)
        org = config.org_settings(signs_in=False)
        if not (org.url and org.flow):
            raise ConfigError(
                "from_settings needs url, and one of these: client_id and client_secret; "
                "client_id, username and private_key; client_id and refresh_token; "
                "username and password; or access_token."
            )
        return cls._from(config)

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
        self,
        source: type[E],
        *,
        since: When,
        until: When | None = None,
        fields: FieldNames = None,
        workers: int | None = None,
    ) -> Generator[E, None, None]: ...
    @overload
    def events(
        self,
        source: str,
        *,
        since: When,
        until: When | None = None,
        fields: FieldNames = None,
        workers: int | None = None,
    ) -> Generator[Event, None, None]: ...
    def events(
        self,
        source: SourceName,
        *,
        since: When,
        until: When | None = None,
        fields: FieldNames = None,
        workers: int | None = None,
    ) -> Generator[Event, None, None]:
        """Stream a source's events, newest first. No state is read or kept.

        With `fields`, the others read as None, except the event's time and the `sf_` fields.
        """
        choice = choose_fields(fields, keeps_class=True)
        return _flatten(self._runner.pages(source, since, until, workers, choice))

    def to_arrow(
        self,
        source: SourceName,
        *,
        since: When,
        until: When | None = None,
        fields: FieldNames = None,
        workers: int | None = None,
    ) -> "pa.Table":
        """The same events as one `pyarrow.Table`, in memory. Needs the `parquet` extra."""
        with needs_extra("parquet", "to_arrow"):
            from sfevents.records.arrow import concatenate
        entry = select_typed(source, self._runner.config.declared).entries[0]
        schema = schema_for("", entry.name, entry.record, ())
        if choice := choose_fields(fields, keeps_class=False):
            schema = choice.schema_from(schema, entry.cursor)
        with closing(self._runner.pages(source, since, until, workers, choice)) as pages:
            return concatenate(pages, schema.kinds)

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

    def archive(
        self,
        *,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
        dry_run: bool = False,
        adopt: bool = False,
    ) -> "ArchiveReport":
        """Merge, seal and expire, as each sink's options say. It needs no org."""
        from sfevents.archive.job import run_archive

        return run_archive(self._runner.config, state, sinks, dry_run=dry_run, adopt=adopt)

    def review(
        self,
        *,
        since: When | None = None,
        until: When | None = None,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
    ) -> "Review":
        """Look for anything suspicious in a sqlite sink, by default in the last 7 days."""
        from sfevents.inspection.evidence.coverage import Evidence, Where
        from sfevents.inspection.review.findings import review

        config = self._runner.config
        return review(config, Evidence(config, Where(sinks, state), "review"), since, until)

    def timeline(
        self,
        key: str,
        *,
        since: When | None = None,
        until: When | None = None,
        limit: int = 1000,
        sinks: Sinks | None = None,
        state: StatePath | None = None,
    ) -> "Timeline":
        """One session's, user's, app's or address's story, from a sqlite sink. It needs no org."""
        from sfevents.inspection.evidence.coverage import Evidence, Where
        from sfevents.inspection.timeline.story import find_story

        if limit < 1:
            raise ConfigError("limit must be at least 1.")
        evidence = Evidence(self._runner.config, Where(sinks, state), "timeline")
        return find_story(evidence, key, limit, since, until)


def _setting_as_text(key: str, value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ConfigError(f'from_settings: {key} must be text, as in {key}="...".')
    return str(value)


def _flatten(pages: Generator[Page, None, None]) -> Generator[Event, None, None]:
    with closing(pages):
        for page in pages:
            yield from page.events()

"""A config file's `[sync]` and `[sinks]`, combined with the environment and with arguments.

Values are worked out when they are used, so that `status` needs none of the org's secrets.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sfevents import disk
from sfevents.config.document import expand, read_toml, table
from sfevents.config.org import ORG_KEYS, org_settings, variable
from sfevents.config.sources import declared_sources
from sfevents.errors import ConfigError
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.records.batch import Batch
from sfevents.records.catalogue import Entry, Selection, select
from sfevents.salesforce.settings import MAX_WORKERS, OrgSettings
from sfevents.sinks.base import Destination
from sfevents.sinks.spec import SinkSpec, parse_spec
from sfevents.sinks.user import Sink, UserSink
from sfevents.times import parse_wait

SYNC_KEYS = ("sources", "since", "state", "workers", "horizon", "dead_letters", "names")
_HOME = ".sfevents"
_SWITCH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)

AnySink = str | Mapping[str, Any] | Sink | Callable[[Batch[Any]], object]
Sinks = str | Iterable[str] | Mapping[str, AnySink]
StatePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Config:
    base: Path = field(default_factory=Path.cwd)
    org: Mapping[str, Any] = field(default_factory=dict, repr=False)
    sync: Mapping[str, Any] = field(default_factory=dict, repr=False)
    sinks: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    environment: Mapping[str, str] = field(default_factory=lambda: os.environ, repr=False)
    declared: tuple[Entry, ...] = ()

    @classmethod
    def load(cls, path: StatePath) -> "Config":
        file = disk.resolve(path, Path())
        written = read_toml(file)
        for section, keys in (("org", ORG_KEYS), ("sync", SYNC_KEYS)):
            for key in written.keys() & keys:
                if not (key == "sources" and isinstance(written[key], Mapping)):
                    raise ConfigError(f"In {file.name}, {key} belongs under a line [{section}].")
        document = table(written, file.name, ("org", "sync", "sinks", "sources"))
        sinks = document.get("sinks", {})
        table(sinks, "[sinks]")
        return cls(
            # Not the resolved file's folder: a linked config keeps its state beside the link.
            base=disk.resolve(Path(os.fspath(path)).parent, Path()),
            org=table(document.get("org", {}), "[org]", ORG_KEYS),
            sync=table(document.get("sync", {}), "[sync]", SYNC_KEYS),
            sinks={name: _sink_table(name, entry) for name, entry in sinks.items()},
            declared=declared_sources(document.get("sources", {})),
        )

    @property
    def has_org(self) -> bool:
        return bool(self.org or self.environment.get(variable("url")))

    def org_settings(self, *, signs_in: bool = True) -> OrgSettings:
        return org_settings(self.org, self.base, self.environment, signs_in=signs_in)

    def setting(self, key: str, argument: Any = None) -> Any:
        return self._lookup(key, argument)[0]

    def _lookup(self, key: str, argument: Any) -> tuple[Any, Path]:
        """The value, and the folder that it is relative to."""
        if argument is not None:
            return argument, Path()
        if text := self.environment.get(variable(key), "").strip():
            return text, Path()
        return expand(self.sync.get(key), f"[sync] {key}"), self.base

    def sources(self, argument: Any = None) -> Any:
        value = self.setting("sources", argument or None)
        if not isinstance(value, str | type | Iterable | None):
            raise ConfigError('sources must be names, as in sources = ["LoginEvent"].')
        return value

    def selection(self, argument: Any = None) -> Selection:
        return select(self.sources(argument), self.declared)

    def state(self, argument: StatePath | None = None) -> Location:
        value, base = self._lookup("state", argument)
        text = os.fspath(value) if isinstance(value, os.PathLike) else str(value or "").strip()
        if not text:
            return disk.resolve(f"{_HOME}/state.db", self.base)
        if re.match(r"postgres(ql)?://", text, re.IGNORECASE):
            return "postgresql://" + text.partition("://")[2]
        if "://" in text:
            raise ConfigError("state must be the path of a file, or a postgresql:// URL.")
        return disk.resolve(text, base)

    def folder_beside(self, state: Location) -> Path:
        return state.parent if isinstance(state, Path) else self.base / _HOME

    def dead_letters(self, state: Location) -> Path:
        value, base = self._lookup("dead_letters", None)
        return (
            disk.resolve(str(value), base) if value else self.folder_beside(state) / "dead-letters"
        )

    def workers(self, argument: int | None = None) -> int:
        value = self.setting("workers", argument)
        if isinstance(value, int) and abs(value) > MAX_WORKERS:
            value = MAX_WORKERS + 1  # str() raises on a number of thousands of digits
        text = "8" if value is None else str(value).strip()
        if not (re.fullmatch(r"[0-9]{1,3}", text) and 1 <= int(text) <= MAX_WORKERS):
            raise ConfigError(
                f"workers must be a whole number from 1 to {MAX_WORKERS}, the most long requests "
                "that an org runs at once."
            )
        return int(text)

    def horizon(self) -> int:
        value = self.setting("horizon")
        return int(parse_wait("24h" if value is None else value, "horizon"))

    def names(self) -> bool:
        value = self.setting("names")
        text = str(value or False).strip().lower()
        if text not in _SWITCH:
            raise ConfigError("names must be true or false.")
        return _SWITCH[text]

    def routes(self) -> list[Destination]:
        """The configured sinks that get only some sources. They need no secrets."""
        routed = []
        for name in self.sinks:
            with suppress(ConfigError):  # such as an unset variable, which a run will name
                routed.append(self._spec(name, with_options=False).name_only())
        return [sink for sink in routed if sink.shape.routes]

    def sink_specs(self, *, with_options: bool = True) -> list[SinkSpec]:
        return [self._spec(name, with_options=with_options) for name in self.sinks]

    def _spec(self, name: str, *, with_options: bool = True) -> SinkSpec:
        entry = {
            k: v
            for k, v in self.sinks[name].items()
            if with_options or k in ("to", "id", "sources")
        }
        entry = expand(entry, f"[sinks.{name}]")
        return self._parse_spec(entry.pop("to"), self.base, entry, name)

    def _parse_spec(
        self, text: str, base: Path, options: Mapping[str, Any], name: str | None = None
    ) -> SinkSpec:
        return replace(parse_spec(text, base, options, name), declared=self.declared)

    def resolve_spec(self, text: str, *, with_options: bool = True) -> SinkSpec:
        """A SPEC or the name of a configured sink. A configured destination brings its options."""
        by_name = {name.lower(): name for name in self.sinks}
        if text.lower() in by_name:
            return self._spec(by_name[text.lower()], with_options=with_options)
        spec = self._parse_spec(text, Path(), {})
        for name in self.sinks:
            try:
                same = self._spec(name, with_options=False).address == spec.address
            except ConfigError:  # such as an unset variable, in a sink that is not wanted
                continue
            if same:
                configured = self._spec(name, with_options=with_options)
                return replace(configured, target=spec.target) if "@" in spec.target else configured
        return spec

    def destinations(
        self, sinks: Sinks | None, *, opened: bool = True, state: Location | None = None
    ) -> list[Destination]:
        """Unless `opened`, only their names are right, and they need no secrets or extras.

        With `state`, a path that holds an unfilled variable is refused unless that ledger knows it.
        """
        wanted: list[SinkSpec | Destination]
        if not sinks:
            wanted = [*self.sink_specs(with_options=opened)]
        elif isinstance(sinks, Mapping):
            wanted = [self._named(name, sink, opened) for name, sink in sinks.items()]
        else:
            texts = (
                [sinks] if isinstance(sinks, str) or not isinstance(sinks, Iterable) else [*sinks]
            )
            if not all(isinstance(text, str) for text in texts):
                raise ConfigError(
                    'A function or a Sink needs a name for the ledger: sinks={"name": sink}.'
                )
            specs = [self.resolve_spec(text, with_options=opened) for text in texts]
            wanted = [spec for at, spec in enumerate(specs) if spec not in specs[:at]]
        for at, sink in enumerate(wanted):
            if any(sink.identity == other.identity for other in wanted[:at]):
                raise ConfigError(
                    f"Two sinks are both {sink.identity} to the ledger. Remove one, or give one "
                    "an id."
                )
        if state is not None:
            _refuse_unfilled_paths([sink for sink in wanted if isinstance(sink, SinkSpec)], state)
        return [
            sink if isinstance(sink, Destination) else sink.open() if opened else sink.name_only()
            for sink in wanted
        ]

    def _named(self, name: str, sink: AnySink, opened: bool) -> SinkSpec | Destination:
        if isinstance(sink, str):
            return replace(self.resolve_spec(sink, with_options=opened), name=name)
        if isinstance(sink, Mapping):
            options = _sink_table(name, sink)
            return self._parse_spec(options.pop("to"), Path(), options, name)
        if isinstance(sink, Sink) or callable(sink):
            return UserSink(sink, is_callers_own=True).named(name, name)
        raise ConfigError(f"Sink {name} must be a SPEC, a function or an object with write(batch).")


def _refuse_unfilled_paths(specs: list[SinkSpec], state: Location) -> None:
    """The first release took such a path as it stood, and what it began there must carry on."""
    if not any(spec.unfilled_variable for spec in specs):
        return
    with open_ledger(state, create=False) as ledger:
        known = {stream.sink for stream in ledger.states()}
    for spec in specs:
        if spec.identity not in known:
            spec.refuse_unfilled_path()


def _sink_table(name: str, entry: Any) -> dict[str, Any]:
    options = table({"to": entry} if isinstance(entry, str) else entry, f"[sinks.{name}]")
    if not isinstance(options.get("to"), str):
        raise ConfigError(f'[sinks.{name}] needs the key to, as in to = "jsonl:events".')
    return options

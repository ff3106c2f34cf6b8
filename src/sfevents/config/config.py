"""A config file's `[sync]` and `[sinks]`, combined with the environment and with arguments.

Values are worked out when they are used, so that `status` needs none of the org's secrets.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sfevents.config.document import expand, read_toml, table
from sfevents.config.org import ORG_KEYS, org_settings, variable
from sfevents.config.review import REVIEW_KEYS
from sfevents.config.sources import declared_sources
from sfevents.errors import ConfigError
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.records.batch import Batch
from sfevents.records.catalogue import Entry, Selection, select
from sfevents.salesforce.settings import MAX_WORKERS, OrgSettings
from sfevents.sinks.base import Destination
from sfevents.sinks.place import PART_OPTIONS, s3_endpoint
from sfevents.sinks.spec import SinkSpec, parse_spec
from sfevents.sinks.upkeep import Upkeep
from sfevents.sinks.user import Sink, UserSink
from sfevents.tools import disk
from sfevents.tools.text import split_secrets
from sfevents.tools.times import parse_wait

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
    review: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def load(cls, path: StatePath) -> "Config":
        file = disk.resolve(path, Path())
        written = read_toml(file)
        for section, keys in (("org", ORG_KEYS), ("sync", SYNC_KEYS), ("review", REVIEW_KEYS)):
            for key in written.keys() & keys:
                if not (key == "sources" and isinstance(written[key], Mapping)):
                    raise ConfigError(f"In {file.name}, {key} belongs under a line [{section}].")
        document = table(written, file.name, ("org", "sync", "sinks", "sources", "review"))
        sinks = document.get("sinks", {})
        table(sinks, "[sinks]")
        return cls(
            # Not the resolved file's folder: a linked config keeps its state beside the link.
            base=disk.resolve(Path(os.fspath(path)).parent, Path()),
            org=table(document.get("org", {}), "[org]", ORG_KEYS),
            sync=table(document.get("sync", {}), "[sync]", SYNC_KEYS),
            sinks={name: _sink_table(name, entry) for name, entry in sinks.items()},
            declared=declared_sources(document.get("sources", {})),
            review=table(document.get("review", {}), "[review]", REVIEW_KEYS),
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

    def known_sinks(self) -> list[Destination]:
        """The configured sinks that can be named. They need no secrets."""
        sinks = []
        for spec in self._readable_specs():
            with suppress(ConfigError):
                sinks.append(spec.name_only())
        return sinks

    def specs_of_kind(self, kind: str, sinks: Sinks | None) -> list[SinkSpec]:
        """Among those given, or else among the configured ones. They need no secrets."""
        wanted = self._wanted(sinks, with_options=False) if sinks else self._readable_specs()
        return [each for each in wanted if isinstance(each, SinkSpec) and each.kind == kind]

    def sinks_with_upkeep(self, sinks: Sinks | None) -> list[Destination]:
        """Opened. The config's other sinks need no secrets for it."""
        chosen = [
            name
            for name, written in self.sinks.items()
            if {key.lower().replace("-", "_") for key in written} & set(Upkeep._fields)
        ]
        opened = self.destinations(sinks or chosen) if sinks or chosen else []
        return [sink for sink in opened if any(sink.upkeep)]

    def sink_specs(self, *, with_options: bool = True) -> list[SinkSpec]:
        return [self._spec(name, with_options=with_options) for name in self.sinks]

    def _spec(self, name: str, *, with_options: bool = True) -> SinkSpec:
        written, where = self.sinks[name], f"[sinks.{name}]"
        needed = written if with_options else written.keys() & {"to", "id", "sources"}
        entry = expand({key: written[key] for key in needed}, where)
        for key in written.keys() & PART_OPTIONS:
            with suppress(ConfigError):  # the table's name then says which sink it is
                entry[key] = expand(written[key], where)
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
        spec = replace(self._parse_spec(text, Path(), {}), is_bare=True)
        if not (same := self._configured_at(spec)):
            return spec
        configured = self._spec(str(same.name), with_options=with_options)
        if not _credentials_in(spec):
            return configured
        if same.place.credentials == spec.place.credentials:
            return replace(configured, target=spec.target)
        # Other credentials can lead to another sink, for whose id and rules the table cannot speak.
        return replace(configured, target=spec.target, id=None, is_bare=True)

    def _configured_at(self, spec: SinkSpec) -> SinkSpec | None:
        found = [each for each in self._readable_specs() if each.place.has_address_of(spec.place)]
        exact = [each for each in found if each.place.credentials == spec.place.credentials]
        if not (exact or _credentials_in(spec)) and len({s.place.credentials for s in found}) > 1:
            names = " and ".join(f"[sinks.{each.name}]" for each in found)
            raise ConfigError(
                f"{names} are both at {spec.place.label}. Give the one you mean by name."
            )
        return next(iter(exact or found), None)

    def _readable_specs(self) -> list[SinkSpec]:
        specs = []
        for name in self.sinks:
            with suppress(ConfigError):  # such as an unset variable, which a run to it will name
                specs.append(self._spec(name, with_options=False))
        return specs

    def destinations(
        self, sinks: Sinks | None, *, opened: bool = True, state: Location | None = None
    ) -> list[Destination]:
        """Unless `opened`, only their names are right, and they need no secrets or extras.

        With `state`, a path that holds an unfilled variable is refused unless that ledger knows it.
        """
        if isinstance(sinks, Iterator):  # it may be gone through again
            sinks = list(sinks)
        wanted = self._wanted(sinks, opened)
        for at, sink in enumerate(wanted):
            if any(_look_the_same(sink, other) for other in wanted[:at]):
                raise ConfigError(
                    f"Two sinks are both {sink.identity} to the ledger. Remove one, or give one "
                    "an id."
                )
        if state is not None:
            _refuse_unfilled_paths([sink for sink in wanted if isinstance(sink, SinkSpec)], state)
        return [self._destination(sink, opened, sinks, at) for at, sink in enumerate(wanted)]

    def _wanted(self, sinks: Sinks | None, with_options: bool) -> list[SinkSpec | Destination]:
        if not sinks:
            return [*self.sink_specs(with_options=with_options)]
        if isinstance(sinks, Mapping):
            return [self._named(name, sink, with_options) for name, sink in sinks.items()]
        texts = [sinks] if isinstance(sinks, str) or not isinstance(sinks, Iterable) else [*sinks]
        if not all(isinstance(text, str) for text in texts):
            raise ConfigError(
                'A function or a Sink needs a name for the ledger: sinks={"name": sink}.'
            )
        specs = [self.resolve_spec(text, with_options=with_options) for text in texts]
        return [spec for at, spec in enumerate(specs) if spec not in specs[:at]]

    def _destination(
        self, sink: SinkSpec | Destination, opened: bool, among: Sinks | None, at: int
    ) -> Destination:
        if isinstance(sink, Destination):
            return sink
        if not opened:
            return sink.name_only(lambda: self.destinations(among)[at])
        return replace(sink, has_twin=self._has_twin(sink)).open()

    def _has_twin(self, sink: SinkSpec) -> bool:
        def part(spec: SinkSpec) -> list[object]:
            written = self.sinks[str(spec.name)]
            endpoint = isinstance(s3 := written.get("s3"), Mapping) and s3_endpoint(s3)
            return [spec.place.credentials, endpoint or None, *map(written.get, PART_OPTIONS)]

        there = [each for each in self._readable_specs() if each.place.has_address_of(sink.place)]
        own = [part(each) for each in there if each.name == sink.name]
        return any(part(each) in own for each in there if each.name != sink.name)

    def _named(self, name: str, sink: AnySink, opened: bool) -> SinkSpec | Destination:
        if isinstance(sink, str):
            return replace(self.resolve_spec(sink, with_options=opened), name=name)
        if isinstance(sink, Mapping):
            options = _sink_table(name, sink)
            return self._parse_spec(options.pop("to"), Path(), options, name)
        if isinstance(sink, Sink) or callable(sink):
            return UserSink(sink, is_callers_own=True).named(name, name)
        raise ConfigError(f"Sink {name} must be a SPEC, a function or an object with write(batch).")


def _credentials_in(spec: SinkSpec) -> bool:
    has_secrets = "://" in spec.target and split_secrets(spec.target)[1]
    return bool(has_secrets or spec.place.credentials)


def _look_the_same(one: SinkSpec | Destination, other: SinkSpec | Destination) -> bool:
    if not (isinstance(one, SinkSpec) and isinstance(other, SinkSpec)) or one.id or other.id:
        return one.identity == other.identity
    here, there = one.place, other.place
    are_two_roles = here.is_part_from_server and here.credentials != there.credentials
    return here.label == there.label and here.has_address_of(there) and not are_two_roles


def _refuse_unfilled_paths(specs: list[SinkSpec], state: Location) -> None:
    """Version 0.1.0 took such a path as it stood, and what it began there must carry on."""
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

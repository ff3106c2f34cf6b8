"""A SPEC and its options become a sink, with the name that the ledger knows it by."""

import inspect
import pkgutil
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from sfevents.errors import ConfigError, Error, needs_extra
from sfevents.records.catalogue import Entry
from sfevents.shaping.shape import Shape
from sfevents.sinks.base import Destination, Given, NameOnly
from sfevents.sinks.place import PART_OPTIONS, Place, place_of
from sfevents.sinks.secret_options import from_environment, with_secrets_read, with_tables_read
from sfevents.sinks.upkeep import Upkeep, parse_keep
from sfevents.sinks.user import UserSink
from sfevents.tools import disk, unfilled
from sfevents.tools.text import cause, is_secret, redact, split_secrets, suggestion


class _Kind(NamedTuple):
    factory: str
    """In this package. It takes the SPEC's target, and the sink's options as keywords."""
    form: str
    """How its SPEC is written. A last word of DIR or FILE makes it a path, and URL an address."""


_BUILT_IN = {
    "stdout": _Kind("stdout:StdoutSink", "stdout"),
    "jsonl": _Kind("files.jsonl:open_sink", "jsonl:DIR"),
    "csv": _Kind("files.csv:open_sink", "csv:DIR"),
    "parquet": _Kind("files.parquet:open_sink", "parquet:DIR"),
    "sqlite": _Kind("sql.sqlite:SqliteSink", "sqlite:FILE"),
    "postgresql": _Kind("sql.postgresql:PostgresSink", "postgresql://USER@HOST/DATABASE"),
    "splunk": _Kind("http.splunk:SplunkSink", "splunk:URL"),
    "elasticsearch": _Kind("http.elasticsearch.sink:ElasticsearchSink", "elasticsearch:URL"),
    "kafka": _Kind("kafka.sink:KafkaSink", "kafka:HOST:PORT/TOPIC"),
    "sentinel": _Kind("http.sentinel.sink:SentinelSink", "sentinel:URL"),
    "webhook": _Kind("http.webhook:WebhookSink", "webhook:URL"),
}
_ALIASES = {"postgres": "postgresql", "opensearch": "elasticsearch"}
_PATH_KINDS = {name for name, kind in _BUILT_IN.items() if kind.form.endswith((":DIR", ":FILE"))}
_UPKEEP: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("jsonl", "csv", "parquet"), Upkeep._fields),
    **dict.fromkeys(("sqlite", "postgresql"), ("keep",)),
}
_URL_KINDS = {name for name, kind in _BUILT_IN.items() if kind.form.endswith(":URL")}


@dataclass(frozen=True)
class SinkSpec:
    kind: str
    target: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    name: str | None = None
    id: str | None = None
    base: Path = field(default=Path(), compare=False)
    """The folder that the paths of its secrets' files start from."""
    unfilled_variable: str | None = field(default=None, compare=False)
    """What looks like a variable in its path, as that was written."""
    declared: tuple[Entry, ...] = ()
    """The config's own sources, which its options may name."""
    is_bare: bool = False
    """Whether it is a SPEC alone, with no table of options behind it."""
    has_twin: bool = False

    @property
    def place(self) -> Place:
        """As far as the SPEC alone says."""
        return place_of(self.kind, self.target)

    @property
    def identity(self) -> str:
        """Its name in the ledger, unless the ledger turns out to have another for its place."""
        return self.id or self.place.label

    def refuse_unfilled_path(self) -> None:
        if self.unfilled_variable:
            what = f"{self.unfilled_variable[:60]} in its path"
            raise ConfigError(f"Sink {self.name or self.kind}: {unfilled.explanation(what)}")

    def name_only(self, open_sink: Callable[[], Destination] | None = None) -> Destination:
        """It knows its routes, too."""
        parts = {
            key: from_environment(self.kind, key) or self.options.get(key) for key in PART_OPTIONS
        }
        place = place_of(self.kind, self.target, None if self.kind in _PATH_KINDS else parts)
        sink = self._introduce(NameOnly(open_sink), place)
        shaping = _shaping_options(self.kind, self.options, sink.name)
        sink.shape = _shape(sink.name, self.declared, sources=shaping.get("sources"))
        return sink

    def open(self) -> Destination:
        """Checks the options and makes the sink. Nothing is connected or written yet."""
        label = self.name or self.place.label
        factory = _factory(self.kind)
        given = self._options_with_secrets(factory, label)
        shaping = _shaping_options(self.kind, given, label)
        taken = {*shaping, *_UPKEEP.get(self.kind, ())}
        own = {name: value for name, value in given.items() if name not in taken}
        options = _checked_options(factory, self.kind, own, label)
        secrets = [*split_secrets(self.target)[1], *_secrets_in(options | shaping)]
        shape = _shape(label, self.declared, **shaping)
        try:
            made = factory(self.target, **options)
        except Exception as error:
            said = str(error) if isinstance(error, Error) else f"it did not start: {cause(error)}"
            raise ConfigError(f"Sink {label}: {redact(said, secrets)}") from None
        sink: Destination = made if self.kind in _BUILT_IN else UserSink(made, is_callers_own=False)
        if shape.is_ocsf and not sink.carries_json:
            raise ConfigError(f"Sink {label} stores columns, and OCSF is JSON. Remove format.")
        sink.shape, sink.upkeep = shape, self.upkeep()
        sink.states_its_upkeep = not self.is_bare and self.name is not None
        return self._introduce(sink, place_of(self.kind, self.target, options), secrets)

    def upkeep(self) -> Upkeep:
        """Only a table gives these. A stray variable must never delete events."""
        label = self.name or self.place.label
        given = {key: self.options[key] for key in self.options.keys() & _UPKEEP.get(self.kind, ())}
        key_file = given.get("seal_key_file")
        if key_file is not None and not (isinstance(key_file, str | Path) and key_file):
            raise ConfigError(f"Sink {label}: seal_key_file must be the path of a file.")
        return Upkeep(
            _converted(given.get("merge", False), bool, f"Sink {label}: merge"),
            parse_keep(given["keep"], label) if "keep" in given else None,
            disk.resolve(key_file, self.base) if key_file else None,
        )

    def _introduce(
        self, sink: Destination, place: Place, secrets: Sequence[str] = ()
    ) -> Destination:
        sink.given = Given(place, self.id, self.name, self.is_bare, self.has_twin)
        return sink.named(self.name or place.label, self.identity, secrets)

    def _options_with_secrets(self, factory: Callable[..., Any], label: str) -> dict[str, Any]:
        known = [*_parameters(factory), *_parameters(Shape)]
        try:
            options = with_secrets_read(self.kind, self.options, dict.fromkeys(known), self.base)
            return with_tables_read(options, self.base) if self.kind in _BUILT_IN else options
        except ConfigError as error:
            raise ConfigError(f"Sink {label}: {error}") from None


def _shaping_options(kind: str, given: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The options that every sink has, unless a plug-in names one as its own."""
    options = {}
    for name, parameter in _parameters(Shape).items():
        value = from_environment(kind, name) or given.get(name)
        if value is not None and (kind in _BUILT_IN or name not in _parameters(_factory(kind))):
            options[name] = _converted(value, parameter.annotation, f"Sink {label}: {name}")
    return options


def _shape(label: str, declared: tuple[Entry, ...], **options: Any) -> Shape:
    try:
        return Shape(declared, **options)
    except ConfigError as error:
        raise ConfigError(f"Sink {label}: {error}") from None


def parse_spec(
    text: str, base: Path, options: Mapping[str, Any] | None = None, name: str | None = None
) -> SinkSpec:
    """Paths in the SPEC and its options are taken as relative to `base`."""
    kind, _, target = (part.strip() for part in text.partition(":"))
    kind = _ALIASES.get(kind.lower(), kind.lower())
    if kind not in _BUILT_IN and kind not in _plug_ins():
        raise ConfigError(
            f"Unknown sink {kind[:40]!r}.{suggestion(kind, [*_BUILT_IN, *_plug_ins()])} A sink is "
            f"one of: {', '.join([*(form for _, form in _BUILT_IN.values()), *_plug_ins()])}."
        )
    if kind in _BUILT_IN and bool(target) == (kind == "stdout"):
        raise ConfigError(f"Write the {kind} sink as {_BUILT_IN[kind].form}.")
    variable = unfilled.variable_in(split_secrets(target)[0]) if kind in _PATH_KINDS else None
    if kind == "postgresql":
        target = "postgresql://" + re.sub(r"^(postgres(ql)?:)?//", "", target)
    elif kind in _URL_KINDS:
        target = target if "://" in target else f"https://{target.lstrip('/')}"
        target = target if kind == "webhook" else target.rstrip("/")
    elif kind in _PATH_KINDS:
        target = _path(kind, target, base)
    given = {key.lower().replace("-", "_"): value for key, value in (options or {}).items()}
    if given.get("ca_bundle"):
        given["ca_bundle"] = str(disk.resolve(str(given["ca_bundle"]), base))
    sink_id = given.pop("id", None)
    return SinkSpec(kind, target, given, name, str(sink_id) if sink_id else None, base, variable)


def from_ledger(identity: str, address: str, *, opened: bool) -> Destination:
    """The ledger has no secrets or options, which is enough only to open a path."""
    kind, _, target = address.partition(":")
    if kind not in _PATH_KINDS or ("://" in target and not opened):
        return NameOnly().named(identity, identity)
    spec = parse_spec(address, Path())
    return (spec.open() if opened else NameOnly(spec.open)).named(identity, identity)


def _path(kind: str, target: str, base: Path) -> str:
    scheme, separator, rest = target.partition("://")
    if not separator:
        if target.startswith("//"):
            raise ConfigError(f"Write {kind}:PATH or {kind}:/ABSOLUTE/PATH, without the //.")
        return str(disk.resolve(target, base))
    if scheme.lower() != "s3" or kind == "sqlite":
        allowed = "a local file" if kind == "sqlite" else "a local folder or s3://BUCKET/PREFIX"
        raise ConfigError(f"The {kind} sink writes to {allowed}, not to {scheme[:20]}://.")
    return f"s3://{rest.strip('/')}"


def _plug_ins() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and most runs do without

    return {point.name.lower(): point for point in entry_points(group="sfevents.sinks")}


def _factory(kind: str) -> Any:
    if kind in _BUILT_IN:
        with needs_extra(kind, f"The {kind} sink"):
            return pkgutil.resolve_name(f"sfevents.sinks.{_BUILT_IN[kind].factory}")
    try:
        return _plug_ins()[kind].load()
    except Exception as error:
        raise ConfigError(
            f"The plug-in for the sink {kind} did not load ({cause(error)}). Reinstall it."
        ) from None


def _parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    return {parameter.name: parameter for parameter in parameters}


def _checked_options(
    factory: Callable[..., Any], kind: str, given: Mapping[str, Any], label: str
) -> dict[str, Any]:
    parameters = _parameters(factory)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    options = dict(given)
    for name in parameters:
        if value := from_environment(kind, name):
            options[name] = value
    for name, value in options.items():
        if name not in parameters and not takes_any:
            known = dict.fromkeys([*parameters, *_UPKEEP.get(kind, ()), "id", *_parameters(Shape)])
            raise ConfigError(
                f"Sink {label} has no option {name!r}.{suggestion(name, known)} "
                f"Its options are: {', '.join(known)}."
            )
        if name in parameters and kind in _BUILT_IN:
            options[name] = _converted(value, parameters[name].annotation, f"Sink {label}: {name}")
    return options


def _converted(value: Any, annotation: Any, where: str) -> Any:
    if isinstance(value, str):
        value = value.strip()
        if annotation is bool:
            value = {"yes": True, "on": True, "no": False, "off": False}.get(value.lower(), value)
    try:
        return msgspec.convert(value, annotation, strict=False)
    except msgspec.ValidationError as error:  # its text names types, never the value
        raise ConfigError(f"{where} has the wrong type. {error}.") from None


def _secrets_in(options: Mapping[str, Any], all_secret: bool = False) -> Iterator[str]:
    for name, value in options.items():
        secret = all_secret or is_secret(name) or name == "headers"
        if isinstance(value, Mapping):
            yield from _secrets_in(value, secret)
        elif secret and isinstance(value, str):
            yield from (value, value.rpartition(" ")[2])  # "Bearer x" can be echoed as "x"

"""The shape that one source has in one org, and how rows are fitted to it."""

import functools
import keyword
import re
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, get_args

import msgspec

from sfevents.records.event import Event, Int, Time
from sfevents.records.meanings import Meanings

Kind = Literal["text", "integer", "number", "boolean", "time"]

_Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
_Exact = Annotated[int, msgspec.Meta(ge=-(2**53), le=2**53)]  # what a double holds exactly
TYPES: dict[Kind, Any] = {
    "text": str | None,
    "integer": Int | None,
    "number": _Exact | _Finite | None,
    "boolean": bool | None,
    "time": Time | None,
}
_KINDS: dict[Any, Kind] = {int: "integer", float: "number", bool: "boolean", datetime: "time"}


def _kind_of(annotation: Any) -> Kind:
    while arguments := get_args(annotation):
        annotation = arguments[0]
    return _KINDS.get(annotation, "text")


def _attribute(name: str, taken: Iterable[str]) -> str:
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    attribute = re.sub(r"\W", "_", spaced, flags=re.ASCII).lower()
    if not attribute[:1].isalpha():
        attribute = f"field_{attribute}"
    while attribute in taken or keyword.iskeyword(attribute) or hasattr(Event, attribute):
        attribute += "_"
    return attribute


class Schema:
    """A record class, widened by the fields that the org has and the class lacks."""

    def __init__(
        self,
        org: str,
        source: str,
        declared: type[Event],
        fields: tuple[tuple[str, Kind], ...],
        omits_nulls: bool,
        cursor: str,
        dropped: tuple[str, ...],
    ) -> None:
        self._fields = fields
        self._dropped = dropped
        self.cursor = cursor
        """Only of a declared source."""
        self.omits_nulls = omits_nulls
        """Whether its events' JSON leaves null fields out."""
        self.org = org
        self.source = source
        self.declared = declared
        known = {field.encode_name: field for field in msgspec.structs.fields(declared)}
        names = {field.name: name for name, field in known.items()}
        added: list[tuple[str, Any, Any]] = []
        self._types = {name: field.type for name, field in known.items()}
        self.kinds = {name: _kind_of(annotation) for name, annotation in self._types.items()}
        for name, kind in fields:
            if name not in self._types:
                attribute = _attribute(name, names)
                names[attribute] = name
                added.append((attribute, TYPES[kind], None))
                self._types[name], self.kinds[name] = TYPES[kind], kind
        constants = (("sf_org", org), ("sf_source", source))  # a default would be left out too
        self.event_class: type[Event] = msgspec.defstruct(  # type: ignore[assignment]
            declared.__name__,
            [*added, *((name, str, "" if omits_nulls else value) for name, value in constants)],
            bases=(declared,),
            module=declared.__module__,
            namespace={"_schema": self},
            rename=names,
            omit_defaults=omits_nulls,
        )
        self.attributes = dict(
            zip(
                self.event_class.__struct_encode_fields__,
                self.event_class.__struct_fields__,
                strict=True,
            )
        )
        """Each field's attribute, by Salesforce's name, in the order of the class."""
        self.kinds = {name: self.kinds[name] for name in self.attributes if name != "sf_unfit"}
        self.meanings = Meanings(source, self.kinds, cursor, dropped)

    def __reduce__(self) -> tuple[Any, ...]:
        recipe = (self.org, self.source, self.declared, self._fields, self.omits_nulls, self.cursor)
        return schema_for, (*recipe, self._dropped)

    def with_field(self, name: str, kind: Kind) -> "Schema":
        fields = (*self._fields, (name, kind))
        return schema_for(
            self.org,
            self.source,
            self.declared,
            fields,
            self.omits_nulls,
            self.cursor,
            self._dropped,
        )

    def with_only(self, fields: Mapping[str, Kind], *, omits_nulls: bool = False) -> "Schema":
        """The same source's, without its record class."""
        listed = tuple(fields.items())
        dropped = (*self._dropped, *(name for name in self.kinds if name not in fields))
        return schema_for(self.org, self.source, Event, listed, omits_nulls, self.cursor, dropped)

    def fit(self, row: Mapping[str, Any]) -> Event:
        """The slow way to an event, which no value can fail."""
        values: dict[str, Any] = {}
        unfit = {}
        for name, value in row.items():
            if value is None or name not in self.kinds:
                continue
            try:
                values[self.attributes[name]] = _convert(value, self._types[name], self.kinds[name])
            except (ValueError, OverflowError):
                unfit[name] = value
        return self.event_class(**values, _unfit=unfit or msgspec.UNSET)


def convert(value: Any, kind: Kind) -> Any:
    """`value` as that kind, or ValueError."""
    return _convert(value, TYPES[kind], kind)


def _convert(value: Any, annotation: Any, kind: Kind) -> Any:
    if kind == "time":
        time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    try:
        # For numbers, the stricter type keeps out "nan", which JSON cannot carry.
        converted = msgspec.convert(
            value, TYPES[kind] if kind == "number" else annotation, strict=False
        )
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
    if converted is None:
        raise ValueError("the text 'null' is not a value of this type")
    return converted


# The cache tells a default from the same value passed, so it is always given every argument.
_shared_schema = functools.lru_cache(maxsize=512)(Schema)


def schema_for(
    org: str,
    source: str,
    declared: type[Event],
    fields: tuple[tuple[str, Kind], ...],
    omits_nulls: bool = False,
    cursor: str = "",
    dropped: tuple[str, ...] = (),
) -> Schema:
    """Equal shapes share one Schema, so that events read twice compare equal."""
    return _shared_schema(org, source, declared, fields, omits_nulls, cursor, dropped)

"""A part of a page, held in one form. Each form can give the others."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress, count
from operator import attrgetter, iadd
from typing import Any

import msgspec

from sfevents.records.event import Event, encodable, unfit_values, with_unfit
from sfevents.records.positions import pick
from sfevents.records.schema import Schema

Columns = dict[str, list[Any]]
"""Each field's values, with None where a value did not fit. Those are in `sf_unfit`."""

_encoder = msgspec.json.Encoder()


class Slice(ABC):
    schema: Schema

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def events(self) -> list[Event]: ...

    @abstractmethod
    def take(self, positions: Sequence[int]) -> "Slice":
        """The events at these ascending positions."""

    def has_unfit(self) -> bool:
        return False

    def json(self) -> bytes:
        return AsObjects(self.schema, self.events()).json()

    def columns(self) -> Columns:
        return AsObjects(self.schema, self.events()).columns()

    def column(self, name: str) -> list[Any]:
        return AsObjects(self.schema, self.events()).column(name)


@dataclass
class AsObjects(Slice):
    schema: Schema
    held: list[Event]

    def __len__(self) -> int:
        return len(self.held)

    def has_unfit(self) -> bool:
        return any(map(unfit_values, self.held))

    def events(self) -> list[Event]:
        return self.held

    def json(self) -> bytes:
        return _encoder.encode_lines(map(encodable, self.held) if self.has_unfit() else self.held)

    def columns(self) -> Columns:
        # Slicing one long list is quicker than zip(*rows).
        cells: list[Any] = reduce(iadd, map(msgspec.structs.astuple, self.held), [])
        names = self.schema.attributes
        columns = {name: cells[at :: len(names)] for at, name in enumerate(names)}
        columns["sf_unfit"] = [unfit or None for unfit in columns["sf_unfit"]]
        return columns

    def column(self, name: str) -> list[Any]:
        return list(map(attrgetter(self.schema.attributes[name]), self.held))

    def take(self, positions: Sequence[int]) -> "AsObjects":
        return AsObjects(self.schema, pick(self.held, positions))


@dataclass
class AsColumns(Slice):
    schema: Schema
    held: Columns

    def __len__(self) -> int:
        return len(self.held["sf_id"])

    def has_unfit(self) -> bool:
        return any(self.held["sf_unfit"])

    def events(self) -> list[Event]:
        return events_from(self.schema, self.held)

    def columns(self) -> Columns:
        return {name: self.held[name] for name in self.schema.attributes}

    def column(self, name: str) -> list[Any]:
        return self.held[name]

    def take(self, positions: Sequence[int]) -> "AsColumns":
        taken = {name: pick(values, positions) for name, values in self.held.items()}
        return AsColumns(self.schema, taken)


@dataclass
class AsLines(Slice):
    """JSON does not say which values were unfit, so events with such values are never held so."""

    schema: Schema
    held: bytes
    length: int

    def __len__(self) -> int:
        return self.length

    def events(self) -> list[Event]:
        try:
            return msgspec.json.Decoder(self.schema.event_class).decode_lines(self.held)
        except ValueError:  # a null, where the class expects a value
            return list(map(self.schema.fit, msgspec.json.Decoder().decode_lines(self.held)))

    def json(self) -> bytes:
        return self.held

    def take(self, positions: Sequence[int]) -> "AsLines":
        lines = pick(self.held.split(b"\n")[:-1], positions)
        return AsLines(self.schema, b"\n".join([*lines, b""]), len(lines))


def events_from(schema: Schema, columns: Mapping[str, Iterable[Any]]) -> list[Event]:
    in_order = (columns[name] for name in schema.kinds if name != "sf_id")
    events = list(map(schema.event_class, *in_order))
    for event, sf_id in zip(events, columns["sf_id"], strict=True):
        event.sf_id = sf_id
    unfit = list(columns["sf_unfit"])
    for at in compress(count(), unfit):
        events[at] = with_unfit(events[at], unfit[at])
    return events


def cut(slices: Iterable[Slice], positions: Sequence[int]) -> Iterator[Slice]:
    """What lies at these ascending positions, counted across the slices."""
    stop = 0
    for part in slices:
        start, stop = stop, stop + len(part)
        inside = positions[bisect_left(positions, start) : bisect_left(positions, stop)]
        if len(inside) == len(part):
            yield part
        elif inside:
            yield part.take(_shifted(inside, -start))


def _shifted(positions: Sequence[int], by: int) -> Sequence[int]:
    if isinstance(positions, range):
        return range(positions.start + by, positions.stop + by)
    return [at + by for at in positions]

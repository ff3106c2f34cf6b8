"""The unit that a sink receives."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import groupby
from operator import attrgetter, iadd, neg
from typing import Any, overload

import msgspec
from typing_extensions import TypeVar

from sfevents.records.event import Event
from sfevents.records.schema import Kind, Schema
from sfevents.spans import DAY
from sfevents.times import format_day

T = TypeVar("T")
E = TypeVar("E", bound=Event, default=Event, covariant=True)

_encoder = msgspec.json.Encoder()
_unfit = attrgetter("_unfit")


class Batch(Sequence[E]):
    """Events of one source and one org that all have the same fields. Never empty in a sink."""

    def __init__(self, schema: Schema, events: list[E], seconds: list[int]) -> None:
        self._schema = schema
        self._events = events
        self._seconds = seconds  # each event's own time, or its cursor's where it has none
        self._refused: dict[str, tuple[Event, str]] = {}

    @property
    def org(self) -> str:
        """The org's 18-character id."""
        return self._schema.org

    @property
    def source(self) -> str:
        """The source's name, such as `LoginEvent` or `EventLogFile.Login`."""
        return self._schema.source

    @property
    def fields(self) -> Mapping[str, Kind]:
        """Each field's type by its name: `text`, `integer`, `number`, `boolean` or `time`."""
        return dict(self._schema.kinds)

    def to_jsonl(self) -> bytes:
        """The events as UTF-8 JSON, each on one line."""
        return json_lines(self._events)

    def refuse(self, event: Event, reason: str) -> None:
        """Say that the destination will never take this event. It becomes a dead letter."""
        self._refused[event.sf_id] = (event, reason)

    def __len__(self) -> int:
        return len(self._seconds)

    def __iter__(self) -> Iterator[E]:
        return iter(self._events)

    @overload
    def __getitem__(self, index: int) -> E: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[E]: ...
    def __getitem__(self, index: int | slice) -> E | Sequence[E]:
        return self._events[index]

    def __repr__(self) -> str:
        return f"<Batch of {len(self)} from {self.source}>"

    def _jsonl_blocks(self) -> list[bytes]:
        """The same as `to_jsonl`, for a caller that does not need it in one piece."""
        return [self.to_jsonl()]

    def _lines(self) -> list[bytes]:
        return self.to_jsonl().split(b"\n")[:-1]

    def _columns(self) -> dict[str, list[Any]]:
        """Each field's values, with None where a value did not fit, and those in `sf_unfit`."""
        # Slicing one long list is quicker than zip(*rows).
        cells: list[Any] = reduce(iadd, map(msgspec.structs.astuple, self._events), [])
        names = self._schema.attributes
        columns = {name: cells[at :: len(names)] for at, name in enumerate(names)}
        columns["sf_unfit"] = [unfit or None for unfit in columns["sf_unfit"]]
        return columns

    def _take(self, positions: Sequence[int]) -> "Batch":
        """A batch of the events at these ascending positions."""
        return Batch(self._schema, pick(self._events, positions), pick(self._seconds, positions))

    def _by_date(self) -> dict[str, "Batch"]:
        days = positions_by_day(self._seconds)
        return {format_day(day): self._take(positions) for day, positions in days.items()}


def json_lines(events: Sequence[Event]) -> bytes:
    if not any(map(_unfit, events)):
        return _encoder.encode_lines(events)
    return _encoder.encode_lines([event.to_dict() if event._unfit else event for event in events])


def positions_by_day(seconds: list[int]) -> Mapping[int, Sequence[int]]:
    """Where in `seconds` each UTC day occurs, by the day's first second."""
    days: dict[int, Sequence[int]] = {}
    if seconds and min(seconds) // DAY == max(seconds) // DAY:
        days[seconds[0] // DAY * DAY] = range(len(seconds))
    elif seconds == sorted(seconds, reverse=True):  # as a query's are, so each day is one stretch
        at = 0
        while at < len(seconds):
            day = seconds[at] // DAY * DAY
            days[day] = range(at, at := bisect_right(seconds, -day, key=neg))
    else:
        for day, group in groupby(
            sorted(range(len(seconds)), key=lambda at: seconds[at] // DAY),
            key=lambda at: seconds[at] // DAY * DAY,
        ):
            days[day] = list(group)
    return days


def pick(values: list[T], positions: Sequence[int]) -> list[T]:
    """The values at these ascending positions."""
    if len(positions) == len(values):
        return values
    if isinstance(positions, range):
        return values[positions.start : positions.stop]
    return [values[at] for at in positions]

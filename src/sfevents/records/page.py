"""The one value that carries events from a source to the sinks.

A page has three forms: objects, JSON lines and columns. Any of them can be asked for.

A quarter of an event's cost is fetching it from memory again, to encode it and to free it. So while
nobody has asked a source's pages for anything but JSON, its events are encoded as they are made,
still in the CPU's cache. Only this module knows that.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import reduce
from itertools import compress
from operator import attrgetter, iadd
from typing import Any, NamedTuple

import msgspec

from sfevents.records.event import Event, Outline, encodable, unfit_values, with_unfit
from sfevents.records.positions import pick, positions_by_day
from sfevents.records.schema import Schema
from sfevents.tools.spans import Span, Spans
from sfevents.tools.times import to_datetime

FULL_PAGE = 3 * 2**20
"""In bytes of JSON. Objects take about twice as much memory."""

_encoder = msgspec.json.Encoder()


@dataclass
class FormsAsked:
    """What has been asked of one source's pages so far."""

    json: bool = False
    objects: bool = False


class _Lines(NamedTuple):
    text: bytes
    events: int


_Slice = list[Event] | _Lines


@dataclass(frozen=True, repr=False)
class Page:
    """Events of one source and one org that all have the same fields."""

    schema: Schema
    ids: list[str]
    seconds: list[int]
    """Where each event lies along the source's cursor. Coverage and receipts go by this."""
    own_seconds: list[int]
    """When each event happened, or its cursor's second if it does not say. Sinks go by this."""
    size: int
    """About how many bytes of JSON it is."""
    _slices: list[_Slice]
    _asked: FormsAsked = field(default_factory=FormsAsked)
    shared_span: Span | None = None
    """Set if the events have no time of their own, and belong to this span as a whole."""
    former_ids: list[str] = field(default_factory=list)
    """Then what version 0.1.0 called each event. Such an id vouches for it only within the span."""
    render: Callable[["Page"], bytes] | None = None
    """Makes JSON lines of another format than the events' own, from the page's other forms."""
    were_refused: bool = False
    """They are dead letters, so a sink that refuses them all need not doubt its own set-up."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def is_outline(self) -> bool:
        return self.schema.declared is Outline

    def events(self) -> list[Event]:
        self._asked.objects = True
        if len(self._slices) == 1 and isinstance(self._slices[0], list):
            return self._slices[0]
        events: list[Event] = []
        for part in self._slices:
            events += part if isinstance(part, list) else _decode(part.text, self.schema)
        return events

    def json_blocks(self) -> list[bytes]:
        """Pieces that each hold whole lines, one for each event."""
        if self.render:
            return [self.render(self)]
        self._asked.json = True
        return [_encode(part) if isinstance(part, list) else part.text for part in self._slices]

    def json_lines(self) -> list[bytes]:
        """Each event's JSON, without a line break."""
        return [line for block in self.json_blocks() for line in block.split(b"\n")[:-1]]

    def columns(self) -> dict[str, list[Any]]:
        """Each field's values, with None where a value did not fit, and those in `sf_unfit`."""
        # Slicing one long list is quicker than zip(*rows).
        cells: list[Any] = reduce(iadd, map(msgspec.structs.astuple, self.events()), [])
        names = self.schema.attributes
        columns = {name: cells[at :: len(names)] for at, name in enumerate(names)}
        columns["sf_unfit"] = [unfit or None for unfit in columns["sf_unfit"]]
        return columns

    def take(self, positions: Sequence[int]) -> "Page":
        """The events at these ascending positions."""
        if len(positions) == len(self):
            return self
        return replace(
            self,
            ids=pick(self.ids, positions),
            former_ids=self.former_ids and pick(self.former_ids, positions),
            seconds=pick(self.seconds, positions),
            own_seconds=pick(self.own_seconds, positions),
            size=self.size * len(positions) // len(self),
            _slices=list(_cut(self._slices, positions)),
        )

    def among(self, ids: Collection[str]) -> list[bool]:
        """For each event, whether `ids` has its id or its former one."""
        pairs = zip(self.ids, self.former_ids or self.ids, strict=True)
        return [sf_id in ids or former in ids for sf_id, former in pairs]

    def where(self, keep: Iterable[object]) -> "Page":
        """The events for which `keep`, which has a value for each, is true."""
        return self.take(list(compress(range(len(self)), keep)))

    def within(self, spans: Spans) -> "Page":
        """The events that lie in these spans along the cursor."""
        if self.shared_span is None:
            return self.take(spans.positions(self.seconds))
        if shared := spans & [self.shared_span]:
            return replace(self, seconds=[shared.hull.start] * len(self))
        return self.take(())

    def recast(
        self,
        schema: Schema,
        columns: Mapping[str, Iterable[Any]],
        change_unfit: Callable[[dict[str, Any]], dict[str, Any]] = dict,
    ) -> "Page":
        """The same events under another schema. `columns` has the fields that are new or change."""
        events, attributes = self.events(), self.schema.attributes
        values = [
            columns[name] if name in columns else map(attrgetter(attributes[name]), events)
            for name in schema.kinds
            if name != "sf_id"
        ]
        made = list(map(schema.event_class, *values))
        for event, sf_id in zip(made, self.ids, strict=True):
            event.sf_id = sf_id
        for at in compress(range(len(events)), map(unfit_values, events)):
            if unfit := change_unfit(unfit_values(events[at])):
                made[at] = with_unfit(made[at], unfit)
        return replace(self, schema=schema, _slices=[made])

    def narrow(self, schema: Schema, names: Collection[str]) -> "Page":
        """The same events under `schema`, with the values of these fields and of no others."""
        moves = [(schema.attributes[name], self.schema.attributes[name]) for name in names]
        made = []
        for event in self.events():
            values = {new: getattr(event, old) for new, old in moves}
            unfit = {k: v for k, v in (unfit_values(event) or {}).items() if k in names}
            made.append(schema.event_class(**values, _unfit=unfit or msgspec.UNSET))
        return replace(self, schema=schema, _slices=[made])

    def column(self, name: str) -> list[Any]:
        return list(map(attrgetter(self.schema.attributes[name]), self.events()))

    def own_times(self) -> list[datetime]:
        """As `own_seconds`, with their fractions."""
        pairs = zip(self.events(), self.own_seconds, strict=True)
        return [event.event_time or to_datetime(second) for event, second in pairs]

    def by_day(self, seconds: list[int]) -> dict[int, "Page"]:
        """Cut along `seconds` or `own_seconds`, by each UTC day's first second."""
        return {day: self.take(positions) for day, positions in positions_by_day(seconds).items()}


class PageBuilder:
    """Makes a page from events that come a few at a time, each with its `sf_id` set."""

    def __init__(self, schema: Schema, asked: FormsAsked) -> None:
        self._schema = schema
        self._asked = asked
        self._slices: list[_Slice] = []
        self._ids: list[str] = []
        self._seconds: list[int] = []
        self._own_seconds: list[int] = []
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size >= FULL_PAGE

    def add(
        self,
        events: list[Event],
        seconds: list[int],
        size: int,
        own_seconds: list[int] | None = None,
    ) -> None:
        """`seconds` are along the cursor. `size` is about how many bytes the events are as JSON."""
        self._ids += [event.sf_id for event in events]
        self._seconds += seconds
        self._own_seconds += own_seconds or seconds
        self._size += size
        # JSON does not say which values were unfit, so such events could not be made from it again.
        if self._asked.json and not self._asked.objects and not any(map(unfit_values, events)):
            self._slices.append(_Lines(_encoder.encode_lines(events), len(events)))
        elif self._slices and isinstance(self._slices[-1], list):
            self._slices[-1] += events
        else:
            self._slices.append(list(events))

    def build(self) -> Page:
        lists = (self._ids, self._seconds, self._own_seconds)
        return Page(self._schema, *lists, self._size, self._slices, self._asked)


def _encode(events: list[Event]) -> bytes:
    if not any(map(unfit_values, events)):
        return _encoder.encode_lines(events)
    return _encoder.encode_lines(map(encodable, events))


def _decode(lines: bytes, schema: Schema) -> list[Event]:
    try:
        return msgspec.json.Decoder(schema.event_class).decode_lines(lines)
    except ValueError:  # a null, where the class expects a value
        return list(map(schema.fit, msgspec.json.Decoder().decode_lines(lines)))


def _cut(slices: list[_Slice], positions: Sequence[int]) -> Iterator[_Slice]:
    stop = 0
    for part in slices:
        length = len(part) if isinstance(part, list) else part.events
        start, stop = stop, stop + length
        inside = positions[bisect_left(positions, start) : bisect_left(positions, stop)]
        if len(inside) == length:
            yield part
        elif inside and isinstance(part, list):
            yield [part[at - start] for at in inside]
        elif inside and isinstance(part, _Lines):
            lines = part.text.split(b"\n")
            yield _Lines(b"\n".join([*(lines[at - start] for at in inside), b""]), len(inside))

"""The one value that carries events from a source to the sinks.

A page has four forms: objects, JSON lines, columns and Arrow. Any of them can be asked for.

A quarter of an event's cost is fetching it from memory again, to convert it and to free it. So
while a source's pages have been asked for only one form, its events take that form as they are
made, still in the CPU's cache. Objects are never turned into columns so early, since freeing them a
column at a time scatters the memory that later ones are made in.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import reduce
from itertools import compress
from operator import iadd
from typing import Any, Literal

import msgspec

from sfevents.records.event import Event, Outline, unfit_values
from sfevents.records.positions import pick, positions_by_day
from sfevents.records.schema import Schema
from sfevents.records.slices import AsColumns, AsLines, AsObjects, Columns, Slice, cut
from sfevents.tools.spans import Span, Spans
from sfevents.tools.times import to_datetime

FULL_PAGE = 3 * 2**20
"""In bytes of JSON. Objects take about twice as much memory."""

FormsAsked = set[Literal["objects", "json", "columns", "arrow"]]
"""What has been asked of one source's pages so far."""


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
    _slices: list[Slice]
    _asked: FormsAsked = field(default_factory=set)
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
        self._asked.add("objects")
        return _joined([part.events() for part in self._slices])

    def json_blocks(self) -> list[bytes]:
        """Pieces that each hold whole lines, one for each event."""
        if self.render:
            return [self.render(self)]
        self._asked.add("json")
        return [part.json() for part in self._slices]

    def json_lines(self) -> list[bytes]:
        """Each event's JSON, without a line break."""
        return [line for block in self.json_blocks() for line in block.split(b"\n")[:-1]]

    def columns(self) -> Columns:
        """Other sinks may share the lists, so they must not be changed."""
        self._asked.add("columns")
        parts = [part.columns() for part in self._slices]
        return {name: _joined([part[name] for part in parts]) for name in self.schema.attributes}

    def column(self, name: str) -> list[Any]:
        self._asked.add("columns")
        return _joined([part.column(name) for part in self._slices])

    def slices_for_arrow(self) -> list[Slice]:
        """`records.arrow` makes that form, since pyarrow may not be installed."""
        self._asked.add("arrow")
        return self._slices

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
            _slices=list(cut(self._slices, positions)),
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

    def recast(self, schema: Schema, columns: Columns, asked: FormsAsked) -> "Page":
        """The same events under another schema, with these values.

        `asked` is shared by the pages that are recast for the same sinks.
        """
        part = AsColumns(schema, columns)
        return replace(self, schema=schema, _slices=[_encoded(part, asked) or part], _asked=asked)

    def narrow(self, schema: Schema, names: Collection[str]) -> "Page":
        """The same events under `schema`, with the values of these fields and of no others."""
        moves = [(schema.attributes[name], self.schema.attributes[name]) for name in names]
        made = []
        for event in self.events():
            values = {new: getattr(event, old) for new, old in moves}
            unfit = {k: v for k, v in (unfit_values(event) or {}).items() if k in names}
            made.append(schema.event_class(**values, _unfit=unfit or msgspec.UNSET))
        return replace(self, schema=schema, _slices=[AsObjects(schema, made)])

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
        self._slices: list[Slice] = []
        self._ids: list[str] = []
        self._seconds: list[int] = []
        self._own_seconds: list[int] = []
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size >= FULL_PAGE

    @property
    def is_for_arrow(self) -> bool:
        return self._asked == {"arrow"}

    @property
    def _is_for_columns(self) -> bool:
        return bool(self._asked) and self._asked <= {"columns", "arrow"}

    def add(
        self,
        events: list[Event] | Columns | Slice,
        seconds: list[int],
        size: int,
        own_seconds: list[int] | None = None,
    ) -> None:
        """`seconds` are along the cursor. `size` is about how many bytes the events are as JSON."""
        if isinstance(events, list):
            part: Slice = AsObjects(self._schema, events)
        else:
            part = AsColumns(self._schema, events) if isinstance(events, dict) else events
        self._ids += part.column("sf_id")
        self._seconds += seconds
        self._own_seconds += own_seconds or seconds
        self._size += size
        if isinstance(events, Slice):  # its source has chosen the form
            self._slices.append(events)
        elif lines := _encoded(part, self._asked):
            self._slices.append(lines)
        elif isinstance(events, dict) and self._is_for_columns:
            self._add_columns(events)
        else:
            self._add_objects(part.events())

    def _add_columns(self, columns: Columns) -> None:
        if self._slices and isinstance(last := self._slices[-1], AsColumns):
            for name, values in columns.items():
                last.held[name] += values
        else:
            copied = {name: list(values) for name, values in columns.items()}
            self._slices.append(AsColumns(self._schema, copied))

    def _add_objects(self, events: list[Event]) -> None:
        if self._slices and isinstance(last := self._slices[-1], AsObjects):
            last.held += events
        else:
            self._slices.append(AsObjects(self._schema, list(events)))

    def build(self) -> Page:
        lists = (self._ids, self._seconds, self._own_seconds)
        return Page(self._schema, *lists, self._size, self._slices, self._asked)


def _encoded(part: Slice, asked: FormsAsked) -> AsLines | None:
    """None unless JSON lines are all that will be needed."""
    if asked == {"json"} and not part.has_unfit():
        return AsLines(part.schema, part.json(), len(part))
    return None


def _joined(parts: list[list[Any]]) -> list[Any]:
    return parts[0] if len(parts) == 1 else reduce(iadd, parts, [])

"""A page, as a user's sink sees it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from typing_extensions import TypeVar

from sfevents.errors import needs_extra
from sfevents.records.event import Event
from sfevents.records.page import Page
from sfevents.records.schema import Kind

if TYPE_CHECKING:
    import pyarrow as pa

E = TypeVar("E", bound=Event, default=Event, covariant=True)

Refusals = dict[str, str]
"""Why a destination will never take an event, by its `sf_id`."""


class Batch(Sequence[E]):
    """Events of one source and one org that all have the same fields. Never empty in a sink."""

    def __init__(self, page: Page, refusals: Refusals) -> None:
        self._page = page
        self._refusals = refusals

    @cached_property
    def _events(self) -> list[Any]:
        return self._page.events()

    @property
    def org(self) -> str:
        """The org's 18-character id."""
        return self._page.schema.org

    @property
    def source(self) -> str:
        """The source's name, such as `LoginEvent` or `EventLogFile.Login`."""
        return self._page.schema.source

    @property
    def fields(self) -> Mapping[str, Kind]:
        """Each field's type by its name: `text`, `integer`, `number`, `boolean` or `time`."""
        return dict(self._page.schema.kinds)

    def to_jsonl(self) -> bytes:
        """The events as UTF-8 JSON, each on one line."""
        return b"".join(self._page.json_blocks())

    def to_arrow(self) -> "pa.Table":
        """The events as a `pyarrow.Table`. Needs the `parquet` extra."""
        with needs_extra("parquet", "to_arrow"):
            from sfevents.records.arrow import to_table
        return to_table(self._page)

    def refuse(self, event: Event, reason: str) -> None:
        """Say that the destination will never take this event. It becomes a dead letter."""
        self._refusals[event.sf_id] = reason

    def __len__(self) -> int:
        return len(self._page)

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

"""Sinks that users write: a function, an object with `write`, or a plug-in."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Protocol, runtime_checkable

from sfevents.errors import Error
from sfevents.records.batch import Batch, Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination
from sfevents.sinks.contents import Contents, ContentsByDay
from sfevents.tools.disk import Rename
from sfevents.tools.times import to_datetime


@runtime_checkable
class Sink(Protocol):
    """A destination. It may also have `check()`, `close()` and `stored_ids(org, source, day)`."""

    def write(self, batch: Batch) -> None:
        """Store the events. The batch counts as durable at the moment this returns.

        If it raises, or the process dies, the same events come again under the same `sf_id`.
        Calls come one at a time, on the thread that started the run.
        """


class _Listed(ContentsByDay):
    def __init__(self, stored_ids: Callable[[date], Iterable[str]]) -> None:
        super().__init__()
        self._stored_ids = stored_ids

    def places(self, day: int) -> Iterator[tuple[str, Iterable[str]]]:
        when = to_datetime(day).date()
        yield str(when), self._stored_ids(when)


class UserSink(DirectDestination):
    threads = 0

    def __init__(self, sink: Sink | Callable[[Batch], object], *, is_callers_own: bool) -> None:
        super().__init__()
        self.is_callers_own = is_callers_own
        self._sink = sink
        self._write: Callable[[Batch], object] = sink.write if isinstance(sink, Sink) else sink

    def store(self, page: Page) -> Refusals:
        refusals: Refusals = {}
        result = self._write(Batch(page, refusals))
        if inspect.iscoroutine(result) or inspect.isgenerator(result):
            result.close()
            raise Error(
                "an async function or a generator stores nothing when called. Use a plain one."
            )
        return refusals

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents | None:
        stored_ids = getattr(self._sink, "stored_ids", None)
        return _Listed(partial(stored_ids, org, source)) if stored_ids else None

    def check(self) -> str | None:
        caveat: str | None = getattr(self._sink, "check", super().check)()
        return caveat

    def close(self) -> None:
        if not self.is_callers_own and (close := getattr(self._sink, "close", None)):
            close()

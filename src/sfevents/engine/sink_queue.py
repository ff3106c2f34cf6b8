"""One sink in one run: the work that is handed to it, and whether it is still up."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from sfevents.errors import SinkError, StateError
from sfevents.ledger.ledger import Ledger
from sfevents.sinks.base import Destination, Parcel

T = TypeVar("T")


class SinkQueue:
    def __init__(self, sink: Destination, ledger: Ledger) -> None:
        self.sink = sink
        self.failure: str | None = None
        self.warnings: list[str] = []
        self._ledger = ledger
        self._is_staging = False

    def open_parcel(self) -> Parcel:
        if not self._is_staging:
            self._ledger.begin_staging(self.sink.identity)
            self._is_staging = True
        return self.sink.open_parcel(self._ledger.tag(self._ledger.run))

    def submit(self, task: Callable[[], T]) -> Future[T]:
        """A task uses the sink and never the ledger."""
        future: Future[T] = Future()
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
        return future

    def note_failure(self, error: Exception) -> str:
        """A SinkError ends all use of the sink. Any other ends only the delivery that met it."""
        message = self.sink.explain(error)
        if isinstance(error, SinkError):
            self.failure = self.failure or message
        return message

    def settle(self) -> None:
        """Finish recorded renames, then remove other leftovers: dead runs', or at the end ours."""
        sink, ledger = self.sink, self._ledger
        try:
            for run, renames in ledger.stagings(sink.identity).items():
                self.warnings += sink.publish(renames)
                ledger.renamed(sink.identity, renames)
                sink.discard(ledger.tag(run))
                ledger.end_staging(run, sink.identity)
        except StateError:
            raise
        except Exception as error:
            self.failure = self.failure or sink.explain(error)

    def close(self) -> None:
        try:
            self.sink.close()
        except Exception as error:
            self.failure = self.failure or self.sink.explain(error)

"""What a sink is."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar, runtime_checkable

from sfevents.errors import Error
from sfevents.records.batch import Batch
from sfevents.sinks.files import FileSink
from sfevents.text import cause, redact

T = TypeVar("T")


@runtime_checkable
class Sink(Protocol):
    """A destination. It may also have `check()`, for `doctor`, and `close()`."""

    def write(self, batch: Batch) -> None:
        """Store the events. The batch counts as durable at the moment this returns.

        If it raises, or the process dies, the same events come again under the same `sf_id`.
        Calls come one at a time, on the thread that started the run.
        """


@dataclass(frozen=True)
class FunctionSink:
    function: Callable[[Batch], object]

    def write(self, batch: Batch) -> None:
        result = self.function(batch)
        if inspect.iscoroutine(result) or inspect.isgenerator(result):
            result.close()
            raise Error(
                "an async function or a generator stores nothing when called. Use a plain one."
            )


def _never_called(batch: Batch) -> None:
    raise AssertionError("a run that only reads tried to deliver")


@dataclass(frozen=True)
class Target:
    """A sink as a run knows it."""

    name: str
    identity: str
    """Its name in the ledger. It holds no secret."""
    sink: Sink | FileSink = field(repr=False)
    secrets: Sequence[str] = field(default=(), repr=False)
    ours: bool = True
    """Whether sfevents made the sink, and so closes it."""

    @classmethod
    def name_only(cls, name: str, identity: str) -> "Target":
        """For a run that only consults the ledger."""
        return cls(name, identity, FunctionSink(_never_called))

    @property
    def json_only(self) -> bool:
        """Whether the sink never looks at an event. Only built-in sinks say so."""
        return getattr(self.sink, "_json_only", False) is True

    def explain(self, error: BaseException) -> str:
        kind = "" if isinstance(error, Error | OSError) else f"{type(error).__name__}: "
        return f"Sink {self.name} failed: {kind}{self.redact(cause(error))[:600]}"

    def redact(self, text: str) -> str:
        return redact(text, self.secrets)

    def close(self) -> None:
        if self.ours and (close := getattr(self.sink, "close", None)):
            close()


class RejectedError(Exception):
    """The destination turned down a group of events, without saying which one is at fault."""


def isolate(
    items: Sequence[T], send: Callable[[Sequence[T]], None], refuse: Callable[[T, str], None]
) -> None:
    """Send the items, halving a rejected group until the culprits stand alone."""
    try:
        send(items)
    except RejectedError as rejection:
        if len(items) == 1:
            refuse(items[0], str(rejection))
            return
        middle = len(items) // 2
        isolate(items[:middle], send, refuse)
        isolate(items[middle:], send, refuse)

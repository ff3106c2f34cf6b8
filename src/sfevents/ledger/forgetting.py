"""Taking a sink, or the time before some moment, out of the ledger. No sink is touched.

`check` can be asked beforehand. `apply` asks it again in the one transaction that makes the change.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sfevents.errors import StateError, StoppedError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.spans import ALL_TIME, Spans
from sfevents.text import count


@dataclass(frozen=True)
class ForgetSinks:
    ledger: Ledger
    sinks: Collection[str]

    def streams(self) -> list[StreamState]:
        return [state for state in self.ledger.states() if state.sink in self.sinks]

    def check(self) -> None:
        """Expects an open transaction."""
        _refuse_under_a_live_run(self.ledger)
        for sink in self.sinks:
            if files := self.ledger.unpublished(sink):
                source = next(state.source for state in self.streams() if state.sink == sink)
                raise StateError(
                    f"A run ended before it published {count(len(files), 'file')} in {sink}, so "
                    "nothing was forgotten. Any run that delivers there finishes that, such as "
                    f"`sfevents backfill {source} --since 1m` with this sink. Then run again."
                )

    def apply(self) -> None:
        """A dead run's stagings stay, so that a later run in the sink still tidies up after it."""
        with self.ledger.transaction():
            self.check()
            for state in self.streams():
                self.ledger.stream(state.org, state.source, state.sink).remove()
                self.ledger.notes(state.org, sink=state.sink).clear()


@dataclass(frozen=True)
class ForgetBefore:
    ledger: Ledger
    starts: Mapping[str, int]
    """The new start for each org, since an age counts from the org's own clock."""

    def streams(self) -> list[StreamState]:
        """Those that would change."""
        return [
            state
            for state in self.ledger.states()
            if state.org in self.starts
            and (self.wanted(state) or state.coverage_to_drop(self._earlier(state)))
        ]

    def wanted(self, state: StreamState) -> Spans:
        """The time before the new start that sync or a backfill was asked for."""
        synced = Spans() if state.sync_start is None else Spans.of(state.sync_start, ALL_TIME.stop)
        return (synced | state.asked) & self._earlier(state)

    def check(self) -> None:
        """Expects an open transaction."""
        _refuse_under_a_live_run(self.ledger)

    def apply(self) -> None:
        with self.ledger.transaction():
            self.check()
            for state in self.streams():
                stream = self.ledger.stream(state.org, state.source, state.sink)
                stream.move_start_to(self.starts[state.org])

    def _earlier(self, state: StreamState) -> Spans:
        return Spans.of(ALL_TIME.start, self.starts[state.org])


def _refuse_under_a_live_run(ledger: Ledger) -> None:
    if ledger.has_live_runs():
        raise StoppedError(
            "Another run is working on this state, so nothing was forgotten. "
            "Stop it, or run again when it has ended."
        )

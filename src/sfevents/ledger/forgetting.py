"""Taking a sink, a source, or old time out of the ledger. No sink is touched."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sfevents.errors import StateError, StoppedError
from sfevents.ledger.custody import Custody, Found, custody_of, keep_custody
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import ANY_ORG
from sfevents.ledger.stream import Stream, StreamState
from sfevents.records.catalogue import Selection
from sfevents.tools.spans import ALL_TIME, Spans
from sfevents.tools.text import count


@dataclass(frozen=True)
class Forgetting(ABC):
    ledger: Ledger

    @abstractmethod
    def streams(self) -> list[StreamState]:
        """Those that would change."""

    @abstractmethod
    def _forget(self, stream: Stream, state: StreamState) -> None: ...

    def check(self) -> None:
        """It can be asked beforehand. Expects an open transaction."""
        if self.ledger.has_live_runs():
            raise StoppedError(
                "Another run is working on this state, so nothing was forgotten. "
                "Stop it, or run again when it has ended."
            )

    def apply(self) -> None:
        with self.ledger.transaction():
            self.check()
            for state in self.streams():
                self._forget(self.ledger.stream(state.org, state.source, state.sink), state)


@dataclass(frozen=True)
class ForgetSinks(Forgetting):
    sinks: Collection[str]

    def streams(self) -> list[StreamState]:
        return [state for state in self.ledger.states() if state.sink in self.sinks]

    def check(self) -> None:
        super().check()
        for sink in self.sinks:
            if files := self.ledger.unpublished(sink):
                source = next(state.source for state in self.streams() if state.sink == sink)
                raise StateError(
                    f"A run ended before it published {count(len(files), 'file')} in {sink}, so "
                    "nothing was forgotten. Any run that delivers there finishes that, such as "
                    f"`sfevents backfill {source} --since 1m` with this sink. Then run again."
                )

    def _forget(self, stream: Stream, state: StreamState) -> None:
        """A dead run's stagings stay, so that a later run in the sink still tidies up after it."""
        stream.remove()
        self.ledger.files(state.sink).clear()
        for org in (state.org, ANY_ORG):
            self.ledger.notes(org, sink=state.sink).clear()


@dataclass(frozen=True)
class ForgetSources(Forgetting):
    sources: Selection

    def streams(self) -> list[StreamState]:
        return [state for state in self.ledger.states() if self.sources.includes(state.source)]

    def _forget(self, stream: Stream, state: StreamState) -> None:
        """Without receipts, only the sink's contents can prevent second copies."""
        stream.remove()
        self.ledger.notes(state.org, state.source).clear()
        if not self.ledger.notes(state.org).are_kept:
            return
        custody = custody_of(self.ledger, state.org, state.sink) or Custody()
        found = custody.found(state.source) or Found()
        spelling = state.source if state.is_active else found.spelling
        custody.sources[state.source.lower()] = Found(spelling, is_forgotten=True)
        read = state.coverage.read
        now = self.ledger.clocks().get(state.org, 0)
        custody.taken_over_at = 1 + max(
            now, custody.taken_over_at or 0, read.hull.stop if read else 0
        )
        keep_custody(self.ledger, state.org, state.sink, custody)


@dataclass(frozen=True)
class ForgetBefore(Forgetting):
    starts: Mapping[str, int]
    """The new start for each org, since an age counts from the org's own clock."""

    def streams(self) -> list[StreamState]:
        return [
            state
            for state in self.ledger.states()
            if state.org in self.starts
            and (self.wanted(state) or state.coverage_to_drop(self._earlier(state)))
        ]

    def wanted(self, state: StreamState) -> Spans:
        """The time before the new start that sync or a backfill was asked for."""
        custody = custody_of(self.ledger, state.org, state.sink) or Custody()
        starts = (state.sync_start, (custody.found(state.source) or Found()).start)
        synced = Spans((start, ALL_TIME.stop) for start in starts if start is not None)
        return (synced | state.asked) & self._earlier(state)

    def _forget(self, stream: Stream, state: StreamState) -> None:
        stream.move_start_to(start := self.starts[state.org])
        if custody := custody_of(self.ledger, state.org, state.sink):
            for found in custody.sources.values():
                found.start = found.start and max(found.start, start)
                found.reach = found.reach and max(found.reach, start)
                found.settled -= self._earlier(state)
            keep_custody(self.ledger, state.org, state.sink, custody)

    def _earlier(self, state: StreamState) -> Spans:
        return Spans.of(ALL_TIME.start, self.starts[state.org])

"""What an answer rests on: the sources and sinks that are expected, and the coverage of each.

`status`, `verify` and `timeline` all start from this, so none overlooks what never started.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.ledger.succession import successor_of
from sfevents.recognition.upkeep import floors_on_record
from sfevents.records.catalogue import Selection, parent_of
from sfevents.sinks.base import Destination
from sfevents.tools.spans import ALL_TIME, DAY, Spans


@dataclass(frozen=True)
class Standing:
    """One source to one sink in one org. If it never started, the source can be a family."""

    state: StreamState
    sink_name: str
    now: int
    """By the org's clock."""
    expired: Spans
    """It was read only after Salesforce had deleted it."""
    reach: int | None
    """Earlier time was past retention before anyone asked for it."""
    floor: int
    """`archive` has removed what was earlier."""
    successor: str | None

    @property
    def has_started(self) -> bool:
        return _has_started(self.state)

    @property
    def held(self) -> Spans:
        """The time of which the sink has had every event."""
        in_reach = Spans.of(max(self.reach or 0, self.floor), ALL_TIME.stop)
        return (self.state.coverage.read & in_reach) - self.expired

    @property
    def gaps(self) -> Spans:
        """What is missing before the end of coverage, and what a backfill has left undone."""
        read, start = self.state.coverage.read, self.state.sync_start
        if not read:
            return self.state.asked | (Spans() if start is None else Spans.of(start, self.now))
        start = read.hull.start if start is None else min(start, read.hull.start)
        return (Spans.of(start, read.hull.stop) | self.state.asked) - read

    @property
    def lag(self) -> int | None:
        read = self.state.coverage.read
        return max(0, self.now - read.hull.stop) if read else None


class Account:
    def __init__(
        self, ledger: Ledger, sinks: Sequence[Destination] = (), selection: Selection | None = None
    ) -> None:
        """`sinks` and `selection` are what is configured. The sinks have their ledger's names."""
        self._ledger = ledger
        self._sinks = {sink.identity: sink for sink in sinks}
        self._selection = selection
        self._states = ledger.states()
        self._clocks = dict.fromkeys((s.org for s in self._states), int(time.time()))
        self._clocks |= ledger.clocks()

    def standings(self) -> list[Standing]:
        """Of all that has started, all that is failing to, and all that only the config knows."""
        found = []
        for org, now in (self._clocks or {"": int(time.time())}).items():
            successor = successor_of(self._ledger, org)
            states = list(self._on_record(org))
            states += [] if successor else self._never_started(org, states)
            found += [self._standing(state, now, successor) for state in states]
        return sorted(found, key=lambda each: (each.state.org, each.state.source, each.state.sink))

    def asked_for(self, org: str, sink: str) -> set[str]:
        """The sources that any run has wanted for that sink, whether the org had them or not."""
        return {s.source for s in self._states if (s.org, s.sink) == (org, sink)}

    def is_left_to_others(self, org: str, source: str, sink: Destination) -> bool:
        """Whether runs send this source only to others of the sinks, as two cron lines can."""
        names = {source.lower(), parent_of(source).lower()}
        states = [state for state in self._states if state.org == org and state.sink in self._sinks]
        own = [state for state in states if state.sink == sink.identity]
        if sink.shape.routes or not own or any(state.source.lower() in names for state in own):
            return False
        # A backfill elsewhere is no reason for a sync to lack it.
        is_synced = any(state.sync_start is not None for state in own)
        takers = (state for state in states if state.source.lower() in names)
        return any(state.sync_start is not None or not is_synced for state in takers)

    def _on_record(self, org: str) -> Iterator[StreamState]:
        states = [state for state in self._states if state.org == org]
        ends = [state.coverage.read.hull.stop for state in states if state.coverage.read]
        # An entry such as EventLogFile stands for its sources only until there are some.
        shown = {(s.source.lower(), s.sink) for s in states if s.is_active}
        shown |= {(parent_of(source), sink) for source, sink in shown}
        for state in states:
            if state.is_active:
                yield state
            elif (state.source.lower(), state.sink) not in shown:
                # A source that was tried once, and that later runs leave out, soon goes.
                is_failing = state.error_at and state.error_at >= max(ends, default=0) - DAY
                is_routed = state.sink not in self._sinks or self._wants(state.sink, state.source)
                if is_routed and (is_failing or _has_started(state)):
                    yield state

    def _wants(self, sink: str, source: str) -> bool:
        return self._sinks[sink].shape.wants(source)

    def _never_started(self, org: str, states: list[StreamState]) -> list[StreamState]:
        def is_met(sources: Collection[str], sinks: Collection[str]) -> bool:
            wanted = {source.lower() for source in sources}
            return any(
                state.sink in sinks
                and {state.source.lower(), parent_of(state.source).lower()} & wanted
                for state in states
            )

        lacking = set()
        sinks = self._sinks_for(org)
        for identity, sink in sinks.items():
            routes = sink.shape.routes
            has_nothing = all(state.sink != identity for state in states)
            for word, sources in self._groups(routes or self._selection).items():
                is_routed_here = routes and any(map(self._is_selected, sources))
                if has_nothing or (is_routed_here and not is_met(sources, [identity])):
                    lacking.add((word, identity))
        for word, sources in self._groups(self._selection).items():
            takers = [i for i in sinks if any(self._wants(i, name) for name in sources)]
            if word != "default" and not is_met(sources, takers):
                lacking |= {(word, identity) for identity in takers}
        return [StreamState.blank(org, word, identity) for word, identity in sorted(lacking)]

    def _sinks_for(self, org: str) -> dict[str, Destination]:
        """Orgs can share a ledger, each with a config of its own."""

        def orgs_of(sinks: Collection[str]) -> set[str]:
            return {state.org for state in self._states if state.sink in sinks}

        ours = orgs_of(self._sinks) or {org}
        return {i: sink for i, sink in self._sinks.items() if org in (orgs_of([i]) or ours)}

    @staticmethod
    def _groups(selection: Selection | None) -> dict[str, frozenset[str]]:
        return selection.groups if selection else {}

    def _is_selected(self, source: str) -> bool:
        return bool(self._selection and self._selection.includes(source))

    def _standing(self, state: StreamState, now: int, successor: str | None) -> Standing:
        name = self._sinks[state.sink].name if state.sink in self._sinks else state.sink
        # A type of log file may first be seen only after its time has expired.
        sources = dict.fromkeys((state.source, parent_of(state.source)))
        streams = [s for each in sources if (s := self._ledger.find(state.org, each, state.sink))]
        expired = Spans.union(stream.expiry.spans for stream in streams) & state.coverage.read
        reach = min(filter(None, (stream.expiry.reach for stream in streams)), default=None)
        floors = floors_on_record(self._ledger, state.org, state.sink)
        floor = floors.get(state.source.lower(), ALL_TIME.start)
        return Standing(state, name, now, expired, reach, floor, successor)


def _has_started(state: StreamState) -> bool:
    return state.is_active or bool(state.coverage.read)

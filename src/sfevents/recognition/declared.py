"""A declared source's name, cursor and key go into `sf_id`, so they must stay as they were."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from sfevents.errors import Error
from sfevents.ledger.custody import Found, custody_of
from sfevents.ledger.ledger import Ledger
from sfevents.records.catalogue import Definition, Entry

Held = Mapping[str, Collection[str]]
"""The sinks that get a source. With each, the sources that it holds, if it was asked."""


def as_on_record(ledger: Ledger, org: str, entry: Entry, sinks: Held) -> Entry:
    """The entry under the name that it had. It raises if its cursor or its key has changed."""
    on_record = _OnRecord(ledger, org, entry.name, sinks)
    entry = replace(entry, name=on_record.spelling())
    on_record.confirm(entry)
    return entry


class _OnRecord:
    """What the ledger, and through a take-over the sinks, say of one declared source."""

    def __init__(self, ledger: Ledger, org: str, source: str, sinks: Held) -> None:
        self._ledger = ledger
        self._org = org
        self._typed = source
        self._sinks = sinks
        states = (state for state in ledger.states(org) if state.is_active)
        self._states = [state for state in states if state.source.lower() == source.lower()]

    def spelling(self) -> str:
        by_sink = {self._one_of(self._spellings_in(sink)) for sink in self._sinks} - {""}
        if len(by_sink) > 1:
            raise Error(
                f"Its sinks have it as {' and as '.join(sorted(by_sink))}, which gives different "
                "ids. Run them one at a time, with --sink."
            )
        elsewhere = {state.source for state in self._states}
        return self._one_of(by_sink or elsewhere) or self._typed

    def _one_of(self, spellings: set[str]) -> str:
        """Version 0.1.0 began afresh at each new spelling, so there can be several."""
        return self._typed if self._typed in spellings else min(spellings, default="")

    def _spellings_in(self, sink: str) -> set[str]:
        read = {state.source for state in self._states if state.sink == sink}
        held = {source for source in self._sinks[sink] if source.lower() == self._typed.lower()}
        return read or held or {self._found_in(sink).spelling} - {""}

    def _found_in(self, sink: str) -> Found:
        custody = custody_of(self._ledger, self._org, sink)
        return (custody and custody.found(self._typed)) or Found()

    def confirm(self, entry: Entry) -> None:
        """For the entry as the org's description has settled it."""
        for sink, definition in self._definitions(entry.name):
            if definition and definition != entry.definition:
                raise Error(
                    f"Its rows went to {sink} with {definition}. With another cursor or key they "
                    "would come twice, so it was not read. Restore those in "
                    f"[sources.{entry.name}]. Or start over: remove its table or folder from each "
                    f"sink, and run `sfevents forget --source {entry.name}`."
                )

    def _definitions(self, source: str) -> Iterator[tuple[str, Definition | None]]:
        for sink in self._sinks:
            yield sink, self._found_in(sink).definition
            stream = self._ledger.find(self._org, source, sink)
            if stream and (stream.state().delivered or stream.state().dead_letters):
                yield sink, stream.definition()

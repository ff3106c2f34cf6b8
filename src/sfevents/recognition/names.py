"""Finds the ledger's name for each sink. Two places never share one, and a place keeps its own."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count

from msgspec.structs import replace

from sfevents.ledger.custody import cast_doubt
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import Registration, disguise, register, registrations, unregistered
from sfevents.recognition.moves import has_moved
from sfevents.recognition.notes import RulesNote, SinkNote
from sfevents.recognition.rules import rules_on_record
from sfevents.sinks.base import Destination, Given

_Fit = tuple[bool, ...]
"""How well an entry of the ledger fits a sink. Greater is better."""

_ITS_OWN: _Fit = (True,) * 6


def look_up(ledger: Ledger, sinks: Sequence[Destination]) -> None:
    """For a command that delivers nothing, and may know neither secrets nor options."""
    Naming(ledger, sinks, {}, is_guess=True)


class Naming:
    """Making one sets each sink's `identity`. The ledger changes only with `record`."""

    def __init__(
        self,
        ledger: Ledger,
        sinks: Sequence[Destination],
        notes: Mapping[Destination, SinkNote],
        *,
        is_guess: bool = False,
    ) -> None:
        self.known = registrations(ledger)
        self._ledger = ledger
        self._is_guess = is_guess
        self._unregistered = unregistered(ledger)
        self._given = {sink: sink.given for sink in sinks if sink.given}
        self.seen = {sink: self._registration(given) for sink, given in self._given.items()}
        """What each sink is now."""
        unnamed = [sink for sink, given in self._given.items() if not given.id]
        self._taken = {sink.identity for sink in sinks if sink not in unnamed}
        fits = [(fit, sink, name) for sink in unnamed for fit, name in self._fits(sink)]
        for _, sink, name in sorted(fits, key=lambda each: each[0], reverse=True):
            if sink in unnamed and name not in self._taken:
                unnamed.remove(sink)
                self._name(sink, name)
        self._moved: list[Destination] = []
        for sink in unnamed:
            former = self._name_before_a_move(sink, notes.get(sink, SinkNote()))
            self._moved += [sink] if former else []
            self._name(sink, former or self._new_name(self._given[sink]))

    def _name_before_a_move(self, sink: Destination, note: SinkNote) -> str | None:
        addresses = {name: each.address for name, each in self.known.items() if not each.has_id}
        addresses |= {name: name for name in self._unregistered}
        for name in sorted(addresses.keys() - self._taken):
            if has_moved(self._ledger, name, addresses[name], self.seen[sink].address, note):
                return name
        return None

    def _registration(self, given: Given) -> Registration:
        place = given.place
        return Registration(
            place.address,
            disguise(self._ledger, place.private_address),
            disguise(self._ledger, place.credentials),
            place.part,
            given.name,
            has_id=bool(given.id),
        )

    def _fits(self, sink: Destination) -> Iterator[tuple[_Fit, str]]:
        place = self._given[sink].place
        for name in self._unregistered & {place.label, place.former_label}:
            yield _ITS_OWN, name
        for name, known in self.known.items():
            if fit := self._fit(sink, known, is_its_label=name == place.label):
                yield fit, name

    def _fit(self, sink: Destination, known: Registration, *, is_its_label: bool) -> _Fit | None:
        seen, is_part_certain = self.seen[sink], self._given[sink].place.is_part_from_server
        same_name = seen.name is not None and seen.name == known.name
        if known.has_id and is_its_label and same_name:  # its table has only lost the line `id`
            return _ITS_OWN
        if not seen.has_address_of(known):
            return None
        same_part = seen.part is not None and seen.part == known.part
        same_credentials = seen.credentials == known.credentials
        if seen.part is None or known.part is None:
            names_no_role = self._is_guess and is_its_label and not seen.credentials
            may_be_it = same_credentials or names_no_role
        else:  # a table whose index was changed is still that table's sink
            may_be_it = same_part or (same_name and not is_part_certain)
        if known.has_id and not is_its_label:  # an id is there to keep sinks apart
            is_surely_it = same_credentials or (same_part and is_part_certain)
            may_be_it &= is_surely_it and (same_name or seen.name is None)
        fit = (same_part, not known.has_id, same_name, same_credentials, is_its_label)
        return fit if may_be_it else None

    def _new_name(self, given: Given) -> str:
        label, part = given.place.label, given.place.part
        in_use = self._taken | self._unregistered | self.known.keys()
        for name in (label, f"{label} ({part})" if part else label):
            if name not in in_use:
                return name
        return next(name for n in count(2) if (name := f"{label} ({n})") not in in_use)

    def _name(self, sink: Destination, name: str) -> None:
        self._taken.add(name)
        sink.identity = name
        if not self._given[sink].name and name.startswith(f"{sink.name} ("):
            sink.name = name

    def rules_near(self, sink: Destination) -> list[RulesNote]:
        """Of this sink, and of all that a SPEC alone could be confused with."""
        if not sink.given:
            return []
        seen, is_part_certain = self.seen[sink], self._given[sink].place.is_part_from_server
        names = [
            name
            for name, known in self.known.items()
            if seen.has_address_of(known) and (seen.part == known.part or not is_part_certain)
        ]
        return [rules_on_record(self._ledger, name) for name in {sink.identity, *names}]

    def record(self, may_lack_history: Collection[Destination]) -> list[str]:
        """Returns warnings. Expects the transaction in which this was made."""
        warnings = []
        for sink in self._given:
            known, seen = self.known.get(sink.identity), self._to_register(sink)
            is_old = sink.identity in self._unregistered
            if seen == known or (is_old and sink.is_cancelled.is_set()):  # it was not asked
                continue
            if sink in self._moved:
                self._record_move(sink)
            elif is_old and sink in may_lack_history:
                cast_doubt(self._ledger, sink.identity, "shared")
            elif not (known or is_old):
                self._inherit_starts(sink)
            register(self._ledger, sink.identity, seen)
            warnings.append(self._warning(sink, known, seen))
        return list(filter(None, warnings))

    def _to_register(self, sink: Destination) -> Registration:
        known, seen = self.known.get(sink.identity), self.seen[sink]
        if not known:
            return replace(seen, is_old=sink.identity in self._unregistered)
        if seen.part is None:  # its server is down
            return known
        if not (seen.name or seen.has_id):  # a SPEC alone says nothing of these
            seen = replace(seen, name=known.name, has_id=known.has_id)
        return replace(seen, is_old=known.is_old)

    def _record_move(self, sink: Destination) -> None:
        if not self._ledger.has_live_runs():
            name = self._new_name(self._given[sink])
            self._ledger.rename_sink(sink.identity, name)
            self._name(sink, name)
        cast_doubt(self._ledger, sink.identity, "moved")

    def _inherit_starts(self, sink: Destination) -> None:
        """An old entry under its label may have stood for this place too, which got nothing."""
        given = self._given[sink]
        namesake = self.known.get(given.place.label)
        is_old = given.place.label in self._unregistered or (namesake and namesake.is_old)
        if given.id or not (is_old and sink.holdings):
            return
        for state in self._ledger.states():
            if state.sink == given.place.label and state.sync_start is not None:
                stream = self._ledger.stream(state.org, state.source, sink.identity)
                stream.start_sync_at(state.sync_start)

    def _warning(
        self, sink: Destination, known: Registration | None, seen: Registration
    ) -> str | None:
        given = self._given[sink]
        if given.id or given.place.is_part_from_server:
            return None
        if seen.is_old and not known and given.place.label_hides_address:
            return (
                f"Sink {sink.name} keeps the history that version 0.1.0 had for every URL that "
                "differs from its own only in a parameter such as routing_key. If another such "
                "sink got those events, run `backfill --again` for this one, and give each an id."
            )
        if known and (known.part, known.credentials) != (seen.part, seen.credentials):
            changed = "credentials" if known.part == seen.part else "options"
            return (
                f"Sink {sink.name} has other {changed} than last time. It is taken for the same "
                "sink, so it gets only what that one has not had. If it is another place, give it "
                f'an id of its own. If it is the same, id = "{sink.identity}" ends this warning.'
            )
        namesake = None if given.place.label in self._taken else self.known.get(given.place.label)
        if namesake and namesake.address == seen.address and not known:
            return (
                f"Sink {sink.name} is not at the same place as {given.place.label}, so it starts "
                f'afresh. If it is the same sink, set id = "{given.place.label}".'
            )
        return None

"""One folder's chain as `archive` finds it, and the seal that it adds."""

import secrets
from collections.abc import Collection, Iterable

from sfevents.archive import chain, keys
from sfevents.archive import seal as seals
from sfevents.archive.chain import BrokenChainError, Inventory, Link
from sfevents.archive.charge import Charge, Night
from sfevents.archive.seal import Covered, Removal, Seal
from sfevents.ledger.register import ANY_ORG
from sfevents.recognition.account import Account
from sfevents.sinks.files.folder import Folder
from sfevents.tools.digests import FileFacts
from sfevents.tools.spans import ALL_TIME, Spans
from sfevents.tools.times import periods, spans_of, to_datetime

_LAST_SEAL = "last seal"


class Sealer:
    """`_seals` decides what is sealed. The ledger keeps a copy, so that a night reads one seal."""

    def __init__(
        self,
        night: Night,
        folder: Folder,
        paths: Collection[str],
        sinks: Collection[str],
        key: keys.PrivateKey | None,
    ) -> None:
        """`sinks` are the ledger's names for all that write to the folder."""
        self.added: list[FileFacts] = []
        self.waiting: list[FileFacts] = []
        self.removed: list[Removal] = []
        self._night = night
        self._folder = folder
        self._paths = paths
        self._sinks = sinks
        self._key = key
        self._numbers = chain.numbers_among(paths)
        self._last = chain.read_link(folder.open, self._numbers[-1]) if self._numbers else None
        self._archive = self._last.seal.archive if self._last else secrets.token_hex(8)
        self._cache = night.ledger.files(f"{seals.FOLDER} {self._archive}")
        self._cache_notes = night.ledger.notes(ANY_ORG, sink=f"{seals.FOLDER} {self._archive}")
        self._is_cached = False
        self.inventory = self._inventory()

    @property
    def formats(self) -> list[str]:
        return self._last.seal.formats if self._last else []

    @property
    def waited(self) -> dict[str, FileFacts]:
        return {facts.path: facts for facts in self._last.seal.waiting} if self._last else {}

    def _inventory(self) -> Inventory:
        ledger, last = self._night.ledger, self._last
        ours = {ledger.notes(ANY_ORG, sink=sink).get(_LAST_SEAL, str) for sink in self._sinks} - {
            None
        }
        is_unbroken = self._numbers == list(range(1, len(self._numbers) + 1))
        if (
            last
            and is_unbroken
            and ours == {last.sha256} == {self._cache_notes.get(_LAST_SEAL, str)}
        ):
            self._is_cached = True
            removed = self._cache.that_are("removed")
            present = {path: facts for path, facts in removed.items() if path in self._paths}
            return Inventory(self._cache.that_are("sealed"), present)
        inventory, digests = Inventory(), set()
        for link in chain.links(self._folder.open, self._numbers):
            inventory.follow(link.seal, self._paths.__contains__)
            digests.add(link.sha256)
        if self._key and not self._night.adopts:
            self._vouch_for_chain(ours, digests)
        return inventory

    def _vouch_for_chain(self, ours: set[str], digests: set[str]) -> None:
        """A new seal would bless whatever chain it is added to."""
        assert self._key
        remedy = "Restore _seals from a copy. To go on from what is there, run `archive --adopt`."
        if not ours <= digests:
            raise BrokenChainError(f"The chain lacks the last seal that was written here. {remedy}")
        if not self._last or self._last.sha256 in ours:
            return
        signature = chain.read_signature(self._folder.open, self._last.seal.number)
        if not keys.has_signed(self._key.public_key(), self._last.content, signature):
            raise BrokenChainError(f"The last seal was not signed with this key. {remedy}")

    def write(self, begun: int, charges: list[Charge], formats: Iterable[str]) -> str:
        """Returns its SHA-256."""
        assert self._key
        last, formats = self._last and self._last.seal, {*formats, *self.formats}
        known = {(c.org, c.source, c.format): c for c in (last.coverage if last else ())}
        for charge in charges:
            known |= _coverage(charge, begun, known)
        coverage = list(known.values())
        seal = Seal(
            archive=self._archive,
            number=len(self._numbers) + 1,
            time=to_datetime(begun),
            key=keys.fingerprint(self._key.public_key()),
            previous=self._last and self._last.sha256,
            formats=sorted(formats),
            orgs=sorted({covered.org for covered in coverage}),
            added=self.added,
            waiting=self.waiting,
            removed=self.removed,
            coverage=coverage,
        )
        content, tag = seal.encode(), self._night.tag
        signature = self._key.sign(content)
        if seals.path_of(seal.number) in self._folder.files(seals.FOLDER):
            raise FileExistsError
        self._folder.put(seals.path_of(seal.number, ".sig"), signature, f".{tag}-sig.tmp")
        self._folder.put_new(seals.path_of(seal.number), content, f".{tag}-seal.tmp")
        self._last = Link(seal, content, seals.sha256(content))
        self.inventory.follow(seal, self._paths.__contains__)
        return self._last.sha256

    def remember(self) -> None:
        """After `write`. Expects an open transaction."""
        assert self._last
        if not self._is_cached:
            self._cache.clear()
        self._cache.drop([*self._cache.that_are("removed"), *(r.path for r in self.removed)])
        self._cache.set("sealed", self.added if self._is_cached else self.inventory.sealed.values())
        self._cache.set("removed", self.inventory.removed.values())
        self._cache_notes.set(_LAST_SEAL, self._last.sha256)
        for sink in self._sinks:
            self._night.ledger.notes(ANY_ORG, sink=sink).set(_LAST_SEAL, self._last.sha256)


_Key = tuple[str, str, str]


def _coverage(charge: Charge, begun: int, before: dict[_Key, Covered]) -> dict[_Key, Covered]:
    """What earlier seals said still holds where the ledger, which may be a new one, is silent."""
    sink, found = charge.sink, {}
    assert sink.given
    for each in Account(charge.night.ledger).standings():
        state = each.state
        if state.sink == sink.identity and state.is_active:
            key = (state.org, state.source, sink.given.place.label.partition(":")[0])
            old = before.get(key) or Covered(*key, [], [], [], 0, to_datetime(begun))
            kept = Spans.of(each.floor, ALL_TIME.stop)
            held = ((spans_of(old.covered) - each.gaps) | each.held) & kept
            gaps = ((spans_of(old.gaps) | each.gaps) & kept) - held
            expired = ((spans_of(old.expired) | each.expired) & kept) - held
            found[key] = Covered(
                *key,
                periods(held),
                periods(gaps),
                periods(expired),
                state.dead_letters,
                to_datetime(begun),
            )
    return found

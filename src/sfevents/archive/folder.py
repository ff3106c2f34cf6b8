"""A night's work in one folder, which sinks of several formats can share."""

import time
from collections.abc import Sequence

from sfevents.archive import keys
from sfevents.archive.chain import BrokenChainError
from sfevents.archive.sealer import Sealer
from sfevents.archive.shelf import Shelf
from sfevents.errors import ConfigError


def key_of(shelves: Sequence[Shelf]) -> keys.PrivateKey | None:
    files = filter(None, (shelf.sink.upkeep.seal_key_file for shelf in shelves))
    found = {keys.fingerprint(key.public_key()): key for key in map(keys.private_key, files)}
    if len(found) > 1:
        names = " and ".join(shelf.sink.name for shelf in shelves)
        raise ConfigError(f"Sinks {names} share a folder, which has one chain. Give them one key.")
    return next(iter(found.values()), None)


def tend_folder(shelves: Sequence[Shelf], neighbours: Sequence[str]) -> None:
    """`neighbours` are the ledger's names for the folder's other sinks."""
    night, folder, key = shelves[0].charge.night, shelves[0].sink.folder, key_of(shelves)
    ledger, paths = night.ledger, set(folder.everything())
    sealer = Sealer(night, folder, paths, [*(s.sink.identity for s in shelves), *neighbours], key)
    for shelf in shelves if night.acts else ():
        shelf.finish_swaps(paths, sealer.inventory.sealed.keys())
    with ledger.transaction():
        begun = int(time.time())
        for shelf in shelves:
            shelf.read_records()
        # The new seal must speak for these too, or they would seem to have been slipped in.
        others = {
            p: f for sink in neighbours for p, f in ledger.files(sink).that_are("written").items()
        }
    paths.clear()
    paths.update(folder.everything())
    for shelf in shelves:
        shelf.tend(paths, sealer)
    if not night.acts:
        return
    for shelf in shelves:
        shelf.charge.announce_removals()
    if sealing := [shelf for shelf in shelves if shelf.seals]:
        sealer.waiting += (
            facts
            for facts in (sealer.waited | others).values()
            if not any(shelf.speaks_for(facts) for shelf in sealing)
        )
        _seal(sealer, sealing, begun)
    doomed = [path for shelf in shelves for path in shelf.doomed]
    folder.delete(doomed)
    for day in {path.rpartition("/")[0] for path in doomed}:
        folder.remove_if_empty(day)
    with ledger.transaction():
        for shelf in shelves:
            shelf.forget_settled(sealer)


def _seal(sealer: Sealer, shelves: list[Shelf], begun: int) -> None:
    charges = [shelf.charge for shelf in shelves]
    try:
        digest = sealer.write(begun, charges, (shelf.sink.format.name for shelf in shelves))
    except FileExistsError:
        raise BrokenChainError(
            "Another `archive` has just sealed this folder. Run again."
        ) from None
    with charges[0].night.ledger.transaction():
        sealer.remember()
    for charge in charges:
        charge.done.seal = digest

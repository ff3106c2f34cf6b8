"""One file sink's files, a day at a time: what is merged, what is sealed, and what must go."""

from collections.abc import Iterable, Set
from itertools import groupby

from msgspec.structs import replace

from sfevents.archive import merging
from sfevents.archive.charge import Charge
from sfevents.archive.merging import Examined, Group
from sfevents.archive.seal import Removal, stays_inside
from sfevents.archive.sealer import Sealer
from sfevents.ledger.register import ANY_ORG
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import names, swaps
from sfevents.sinks.files.names import Name
from sfevents.sinks.files.sink import FileSink
from sfevents.sinks.files.swaps import Swap
from sfevents.tools.digests import FileFacts
from sfevents.tools.text import printable

_MERGING = "merging"
_WAY_BACK = "Restore it, or accept things as they are with `archive --adopt`."


class Shelf:
    def __init__(self, charge: Charge, sink: FileSink) -> None:
        self.charge = charge
        self.sink = sink
        self.seals = bool(sink.upkeep.seal_key_file)
        self.doomed: list[str] = []
        """Expired files, to be deleted once any seal lists them."""
        self._night, self._done = charge.night, charge.done
        self._ledger = charge.night.ledger
        self._records = self._ledger.files(sink.identity)
        self._notes = self._ledger.notes(ANY_ORG, sink=sink.identity)
        self._written: dict[str, FileFacts] = {}
        self._seen: dict[str, FileFacts] = {}
        self._merged: Set[str] = set()
        self._in_transit: set[str] = set()

    def finish_swaps(self, paths: Set[str], sealed: Set[str]) -> None:
        """Those that a kill left half done."""
        for swap in swaps.swaps_among(self.sink.folder, paths):
            if not all(self.has_our_name(path) for path in (swap.output, *swap.inputs)):
                continue
            present = paths & set(swap.inputs)
            if swap.output not in paths:
                self.sink.folder.delete([swap.path])
            elif present & sealed or not merging.is_whole(self.sink, swap, present):
                self.charge.fail(
                    f"{swap.path} does not fit its files. Look at them, and delete it."
                )
                self._in_transit |= {swap.output, *swap.inputs}
            else:
                self._finish(swap)
        self.sink.folder.remove(f".{self._night.tag}-")

    def read_records(self) -> None:
        """Before the folder is listed. Expects the transaction in which the seal is begun."""
        self._written = self._records.that_are("written")
        self._seen = self._records.that_are("seen")
        self._merged = self._records.that_are("merged").keys()
        self._in_transit |= {final for _, final in self._ledger.unpublished(self.sink.identity)}

    def tend(self, paths: Set[str], sealer: Sealer) -> None:
        # What a sync has recorded since the seal was begun belongs to the next one.
        newer = self._records.that_are("written").keys() - self._written.keys()
        self._in_transit |= {final for _, final in self._ledger.unpublished(self.sink.identity)}
        self._in_transit -= newer
        sealed = sealer.inventory.sealed
        waited = {p: facts for p, facts in sealer.waited.items() if self.speaks_for(facts)}
        if self.seals:
            self._resume_removals(sealer)
            self._written = {
                p: facts for p, facts in (waited | self._written).items() if p not in sealed
            }
            self._account_for_absent(paths, sealer)
        self._expire_sealed([facts for facts in sealed.values() if facts.path in paths], sealer)
        settled = {*sealed, *sealer.inventory.removed, *newer, *self._in_transit}
        settled |= sealer.waited.keys() - (waited.keys() if self.seals else set())
        loose = sorted(path for path in paths - settled if self._is_our_format(path))
        for _, of_a_day in groupby(loose, lambda path: path.split("/")[:2]):
            self._tend_day(list(of_a_day), sealer)

    def forget_settled(self, sealer: Sealer) -> None:
        """After the seal. Expects an open transaction."""
        settled = {*sealer.inventory.sealed, *(removal.path for removal in sealer.removed)}
        gone = {*self._records.that_are("merged"), *self.doomed}
        on_record = {*self._records.that_are("written"), *self._records.that_are("seen")}
        self._records.drop((settled & on_record) | gone)

    def speaks_for(self, facts: FileFacts) -> bool:
        """Other formats can share the chain, and so can other ledgers' orgs."""
        return self._is_our_format(facts.path) and facts.org in self.charge.times

    def _resume_removals(self, sealer: Sealer) -> None:
        """What an earlier seal let expire is deleted only while `keep` still says so."""
        for path in filter(self.has_our_name, list(sealer.inventory.removed)):
            name = names.parse(path)
            floors = [name and self.charge.floor(org, name.source) for org in self.charge.times]
            if name and all(floor and name.day < floor for floor in floors):
                self._done.removed_files += 1
                self.doomed.append(path)
            else:  # it was restored, and can be adopted
                del sealer.inventory.removed[path]

    def _is_our_format(self, path: str) -> bool:
        return bool(names.parse(path)) and self.sink.format.may_have_written(path)

    def has_our_name(self, path: str) -> bool:
        name = names.parse(path)
        return bool(name and name.suffix == self.sink.suffix)

    def _account_for_absent(self, paths: Set[str], sealer: Sealer) -> None:
        """A loss stays in each seal until it is accepted, so that `check-seals` sees it too."""
        for path, facts in (self._written | sealer.inventory.sealed).items():
            if path in self._in_transit and path in self._written:
                sealer.waiting.append(facts)
            elif path in paths or path in self._merged or not self._is_our_format(path):
                continue
            elif self._night.adopts:
                sealer.removed.append(Removal(path, facts.sha256, "missing"))
                self.charge.warn(f"{path} is gone, and the seal says so.")
            else:
                sealer.waiting += [facts] if path in self._written else []
                self.charge.fail(f"{path} has vanished since it was written. {_WAY_BACK}")

    def _expire_sealed(self, files: Iterable[FileFacts], sealer: Sealer) -> None:
        for facts in files if self.sink.upkeep.keep else ():
            if self._is_expired(facts) and self.seals:
                self._expire(facts, sealer)
            elif self._is_expired(facts):
                self.charge.warn("Sealed files are removed only with the key. Set seal_key_file.")

    def _is_expired(self, facts: FileFacts) -> bool:
        name = names.parse(facts.path)
        if not (name and self._is_ours(facts)):
            return False
        return name.day < (self.charge.floor(facts.org, name.source) or 0)

    def _is_ours(self, facts: FileFacts) -> bool:
        return self.has_our_name(facts.path) and facts.org in self.charge.times

    def _expire(self, facts: FileFacts, sealer: Sealer) -> None:
        source = facts.path.partition("/")[0]
        self.charge.will_remove(facts.org, source, self.charge.floor(facts.org, source) or 0)
        self._done.removed_files += 1
        self._done.removed_rows += facts.rows
        if self.seals:
            sealer.removed.append(Removal(facts.path, facts.sha256, "expired"))
        self.doomed.append(facts.path)

    def _tend_day(self, paths: list[str], sealer: Sealer) -> None:
        name = names.parse(paths[0])
        assert name
        self._done.left_alone += (printable(path) for path in paths if not self.has_our_name(path))
        if not self.seals:
            paths = list(filter(self.has_our_name, paths))
            if not self._needs_a_look(paths, name):
                return
        files = list(filter(None, (self._examine(path, sealer) for path in paths)))
        kept = {file.facts.path: file.facts for file in files}
        for facts in filter(self._is_expired, list(kept.values())):
            self._expire(kept.pop(facts.path), sealer)
        mergeable = [
            file
            for file in files
            if self.sink.upkeep.merge and self._is_ours(file.facts) and file.facts.path in kept
        ]
        ripe = [file for file in mergeable if self.charge.is_over(file.facts.org, name.day)]
        waiting = {file.facts.path for file in mergeable} - {file.facts.path for file in ripe}
        for group in merging.groups(ripe):
            if output := self._merge(group):
                for file in group.files:
                    del kept[file.facts.path]
                kept[output.path] = output
        for path, facts in kept.items() if self.seals else ():
            (sealer.waiting if path in waiting else sealer.added).append(facts)
            self._done.waiting_files += path in waiting
            self._done.sealed_files += path not in waiting
        if not self.seals:
            self._remember(kept.values())

    def _needs_a_look(self, paths: list[str], name: Name) -> bool:
        """So that a night's work does not grow with the archive."""
        charge, is_new = self.charge, not self._seen.keys() >= set(paths)
        if any(self._is_expired(self._seen[path]) for path in paths if path in self._seen):
            return True
        is_old = any(name.day < (charge.floor(org, name.source) or 0) for org in charge.times)
        is_over = any(charge.is_over(org, name.day) for org in charge.times)
        return is_new and (is_old or bool(self.sink.upkeep.merge and is_over and paths[1:]))

    def _remember(self, files: Iterable[FileFacts]) -> None:
        def is_settled(facts: FileFacts) -> bool:
            name = names.parse(facts.path)
            return not (name and self._is_ours(facts)) or self.charge.is_over(facts.org, name.day)

        if self._night.acts and self.sink.upkeep.merge:
            with self._ledger.transaction():
                self._records.set("seen", filter(is_settled, files))

    def _examine(self, path: str, sealer: Sealer) -> Examined | None:
        """None for a file that must be left as it is."""
        recorded = self._written.get(path) if self.seals else None
        try:
            if not stays_inside(path):
                raise UnreadableError("its name has a character that a seal cannot hold")
            file = merging.examine(self.sink, path)
        except UnreadableError as error:
            sealer.waiting += [recorded] if recorded else []
            self.charge.fail(f"{path} cannot be read ({error}). Restore it, or move it away.")
            return None
        is_another_orgs = not recorded and self.has_our_name(path) and not self._is_ours(file.facts)
        if is_another_orgs:
            self._done.left_alone.append(path)
        if not self.seals:
            return file
        if recorded and recorded.sha256 == file.facts.sha256:
            return file._replace(facts=recorded)
        is_first_seal = self.sink.format.name not in sealer.formats
        if is_another_orgs:
            return None
        if self._night.adopts or (is_first_seal and not recorded):
            self._done.adopted_files += 1
            return file._replace(facts=replace(file.facts, adopted=True))
        sealer.waiting += [recorded] if recorded else []
        fault = "has changed since it was written" if recorded else "has no recorded hash"
        remedy = _WAY_BACK if recorded else "Move it away, or take it in with `archive --adopt`."
        self.charge.fail(f"{path} {fault}, so it was not merged or sealed. {remedy}")
        return None

    def _merge(self, group: Group) -> FileFacts | None:
        inputs = tuple(file.facts.path for file in group.files)
        output = group.files[0].facts
        if self._night.acts:
            hidden = f".{self._night.tag}-{self.sink.format.name}.tmp"
            try:
                output = merging.write(self.sink, group, hidden)
                with self._ledger.transaction():  # a swap in the folder could not vouch for a hash
                    self._notes.set(_MERGING, output)
                merging.publish(self.sink, swap := Swap(output.path, inputs), hidden)
            except UnreadableError as error:
                self.sink.folder.delete([hidden])
                self.charge.fail(f"{inputs[0].rpartition('/')[0]} was not merged: {error}.")
                return None
            self._finish(swap)
        self._done.merged_files += len(inputs)
        self._done.merged_into += 1
        return output

    def _finish(self, swap: Swap) -> None:
        with self._ledger.transaction():
            output = self._notes.get(_MERGING, FileFacts)
            if output and output.path == swap.output:
                self._records.set("written" if self.seals else "seen", [output])
                self._records.set("merged", (FileFacts(path, "", 0, 0, "") for path in swap.inputs))
                self._notes.set(_MERGING, None)
        merging.finish(self.sink, swap)

"""`check-seals`: whether a folder is as its seals say. It needs nothing but the folder."""

import errno
import io
import os
import pkgutil
import re
import stat
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import BinaryIO

import msgspec

from sfevents.archive import chain, keys
from sfevents.archive import seal as seals
from sfevents.archive.chain import BrokenChainError, Inventory, Link
from sfevents.archive.seal import Covered, Seal
from sfevents.errors import ConfigError
from sfevents.report import Document
from sfevents.sinks.base import NameOnly
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import names, swaps
from sfevents.sinks.files.contents import FORMATS, reading, unpacked
from sfevents.sinks.files.sink import open_folder
from sfevents.tools import disk
from sfevents.tools.digests import FileFacts, digest_of
from sfevents.tools.spans import DAY
from sfevents.tools.text import count

_STALE_AFTER = 2 * DAY
_LARGE_FILE = 2**18  # smaller ones are hashed sooner than they are handed to a thread
_OUR_OWN = re.compile(r"_seals/\d+\.(json|sig)|_sfevents-[\w-]+\.note|\.[\w-]+\.tmp")


class SealCheck(Document, kw_only=True):
    """What `check-seals` found. Files are given by their paths within the folder."""

    ok: bool = False
    seals: int = 0
    last_seal: str | None = None
    """Its SHA-256."""
    sealed_at: datetime | None = None
    signatures_checked: bool = False
    files: int = 0
    rows: int = 0
    problems: list[str] = msgspec.field(default_factory=list)
    """With the seals themselves."""
    changed: list[str] = msgspec.field(default_factory=list)
    missing: list[str] = msgspec.field(default_factory=list)
    slipped_in: list[str] = msgspec.field(default_factory=list)
    not_yet_sealed: list[str] = msgspec.field(default_factory=list)
    not_covered: list[str] = msgspec.field(default_factory=list)
    """Of a format or an org that no seal speaks for."""
    accepted_losses: list[str] = msgspec.field(default_factory=list)
    """Files that vanished, and that `archive --adopt` has put on record."""
    adopted: int = 0
    warnings: list[str] = msgspec.field(default_factory=list)
    coverage: list[Covered] = msgspec.field(default_factory=list)


def check_seals(
    folder: str | os.PathLike[str],
    *,
    key: keys.KeyPath | Iterable[keys.KeyPath] | None = None,
    seal: str | None = None,
) -> SealCheck:
    """Check a folder or an `s3://` prefix against its seals. It only reads.

    `key` is the public key's file. `seal` is the SHA-256 of a seal that the chain must have.
    """
    if seal is not None and not re.fullmatch("[0-9a-f]{64}", seal := seal.strip().lower()):
        raise ConfigError("--seal takes a seal's SHA-256: the 64 hex digits that `archive` prints.")
    paths = [key] if isinstance(key, str | os.PathLike) else key or ()
    checker = _Checker(_Copy(os.fspath(folder)), list(map(keys.public_key, paths)))
    try:
        checker.check_files(*checker.check_chain(seal))
    except BrokenChainError as error:
        checker.found.problems.append(str(error))
    found = checker.found
    found.ok = not (found.problems or found.changed or found.missing or found.slipped_in)
    return found


class _Copy:
    """The folder under test. Nothing in it can lead us to read outside it."""

    def __init__(self, target: str) -> None:
        self._root = None if target.startswith("s3://") else disk.resolve(target, Path())
        if self._root and not self._root.is_dir():
            raise ConfigError(f"{self._root} is not a folder. Name the one that holds _seals.")
        self.links: set[str] = set()
        self._folder = open_folder(str(self._root or target.rstrip("/")), None, NameOnly(), None)
        self.paths = set(
            self._walk(str(self._root), "") if self._root else self._folder.everything()
        )

    def _walk(self, root: str, inside: str) -> Iterator[str]:
        """A link is listed like a file, and never followed."""
        with suppress(FileNotFoundError), os.scandir(f"{root}/{inside}") as entries:
            for entry in entries:
                if entry.is_symlink():
                    self.links.add(inside + entry.name)
                if not entry.is_dir(follow_symlinks=False):
                    yield inside + entry.name
                elif inside + entry.name != "lost+found":
                    yield from self._walk(root, f"{inside}{entry.name}/")

    def open(self, path: str) -> BinaryIO:
        if path not in self.paths:
            raise FileNotFoundError(errno.ENOENT, "it is missing")
        if not self._root:
            return self._folder.open(path)
        if not stat.S_ISREG(os.lstat(whole := f"{self._root}/{path}").st_mode):
            raise OSError(errno.EINVAL, "it is a link, or no plain file")
        return open(whole, "rb", buffering=0)  # noqa: PTH123 (a Path costs as much as a small hash)


class _Checker:
    def __init__(self, copy: _Copy, public_keys: list[keys.PublicKey]) -> None:
        self.found = SealCheck()
        self._copy = copy
        self._keys = {keys.fingerprint(each): each for each in public_keys}

    def check_chain(self, wanted: str | None) -> tuple[Seal, Inventory]:
        found, numbers = self.found, chain.numbers_among(self._copy.paths)
        if not numbers:
            raise BrokenChainError("The folder has no seals. Is it the one that holds _seals?")
        inventory, digests, by_other_keys = Inventory(), set(), 0
        for link in chain.links(self._copy.open, numbers):
            by_other_keys += not self._check_signature(
                link, is_last=link.seal.number == numbers[-1]
            )
            inventory.follow(link.seal, self._copy.paths.__contains__)
            digests.add(link.sha256)
            found.accepted_losses += (r.path for r in link.seal.removed if r.why != "expired")
        last = link.seal
        found.seals, found.last_seal, found.sealed_at = last.number, link.sha256, last.time
        found.signatures_checked, found.coverage = bool(self._keys), last.coverage
        if wanted and wanted not in digests:
            found.problems.append(
                f"No seal has the SHA-256 {wanted}. The chain was cut or replaced, or this copy is "
                "older than that seal."
            )
        found.warnings += self._doubts(last, 0 if found.problems else by_other_keys)
        return last, inventory

    def _check_signature(self, link: Link, *, is_last: bool) -> bool:
        """False if it names a key that was not given. A later seal vouches for it by its hash."""
        path, key = seals.path_of(link.seal.number), self._keys.get(link.seal.key)
        if key:
            signature = chain.read_signature(self._copy.open, link.seal.number)
            if not keys.has_signed(key, link.content, signature):
                self.found.problems.append(f"The signature of {path} is wrong or missing.")
        elif self._keys and is_last:
            self.found.problems.append(
                f"Wrong key: {path} was signed with another, {link.seal.key[:64]}. If the key "
                "was replaced, give the new one."
            )
        return bool(key or not self._keys)

    def _doubts(self, last: Seal, by_other_keys: int) -> Iterator[str]:
        if not self._keys:
            yield "Signatures were not checked, so anyone could have made these seals. Give --key."
        if by_other_keys:
            yield f"The last seal vouches for {count(by_other_keys, 'seal')} with an earlier key."
        if (age := time.time() - last.time.timestamp()) > _STALE_AFTER:
            yield f"The last seal is stale: it is {count(int(age // DAY), 'day')} old."
        if age < -DAY:
            yield "The last seal is dated in the future, so a clock was wrong."
        if seals.path_of(last.number + 1, ".sig") in self._copy.paths:
            yield "A further signature has no seal. It was removed, or `archive` was cut short."

    def check_files(self, last: Seal, inventory: Inventory) -> None:
        found, paths = self.found, self._copy.paths
        waiting = {facts.path: facts for facts in last.waiting}
        listed = inventory.removed | waiting | inventory.sealed
        for path in sorted(paths - listed.keys()):
            if not (_OUR_OWN.fullmatch(path) or swaps.is_swap(path)):
                self._verdict_on_unlisted(path, last).append(path)
        excused = self._may_be_absent(waiting)
        found.missing = sorted(listed.keys() - paths - excused)
        found.changed = sorted(self._altered([listed[path] for path in listed.keys() & paths]))
        found.not_yet_sealed = sorted(
            [*found.not_yet_sealed, *waiting.keys() & paths - {*found.changed}]
        )
        found.files = len(inventory.sealed)
        found.rows = sum(facts.rows for facts in inventory.sealed.values())
        found.adopted = sum(facts.adopted for facts in inventory.sealed.values())

    def _may_be_absent(self, waiting: dict[str, FileFacts]) -> set[str]:
        """A file that waited may have been merged since, or may still have its hidden name."""
        runs = {_run_in(path) for path in self._copy.paths if path.startswith(".")}
        absent = waiting.keys() - self._copy.paths
        excused = {path for path in absent if _run_in(path) in runs}
        for day in {path.rpartition("/")[0] for path in absent - excused}:
            inputs = {path for path in absent if path.startswith(f"{day}/")}
            newer = (path for path in self.found.not_yet_sealed if path.startswith(f"{day}/"))
            merged = [path for path in newer if (name := names.parse(path)) and name.is_merged]
            if sum(self._orgs_in(path).total() for path in merged) >= sum(
                waiting[p].rows for p in inputs
            ):
                excused |= inputs
        return excused

    def _verdict_on_unlisted(self, path: str, last: Seal) -> list[str]:
        name, found, formats = names.parse(path), self.found, _formats_of(path)
        if self._is_of_an_inner_sink(path) or (formats and formats.isdisjoint(last.formats)):
            return found.not_covered
        if not formats:
            is_among_events = name and not PurePosixPath(path).name.startswith((".", "_"))
            return (
                found.slipped_in
                if is_among_events or path in self._copy.links
                else found.not_covered
            )
        if not (name and name.made) or name.made > names.stamp(time.time() + DAY):
            return found.slipped_in
        if name.made >= names.stamp(last.time.timestamp()):
            return found.not_yet_sealed
        # Another ledger may seal another org here, at other times.
        orgs = self._orgs_in(path)
        times = [c.time for c in last.coverage if c.org in orgs and c.format in formats]
        if not times and orgs and all(re.fullmatch(r"00D\w{15}", org) for org in orgs):
            return found.not_covered
        is_newer = times and name.made >= names.stamp(max(times).timestamp())
        return found.not_yet_sealed if is_newer else found.slipped_in

    def _is_of_an_inner_sink(self, path: str) -> bool:
        return path.startswith(self._inner_sinks) and not names.parse(path)

    @cached_property
    def _inner_sinks(self) -> tuple[str, ...]:
        notes = (re.fullmatch(r"(.+/)_sfevents-\w+\.note", path) for path in self._copy.paths)
        return tuple({note[1] for note in notes if note})

    def _orgs_in(self, path: str) -> Counter[str]:
        """Each with its rows. It is empty if the file cannot be read."""
        with suppress(UnreadableError, ImportError), reading(), self._copy.open(path) as file:
            form = pkgutil.resolve_name(f"sfevents.sinks.files.{min(_formats_of(path))}:FORMAT")
            buffered = io.BufferedReader(file) if isinstance(file, io.RawIOBase) else file
            return Counter(str(row.get("sf_org")) for row in form.read_records(unpacked(buffered)))
        return Counter()

    def _altered(self, files: list[FileFacts]) -> Iterator[str]:
        large = (facts for facts in files if facts.bytes >= _LARGE_FILE)
        with ThreadPoolExecutor(4) as pool:
            while batch := list(islice(large, 1000)):
                yield from filter(None, pool.map(self._path_if_altered, batch))
        small = (facts for facts in files if facts.bytes < _LARGE_FILE)
        yield from filter(None, map(self._path_if_altered, small))

    def _path_if_altered(self, facts: FileFacts) -> str | None:
        try:
            with self._copy.open(facts.path) as file:
                return None if digest_of(file)[0] == facts.sha256 else facts.path
        except PermissionError:
            self.found.problems.append(f"{facts.path} was not checked: this user may not read it.")
            return None
        except OSError:
            return facts.path


def _formats_of(path: str) -> set[str]:
    return FORMATS.intersection(suffix[1:] for suffix in PurePosixPath(path).suffixes)


def _run_in(path: str) -> str:
    """A file's hidden name and its final one both have it, just before the file's number."""
    return path.rpartition("-")[0][-14:]

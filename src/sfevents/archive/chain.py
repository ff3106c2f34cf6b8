"""Reads a folder's seals, in which nothing is trusted until it is checked."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import msgspec

from sfevents.archive import seal as seals
from sfevents.archive.seal import Seal
from sfevents.errors import Error
from sfevents.tools.digests import FileFacts
from sfevents.version import __version__

_LARGEST_SEAL = 2**27
_SIGNATURE = 64

Opener = Callable[[str], BinaryIO]


class BrokenChainError(Error):
    pass


class Link(NamedTuple):
    seal: Seal
    content: bytes
    sha256: str


class _Format(msgspec.Struct):
    format: int


def numbers_among(paths: Iterable[str]) -> list[int]:
    return sorted(number for number in map(seals.number_of, paths) if number is not None)


def read_link(open_file: Opener, number: int) -> Link:
    path = seals.path_of(number)
    try:
        with open_file(path) as file:
            if file.seek(0, 2) > _LARGEST_SEAL:
                raise BrokenChainError(f"{path} is larger than {_LARGEST_SEAL >> 20} MB.")
            file.seek(0)
            content = file.read()
        if (found := msgspec.json.decode(content, type=_Format).format) != seals.FORMAT:
            raise BrokenChainError(
                f"{path} has format {found}, which sfevents {__version__} cannot read."
            )
        seal = msgspec.json.decode(content, type=Seal)
    except OSError as error:
        raise BrokenChainError(f"{path} cannot be read ({error.strerror}).") from None
    except (ValueError, RecursionError):
        raise BrokenChainError(f"{path} is damaged, or is no seal.") from None
    if seal.number != number:
        raise BrokenChainError(f"{path} says that it is another seal, so it was renamed.")
    if not all(map(seals.stays_inside, seal.paths)):
        raise BrokenChainError(f"{path} names a path that leads out of the folder.")
    return Link(seal, content, seals.sha256(content))


def read_signature(open_file: Opener, number: int) -> bytes:
    try:
        with open_file(seals.path_of(number, ".sig")) as file:
            return file.read(_SIGNATURE + 1)
    except OSError:
        return b""


def links(open_file: Opener, numbers: list[int]) -> Iterator[Link]:
    """From the first on. It raises where one does not follow from the one before."""
    previous: Link | None = None
    for expected, number in enumerate(numbers, 1):
        if number != expected:
            raise BrokenChainError(f"The chain is broken: {seals.path_of(expected)} is missing.")
        link = read_link(open_file, number)
        if link.seal.previous != (previous and previous.sha256):
            raise BrokenChainError(
                f"The chain is broken: {seals.path_of(number)} does not follow from the seal "
                "before it. One of the two has been changed."
            )
        yield (previous := link)


@dataclass
class Inventory:
    """What a chain says of each file."""

    sealed: dict[str, FileFacts] = field(default_factory=dict)
    removed: dict[str, FileFacts] = field(default_factory=dict)
    """Only those that have expired, and that the folder still has."""

    def follow(self, seal: Seal, is_present: Callable[[str], bool]) -> None:
        for removal in seal.removed:
            facts = self.sealed.pop(removal.path, FileFacts(removal.path, removal.sha256, 0, 0, ""))
            if removal.why == "expired" and is_present(removal.path):
                self.removed[removal.path] = facts
        for facts in seal.added:
            self.sealed[facts.path] = facts
            self.removed.pop(facts.path, None)

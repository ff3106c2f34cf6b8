"""A swap says that one merged file replaces several. It lies beside them until they are gone."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import msgspec

from sfevents.sinks.files.folder import Folder

_PREFIX, _SUFFIX = "_sfevents-", ".swap"
_LARGEST = 2**24


class Swap(msgspec.Struct, frozen=True):
    output: str
    inputs: tuple[str, ...]

    @property
    def path(self) -> str:
        folder, _, name = self.output.rpartition("/")
        return f"{folder}/{_PREFIX}{name.partition('.')[0]}{_SUFFIX}"


def is_swap(path: str) -> bool:
    return path.endswith(_SUFFIX) and path.rpartition("/")[2].startswith(_PREFIX)


def swaps_among(folder: Folder, paths: Collection[str]) -> Iterator[Swap]:
    """Less those that have just been finished, or that reach beyond their own folder."""
    for path in filter(is_swap, paths):
        with suppress(FileNotFoundError, ValueError), folder.open(path) as file:
            swap = msgspec.json.decode(file.read(_LARGEST), type=Swap)
            homes = {each.rpartition("/")[0] for each in (path, *swap.inputs)}
            if swap.path == path and len(homes) == 1 and swap.output not in swap.inputs:
                yield swap


def replaced(folder: Folder, paths: Collection[str]) -> set[str]:
    """The files whose events a merged file among `paths` has too."""
    return {
        each for swap in swaps_among(folder, paths) if swap.output in paths for each in swap.inputs
    }

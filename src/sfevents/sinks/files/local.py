"""A folder on this machine."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from sfevents.errors import ConfigError
from sfevents.records.catalogue import CATALOGUE, parent_of
from sfevents.sinks.files.folder import rehearse
from sfevents.sinks.rehearsal import scratch_folder
from sfevents.tools import disk


class LocalFolder:
    def __init__(self, root: Path, permissions: int = disk.PRIVATE) -> None:
        if root.is_file():
            raise ConfigError(f"{root} is a file. Name a folder.")
        self._root = root
        self._permissions = permissions

    def create(self, hidden: str) -> BinaryIO:
        return disk.create(self._root / hidden, "xb", self._permissions)

    def seal(self, hidden: str, file: BinaryIO) -> None:
        disk.sync_file(file)
        disk.sync_folder(self._root)

    def publish(self, hidden: str, final: str) -> bool:
        try:
            disk.rename(self._root / hidden, self._root / final, self._permissions)
        except FileNotFoundError:
            if (self._root / hidden).exists():
                raise
            return (self._root / final).exists()
        return True

    def remove(self, prefix: str) -> None:
        for leftover in self._root.glob(f"{prefix}*.tmp"):
            leftover.unlink(missing_ok=True)

    def put(self, name: str, content: bytes, hidden: str) -> None:
        self._write(hidden, content)
        disk.rename(self._root / hidden, self._root / name, self._permissions)

    def put_new(self, name: str, content: bytes, hidden: str) -> None:
        self._write(hidden, content)
        disk.rename_if_free(self._root / hidden, self._root / name, self._permissions)

    def _write(self, hidden: str, content: bytes) -> None:
        with self.create(hidden) as file:
            file.write(content)
            disk.sync_file(file)

    def delete(self, names: Sequence[str]) -> None:
        for name in names:
            (self._root / name).unlink(missing_ok=True)
        for folder in {(self._root / name).parent for name in names}:
            with suppress(FileNotFoundError):
                disk.sync_folder(folder)

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            (self._root / folder).rmdir()

    def everything(self) -> list[str]:
        """It passes over what cannot be ours, such as `lost+found`."""
        names = (name for name in self.top_level() if re.fullmatch(r"[\w.]+", name))
        folders = (name for name in names if not (self._root / name).is_file())
        return [path for folder in folders for path in self.files(folder, strictly=True)]

    def top_level(self) -> list[str]:
        return _names_in(self._root)

    def days(self, source: str) -> list[str]:
        names = _names_in(self._root / source)
        return [f"{source}/{name}" for name in names if name.startswith("date=")]

    def open(self, name: str) -> BinaryIO:
        return (self._root / name).open("rb")

    def files(self, folder: str, *, strictly: bool = False) -> list[str]:
        def refuse(error: OSError) -> None:
            is_absent = isinstance(error, FileNotFoundError) and not _leads_nowhere(error.filename)
            if strictly and not is_absent:
                raise error

        names: list[str] = []
        for parent, _, found in os.walk(self._root / folder, onerror=refuse, followlinks=strictly):
            inside = Path(parent).relative_to(self._root).as_posix()
            names += (f"{inside}/{name}" for name in found)
        return names

    def tail(self, name: str, length: int) -> bytes:
        try:
            with (self._root / name).open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - length))
                return file.read()
        except (FileNotFoundError, PermissionError):
            return b""

    def check(self) -> None:
        # One run by another user, such as root, leaves folders that this user cannot write in.
        sources = [path for path in self._root.glob("*/") if parent_of(path.name) in CATALOGUE]
        newest_days = [day for path in sources for day in sorted(path.glob("date=*"))[-1:]]
        for place in [self._root, *sources, *newest_days]:
            with scratch_folder(place) as scratch:
                rehearse(LocalFolder(scratch, self._permissions), "doctor", "day/.doctor.tmp")


def _names_in(folder: Path) -> list[str]:
    try:
        return [path.name for path in folder.iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        if _leads_nowhere(str(folder)):
            raise
        return []


def _leads_nowhere(name: str) -> bool:
    """Whether a link on the way to it is broken, as when storage is not mounted."""
    return any(
        path.is_symlink() and not path.exists() for path in (Path(name), *Path(name).parents)
    )


def permissions_in(mode: str | int | None) -> int:
    if mode is None:
        return disk.PRIVATE
    # A bare number is refused: TOML reads 640 as decimal, and 0o640 arrives here as 416.
    if not (isinstance(mode, str) and re.fullmatch("(0o?)?6[046][046]", mode)):
        raise ConfigError(
            'mode must be in quotes, as in mode = "0640": 6 for the owner, and then 0, 4 (read) '
            "or 6 (read and write) for the group and for others."
        )
    return int(mode, 8)

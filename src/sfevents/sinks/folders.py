"""Where a file sink keeps its files."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Protocol

from sfevents import disk
from sfevents.errors import ConfigError, needs_extra
from sfevents.records.catalogue import CATALOGUE, parent_of
from sfevents.sinks.rehearsal import scratch_folder


class Folder(Protocol):
    """Where files are kept. Names are relative to it."""

    def create(self, hidden: str) -> BinaryIO: ...

    def seal(self, hidden: str, file: BinaryIO) -> None:
        """Make the file durable under its hidden name."""

    def publish(self, hidden: str, final: str) -> bool:
        """Rename durably. Repeating it is harmless. False if neither name exists."""

    def remove(self, prefix: str) -> None:
        """Delete the hidden files whose names start like this."""

    def days(self, source: str) -> list[str]:
        """The source's folders, such as `LoginEvent/date=2026-03-20`."""

    def files(self, folder: str, *, strictly: bool = False) -> list[str]:
        """Every file in or below a folder. Unless `strictly`, less those that are of no use."""

    def open(self, name: str) -> BinaryIO:
        """For reading. It raises OSError if this one file cannot be had."""

    def tail(self, name: str, length: int) -> bytes:
        """A file's last bytes. There are none if it is gone, or closed to us."""

    def check(self) -> str | None:
        """For `doctor`: take each step of a delivery, leave nothing, and return any caveat."""


def rehearse(folder: Folder, tag: str, final: str) -> None:
    """Create, seal and publish a file, and then remove all that has the tag."""
    hidden = f".{tag}-1.tmp"
    try:
        with folder.create(hidden) as file:
            file.write(b"\n")
            folder.seal(hidden, file)
        folder.publish(hidden, final)
    finally:
        folder.remove(f".{tag}-")


class LocalFolder:
    def __init__(self, root: Path, permissions: int = disk.PRIVATE) -> None:
        if root.is_file():
            raise ConfigError(f"{root} is a file. Name a folder.")
        self._root = root
        self._permissions = permissions

    def create(self, hidden: str) -> BinaryIO:
        return disk.create(self._root / hidden, permissions=self._permissions)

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

    def days(self, source: str) -> list[str]:
        return [f"{source}/{day.name}" for day in (self._root / source).glob("date=*")]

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


def _leads_nowhere(name: str) -> bool:
    """Whether a link on the way to it is broken, as when storage is not mounted."""
    return any(
        path.is_symlink() and not path.exists() for path in (Path(name), *Path(name).parents)
    )


def _permissions(mode: str | int | None) -> int:
    if mode is None:
        return disk.PRIVATE
    # A bare number is refused: TOML reads 640 as decimal, and 0o640 arrives here as 416.
    if not (isinstance(mode, str) and re.fullmatch("(0o?)?6[046][046]", mode)):
        raise ConfigError(
            'mode must be in quotes, as in mode = "0640": 6 for the owner, and then 0, 4 (read) '
            "or 6 (read and write) for the group and for others."
        )
    return int(mode, 8)


def open_folder(
    target: str,
    s3: dict[str, str] | None,
    note_progress: Callable[[], None],
    mode: str | int | None = None,
) -> Folder:
    if not target.startswith("s3://"):
        return LocalFolder(Path(target), _permissions(mode))
    if mode is not None:
        raise ConfigError(
            "S3 has no file modes. Remove mode, and grant access in the bucket's policy."
        )
    with needs_extra("s3", "Writing to S3"):
        from sfevents.sinks.s3 import S3Folder
    return S3Folder(target, s3 or {}, note_progress)

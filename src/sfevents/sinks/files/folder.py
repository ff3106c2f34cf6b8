"""Where a file sink keeps its files."""

from collections.abc import Sequence
from typing import BinaryIO, Protocol


class Folder(Protocol):
    """Where files are kept. Names are relative to it."""

    def create(self, hidden: str) -> BinaryIO: ...

    def seal(self, hidden: str, file: BinaryIO) -> None:
        """Make the file durable under its hidden name."""

    def publish(self, hidden: str, final: str) -> bool:
        """Rename durably. Repeating it is harmless. False if neither name exists."""

    def remove(self, prefix: str) -> None:
        """Delete the hidden files whose names start like this."""

    def put(self, name: str, content: bytes, hidden: str) -> None:
        """Write or replace a small file, whole or not at all. It may use the hidden name."""

    def put_new(self, name: str, content: bytes, hidden: str) -> None:
        """As `put`, but it raises FileExistsError rather than replace a file."""

    def delete(self, names: Sequence[str]) -> None:
        """Durably. One that is gone already is no matter."""

    def remove_if_empty(self, folder: str) -> None: ...

    def everything(self) -> list[str]:
        """Every file within its folders. It raises if any part cannot be listed."""

    def top_level(self) -> list[str]:
        """The names of the files and folders that it has directly."""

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

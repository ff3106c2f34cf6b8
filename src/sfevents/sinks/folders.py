"""Where a file sink keeps its files."""

from pathlib import Path
from typing import BinaryIO, Protocol

from sfevents import disk
from sfevents.errors import ConfigError, needs_extra


class Folder(Protocol):
    """Where files are kept. Names are relative to it."""

    def create(self, hidden: str) -> BinaryIO: ...

    def seal(self, hidden: str, file: BinaryIO) -> None:
        """Make the file durable under its hidden name."""

    def publish(self, hidden: str, final: str) -> bool:
        """Rename durably. Repeating it is harmless. False if neither name exists."""

    def remove(self, prefix: str) -> None:
        """Delete the hidden files whose names start like this."""


class LocalFolder:
    def __init__(self, root: Path) -> None:
        if root.is_file():
            raise ConfigError(f"{root} is a file. Name a folder.")
        self._root = root

    def create(self, hidden: str) -> BinaryIO:
        return disk.create(self._root / hidden)

    def seal(self, hidden: str, file: BinaryIO) -> None:
        disk.sync_file(file)
        disk.sync_folder(self._root)

    def publish(self, hidden: str, final: str) -> bool:
        try:
            disk.rename(self._root / hidden, self._root / final)
        except FileNotFoundError:
            if (self._root / hidden).exists():
                raise
            return (self._root / final).exists()
        return True

    def remove(self, prefix: str) -> None:
        for leftover in self._root.glob(f"{prefix}*.tmp"):
            leftover.unlink(missing_ok=True)


def open_folder(target: str, s3: dict[str, str] | None) -> Folder:
    if not target.startswith("s3://"):
        return LocalFolder(Path(target))
    with needs_extra("s3", "Writing to S3"):
        from sfevents.sinks.s3 import S3Folder
    return S3Folder(target, s3 or {})

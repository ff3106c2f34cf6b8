"""Files that appear whole and once: written under a hidden name, recorded, then renamed."""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

from sfevents import disk
from sfevents.errors import ConfigError, needs_extra
from sfevents.records.batch import Batch

_WRITE_OUT_BYTES = 32 * 2**20
_OPEN_FILES = 4  # rows written on one day can be about many days


class Writer(Protocol):
    """A file format. All batches of one file have the same fields."""

    def write(self, batch: Batch) -> None: ...

    def finish(self) -> None:
        """Write whatever ends the format. The file stays open."""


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


class FileSink:
    def __init__(
        self,
        target: str,
        suffix: str,
        writer: Callable[[BinaryIO], Writer],
        s3: dict[str, str] | None,
        *,
        json_only: bool = False,
    ) -> None:
        self._json_only = json_only
        self.folder = _folder(target, s3)
        self._target = target
        self.suffix = suffix
        self.writer = writer
        self._numbers = itertools.count(1)

    def names(self, tag: str, source: str, date: str) -> tuple[str, str]:
        number = next(self._numbers)
        made = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        final = f"{source}/date={date}/{made}-{tag.rpartition('-')[2]}-{number}{self.suffix}"
        return f".{tag}-{number}.tmp", final

    def has_local_events(self) -> bool:
        return any(Path(self._target).glob(f"*/date=*/*{self.suffix}"))

    def remove_leftovers(self, tag: str) -> None:
        self.folder.remove(f".{tag}-")

    def check(self) -> None:
        probe = f"doctor{time.time_ns()}"
        hidden, _ = self.names(probe, "", "")
        with self.folder.create(hidden) as file:
            self.folder.seal(hidden, file)
        self.remove_leftovers(probe)


def _folder(target: str, s3: dict[str, str] | None) -> Folder:
    if not target.startswith("s3://"):
        return LocalFolder(Path(target))
    with needs_extra("s3", "Writing to S3"):
        from sfevents.sinks.s3 import S3Folder
    return S3Folder(target, s3 or {})


@dataclass
class _OpenFile:
    hidden: str
    final: str
    file: BinaryIO
    writer: Writer


class Stage:
    """Hidden files that will be recorded in one ledger transaction."""

    def __init__(self, sink: FileSink, tag: str) -> None:
        self._sink = sink
        self._tag = tag
        self._files: dict[tuple[str, object], _OpenFile] = {}
        self._sealed: list[tuple[str, str]] = []

    def write(self, batch: Batch) -> None:
        for date, part in batch._by_date().items():
            key = (date, batch._schema)
            if key not in self._files:
                if len(self._files) >= _OPEN_FILES:
                    self._seal_open_files()
                hidden, final = self._sink.names(self._tag, batch.source, date)
                file = self._sink.folder.create(hidden)
                self._files[key] = _OpenFile(hidden, final, file, self._sink.writer(file))
            entry = self._files[key]
            before = entry.file.tell()
            entry.writer.write(part)
            if before // _WRITE_OUT_BYTES != entry.file.tell() // _WRITE_OUT_BYTES:
                disk.start_writing_out(entry.file)

    @property
    def size(self) -> int:
        return sum(entry.file.tell() for entry in self._files.values())

    def seal(self) -> list[tuple[str, str]]:
        """Make the files durable, and give each one's hidden and final name."""
        self._seal_open_files()
        return self._sealed

    def _seal_open_files(self) -> None:
        for entry in self._files.values():
            entry.writer.finish()
            self._sink.folder.seal(entry.hidden, entry.file)
            entry.file.close()
            self._sealed.append((entry.hidden, entry.final))
        self._files.clear()

    def abandon(self) -> None:
        for entry in self._files.values():
            with suppress(Exception), entry.file:  # the disk may be full; the file is removed later
                entry.writer.finish()
        self._files.clear()

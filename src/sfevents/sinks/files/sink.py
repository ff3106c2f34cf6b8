"""Files that appear whole and once: written under a hidden name, recorded, then renamed."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol, cast

from sfevents.errors import ConfigError, needs_extra
from sfevents.records.page import Page
from sfevents.records.schema import Schema
from sfevents.sinks.base import Destination, Parcel, Sealed
from sfevents.sinks.contents import Contents
from sfevents.sinks.files import names
from sfevents.sinks.files.contents import FileFormat, FolderContents
from sfevents.sinks.files.folder import Folder
from sfevents.sinks.files.holdings import FolderHoldings
from sfevents.sinks.files.local import LocalFolder, permissions_in
from sfevents.sinks.holdings import second_of
from sfevents.tools import disk
from sfevents.tools.digests import Hashing
from sfevents.tools.disk import Rename
from sfevents.tools.spans import Span, day_of

_LARGEST_PARCEL = 256 * 2**20
_WRITE_OUT_BYTES = 32 * 2**20
_OPEN_FILES = 4  # rows written on one day can be about many days


class Writer(Protocol):
    """A file format. All pages of one file have the same fields."""

    def write(self, page: Page) -> None: ...

    def finish(self) -> None:
        """Write whatever ends the format. The file stays open."""


class FileSink(Destination):
    def __init__(
        self,
        target: str,
        file_format: FileFormat,
        writer: Callable[[BinaryIO], Writer],
        s3: dict[str, str] | None,
        mode: str | int | None,
        compression: str = "",
    ) -> None:
        """`compression` is a further suffix for its files."""
        super().__init__()
        self.folder = open_folder(target, s3, self, mode)
        self.holdings = FolderHoldings(self.folder, file_format, self.note_progress)
        self.writer = writer
        self.carries_json = file_format.name == "jsonl"
        self.format = file_format
        self.suffix = f".{file_format.name}{compression}"
        self._numbers = itertools.count(1)

    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        """A file stays open until its day is read, so that there are few files and large ones."""
        return [(day_of(day), share) for day, share in page.by_day(page.seconds).items()]

    def open_parcel(self, tag: str) -> Parcel:
        return FileParcel(self, tag)

    def new_names(self, tag: str, source: str, day: int) -> Rename:
        number = next(self._numbers)
        final = names.for_delivery(source, day, tag.rpartition("-")[2], number, self.suffix)
        return f".{tag}-{number}.tmp", final

    def named_now(self, final: str) -> str:
        return names.restamped(final)

    def source_and_day_of(self, rename: Rename) -> tuple[str, int]:
        source, day, _ = rename[1].split("/")
        return source, second_of(day.removeprefix("date=")) or 0

    def publish(self, renames: Sequence[Rename]) -> list[str]:
        return [
            f"Sink {self.name}: an interrupted run's file {final} is not here. If nothing has "
            "moved it, its events are missing. To get them, run `verify --contents --repair` "
            "for that day."
            for hidden, final in renames
            if not self.folder.publish(hidden, final)
        ]

    def discard(self, tag: str) -> None:
        self.folder.remove(f".{tag}-")

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents:
        return FolderContents(self.folder, source, self.format, unpublished)

    def check(self) -> str | None:
        return self.folder.check()


@dataclass
class _OpenFile:
    names: Rename
    file: BinaryIO
    writer: Writer
    hashing: Hashing | None
    org: str
    rows: int = 0


class FileParcel(Parcel):
    """Hidden files: one for each date and set of fields."""

    def __init__(self, sink: FileSink, tag: str) -> None:
        self._sink = sink
        self._tag = tag
        self._files: dict[tuple[int, Schema], _OpenFile] = {}
        self._sealed = Sealed()
        self._size = 0

    @property
    def has_room(self) -> bool:
        return self._size < _LARGEST_PARCEL

    def write(self, page: Page) -> None:
        for day, share in page.by_day(page.own_seconds).items():
            entry = self._files.get((day, page.schema)) or self._open_file(day, page.schema)
            before = entry.file.tell()
            entry.writer.write(share)
            entry.rows += len(share)
            after = entry.file.tell()
            self._size += after - before
            if before // _WRITE_OUT_BYTES != after // _WRITE_OUT_BYTES:
                disk.start_writing_out(entry.file)

    def _open_file(self, day: int, schema: Schema) -> _OpenFile:
        if len(self._files) >= _OPEN_FILES:
            self._seal_open_files()
        rename = self._sink.new_names(self._tag, schema.source, day)
        file = self._sink.folder.create(rename[0])
        hashing = Hashing(file) if self._sink.takes_digests else None
        writer = self._sink.writer(cast(BinaryIO, hashing or file))
        self._files[day, schema] = _OpenFile(rename, file, writer, hashing, schema.org)
        return self._files[day, schema]

    def seal(self) -> Sealed:
        self._seal_open_files()
        return self._sealed

    def _seal_open_files(self) -> None:
        for entry in self._files.values():
            entry.writer.finish()
            if entry.hashing:
                self._sealed.files.append(
                    entry.hashing.facts(entry.names[1], entry.rows, entry.org)
                )
            self._sink.folder.seal(entry.names[0], entry.file)
            entry.file.close()
            self._sealed.renames.append(entry.names)
        self._files.clear()

    def abandon(self) -> None:
        for entry in self._files.values():
            with suppress(Exception), entry.file:  # the disk may be full; the file is removed later
                entry.writer.finish()
        self._files.clear()


def open_folder(
    target: str, s3: dict[str, str] | None, sink: Destination, mode: str | int | None
) -> Folder:
    if not target.startswith("s3://"):
        return LocalFolder(Path(target), permissions_in(mode))
    if mode is not None:
        raise ConfigError(
            "S3 has no file modes. Remove mode, and grant access in the bucket's policy."
        )
    with needs_extra("s3", "Writing to S3"):
        from sfevents.sinks.files.s3 import S3Folder
    return S3Folder(target, s3 or {}, sink.note_progress, sink.pause)

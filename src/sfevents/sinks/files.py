"""Files that appear whole and once: written under a hidden name, recorded, then renamed."""

import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

from sfevents import disk
from sfevents.records.page import Page
from sfevents.records.schema import Schema
from sfevents.sinks.base import Destination, Parcel, Rename, Sealed
from sfevents.sinks.contents import Contents
from sfevents.sinks.file_contents import FolderContents, ReadIds
from sfevents.sinks.folders import open_folder
from sfevents.spans import Span, day_of
from sfevents.times import format_day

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
        suffix: str,
        writer: Callable[[BinaryIO], Writer],
        s3: dict[str, str] | None,
        read_ids: ReadIds | None = None,
        mode: str | int | None = None,
    ) -> None:
        """With `read_ids`, the folder can be read back."""
        super().__init__()
        self.folder = open_folder(target, s3, self.note_progress, mode)
        self.writer = writer
        self._target = target
        self._suffix = suffix
        self._read_ids = read_ids
        self.carries_json = suffix.startswith(".json")
        self._numbers = itertools.count(1)

    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        """A file stays open until its day is read, so that there are few files and large ones."""
        return [(day_of(day), share) for day, share in page.by_day(page.seconds).items()]

    def open_parcel(self, tag: str) -> Parcel:
        return FileParcel(self, tag)

    def new_names(self, tag: str, source: str, day: int) -> Rename:
        number = next(self._numbers)
        made = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        name = f"{made}-{tag.rpartition('-')[2]}-{number}{self._suffix}"
        return f".{tag}-{number}.tmp", f"{source}/date={format_day(day)}/{name}"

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
    ) -> Contents | None:
        if self._read_ids is None:
            return None
        return FolderContents(self.folder, source, self._suffix, self._read_ids, unpublished)

    def looks_used(self) -> bool:
        return any(Path(self._target).glob(f"*/date=*/*{self._suffix}"))

    def check(self) -> str | None:
        return self.folder.check()


@dataclass
class _OpenFile:
    names: Rename
    file: BinaryIO
    writer: Writer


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
            after = entry.file.tell()
            self._size += after - before
            if before // _WRITE_OUT_BYTES != after // _WRITE_OUT_BYTES:
                disk.start_writing_out(entry.file)

    def _open_file(self, day: int, schema: Schema) -> _OpenFile:
        if len(self._files) >= _OPEN_FILES:
            self._seal_open_files()
        names = self._sink.new_names(self._tag, schema.source, day)
        file = self._sink.folder.create(names[0])
        self._files[day, schema] = _OpenFile(names, file, self._sink.writer(file))
        return self._files[day, schema]

    def seal(self) -> Sealed:
        self._seal_open_files()
        return self._sealed

    def _seal_open_files(self) -> None:
        for entry in self._files.values():
            entry.writer.finish()
            self._sink.folder.seal(entry.names[0], entry.file)
            entry.file.close()
            self._sealed.renames.append(entry.names)
        self._files.clear()

    def abandon(self) -> None:
        for entry in self._files.values():
            with suppress(Exception), entry.file:  # the disk may be full; the file is removed later
                entry.writer.finish()
        self._files.clear()

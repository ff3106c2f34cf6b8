"""Which events a folder holds. Every file within a day's folder counts, whatever its name."""

import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import PurePosixPath
from typing import Any, BinaryIO, NamedTuple, TypeVar, cast

from sfevents.sinks.contents import ContentsByDay, UnreadableError
from sfevents.sinks.files import names, swaps
from sfevents.sinks.files.folder import Folder
from sfevents.tools.disk import Rename
from sfevents.tools.temporary import TemporaryFolderError

T = TypeVar("T")

FORMATS = {"jsonl", "csv", "parquet"}  # sinks of several formats can share a folder
_GZIP = b"\x1f\x8b"


class Layout(NamedTuple):
    """What decides whether two files can be merged."""

    org: str
    is_ocsf: bool = False
    columns: tuple[tuple[str, Any], ...] = ()
    """Each with its type. JSON lines have none."""


class FileFormat(NamedTuple):
    """Its readers raise UnreadableError for a file that is cut or damaged."""

    name: str
    read_ids: Callable[[BinaryIO], Iterable[str]]
    read_records: Callable[[BinaryIO], Iterable[Mapping[str, Any]]]
    """Each has at least `sf_org` and its times. It is far slower than `read_ids`."""
    read_layout: Callable[[BinaryIO], Layout]
    join: Callable[[Iterable[BinaryIO], Layout, BinaryIO], None]
    """Write the files' events into the last, under a layout that has the columns of them all."""

    def may_have_written(self, name: str) -> bool:
        path = PurePosixPath(name)
        is_hidden = any(part.startswith((".", "_")) for part in path.parts[2:])
        others = FORMATS - {self.name}
        return not is_hidden and others.isdisjoint(suffix[1:] for suffix in path.suffixes)


class FolderContents(ContentsByDay):
    def __init__(
        self,
        folder: Folder,
        source: str,
        file_format: FileFormat,
        unpublished: Callable[[], Sequence[Rename]],
    ) -> None:
        super().__init__()
        self._folder = folder
        self._source = source
        self._format = file_format
        self._unpublished = unpublished
        self._listed: set[str] = set()

    def places(self, day: int) -> Iterator[tuple[str, Iterable[str]]]:
        folder = names.day_folder(self._source, day)
        # The ledger comes first, since a file that leaves its list has joined the folder.
        hidden = {final: name for name, final in self._unpublished() if final.startswith(folder)}
        try:
            self._listed = set(self._folder.files(folder, strictly=True))
        except PermissionError as error:
            yield folder, _unreadable(str(error.strerror))
            return
        current = self._listed - swaps.replaced(self._folder, self._listed)
        for name in sorted({*filter(self._format.may_have_written, current), *hidden}):
            yield name, read_file(self._folder, name, self._format.read_ids, hidden.get(name))

    def has_changed(self, day: int) -> bool:
        """By `archive`. What a sync adds meanwhile is no matter."""
        with suppress(PermissionError):
            now = set(self._folder.files(names.day_folder(self._source, day), strictly=True))
            added = filter(None, map(names.parse, now - self._listed))
            return bool(self._listed - now) or any(name.is_merged for name in added)
        return False


def _unreadable(reason: str) -> Iterator[str]:
    yield from ()
    raise UnreadableError(reason)


def read_file(
    folder: Folder, name: str, read: Callable[[BinaryIO], Iterable[T]], hidden: str | None = None
) -> Iterator[T]:
    with reading():
        if file := _open(folder, name, hidden):
            with file:
                yield from read(unpacked(file))


def unpacked(file: BinaryIO) -> BinaryIO:
    """From its start. The caller closes the file itself."""
    file.seek(0)
    if not (start := file.read(len(_GZIP))):
        raise UnreadableError("it is empty")
    file.seek(0)
    return cast(BinaryIO, gzip.open(file)) if start == _GZIP else file


@contextmanager
def reading() -> Iterator[None]:
    """Whatever is wrong with one file is raised as an UnreadableError."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise UnreadableError("its gzip is cut or damaged") from None
    except RecursionError:
        raise UnreadableError("it is nested too deeply") from None
    except TemporaryFolderError:  # no fault of this file
        raise
    except OSError as error:
        raise UnreadableError(error.strerror or "it is damaged") from None


def _open(folder: Folder, name: str, hidden: str | None) -> BinaryIO | None:
    """A recorded file may be renamed at any moment, or may have been lost while hidden."""
    if hidden is None:
        return folder.open(name)
    for candidate in (hidden, name):
        try:
            return folder.open(candidate)
        except FileNotFoundError:
            continue
    return None

"""Which events a folder holds. Every file within a day's folder counts, whatever its name."""

import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import BinaryIO, cast

from sfevents.sinks.base import Rename
from sfevents.sinks.contents import ContentsByDay, UnreadableError
from sfevents.sinks.folders import Folder
from sfevents.times import format_day

ReadIds = Callable[[BinaryIO], Iterable[str]]
"""Gives each record's `sf_id`, and raises UnreadableError for a file that is cut or damaged."""

_FORMATS = {".jsonl", ".csv", ".parquet"}  # sinks of several formats can share a folder
_GZIP = b"\x1f\x8b"


class FolderContents(ContentsByDay):
    def __init__(
        self,
        folder: Folder,
        source: str,
        suffix: str,
        read_ids: ReadIds,
        unpublished: Callable[[], Sequence[Rename]],
    ) -> None:
        super().__init__()
        self._folder = folder
        self._source = source
        self._other_formats = _FORMATS - set(PurePosixPath(f"name{suffix}").suffixes)
        self._read_ids = read_ids
        self._unpublished = unpublished

    def places(self, day: int) -> Iterator[tuple[str, Iterable[str]]]:
        folder = f"{self._source}/date={format_day(day)}"
        # The ledger comes first, since a file that leaves its list has joined the folder.
        hidden = {final: name for name, final in self._unpublished() if final.startswith(folder)}
        names = self._folder.files(folder, strictly=True)
        for name in sorted({*filter(self._is_data, names), *hidden}):
            yield name, self._ids(name, hidden.get(name))

    def _is_data(self, name: str) -> bool:
        path = PurePosixPath(name)
        is_hidden = any(part.startswith((".", "_")) for part in path.parts[2:])
        return not is_hidden and self._other_formats.isdisjoint(path.suffixes)

    def _ids(self, name: str, hidden: str | None) -> Iterator[str]:
        try:
            with ExitStack() as stack:
                file = self._open(name, hidden)
                if file is None:
                    return
                start = stack.enter_context(file).read(len(_GZIP))
                if not start:
                    raise UnreadableError("it is empty")
                file.seek(0)
                if start == _GZIP:
                    file = cast(BinaryIO, stack.enter_context(gzip.open(file)))
                yield from self._read_ids(file)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise UnreadableError("its gzip is cut or damaged") from None
        except OSError as error:
            raise UnreadableError(error.strerror or "it is damaged") from None

    def _open(self, name: str, hidden: str | None) -> BinaryIO | None:
        """A recorded file may be renamed at any moment, or may have been lost while hidden."""
        if hidden is None:
            return self._folder.open(name)
        for candidate in (hidden, name):
            try:
                return self._folder.open(candidate)
            except FileNotFoundError:
                continue
        return None

"""An S3 prefix as the folder of a file sink. A rename is a copy, which is atomic, and a delete."""

import errno
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import BinaryIO, TypeVar

from obstore.exceptions import (
    AlreadyExistsError,
    BaseError,
    PermissionDeniedError,
    PreconditionError,
)

from sfevents.errors import SinkError
from sfevents.sinks.files.folder import rehearse
from sfevents.sinks.files.s3_errors import meaning
from sfevents.sinks.files.s3_settings import open_store
from sfevents.sinks.place import s3_endpoint
from sfevents.tools import temporary
from sfevents.tools.retry import PassingError, with_retries

T = TypeVar("T")

_AT_ONCE = 8
_PART = 5 * 2**20  # the least that S3 allows


class S3Folder:
    def __init__(
        self,
        url: str,
        options: dict[str, str],
        note_progress: Callable[[], None],
        pause: Callable[[float], None] | None = None,
    ) -> None:
        self._store = open_store(url, options)
        self._endpoint = s3_endpoint(options) or "https://s3.amazonaws.com"
        self._note_progress = note_progress
        self._pause = pause
        self._is_versioned = False

    def create(self, hidden: str) -> BinaryIO:
        return temporary.new_file()

    def seal(self, hidden: str, file: BinaryIO) -> None:
        def upload() -> str | None:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            content = self._parts(file) if size > _PART else file.read()
            return self._store.put(hidden, content, chunk_size=_PART, max_concurrency=4)["version"]

        self._is_versioned = self._try("upload a file", upload) not in (None, "null")

    def _parts(self, file: BinaryIO) -> Iterator[bytes]:
        """The upload asks for another part when it has finished one."""
        while part := file.read(_PART):
            self._note_progress()
            yield part

    def publish(self, hidden: str, final: str) -> bool:
        def copy() -> bool:
            try:
                self._store.copy(hidden, final)
            except (BaseError, FileNotFoundError):  # some servers answer 400 for a missing source
                if self._has(hidden):
                    raise
                return self._has(final)
            return True

        if is_there := self._try("copy a file to its final name", copy):
            self._delete(hidden)
        return is_there

    def _has(self, name: str) -> bool:
        with suppress(FileNotFoundError):
            return bool(self._store.head(name))
        return False

    def remove(self, prefix: str) -> None:
        for entry in self._try("list files", self._store.list_with_delimiter)["objects"]:
            if entry["path"].startswith(prefix) and entry["path"].endswith(".tmp"):
                self._delete(entry["path"])

    def _delete(self, name: str) -> None:
        def delete() -> None:
            with suppress(FileNotFoundError):
                self._store.delete(name)

        self._try("delete a file", delete)

    def put(self, name: str, content: bytes, hidden: str) -> None:
        self._try("upload a file", lambda: self._store.put(name, content))

    def put_new(self, name: str, content: bytes, hidden: str) -> None:
        def create() -> bool:
            with suppress(AlreadyExistsError, PreconditionError):
                if not self._has(name):  # not every server heeds the condition
                    self._store.put(name, content, mode="create")
            return bytes(self._store.get(name).bytes()) == content  # a lost reply is no rival

        if not self._try("upload a file", create):
            raise FileExistsError(errno.EEXIST, "It exists already", name)

    def delete(self, names: Sequence[str]) -> None:
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(self._delete, names))

    def remove_if_empty(self, folder: str) -> None:
        """S3 has no folders."""

    def everything(self) -> list[str]:
        return self.files("", strictly=True)

    def top_level(self) -> list[str]:
        listing = self._try("list files", self._store.list_with_delimiter)
        return [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]

    def days(self, source: str) -> list[str]:
        listing = self._try("list files", lambda: self._store.list_with_delimiter(source))
        return [each for each in listing["common_prefixes"] if each.startswith(f"{source}/date=")]

    def open(self, name: str) -> BinaryIO:
        def download() -> BinaryIO | OSError:
            with ExitStack() as stack:
                file = stack.enter_context(temporary.new_file())
                try:
                    file.writelines(self._store.get(name).stream(min_chunk_size=_PART))
                except PermissionDeniedError:
                    return PermissionError(errno.EACCES, "it is forbidden or archived")
                except OSError as error:  # about this file or this machine, and not the server
                    return error
                stack.pop_all()
            file.seek(0)
            return file

        if isinstance(found := self._try("read a file", download), OSError):
            raise found
        return found

    def files(self, folder: str, *, strictly: bool = False) -> list[str]:
        def listing() -> list[str]:
            names: list[str] = []
            for entries in self._store.list(folder or None, chunk_size=1000):
                self._note_progress()
                # An empty object has no tail to ask for.
                names += (entry["path"] for entry in entries if entry["size"] or strictly)
            return names

        return self._try("list files", listing)

    def tail(self, name: str, length: int) -> bytes:
        def read() -> bytes:
            # An archived object is refused like a forbidden one.
            with suppress(FileNotFoundError, PermissionDeniedError):
                return bytes(self._store.get(name, options={"range": {"suffix": length}}).bytes())
            return b""

        return self._try("read a file", read)

    def check(self) -> str:
        tag = f"doctor{time.time_ns()}"
        copy = f".{tag}-2.tmp"
        # Nothing is uploaded before it is clear that it can be found and deleted again.
        self.remove(f".{tag}-")
        self._delete(copy)
        rehearse(self, tag, copy)
        caveat = "Only hidden names were tried, so a policy that limits the final ones was not."
        if self._is_versioned:
            caveat += (
                " The bucket keeps versions, so two test files of one byte remain as old ones."
            )
        return caveat

    def _try(self, action: str, request: Callable[[], T]) -> T:
        def attempt() -> T:
            try:
                return request()
            except (BaseError, OSError) as error:
                raise meaning(error, action, self._endpoint) from None

        try:
            result = with_retries(attempt, self._pause)
        except PassingError as error:
            raise SinkError(f"{error} The next run catches it up.") from None
        self._note_progress()
        return result

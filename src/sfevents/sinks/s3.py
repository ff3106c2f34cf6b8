"""An S3 prefix as the folder of a file sink. A rename is a copy, which is atomic, and a delete."""

import errno
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from obstore.exceptions import BaseError, PermissionDeniedError

from sfevents.errors import SinkError
from sfevents.sinks.folders import rehearse
from sfevents.sinks.s3_settings import open_store
from sfevents.text import cause, redact

_PART = 5 * 2**20  # the least that S3 allows
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class S3Folder:
    def __init__(
        self, url: str, options: dict[str, str], note_progress: Callable[[], None]
    ) -> None:
        self._store = open_store(url, options)
        self._note_progress = note_progress
        self._is_versioned = False

    def create(self, hidden: str) -> BinaryIO:
        return tempfile.TemporaryFile()

    def seal(self, hidden: str, file: BinaryIO) -> None:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        content = self._parts(file) if size > _PART else file.read()
        with self._step("upload a file"):
            stored = self._store.put(hidden, content, chunk_size=_PART, max_concurrency=4)
        self._is_versioned = stored["version"] not in (None, "null")

    def _parts(self, file: BinaryIO) -> Iterator[bytes]:
        """The upload asks for another part when it has finished one."""
        while part := file.read(_PART):
            self._note_progress()
            yield part

    def publish(self, hidden: str, final: str) -> bool:
        with self._step("copy a file to its final name"):
            try:
                self._store.copy(hidden, final)
            except FileNotFoundError:
                with suppress(FileNotFoundError):
                    return bool(self._store.head(final))
                return False
        self._delete(hidden)
        return True

    def remove(self, prefix: str) -> None:
        with self._step("list files"):
            entries = self._store.list_with_delimiter()["objects"]
        for entry in entries:
            if entry["path"].startswith(prefix) and entry["path"].endswith(".tmp"):
                self._delete(entry["path"])

    def _delete(self, name: str) -> None:
        with self._step("delete a hidden file"), suppress(FileNotFoundError):
            self._store.delete(name)

    def days(self, source: str) -> list[str]:
        with self._step("list files"):
            folders = self._store.list_with_delimiter(source)["common_prefixes"]
        return [folder for folder in folders if folder.startswith(f"{source}/date=")]

    def open(self, name: str) -> BinaryIO:
        with ExitStack() as stack:
            file = stack.enter_context(tempfile.TemporaryFile())
            try:
                file.writelines(self._store.get(name).stream(min_chunk_size=_PART))
            except PermissionDeniedError:
                raise PermissionError(errno.EACCES, "it is forbidden or archived") from None
            except BaseError as error:
                raise SinkError(f"could not read a file. {_explain(error)}") from None
            stack.pop_all()
        file.seek(0)
        return file

    def files(self, folder: str, *, strictly: bool = False) -> list[str]:
        names: list[str] = []
        with self._step("list files"):
            for entries in self._store.list(folder, chunk_size=1000):
                self._note_progress()
                # An empty object has no tail to ask for.
                names += (entry["path"] for entry in entries if entry["size"] or strictly)
        return names

    def tail(self, name: str, length: int) -> bytes:
        # An archived object is refused like a forbidden one.
        with self._step("read a file"), suppress(FileNotFoundError, PermissionDeniedError):
            return bytes(self._store.get(name, options={"range": {"suffix": length}}).bytes())
        return b""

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

    @contextmanager
    def _step(self, action: str) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError) as error:
            raise SinkError(f"could not {action}. {_explain(error)}") from None
        self._note_progress()


def _explain(error: Exception) -> str:
    if "InvalidCertificate" in str(error):
        return (
            "The server's certificate is not trusted. It must name the endpoint's host. If a "
            "private CA signed it, set AWS_CA_BUNDLE to that CA's file."
        )
    said = re.split(r" Debug source:|<\?xml", cause(error))[0]
    said = redact(said, map(os.environ.get, _SECRET_VARIABLES))
    code = re.search(r"<Code>(\w+)</Code>", str(error))
    return (
        f"{said}{code[1] if code else ''}. Check the bucket and region, and that the credentials "
        "allow get, put, list and delete."
    )

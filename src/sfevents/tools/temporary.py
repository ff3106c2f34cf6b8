"""Files in the temporary folder. Their errors name that folder, since no setting of ours does."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO


class TemporaryFolderError(OSError):
    """Its `strerror` has the cause and the remedy."""


def new_file() -> BinaryIO:
    """It has no name, and is gone once it is closed."""
    with _naming_the_folder(), tempfile.TemporaryFile(buffering=0) as file:
        return io.BufferedRandom(_File(os.dup(file.fileno()), "r+b"))


def rehearse(size: int) -> str:
    """Write that many bytes, and return the folder."""
    with new_file() as file:
        file.write(bytes(size))
    return tempfile.gettempdir()


class _File(io.FileIO):
    def write(self, data: Any, /) -> int:
        with _naming_the_folder():
            return super().write(data)


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Python sets tempdir once it has found a folder that takes a few bytes.
        folder = tempfile.tempdir or os.environ.get("TMPDIR") or "/tmp"
        reason = error.strerror if tempfile.tempdir else "it is read-only, full or missing"
        raise TemporaryFolderError(
            error.errno,
            f"Cannot write in the temporary folder {folder} ({reason}). Set TMPDIR to a writable "
            "folder that has room",
        ) from None

"""A file's SHA-256, taken while it is written, and what else a seal says of it."""

import hashlib
import io
from typing import Any, BinaryIO

import msgspec


class FileFacts(msgspec.Struct, frozen=True, omit_defaults=True):
    path: str
    sha256: str
    bytes: int
    rows: int
    org: str
    adopted: bool = False
    """Whether its hash was taken only some time after it was written."""


class Hashing(io.RawIOBase):
    """Passes writes on to a file, which it leaves open."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._hash = hashlib.sha256()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._hash.update(data)
        return self._file.write(data)

    def tell(self) -> int:
        return self._file.tell()

    def facts(self, path: str, rows: int, org: str, *, adopted: bool = False) -> FileFacts:
        return FileFacts(path, self._hash.hexdigest(), self.tell(), rows, org, adopted)


def digest_of(file: BinaryIO) -> tuple[str, int]:
    """Its SHA-256 and its size. It is left at its start."""
    digest = hashlib.sha256()
    while block := file.read(2**18):
        digest.update(block)
    size = file.tell()
    file.seek(0)
    return digest.hexdigest(), size

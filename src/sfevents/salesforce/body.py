"""A reply's body, read to its end: in memory when small, in a temporary file when large."""

import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO

import requests

from sfevents.retry import NoAnswerError, PassingError

try:
    from isal import isal_zlib as zlib  # four times as fast, where there is a wheel for it
except ImportError:
    import zlib  # type: ignore[no-redef]

BLOCK = 4 * 2**20
_GZIP = 16 + zlib.MAX_WBITS


class TooLargeError(Exception):
    """The body passed the size that its reader had room for."""


class Body:
    def __init__(self, content: bytes = b"") -> None:
        self._parts = [content] if content else []
        self._file: IO[bytes] | None = None
        self.size = len(content)
        self.wire_size = 0
        self.head = content[:64]
        self.tail = content[-64:]

    def append(self, data: bytes) -> None:
        if not data:
            return
        self.size += len(data)
        self.head += data[: 64 - len(self.head)]
        self.tail = (self.tail + data[-64:])[-64:]
        self._parts.append(data)
        if self.size > BLOCK:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.writelines(self._parts)
            self._parts.clear()

    def blocks(self, size: int = BLOCK) -> Iterator[bytes]:
        if self._file is None:
            data = b"".join(self._parts)
            yield from (data[at : at + size] for at in range(0, len(data), size))
            return
        self._file.seek(0)
        while block := self._file.read(size):
            yield block

    def whole(self) -> bytes:
        return b"".join(self.blocks())


def download(response: requests.Response, check: Callable[[], None], most: float) -> Body:
    """`check` is called between blocks and may raise, to abandon the download."""
    body = Body()
    # urllib3 would accept a gzip stream that stops short, so we inflate it ourselves.
    gzipped = response.headers.get("Content-Encoding", "").lower() == "gzip"
    inflater = zlib.decompressobj(_GZIP)
    for data in response.raw.stream(2**20, decode_content=not gzipped):
        body.wire_size += len(data)
        if not gzipped:
            body.append(data)
        while gzipped and data:
            if inflater.eof:
                inflater = zlib.decompressobj(_GZIP)
            try:
                body.append(inflater.decompress(data, BLOCK))
            except zlib.error:  # type: ignore[misc]
                raise PassingError("the reply was damaged") from None
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        check()
        if body.size > most:
            raise TooLargeError
    if gzipped and not inflater.eof:
        raise NoAnswerError("the reply was cut short")
    return body

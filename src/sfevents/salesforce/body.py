"""A reply's body, read to its end: in memory when small, in a temporary file when large."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

import requests

from sfevents.tools import temporary
from sfevents.tools.retry import NoAnswerError, PassingError

try:
    from isal import isal_zlib as zlib  # four times as fast, where there is a wheel for it
except ImportError:
    import zlib  # type: ignore[no-redef]

BLOCK = 4 * 2**20
_PART = 2**18  # parts of one size reuse each other's memory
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
                self._file = temporary.new_file()
                weakref.finalize(self, _drop, self._file)
            self._file.writelines(self._parts)
            self._file.flush()  # so that a full disk shows now, and not in the middle of reading
            self._parts.clear()

    def blocks(self, size: int = BLOCK) -> Iterator[bytes]:
        if self._file is None:
            for part in self._parts:
                yield from (part[at : at + size] for at in range(0, len(part), size))
            return
        self._file.seek(0)
        while block := self._file.read(size):
            yield block

    def whole(self) -> bytes:
        return b"".join(self.blocks())


def _drop(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries once more to write what a full disk refused
        file.close()


def download(response: requests.Response, check: Callable[[], None], most: float) -> Body:
    """`check` is called between blocks and may raise, to abandon the download."""
    body = Body()
    # urllib3 would accept a gzip stream that stops short, so we inflate it ourselves.
    gzipped = response.headers.get("Content-Encoding", "").lower() == "gzip"
    inflater = _Inflater()
    for data in response.raw.stream(_PART, decode_content=not gzipped):
        body.wire_size += len(data)
        for part in inflater.inflate(data) if gzipped else [data]:
            body.append(part)
        check()
        if body.size > most:
            raise TooLargeError
    if gzipped and not inflater.has_ended:
        raise NoAnswerError("the reply was cut short")
    return body


class _Inflater:
    """A gzip stream can have several members."""

    def __init__(self) -> None:
        self._member = zlib.decompressobj(_GZIP)

    @property
    def has_ended(self) -> bool:
        return bool(self._member.eof)

    def inflate(self, data: bytes) -> Iterator[bytes]:
        may_hold_more = False
        while data or may_hold_more:
            if self._member.eof:
                self._member = zlib.decompressobj(_GZIP)
            try:
                part = self._member.decompress(data, _PART)
            except zlib.error:  # type: ignore[misc]
                raise PassingError("the reply was damaged") from None
            yield part
            data = self._member.unused_data if self._member.eof else self._member.unconsumed_tail
            may_hold_more = len(part) == _PART and not self._member.eof

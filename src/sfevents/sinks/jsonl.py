"""JSON lines, one event on each."""

import zlib
from typing import BinaryIO

from sfevents.records.page import Page
from sfevents.sinks.files import FileSink


def open_sink(target: str, *, gzip: bool = False, s3: dict[str, str] | None = None) -> FileSink:
    if gzip:
        return FileSink(target, ".jsonl.gz", _GzipWriter, s3)
    return FileSink(target, ".jsonl", _Writer, s3)


class _Writer:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, page: Page) -> None:
        self._file.writelines(page.json_blocks())

    def finish(self) -> None:
        """The format has no ending."""


class _GzipWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._deflater = zlib.compressobj(3, wbits=16 + zlib.MAX_WBITS)

    def write(self, page: Page) -> None:
        self._file.writelines(map(self._deflater.compress, page.json_blocks()))

    def finish(self) -> None:
        self._file.write(self._deflater.flush())

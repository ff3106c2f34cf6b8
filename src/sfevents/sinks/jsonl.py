"""JSON lines, one event on each."""

import zlib
from typing import BinaryIO

from sfevents.records.batch import Batch
from sfevents.sinks.files import FileSink


def open_sink(target: str, *, gzip: bool = False, s3: dict[str, str] | None = None) -> FileSink:
    if gzip:
        return FileSink(target, ".jsonl.gz", _GzipWriter, s3, json_only=True)
    return FileSink(target, ".jsonl", _Writer, s3, json_only=True)


class _Writer:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, batch: Batch) -> None:
        self._file.writelines(batch._jsonl_blocks())

    def finish(self) -> None:
        """The format has no ending."""


class _GzipWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._deflater = zlib.compressobj(3, wbits=16 + zlib.MAX_WBITS)

    def write(self, batch: Batch) -> None:
        self._file.writelines(map(self._deflater.compress, batch._jsonl_blocks()))

    def finish(self) -> None:
        self._file.write(self._deflater.flush())

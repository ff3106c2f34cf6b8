"""JSON lines, one event on each."""

import codecs
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from sfevents.records.page import Page
from sfevents.shaping.identified import Identified
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import FileSink


def open_sink(
    target: str,
    *,
    gzip: bool = False,
    s3: dict[str, str] | None = None,
    mode: str | int | None = None,
) -> FileSink:
    if gzip:
        return FileSink(target, ".jsonl.gz", _GzipWriter, s3, _read_ids, mode)
    return FileSink(target, ".jsonl", _Writer, s3, _read_ids, mode)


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


def _read_ids(file: BinaryIO) -> Iterator[str]:
    decoder = msgspec.json.Decoder(Identified)
    while lines := file.readlines(2**20):
        try:
            records = decoder.decode_lines(b"".join(lines).removeprefix(codecs.BOM_UTF8))
        except ValueError:
            raise UnreadableError("a line is cut, or is not JSON") from None
        yield from (record.ids()[2] for record in records)

"""JSON lines, one event on each."""

import codecs
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, TypeVar

import msgspec

from sfevents.records.page import Page
from sfevents.shaping.identified import Identified, with_org_and_time
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files.contents import FileFormat, Layout
from sfevents.sinks.files.sink import FileSink

T = TypeVar("T")


def open_sink(
    target: str,
    *,
    gzip: bool = False,
    s3: dict[str, str] | None = None,
    mode: str | int | None = None,
) -> FileSink:
    if gzip:
        return FileSink(target, FORMAT, _GzipWriter, s3, mode, ".gz")
    return FileSink(target, FORMAT, _Writer, s3, mode)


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
    return (record.ids()[2] for record in _decoded(file, Identified))


def _read_records(file: BinaryIO) -> Iterator[dict[str, Any]]:
    return map(with_org_and_time, _decoded(file, dict[str, Any]))


def _decoded(file: BinaryIO, shape: type[T]) -> Iterator[T]:
    decoder = msgspec.json.Decoder(shape)
    while lines := file.readlines(2**20):
        try:
            records = decoder.decode_lines(b"".join(lines).removeprefix(codecs.BOM_UTF8))
        except ValueError:
            raise UnreadableError("a line is cut, or is not JSON") from None
        yield from records


def _read_layout(file: BinaryIO) -> Layout:
    try:
        first = msgspec.json.decode(file.readline().removeprefix(codecs.BOM_UTF8), type=Identified)
    except ValueError:
        raise UnreadableError("a line is cut, or is not JSON") from None
    return Layout(first.ids()[0], is_ocsf=not first.sf_org)


def _join(files: Iterable[BinaryIO], layout: Layout, joined: BinaryIO) -> None:
    for file in files:
        block = last = file.read(2**20).removeprefix(codecs.BOM_UTF8)
        while block:
            joined.write(last := block)
            block = file.read(2**20)
        if not last.endswith(b"\n"):
            joined.write(b"\n")


FORMAT = FileFormat("jsonl", _read_ids, _read_records, _read_layout, _join)

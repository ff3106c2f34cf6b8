"""JSON lines on standard output."""

import os
import select
import stat
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import TextIO

from sfevents.errors import SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination
from sfevents.tools.text import printable

_ATOMIC_WRITE = 4096  # a pipe takes this much whole or not at all, so a stop cuts no short line


class StdoutSink(DirectDestination):
    def __init__(self, target: str) -> None:
        """The SPEC has no target."""
        super().__init__()

    def store(self, page: Page) -> Refusals:
        stream, blocks = sys.stdout, page.json_blocks()
        if stream.isatty():  # JSON leaves some control characters as they are
            blocks = [f"{printable(line.decode())}\n".encode() for line in page.json_lines()]
        try:
            stream.flush()
            if (descriptor := _descriptor(stream)) is not None:
                self._write(descriptor, blocks)
            elif hasattr(stream, "buffer"):
                stream.buffer.write(b"".join(blocks))
            else:  # a notebook's
                stream.write(b"".join(blocks).decode())
            stream.flush()
        except BrokenPipeError:
            raise SinkError("its reader has gone. The next run sends the rest.") from None
        return {}

    def _write(self, descriptor: int, blocks: list[bytes]) -> None:
        """Past Python's buffer, whose lock a write that hangs would hold until the very exit."""
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        for piece in blocks if is_file else _in_small_pieces(blocks):
            self._wait_for_room(descriptor)
            left = memoryview(piece)
            while left:
                try:
                    left = left[os.write(descriptor, left) :]
                except BlockingIOError:
                    select.select([], [descriptor], [])
            self.note_progress()
        if is_file:
            os.fsync(descriptor)

    def _wait_for_room(self, descriptor: int) -> None:
        """A write to a full pipe could not be called off. Windows cannot wait for a pipe."""
        while os.name != "nt" and not select.select([], [descriptor], [], 0.2)[1]:
            if self.is_cancelled.is_set():
                raise CancelledError

    def check(self) -> None:
        """There is nothing that could fail ahead of time."""


def _descriptor(stream: TextIO) -> int | None:
    try:
        return stream.fileno() if hasattr(stream, "buffer") else None
    except (ValueError, OSError):  # a stand-in for stdout has none
        return None


def _in_small_pieces(blocks: list[bytes]) -> Iterator[bytes]:
    """Each piece is whole lines."""
    for block in blocks:
        start = 0
        while start < len(block):
            stop = block.rfind(b"\n", start, start + _ATOMIC_WRITE) + 1
            stop = stop or block.index(b"\n", start) + 1
            yield block[start:stop]
            start = stop

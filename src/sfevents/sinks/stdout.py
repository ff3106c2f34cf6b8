"""JSON lines on standard output."""

import os
import stat
import sys
from contextlib import suppress

from sfevents.errors import SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination
from sfevents.text import printable


class StdoutSink(DirectDestination):
    def __init__(self, target: str) -> None:
        """The SPEC has no target."""

    def store(self, page: Page) -> Refusals:
        lines = b"".join(page.json_blocks())
        if sys.stdout.isatty():  # JSON leaves some control characters as they are
            lines = "\n".join(map(printable, lines.decode().split("\n"))).encode()
        try:
            sys.stdout.flush()
            if hasattr(sys.stdout, "buffer"):
                sys.stdout.buffer.write(lines)
            else:  # a notebook's
                sys.stdout.write(lines.decode())
            sys.stdout.flush()
        except BrokenPipeError:
            raise SinkError("its reader has gone. The next run sends the rest.") from None
        with suppress(ValueError):  # a stand-in for stdout has no descriptor
            if stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
                os.fsync(sys.stdout.fileno())
        return {}

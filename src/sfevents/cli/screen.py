"""Printing for people. Text is never read as markup, and never steers the terminal."""

import json
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sfevents.tools.text import printable

Cell = str | int | Text


class Screen:
    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stdout
        # In a pipe nothing is wrapped or cut, so that grep sees whole lines.
        width = None if self._stream.isatty() else 1_000_000
        self._console = Console(file=self._stream, width=width, highlight=False, emoji=False)
        self.has_unicode = self._console.encoding.startswith("utf")

    def line(self, *parts: str | tuple[str, str], indent: int = 0, hang: int = 0) -> None:
        """A part is text, or text and its style. Wrapped lines are indented `hang` further."""
        styled = [(part, "") if isinstance(part, str) else part for part in parts]
        if not self._stream.isatty():  # nothing to wrap or colour, and rich is slow on many lines
            plain = " " * indent + "".join(printable(words) for words, _ in styled)
            print(plain.rstrip(), file=self._stream)
            return
        text = Text.assemble(*((printable(words), style) for words, style in styled))
        margin = Text(" " * indent) + text[:hang]
        room = max(20, self._console.width - indent - hang)
        for wrapped in text[hang:].wrap(self._console, room):
            whole, margin = margin + wrapped, Text(" " * (indent + hang))
            whole.rstrip()
            self._console.print(whole, soft_wrap=True)

    def verbatim(self, text: str) -> None:
        """For a line that will be copied, which wrapping would break."""
        self._console.print(Text(printable(text)), soft_wrap=True)

    def table(
        self, headers: Sequence[str], rows: Iterable[Sequence[Cell]], indent: int = 0
    ) -> None:
        """Numbers go right. Empty headers are not shown."""
        cells = list(rows)
        table = Table(box=None, pad_edge=False, show_header=any(headers), header_style="bold")
        for at, header in enumerate(headers):
            numeric = any(isinstance(row[at], int) for row in cells)
            table.add_column(header, justify="right" if numeric else "left", overflow="fold")
        for row in cells:
            table.add_row(*map(_cell, row))
        options = self._console.options.update(width=self._console.width - indent)
        for segments in self._console.render_lines(table, options, pad=False):
            text = Text.assemble(" " * indent, *((s.text, s.style or "") for s in segments))
            text.rstrip()
            self._console.print(text, soft_wrap=True)


def _cell(value: Cell) -> Text:
    if isinstance(value, Text):
        return value
    return Text(f"{value:,}" if isinstance(value, int) else printable(value))


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def when(time: datetime) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S")

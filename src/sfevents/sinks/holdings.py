"""What a built-in sink can say of itself to a ledger that does not know it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from sfevents.errors import ForbiddenError
from sfevents.records.catalogue import Entry
from sfevents.records.schema import convert
from sfevents.tools.spans import Span

NOT_ALLOWED = (PermissionError, ForbiddenError)
"""What the methods here raise if the sink is up, and we may not do that."""


class Holdings(ABC):
    """It is used on the sink's own thread."""

    keeps_notes = True

    @abstractmethod
    def sources(self, org: str, noted: Collection[str]) -> list[str]:
        """Those of which it may hold the org's events, as it spells them.

        It may give those that are `noted` as they are, without looking inside.
        """

    @abstractmethod
    def newest(self, org: str, entry: Entry, within: Span) -> int | None:
        """The second of the org's newest event before the span's end, or an earlier one.

        None if it has no such event. It need not look far before the span's start.
        """

    def lists_note(self, name: str) -> bool:
        """Whether it shows that it has a note which it does not let us read."""
        return False

    def read_note(self, name: str) -> bytes | None:
        return None

    def write_note(self, name: str, content: bytes, tag: str) -> None:
        """Replace it whole. Whatever a kill leaves behind must be found again by `tag`."""
        raise NotImplementedError


def time_field(entry: Entry, fields: Mapping[str, Any]) -> str | None:
    """Which of a stored event's fields places it along its source's cursor."""
    spelled = {name.lower(): name for name in fields}
    wanted = ("sf_time", entry.cursor_among(fields))
    return next((spelled[name.lower()] for name in wanted if name.lower() in spelled), None)


def second_of(stored: object) -> int | None:
    try:
        return int(convert(stored, "time").timestamp())
    except (ValueError, OverflowError):
        return None

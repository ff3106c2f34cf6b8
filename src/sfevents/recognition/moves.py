"""Notices that a folder or a file which is new to the ledger is one that it knew elsewhere."""

import os
from pathlib import Path

from sfevents.ledger.ledger import Ledger
from sfevents.recognition.notes import SinkNote, keeper


def has_moved(ledger: Ledger, name: str, old: str, new: str, note: SinkNote) -> bool:
    """Whether the sink of that name in the ledger has gone from the old address to the new one."""
    (kind, _, old_path), (new_kind, _, new_path) = old.partition(":"), new.partition(":")
    if kind != new_kind or old == new or not Path(old_path).is_absolute():
        return False
    if os.path.realpath(old_path) == new_path:  # a link leads there
        return True
    # A copy has the same note, and then the original is still there.
    return note.keeper == keeper(ledger, name) and not os.path.lexists(old_path)

"""Where an event goes, whole, when a destination refuses it for good."""

import secrets
import time
from pathlib import Path

import msgspec

from sfevents import disk
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import Destination


def write_dead_letters(folder: Path, sink: Destination, page: Page, refusals: Refusals) -> int:
    """Returns how many it wrote."""
    letters = [
        {"sink": sink.identity, "reason": sink.redact(refusals[sf_id]), "event": msgspec.Raw(line)}
        for sf_id, line in zip(page.ids, page.json_lines(), strict=True)
        if sf_id in refusals
    ]
    name = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(6)}.jsonl"
    hidden = folder / f".{name}.tmp"
    with disk.create(hidden) as file:
        file.write(msgspec.json.Encoder().encode_lines(letters))
        disk.sync_file(file)
    disk.rename(hidden, folder / name)
    return len(letters)

"""Where an event goes, whole, when a destination refuses it for good."""

import secrets
import time
from collections.abc import Iterable
from pathlib import Path

import msgspec

from sfevents import disk
from sfevents.records.event import Event
from sfevents.sinks.base import Target


def write_dead_letters(folder: Path, target: Target, refused: Iterable[tuple[Event, str]]) -> None:
    letters = [
        {"sink": target.identity, "reason": target.redact(reason), "event": event.to_dict()}
        for event, reason in refused
    ]
    name = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(6)}.jsonl"
    hidden = folder / f".{name}.tmp"
    with disk.create(hidden) as file:
        file.write(msgspec.json.Encoder().encode_lines(letters))
        disk.sync_file(file)
    disk.rename(hidden, folder / name)

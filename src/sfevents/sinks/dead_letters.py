"""Where an event goes, whole, when a destination refuses it for good."""

import secrets
import time
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import msgspec

from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.shaping.identified import Identified
from sfevents.sinks.base import Destination
from sfevents.tools import disk


class _Letter(msgspec.Struct):
    sink: str
    event: Identified


class DeadLetterFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def _stored(self) -> defaultdict[tuple[str, str, str], set[str]]:
        stored = defaultdict(set)
        for file in self.path.glob("[!.]*.jsonl"):
            with suppress(OSError), file.open("rb") as lines:
                for line in lines:
                    with suppress(ValueError):  # users edit these files
                        letter = msgspec.json.decode(line, type=_Letter)
                        org, source, sf_id = letter.event.ids()
                        stored[org, source, letter.sink].add(sf_id)
        return stored

    def ids(self, org: str, source: str, sink: str) -> set[str]:
        return self._stored[org, source, sink]

    def write(self, sink: Destination, page: Page, refusals: Refusals) -> None:
        """An event that the folder already has for that sink is not stored twice."""
        stored = self.ids(page.schema.org, page.schema.source, sink.identity)
        new = page.where(sf_id in refusals and sf_id not in stored for sf_id in page.ids)
        if not new:
            return
        letters = [
            {"sink": sink.identity, "reason": sink.redact(refusals[i]), "event": msgspec.Raw(line)}
            for i, line in zip(new.ids, new.json_lines(), strict=True)
        ]
        name = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(6)}.jsonl"
        hidden = self.path / f".{name}.tmp"
        with disk.create(hidden) as file:
            file.write(msgspec.json.Encoder().encode_lines(letters))
            disk.sync_file(file)
        disk.rename(hidden, self.path / name)
        stored.update(new.ids)

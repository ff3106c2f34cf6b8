"""A seal: one signed statement of what was added to an archive and removed from it."""

import hashlib
import re
from datetime import datetime
from typing import Annotated

import msgspec

from sfevents.report import Period
from sfevents.tools.digests import FileFacts

FORMAT = 1
FOLDER = "_seals"
_NAME = re.compile(rf"{FOLDER}/(\d{{6,9}})\.json")

Aware = Annotated[datetime, msgspec.Meta(tz=True)]


class Removal(msgspec.Struct, frozen=True):
    path: str
    sha256: str
    why: str
    """`expired`, or `missing` for a loss that the operator has accepted."""


class Covered(msgspec.Struct):
    """What the ledger said of one source."""

    org: str
    source: str
    format: str
    covered: list[Period]
    gaps: list[Period]
    expired: list[Period]
    dead_letters: int
    time: Aware
    """Of the last seal that looked at this org and format."""


class Seal(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    archive: str
    number: int
    time: Aware
    """When it was begun, by the clock that names the files."""
    key: str
    """The SHA-256 of the public key, in DER."""
    previous: str | None
    formats: list[str]
    orgs: list[str]
    added: list[FileFacts]
    waiting: list[FileFacts]
    """Files that it vouches for, and that may still be merged."""
    removed: list[Removal]
    coverage: list[Covered]

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n"

    @property
    def paths(self) -> list[str]:
        return [each.path for files in (self.added, self.waiting, self.removed) for each in files]


def path_of(number: int, suffix: str = ".json") -> str:
    return f"{FOLDER}/{number:06d}{suffix}"


def number_of(path: str) -> int | None:
    found = _NAME.fullmatch(path)
    return int(found[1]) if found and path == path_of(int(found[1])) else None


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def stays_inside(path: str) -> bool:
    parts = path.split("/")
    return not ({"", ".", ".."} & set(parts) or re.search(r"[\x00-\x1f\\\ud800-\udfff]|^\w:", path))

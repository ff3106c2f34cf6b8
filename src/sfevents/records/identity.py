"""How `sf_id` is made. Destinations store it as a key, so this recipe can never change.

    sf_id = BLAKE2b-128(org id, "\\n", source, "\\n", key), in hex

A key of several fields is their values joined by "\\n". A row without a key uses a compact JSON
object of its non-empty values as text, sorted by name, then "\\n" and its occurrence number,
counted from 1. In a log file that has no column of times, the file's day (YYYY-MM-DD) and "\\n"
come before that. Version 0.1.0 left the day out; its id for such a row is called the former id.
"""

from collections.abc import Callable, Iterable, Mapping
from hashlib import blake2b
from typing import Any

import msgspec

from sfevents.records.fingerprints import FingerprintCounter

PLACEHOLDER_ID = "000000000000000AAA"


def _starter(org: str, source: str) -> Callable[[], blake2b]:
    """Copying a hasher costs far less than setting one up."""
    return blake2b(f"{org}\n{source}\n".encode(), digest_size=16).copy


def keyed_ids(org: str, source: str, keys: Iterable[str]) -> list[str]:
    start = _starter(org, source)
    ids = []
    for key in keys:
        hasher = start()
        hasher.update(key.encode())
        ids.append(hasher.hexdigest())
    return ids


def content_of(row: Mapping[str, Any]) -> bytes:
    """What stands for the key of a row that has none."""
    return msgspec.json.encode(
        {
            name: as_text(value)
            for name, value in sorted(row.items())
            if value not in (None, "")
            and name != "attributes"
            and (name, value) != ("Id", PLACEHOLDER_ID)
        }
    )


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):  # Salesforce writes the same double as 0 or as 0.0
        return str(int(value)) if value.is_integer() else repr(value)
    return msgspec.json.encode(value, order="sorted").decode()


def keyless_ids(
    org: str, source: str, contents: Iterable[bytes], seen: FingerprintCounter
) -> list[str]:
    """`seen` carries the occurrence numbers from one call to the next."""
    start = _starter(org, source)
    ids = []
    for content in contents:
        hasher = start()
        hasher.update(content + b"\n1")
        digest = hasher.digest()
        occurrence = seen.add(digest[:8])
        if occurrence > 1:
            hasher = start()
            hasher.update(b"%b\n%d" % (content, occurrence))
            digest = hasher.digest()
        ids.append(digest.hex())
    return ids

"""Receipts, packed: for each delivered event its fingerprint and its second.

A pack lies within one UTC day, so that the packs which can overlap a span are found by index.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sfevents.errors import StateError
from sfevents.ledger.database import Database
from sfevents.records import fingerprints
from sfevents.records.fingerprints import FingerprintSet
from sfevents.records.positions import pick, positions_by_day
from sfevents.tools.spans import Span, Spans, day_of

_LARGEST_PACK = 4096
_SMALL_PACK = 256  # newcomers join a pack below this size, since a row costs as much as 7 receipts
_MOST_COUNTED = 500_000  # in memory
_OVERLAPPING = "FROM sfevents_receipts WHERE stream = ? AND start >= ? AND start < ? AND stop > ?"


class Receipts:
    """Methods that write expect an open transaction."""

    def __init__(self, database: Database, stream: int) -> None:
        self._database = database
        self._stream = stream

    def within(self, span: Span) -> FingerprintSet:
        """All receipts for that span, and perhaps some for its neighbours."""
        found = FingerprintSet()
        for _, packed, _ in self._packs(span):
            found.include(packed)
        return found

    def by_second(self, span: Span) -> Counter[int] | None:
        """How many each second of the span has. None if there are too many to count."""
        bounds = (self._stream, day_of(span.start).start, span.stop, span.start)
        [(total,)] = self._database.execute(f"SELECT sum(events) {_OVERLAPPING}", *bounds)
        if total and total > _MOST_COUNTED:
            return None
        counts: Counter[int] = Counter()
        for _, _, times in self._packs(span) if total else ():
            counts.update(_decode(times))
        return Counter({second: n for second, n in counts.items() if span.holds(second)})

    def add(self, packed: bytes, seconds: list[int]) -> None:
        for positions in positions_by_day(seconds).values():
            of_day = packed
            if len(positions) < len(seconds):
                size = fingerprints.SIZE
                of_day = b"".join([packed[at * size : (at + 1) * size] for at in positions])
            self._add_to_day(of_day, pick(seconds, positions))

    def _add_to_day(self, packed: bytes, seconds: list[int]) -> None:
        if len(seconds) < _SMALL_PACK:
            for pack, earlier, times in self._packs(day_of(seconds[0]), below=_SMALL_PACK):
                self._delete(pack)
                packed, seconds = earlier + packed, [*_decode(times), *seconds]
        for at in range(0, len(seconds), _LARGEST_PACK):
            end = at + _LARGEST_PACK
            self._insert(packed[at * fingerprints.SIZE : end * fingerprints.SIZE], seconds[at:end])

    def forget(self, spans: Spans) -> int:
        """Drop exactly the receipts in those spans, and count them."""
        dropped = 0
        for span in spans:
            for pack, packed, times in self._packs(span):
                receipts = list(zip(fingerprints.unpack(packed), _decode(times), strict=True))
                kept = [receipt for receipt in receipts if not span.holds(receipt[1])]
                dropped += len(receipts) - len(kept)
                self._delete(pack)
                if kept:
                    self._insert(b"".join(mark for mark, _ in kept), [at for _, at in kept])
        return dropped

    def drop_before(self, midnight: int) -> bool:
        sql = "DELETE FROM sfevents_receipts WHERE stream = ? AND start < ? RETURNING id"
        return bool(self._database.execute(sql, self._stream, midnight))

    def _packs(self, span: Span, below: int = 2**31) -> Iterator[Any]:
        """A few at a time, to bound memory. Another run may merge small packs meanwhile, but
        never into a lower id, so a receipt can be seen twice and is never missed."""
        bounds = (self._stream, day_of(span.start).start, span.stop, span.start, below)
        after = 0
        while rows := self._database.execute(
            "SELECT id, checksum, fingerprints, seconds FROM sfevents_receipts WHERE id IN "
            f"(SELECT id {_OVERLAPPING} AND events < ? AND id > ? ORDER BY id LIMIT 200) "
            "ORDER BY id",
            *bounds,
            after,
        ):
            for after, checksum, packed, times in rows:
                if zlib.crc32(times, zlib.crc32(packed)) != checksum:
                    raise StateError("The state's receipts are corrupt. Restore it from a backup.")
                yield after, packed, times
            if len(rows) < 200:
                return

    def _insert(self, packed: bytes, seconds: Sequence[int]) -> None:
        times = zlib.compress(struct.pack(f"<{len(seconds)}q", *seconds), 1)
        self._database.execute(
            "INSERT INTO sfevents_receipts "
            "(stream, start, stop, events, checksum, fingerprints, seconds) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(self._stream, min(seconds), max(seconds) + 1, len(seconds)),
            *(zlib.crc32(times, zlib.crc32(packed)), packed, times),
        )

    def _delete(self, pack: int) -> None:
        self._database.execute("DELETE FROM sfevents_receipts WHERE id = ?", pack)


def _decode(times: bytes) -> tuple[int, ...]:
    data = zlib.decompress(times)
    return struct.unpack(f"<{len(data) // 8}q", data)

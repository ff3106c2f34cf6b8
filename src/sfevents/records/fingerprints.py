"""64-bit fingerprints of events, held in about ten bytes each."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

SIZE = 8
_COPIES_IN_A_BUCKET = 4
_MOST_IN_A_SET = 50_000


def pack(ids: Iterable[str]) -> bytes:
    """The fingerprints of these `sf_id`s, one after another."""
    return memoryview(bytes.fromhex("".join(ids))).cast("Q")[::2].tobytes()  # each first half


def unpack(packed: bytes) -> list[bytes]:
    return [packed[at : at + SIZE] for at in range(0, len(packed), SIZE)]


def each_in(packed: bytes) -> Iterator[bytes]:
    """As `unpack`, for more than should be held at once."""
    return (packed[at : at + SIZE] for at in range(0, len(packed), SIZE))


class FingerprintCounter:
    """Counts fingerprints. A Python set of one large log file's would take half a gigabyte."""

    def __init__(self, *, expects_many: bool = False) -> None:
        """With `expects_many` it is twice as quick, and starts at half a megabyte."""
        self._buckets: list[bytes] | defaultdict[int, bytes] = (
            [b""] * 2**16 if expects_many else defaultdict(bytes)
        )
        self._frequent: Counter[bytes] = Counter()
        self._has_any = False

    def __bool__(self) -> bool:
        return self._has_any

    def __contains__(self, fingerprint: bytes) -> bool:
        return self.count(fingerprint) > 0

    def count(self, fingerprint: bytes) -> int:
        copies = self._buckets[fingerprint[0] * 256 + fingerprint[1]].count(fingerprint)
        return copies + self._frequent[fingerprint] if copies >= _COPIES_IN_A_BUCKET else copies

    def add(self, fingerprint: bytes) -> int:
        """Count it, and say how many times it has now been added."""
        self._has_any = True
        at = fingerprint[0] * 256 + fingerprint[1]
        copies = self._buckets[at].count(fingerprint)
        if copies < _COPIES_IN_A_BUCKET:
            self._buckets[at] += fingerprint
            return copies + 1
        self._frequent[fingerprint] += 1
        return copies + self._frequent[fingerprint]


class FingerprintSet:
    """Quick while it is small, and compact once it is large."""

    def __init__(self) -> None:
        self._first: set[int] = set()
        self._rest = FingerprintCounter()

    def include(self, packed: bytes) -> None:
        if len(self._first) < _MOST_IN_A_SET:
            self._first.update(memoryview(packed).cast("Q"))
            return
        for fingerprint in unpack(packed):
            self._rest.add(fingerprint)

    def __bool__(self) -> bool:
        return bool(self._first)

    def __contains__(self, fingerprint: bytes) -> bool:
        return self.has_each(fingerprint)[0]

    def has_each(self, packed: bytes) -> list[bool]:
        found = [number in self._first for number in memoryview(packed).cast("Q")]
        if not self._rest:
            return found
        return [has or each in self._rest for has, each in zip(found, unpack(packed), strict=True)]

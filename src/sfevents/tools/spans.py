"""Half-open spans of whole seconds since the epoch, and sets of them. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


class Span(NamedTuple):
    """The seconds from `start` up to, but without, `stop`."""

    start: int
    stop: int

    @property
    def seconds(self) -> int:
        return max(0, self.stop - self.start)

    def holds(self, second: int) -> bool:
        return self.start <= second < self.stop

    def cut(self, size: int) -> Iterator["Span"]:
        """Pieces of at most `size` seconds, newest first."""
        for stop in range(self.stop, self.start, -size):
            yield Span(max(self.start, stop - size), stop)


ALL_TIME = Span(-(2**40), 2**40)


def day_of(second: int) -> Span:
    """The UTC day that holds `second`."""
    start = second - second % DAY
    return Span(start, start + DAY)


class Spans:
    """An immutable set of seconds, kept as sorted spans that neither overlap nor touch."""

    __slots__ = ("_spans",)

    def __init__(self, spans: Iterable[tuple[int, int]] = ()) -> None:
        merged: list[Span] = []
        for start, stop in sorted(spans):
            if stop <= start:
                continue
            if merged and start <= merged[-1].stop:
                merged[-1] = Span(merged[-1].start, max(stop, merged[-1].stop))
            else:
                merged.append(Span(start, stop))
        self._spans = tuple(merged)

    @classmethod
    def of(cls, start: int, stop: int) -> "Spans":
        return cls([(start, stop)])

    @classmethod
    def union(cls, sets: Iterable["Spans"]) -> "Spans":
        return cls(span for spans in sets for span in spans)

    def __iter__(self) -> Iterator[Span]:
        return iter(self._spans)

    def __bool__(self) -> bool:
        return bool(self._spans)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spans) and self._spans == other._spans

    def __hash__(self) -> int:
        return hash(self._spans)

    def __repr__(self) -> str:
        return f"Spans({[tuple(span) for span in self]})"

    def __or__(self, other: Iterable[Span]) -> "Spans":
        return Spans([*self, *other])

    def __and__(self, other: Iterable[Span]) -> "Spans":
        theirs = (other if isinstance(other, Spans) else Spans(other))._spans
        shared = []
        mine_at = theirs_at = 0
        while mine_at < len(self._spans) and theirs_at < len(theirs):
            one, two = self._spans[mine_at], theirs[theirs_at]
            shared.append((max(one.start, two.start), min(one.stop, two.stop)))
            if one.stop < two.stop:
                mine_at += 1
            else:
                theirs_at += 1
        return Spans(shared)

    def __sub__(self, other: Iterable[Span]) -> "Spans":
        if not (self and other):
            return self
        edges = [ALL_TIME.start, *(edge for span in Spans(other) for edge in span), ALL_TIME.stop]
        return self & map(Span, edges[::2], edges[1::2])

    @property
    def seconds(self) -> int:
        return sum(span.seconds for span in self)

    @property
    def hull(self) -> Span:
        """From the first second to the last. The set must not be empty."""
        return Span(self._spans[0].start, self._spans[-1].stop)

    def holds(self, second: int) -> bool:
        at = bisect_right(self._spans, (second, ALL_TIME.stop))
        return at > 0 and self._spans[at - 1].holds(second)

    def positions(self, seconds: Sequence[int]) -> Sequence[int]:
        """The indexes of those `seconds` that are in this set."""
        if not seconds or not Spans.of(min(seconds), max(seconds) + 1) - self:
            return range(len(seconds))
        return [at for at, second in enumerate(seconds) if self.holds(second)]

    def widened(self, grain: int) -> "Spans":
        """Rounded outwards to multiples of `grain` seconds."""
        return Spans((start - start % grain, stop + -stop % grain) for start, stop in self)


Bookmarks = Mapping[tuple[int, str], Spans]
"""A source's own notes of what was delivered: spans, by a day and a name such as a log file's."""

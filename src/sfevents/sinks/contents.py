"""Reading a sink back, for `verify --contents`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from sfevents.records import fingerprints
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.page import Page
from sfevents.records.positions import positions_by_day
from sfevents.tools.spans import Span, Spans, day_of
from sfevents.tools.times import format_day

_LOOKS = 20
_DAYS_KEPT = 32  # more than there can be workers. A day is usually let go of much sooner.


class Contents(ABC):
    """What one sink holds of one source. It is used on the caller's thread, and only reads."""

    def __init__(self) -> None:
        self.unreadable: dict[str, str] = {}
        """Why each place could not be read."""

    def copies(self, page: Page) -> list[int | None]:
        """How many the sink holds of each event; None where that cannot be known.

        The page may hold only outlines.
        """
        if not (page.former_ids and page.shared_span):
            return self.count(page)
        formerly = self.count(replace(page, ids=page.former_ids), page.shared_span)
        pairs = zip(self.count(page), formerly, strict=True)
        return [sum(filter(None, pair)) or (None if None in pair else 0) for pair in pairs]

    @abstractmethod
    def count(self, page: Page, within: Span | None = None) -> list[int | None]:
        """As `copies`, by `ids` alone. With `within`, a copy counts only if its time is in it."""

    def places_with_repeats(self, page: Page) -> list[str]:
        """Where the repeats among these events are, if the sink has places."""
        return []

    def forget(self) -> None:  # noqa: B027
        """Drop whatever was kept from earlier looks, since the sink has changed."""

    def keep_only(self, unread: Spans) -> None:  # noqa: B027
        """Nothing more will be asked about other times."""


@dataclass
class _Day:
    held: FingerprintCounter = field(default_factory=FingerprintCounter)
    places_with_repeats: list[str] = field(default_factory=list)
    is_whole: bool = True


class UnreadableError(Exception):
    """Its text says why, and holds no event."""


class ContentsByDay(Contents):
    """For a sink that can list a day's events. A few days are kept, as fingerprints."""

    def __init__(self) -> None:
        super().__init__()
        self._days: dict[int, _Day] = {}

    @abstractmethod
    def places(self, day: int) -> Iterator[tuple[str, Iterable[str]]]:
        """Each place that has events of this UTC day, with its `sf_id`s.

        Iterating over those may raise UnreadableError.
        """

    def count(self, page: Page, within: Span | None = None) -> list[int | None]:
        """Only each event's own day is looked at anyway."""
        marks = fingerprints.unpack(fingerprints.pack(page.ids))
        copies: list[int | None] = [None] * len(page)
        for start, positions in positions_by_day(page.own_seconds).items():
            day = self._day(start)
            for at in positions:
                copies[at] = day.held.count(marks[at]) or (0 if day.is_whole else None)
        return copies

    def places_with_repeats(self, page: Page) -> list[str]:
        days = positions_by_day(page.own_seconds)
        return [place for start in days for place in self._day(start).places_with_repeats]

    def forget(self) -> None:
        self._days.clear()

    def keep_only(self, unread: Spans) -> None:
        self._days = {start: day for start, day in self._days.items() if unread & [day_of(start)]}

    def _day(self, start: int) -> _Day:
        day = self._days.pop(start, None) or self._load(start)
        if len(self._days) >= _DAYS_KEPT:
            del self._days[next(iter(self._days))]
        self._days[start] = day  # last, as the most recently used
        return day

    def has_changed(self, day: int) -> bool:
        """Whether its events have moved since `places` last listed them."""
        return False

    def _load(self, start: int) -> _Day:
        unreadable = dict(self.unreadable)
        for _ in range(_LOOKS):
            day = self._read(start)
            if not self.has_changed(start):
                return day
            self.unreadable.clear()
            self.unreadable.update(unreadable)
        self.unreadable[f"the day {format_day(start)}"] = "its files keep changing"
        return _Day(is_whole=False)

    def _read(self, start: int) -> _Day:
        day, by_place = _Day(), {}
        for place, ids in self.places(start):
            try:
                by_place[place] = _packed(ids)
            except UnreadableError as error:
                self.unreadable[place], day.is_whole = str(error), False
        repeated = {
            mark
            for packed in by_place.values()
            for mark in fingerprints.each_in(packed)
            if day.held.add(mark) > 1
        }
        day.places_with_repeats = [
            place
            for place, packed in by_place.items()
            if repeated and not repeated.isdisjoint(fingerprints.each_in(packed))
        ]
        return day


def _packed(ids: Iterable[str]) -> bytes:
    packed = bytearray()
    for sf_id in ids:
        if not (isinstance(sf_id, str) and len(sf_id) == 32):
            raise UnreadableError("a record has no sf_id")
        try:
            packed += bytes.fromhex(sf_id[: 2 * fingerprints.SIZE])
        except ValueError:
            raise UnreadableError("a record has no sf_id") from None
    return bytes(packed)

"""What a check found for one source and sink, by day."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable

from sfevents.engine.comparing.comparison import Findings
from sfevents.records.page import Page
from sfevents.report import DayCount
from sfevents.sinks.contents import Contents
from sfevents.tools.spans import DAY
from sfevents.tools.times import to_datetime


class Tally:
    def __init__(
        self,
        dead_letters: Collection[str],
        contents: Contents | None,
        on_their_way: Callable[[Page], Page],
    ) -> None:
        """`on_their_way` picks, of events that were never offered, those that another run will."""
        self.days: dict[int, DayCount] = {}
        self.contents = contents
        self._dead_letters = dead_letters
        self._on_their_way = on_their_way

    def add(self, page: Page, findings: Findings) -> None:
        pending = self._on_their_way(findings.new) if findings.new else findings.new
        refused = findings.lost.where(findings.lost.among(self._dead_letters))
        held, waiting, dead = map(_by_day, (page.seconds, pending.seconds, refused.seconds))
        lacking = _by_day([*findings.new.seconds, *findings.lost.seconds])
        unknown = _by_day(findings.unknown.seconds)
        for day in held:
            count = self._day(day)
            count.held += held[day]
            count.delivered += held[day] - lacking[day] - unknown[day]
            count.missing += lacking[day] - waiting[day]
            count.pending += waiting[day]
            count.dead_letters += dead[day]
            count.unknown += unknown[day]
        if self.contents and findings.copies:
            self._add_repeats(page, findings.copies, self.contents)

    def _add_repeats(self, page: Page, copies: list[int | None], contents: Contents) -> None:
        extra = {sf_id: n - 1 for sf_id, n in zip(page.ids, copies, strict=True) if n and n > 1}
        repeated = page.where(sf_id in extra for sf_id in page.ids) if extra else page.take(())
        for day, share in repeated.by_day(repeated.seconds).items():
            count = self._day(day)
            count.repeated += sum(map(extra.__getitem__, share.ids))
            count.repeats_in = sorted({*count.repeats_in, *contents.places_with_repeats(share)})

    def _day(self, day: int) -> DayCount:
        return self.days.setdefault(day, DayCount(to_datetime(day).date()))


def _by_day(seconds: Iterable[int]) -> Counter[int]:
    return Counter(second - second % DAY for second in seconds)

"""Which seconds were read and delivered, and how old they were at the time. No I/O."""

from collections.abc import Iterable, Mapping

from sfevents.tools.spans import ALL_TIME, DAY, HOUR, MINUTE, Span, Spans

_AGES = (5 * MINUTE, HOUR, 6 * HOUR)
# Noted beyond the horizon, so that raising it does not make all of history due again.
_OLD_AGES = (7 * DAY, 30 * DAY)


def reread_ages(horizon: int) -> list[int]:
    """The ages at which a span is read again, the horizon last."""
    return [age for age in (*_AGES, horizon) if 0 < age <= horizon]


class Coverage:
    """For each age, the seconds that were at least that old when they were last read."""

    def __init__(self, by_age: Mapping[int, Iterable[tuple[int, int]]] | None = None) -> None:
        self.by_age = {age: Spans(spans) for age, spans in (by_age or {}).items()}

    def read_at_age(self, age: int) -> Spans:
        """A read at one age counts for all smaller ones."""
        return Spans.union(spans for at, spans in self.by_age.items() if at >= age)

    @property
    def read(self) -> Spans:
        return self.read_at_age(0)

    def age_at_last_read(self, second: int) -> int:
        return max((age for age, spans in self.by_age.items() if spans.holds(second)), default=0)

    def with_read(self, spans: Spans, now: int, horizon: int) -> "Coverage":
        by_age = dict(self.by_age)
        for age in (0, *reread_ages(horizon), *_OLD_AGES):
            by_age[age] = by_age.get(age, Spans()) | spans & [Span(ALL_TIME.start, now - age)]
        # Each second is kept under its greatest age alone, so neighbours merge.
        older = Spans()
        for age in sorted(by_age, reverse=True):
            by_age[age], older = by_age[age] - older, older | by_age[age]
        return Coverage({age: spans for age, spans in by_age.items() if spans})

    def without(self, spans: Spans) -> "Coverage":
        return Coverage({age: left for age, mine in self.by_age.items() if (left := mine - spans)})

    def __or__(self, other: "Coverage") -> "Coverage":
        ages = self.by_age.keys() | other.by_age.keys()
        return Coverage({age: self.read_at_age(age) | other.read_at_age(age) for age in ages})

"""Which seconds a run must read. No I/O."""

from sfevents.tools.coverage import Coverage, reread_ages
from sfevents.tools.spans import ALL_TIME, Span, Spans

_CRON_JITTER = 30
_REACH_BACK = 60


def due(coverage: Coverage, wanted: Spans, now: int, horizon: int, *, patient: bool) -> Spans:
    """What was never read, and what has reached a re-read age since it was last read.

    When `patient`, a re-read that needs a query of its own waits for up to a quarter of its age,
    and a fresh read reaches back a minute.
    """
    spans = wanted - coverage.read
    if patient:
        spans |= _just_before_the_fresh(spans, now, horizon) & wanted
    for level, age in enumerate(reread_ages(horizon)):
        old_enough = wanted & [Span(ALL_TIME.start, now - age)]
        ripe = (old_enough & coverage.read) - coverage.read_at_age(age)
        if not ripe:
            continue
        if level == 0:
            ripe |= _bridge(ripe, spans, age) & wanted
        overdue = ripe.hull.start <= now - age - age // 4
        if not patient or overdue or len([*(spans | ripe)]) <= len([*spans]):
            spans |= ripe
    return spans


def _just_before_the_fresh(unread: Spans, now: int, horizon: int) -> Spans:
    """Most late rows are only seconds late, and should not wait for the first re-read."""
    fresh = (span.start for span in unread if span.stop >= now)
    return Spans((start - min(_REACH_BACK, horizon), start) for start in fresh)


def _bridge(ripe: Spans, unread: Spans, age: int) -> Spans:
    """A cron job that fires a moment early leaves a sliver between the two spans."""
    starts = (span.start for span in unread)
    after = ripe.hull.stop
    return Spans((after, start) for start in starts if start - after <= min(_CRON_JITTER, age // 8))

"""Whether a file has what a check needs. A check that lacks it never says "nothing found"."""

from collections.abc import Iterator

from sfevents.inspection.evidence.coverage import Evidence
from sfevents.inspection.evidence.store import Store
from sfevents.inspection.review.check import Check
from sfevents.records.catalogue import FAMILIES, parent_of, select
from sfevents.records.meanings import PRIVACY_GROUPS, Role, can_have, fold, groups_of
from sfevents.shaping.hiding import Hidden
from sfevents.tools.spans import DAY, HOUR, Span, Spans
from sfevents.tools.times import format_day, format_duration, format_span

_ROLES = {
    "user": (Role.USER_ID, Role.USER_NAME),
    "address": (Role.ADDRESS,),
    "app": (Role.APP,),
    "query": (Role.QUERY,),
}
_USUAL_LAG = DAY + HOUR  # of a daily cron job


class Grounds:
    """Of one org, since each has its own sources and its own history."""

    def __init__(self, evidence: Evidence, store: Store, org: str, first: int) -> None:
        """`first` is the second of the org's oldest event."""
        self.org = org
        self._evidence = evidence
        self._store = store
        self._first = first
        self._by_ledger = evidence.held.get(org, {})
        self._rules = evidence.rules(store)

    @property
    def earliest(self) -> int:
        """Nothing is known of the time before."""
        return min([self._first, *(held.hull.start for held in self._by_ledger.values() if held)])

    def start(self, check: Check, period: Span) -> int:
        """The first second that the check can judge."""
        if not check.history:
            return period.start
        usable = (source for group in check.sources for source in self._usable(group, period))
        since_first = Spans.of(self._first - DAY, period.stop)
        held = Spans.union(map(self._held, usable)) & since_first if check.sources else since_first
        needed = check.history - HOUR
        for span in held:
            if span.seconds >= needed:
                return max(period.start, span.start + needed)
            needed -= span.seconds
        return period.stop

    def shortcomings(self, check: Check, period: Span) -> Iterator[str]:
        for group in check.sources:
            yield from self._lacks(group, period)
        if check.sources and not any(self._usable(group, period) for group in check.sources):
            return
        if rules := sorted(str(rule) for rule in self._rules if _hides(rule, check)):
            yield f"fields that it needs are hidden ({', '.join(rules)})"
        if (start := self.start(check, period)) > period.start:
            rest = f", so it begins on {format_day(start)}" if start < period.stop - HOUR else ""
            yield f"it needs {format_duration(check.history)} of earlier events{rest}"

    def _lacks(self, group: list[str], period: Span) -> Iterator[str]:
        if not (usable := self._usable(group, period)):
            yield f"the file has no usable {' or '.join(group)} for this period"
            return
        if not self._by_ledger:  # a source that is absent may just have had no events
            return
        members = (name for word in group if word in FAMILIES for name in _sources_in(word))
        offered = [name for name in members if not self._evidence.was_not_offered(self.org, name)]
        if absent := [name for name in offered if name not in usable]:
            yield f"the file has no usable {', '.join(absent)} for this period"
        due = Spans.of(period.start + HOUR, min(period.stop, self._evidence.now - _USUAL_LAG))
        if (holes := due - Spans.union(map(self._held, usable))).seconds > HOUR:
            yield f"the file lacks part of the period ({format_span(holes.hull)})"

    def _usable(self, words: list[str], period: Span) -> list[str]:
        names = (name for word in words for name in _sources_in(word))
        seen = (name for name in names if (self.org, name) not in self._evidence.blind)
        return [name for name in seen if self._held(name) & [period]]

    def _held(self, source: str) -> Spans:
        """Without a ledger, the events themselves are all that there is to go by."""
        by_ledger = self._by_ledger.get(source, Spans())
        if not self._evidence.was_taken_over and (by_ledger or len(self._evidence.held) > 1):
            return by_ledger
        return self._store.extent(source.replace(".", "_")) | by_ledger


def _sources_in(word: str) -> list[str]:
    return [entry.name for entry in select(word).entries] if word in FAMILIES else [word]


def _hides(rule: Hidden, check: Check) -> bool:
    sources = {name for group in check.sources for word in group for name in _sources_in(word)}
    names = {each.lower() for source in sources for each in (source, parent_of(source))}
    if rule.source and sources and rule.source.lower() not in names:
        return False
    return any(_hides_field(rule.field, field) for field in check.fields)


def _hides_field(hidden: str, needed: str) -> bool:
    if roles := _ROLES.get(needed):
        return can_have(hidden, roles) or any(
            r in PRIVACY_GROUPS.get(hidden.lower(), ()) for r in roles
        )
    return fold(hidden) == fold(needed) or hidden.lower() in groups_of(needed)

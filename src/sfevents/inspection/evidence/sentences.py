"""Coverage in a few sentences."""

from collections.abc import Callable, Iterator

from sfevents.inspection.evidence.coverage import Coverage, SourceCoverage
from sfevents.report import Period
from sfevents.tools.text import count

_FEW = 3


def some_of(names: list[str], noun: str = "source") -> str:
    if len(names) <= _FEW:
        return ", ".join(names)
    return f"{', '.join(names[: _FEW - 1])} and {count(len(names) - _FEW + 1, f'more {noun}')}"


def sentences(coverage: Coverage) -> Iterator[str]:
    """The command that fills it is left to the caller, since it must not be wrapped."""
    if not coverage.known:
        yield (
            "Coverage is unknown: no ledger at hand knows this file, so it may lack any time. "
            "Name its ledger with --state."
        )
    if coverage.orgs[1:]:
        yield f"It holds {len(coverage.orgs)} orgs: {', '.join(coverage.orgs)}."
    yield from _by_time(coverage, "Covers", _whole_range)
    yield from _by_time(coverage, "Gap from", lambda source: source.gaps)
    yield from _by_time(coverage, "Expired unread from", lambda source: source.expired)
    yield from coverage.caveats
    if coverage.was_taken_over:
        yield "It may hold earlier events, from before this ledger took it over."
    if coverage.lacking:
        yield f"Lacks {some_of(coverage.lacking)}."
    if coverage.not_offered:
        yield f"Lacks {some_of(coverage.not_offered)}, which the org did not offer."
    if coverage.hidden:
        yield f"Fields are hidden: {', '.join(coverage.hidden)}."


def _whole_range(source: SourceCoverage) -> list[Period]:
    return [Period(source.covered[0].since, source.covered[-1].until)] if source.covered else []


def _by_time(
    coverage: Coverage, opening: str, periods_of: Callable[[SourceCoverage], list[Period]]
) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for source in coverage.sources:
        org = f" in {source.org}" if coverage.orgs[1:] else ""
        for period in periods_of(source):
            when = f"{period.since:%Y-%m-%d %H:%M} to {period.until:%Y-%m-%d %H:%M} UTC{org}"
            alike.setdefault(when, []).append(source.source)
    groups = sorted(alike.items(), key=lambda group: -len(group[1]))
    for when, names in groups[:_FEW]:
        which = ", ".join(names) if len(names) <= _FEW else count(len(names), "source")
        yield f"{opening} {when}: {which}."
    if rest := groups[_FEW:]:
        yield f"{opening} {count(len(rest), 'other range')}, which --json lists."

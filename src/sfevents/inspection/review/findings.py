"""Runs the checks over one sqlite sink."""

from collections.abc import Iterator
from datetime import datetime
from hashlib import blake2b
from typing import Any

import msgspec

from sfevents.config.config import Config
from sfevents.config.review import review_settings
from sfevents.errors import ConfigError
from sfevents.inspection.evidence.coverage import Coverage, Evidence
from sfevents.inspection.evidence.store import Period, Store, open_store, period_at
from sfevents.inspection.review import check as checks
from sfevents.inspection.review import functions
from sfevents.inspection.review.check import MOST_ROWS, SEVERITIES, Check
from sfevents.inspection.review.grounds import Grounds
from sfevents.inspection.review.views import Views
from sfevents.report import Document
from sfevents.tools.spans import DAY, Span
from sfevents.tools.times import When, to_datetime

_USUAL_PERIOD = 7 * DAY
_LONGEST_EVIDENCE = 1000


class Finding(msgspec.Struct, kw_only=True):
    id: str
    """The same in every run, for one check, org, actor and cause."""
    check: str
    title: str
    severity: str
    time: datetime | None
    org: str | None
    evidence: str
    reason: str
    key: str | None
    timeline: str | None
    """The command that follows it up."""


class Unchecked(msgspec.Struct):
    check: str
    title: str
    reason: str


class Review(Document, kw_only=True):
    since: datetime
    until: datetime
    coverage: Coverage
    findings: list[Finding] = msgspec.field(default_factory=list)
    """The worst first."""
    checked: list[str] = msgspec.field(default_factory=list)
    """The checks that had all that they need."""
    unchecked: list[Unchecked] = msgspec.field(default_factory=list)

    @property
    def is_clear(self) -> bool:
        return bool(self.checked) and not self.findings


def review(config: Config, evidence: Evidence, since: When | None, until: When | None) -> Review:
    settings = review_settings(config.review, config.base)
    given = period_at(evidence.now, since, until)
    stop = evidence.now + 1 if given.until is None else given.until
    period = Span(stop - 1 - _USUAL_PERIOD if given.since is None else given.since, stop)
    with open_store(evidence.path) as store:
        coverage = evidence.coverage(store, Period(period.start - _USUAL_PERIOD, given.until))
        functions.register(store.connection, settings)
        views = Views(store, stop, evidence.own_users, [each.name for each in config.declared])
        views.create()
        firsts = views.first_seconds()
        orgs = sorted({*coverage.orgs, *firsts}) or [""]
        grounds = [Grounds(evidence, store, org, firsts.get(org, stop)) for org in orgs]
        earliest = min(each.earliest for each in grounds)
        if given.since is None and evidence.held and period.start < earliest < stop:
            period = Span(earliest, stop)  # so a young file is not said to speak for a week
        result = Review(since=to_datetime(period.start), until=to_datetime(stop), coverage=coverage)
        reviewer = _Reviewer(result, evidence, store, period, grounds)
        for check in checks.built_in():
            reviewer.make(check)
        for path in checks.own_files(settings.checks):
            try:
                reviewer.make(checks.read_check(path))
            except ConfigError as error:
                result.unchecked.append(Unchecked(path.name, path.name, f"it is broken: {error}"))
    result.findings.sort(
        key=lambda each: (SEVERITIES.index(each.severity), str(each.time), each.id)
    )
    return result


class _Reviewer:
    def __init__(
        self, result: Review, evidence: Evidence, store: Store, period: Span, grounds: list[Grounds]
    ) -> None:
        self._result = result
        self._evidence = evidence
        self._store = store
        self._period = period
        self._grounds = grounds

    def make(self, check: Check) -> None:
        """One that lacks something still runs, since what it finds counts."""
        lacks = [
            f"in {grounds.org}, {lack}" if self._grounds[1:] else lack
            for grounds in self._grounds
            for lack in grounds.shortcomings(check, self._period)
        ]
        try:
            rows = list(self._rows(check))
        except ConfigError as error:
            rows, lacks = [], [f"it is broken: {error}"]
        if rows[MOST_ROWS:]:
            lacks.append(f"only its first {MOST_ROWS:,} findings are shown")
        found = {each.id: each for each in self._findings(check, rows[:MOST_ROWS])}
        self._result.findings += found.values()
        if lacks:
            self._result.unchecked.append(Unchecked(check.name, check.title, "; ".join(lacks)))
        else:
            self._result.checked.append(check.name)

    def _rows(self, check: Check) -> Iterator[dict[str, Any]]:
        """Each org is judged from when it has enough history."""
        starts = {each.org: each.start(check, self._period) for each in self._grounds}
        for start in set(starts.values()):
            rows = check.run(self._store.connection, start, self._period.stop)
            yield from (row for row in rows if starts.get(row.get("org", ""), start) == start)

    def _findings(self, check: Check, rows: list[dict[str, Any]]) -> Iterator[Finding]:
        for row in rows:
            whole = ", ".join(f"{name} {value}" for name, value in row.items() if value is not None)
            identity = (check.name, row.get("org"), row.get("actor", whole), row.get("cause"))
            second, key = row.get("second"), row.get("key", row.get("actor"))
            is_a_time = isinstance(second, int) and 0 < second <= self._period.stop
            key = None if key is None else str(key)[:_LONGEST_EVIDENCE]
            yield Finding(
                id=blake2b(repr(identity).encode(), digest_size=5).hexdigest(),
                check=check.name,
                title=check.title,
                severity=row["severity"] if row.get("severity") in SEVERITIES else check.severity,
                time=to_datetime(row["second"]) if is_a_time else None,
                org=str(row["org"]) if row.get("org") else None,
                evidence=str(row.get("evidence") or whole)[:_LONGEST_EVIDENCE],
                reason=check.reason,
                key=key,
                timeline=key and self._evidence.command("timeline", key=key),
            )

"""The numbers behind the page's figures. More events do not make more of them."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sfevents.inspection.evidence.coverage import Coverage, SourceCoverage
from sfevents.inspection.evidence.store import Match, Period, Store
from sfevents.inspection.evidence.takings import takings
from sfevents.sinks.sql.sink import quote
from sfevents.tools.spans import DAY, HOUR, Span, Spans, day_of
from sfevents.tools.times import format_day, spans_of

_MOST_BARS, _MOST_CELLS, _MOST_ROWS = 168, 60, 120


class Bar(NamedTuple):
    """As shares of the chart's width and height."""

    x: float
    width: float
    height: float


class Chart(NamedTuple):
    title: str
    peak: int
    bars: list[Bar]


class MapRow(NamedTuple):
    label: str
    cells: list[str]
    """Each is covered, partly, gap, expired or none."""


class CoverageMap(NamedTuple):
    first_day: str
    last_day: str
    days_a_cell: int
    rows: list[MapRow]
    left_out: int


def bar_seconds(span: Span) -> int:
    return HOUR * max(1, math.ceil(span.seconds / HOUR / _MOST_BARS - 0.01))


def share(span: Span, second: float) -> float:
    return min(1, max(0, (second - span.start) / max(1, span.seconds)))


def charts(store: Store, matches: Sequence[Match] | None, span: Span) -> list[Chart]:
    logins = [_by_hour(store, t, "1", "NULL", "1", matches, span) for t in _login_tables(store)]
    rows: Counter[int] = Counter()
    for way in takings(store):
        if way.table != "BulkApi2EventLog" or "EventLogFile_BulkApi2" not in store.tables:
            has_left = f"{way.condition} AND {way.kind} != 'count' AND {way.verdict} = 'taken'"
            rows += _by_hour(store, way.table, way.rows, way.run, has_left, matches, span)
    # Two sources have the same logins, so the fuller one counts in each hour.
    merged = Counter({hour: max(each[hour] for each in logins) for one in logins for hour in one})
    return [_chart("Logins", merged, span), _chart("Rows read or exported", rows, span)]


def _login_tables(store: Store) -> list[str]:
    return [table for table in ("LoginEvent", "LoginHistory") if table in store.tables]


def _by_hour(
    store: Store,
    table: str,
    amount: str,
    run: str,
    condition: str,
    matches: Sequence[Match] | None,
    span: Span,
) -> Counter[int]:
    chosen, parameters = store.matching(table, matches, Period(*span))
    hour = f"strftime('%s', {quote(store.tables[table].meanings.times[0])}) / {HOUR}"
    source = f"FROM {quote(table)} WHERE {chosen} AND {condition}"
    events = f"SELECT {hour} AS hour, {amount} AS size {source}"
    if run != "NULL":
        events = f"SELECT min({hour}) AS hour, max({amount}) AS size {source} GROUP BY {run}"
    sql = f"SELECT hour, total(size) FROM ({events}) WHERE hour IS NOT NULL GROUP BY hour"
    return Counter({h * HOUR: int(size) for h, size in store.connection.execute(sql, parameters)})


def _chart(title: str, by_hour: Counter[int], span: Span) -> Chart:
    step = bar_seconds(span)
    totals: Counter[int] = Counter()
    for hour, amount in by_hour.items():
        totals[hour - hour % step] += amount
    peak = max(totals.values(), default=0)
    bars = [
        Bar(share(span, at), share(span, at + step) - share(span, at), max(0.01, amount / peak))
        for at, amount in sorted((+totals).items())
    ]
    return Chart(title, peak, bars)


def coverage_map(coverage: Coverage, span: Span) -> CoverageMap:
    days = Span(day_of(span.start).start, day_of(span.stop - 1).stop)
    days_a_cell = math.ceil(days.seconds / DAY / _MOST_CELLS)
    starts = range(days.start, days.stop, days_a_cell * DAY)
    cells = [Spans.of(start, start + days_a_cell * DAY) & [span] for start in starts]
    rows = [
        MapRow(each.source + (f" {each.org}" if coverage.orgs[1:] else ""), _states(each, cells))
        for each in coverage.sources
    ]
    rows += [MapRow(name, ["none"] * len(cells)) for name in coverage.lacking if coverage.known]
    first, last = format_day(days.start), format_day(days.stop - 1)
    return CoverageMap(first, last, days_a_cell, rows[:_MOST_ROWS], len(rows[_MOST_ROWS:]))


def _states(source: SourceCoverage, cells: list[Spans]) -> list[str]:
    covered, gaps, expired = map(spans_of, (source.covered, source.gaps, source.expired))

    def state(cell: Spans) -> str:
        if cell & gaps or cell & expired:
            return "gap" if cell & gaps else "expired"
        if not cell & covered:
            return "none"
        return "covered" if (cell - covered).seconds < HOUR else "partly"

    return list(map(state, cells))

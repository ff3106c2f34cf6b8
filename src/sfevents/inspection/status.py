"""What the ledger says about coverage and health. It needs no network."""

import os
from collections.abc import Iterator
from pathlib import Path

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.ledger.conditions import NAMES, SIGN_IN, conditions_in, sentences
from sfevents.ledger.ledger import Ledger, open_ledger
from sfevents.recognition.account import Account, Standing
from sfevents.recognition.names import look_up
from sfevents.records.catalogue import entry_of
from sfevents.report import Status, StreamStatus
from sfevents.shaping.shape import Shape
from sfevents.tools.spans import DAY, Span, Spans
from sfevents.tools.times import (
    Duration,
    format_duration,
    format_span,
    parse_duration,
    periods,
    to_datetime,
)

_LONGEST_NOTICE = 14 * DAY
_NEVER_STARTED = "No run has delivered this. `sfevents doctor` shows what a sync would meet."


def read_status(
    config: Config,
    state: StatePath | None,
    sinks: Sinks | None,
    max_lag: Duration | None,
    *,
    for_metrics: bool = False,
) -> Status:
    limit = None if max_lag is None else parse_duration(max_lag, "max_lag")
    is_strict = sinks or limit is not None  # otherwise a sink's unset variable is no obstacle
    expected = config.destinations(sinks, opened=False) if is_strict else config.known_sinks()
    location, selection = config.state(state), config.selection()
    # An alert needs a series to fire on, even before the first run.
    has_no_state = isinstance(location, Path) and not (for_metrics or os.path.lexists(location))
    with open_ledger(location, create=False) as ledger:
        look_up(ledger, expected)
        shapes = {sink.identity: sink.shape for sink in expected}
        shown = [
            each
            for each in ([] if has_no_state else Account(ledger, expected, selection).standings())
            if _is_shown(each, shapes, only_those=bool(sinks))
        ]
        current = [each for each in shown if not each.successor]
        warnings = [*_conditions(ledger, current), *filter(None, map(_expiry_warning, current))]
    # A sink or a source that has left the config is not expected to keep up.
    watched = [
        each
        for each in current
        if (not shapes or each.state.sink in shapes)
        and (not (config.sources() and each.has_started) or selection.includes(each.state.source))
    ]
    problems = [] if limit is None else list(_problems(watched, limit))
    streams = list(map(_stream_status, shown))
    return Status(streams=streams, warnings=warnings, problems=problems, healthy=not problems)


def _is_shown(standing: Standing, shapes: dict[str, Shape], *, only_those: bool) -> bool:
    if shape := shapes.get(standing.state.sink):
        return not standing.has_started or shape.wants(standing.state.source)
    return not only_those


def _problems(watched: list[Standing], max_lag: float) -> Iterator[str]:
    if not watched:
        yield "The state has nothing for these sources and sinks. Has sync run?"
    is_synced = any(each.state.sync_start is not None for each in watched)
    for each in watched:
        # A finished backfill is not expected to keep up, unless there is nothing else.
        is_backfill = each.has_started and each.state.sync_start is None
        if not (is_backfill and is_synced) and (problem := _health_problem(each, max_lag)):
            yield f"{_label(each)}: {problem}"


def _conditions(ledger: Ledger, standings: list[Standing]) -> Iterator[str]:
    orgs = sorted({each.state.org for each in standings})
    for org in orgs:
        names = {NAMES: NAMES, SIGN_IN: SIGN_IN}
        for each in filter(lambda each: each.state.org == org, standings):
            names |= {each.state.source: each.state.source, each.state.sink: each.sink_name}
        conditions = conditions_in(ledger.notes(org))
        for text in sentences([each for each in conditions if each.source in names], names):
            yield f"Org {org}, {text}" if orgs[1:] else text


def _label(standing: Standing) -> str:
    return f"{standing.state.source} to {standing.sink_name}"


def _health_problem(standing: Standing, max_lag: float) -> str | None:
    lag, start = standing.lag, standing.state.sync_start
    if lag is None:
        return "nothing has been read yet. Has sync run?"
    if lag > max_lag:
        return f"lag is {format_duration(lag)}, more than {format_duration(max_lag)}."
    # Reading goes newest first, so a run that keeps dying shows no lag, only a hole.
    if start is not None and (holes := standing.gaps & [Span(start, int(standing.now - max_lag))]):
        return f"sync has not yet read {format_span(next(iter(holes)))}."
    return None


def _expiry_warning(standing: Standing) -> str | None:
    state, now = standing.state, standing.now
    if not (state.is_active and (retention := entry_of(state.source).retention)):
        return None
    unread = standing.gaps
    if state.sync_start is not None:  # a sync that has stopped leaves a gap that grows
        unread |= Spans.of(state.sync_start, now) - state.coverage.read
    edge = now - retention.usual
    if at_risk := unread & [Span(edge, now)]:
        gap = next(iter(at_risk))
        left = gap.start - edge
        if left > min(_LONGEST_NOTICE, retention.usual // 4):
            return None
        when = f"starts to delete it in {format_duration(left)}" if left else "is deleting it now"
        return (
            f"{_label(standing)}: {format_span(gap)} is unread, and Salesforce {when} "
            f"(retention: {retention.label}). Run sync or backfill."
        )
    if unread:
        return (
            f"{_label(standing)}: {format_span(next(iter(unread)))} is unread and past "
            f"Salesforce's retention ({retention.label}). A backfill gets whatever is left."
        )
    return None


def _stream_status(standing: Standing) -> StreamStatus:
    state = standing.state
    settled = state.coverage.read_at_age(state.horizon or 0) - standing.expired
    known = state.coverage.read | standing.gaps
    return StreamStatus(
        org=state.org,
        source=state.source,
        sink=state.sink,
        sink_name=standing.sink_name,
        synced=state.sync_start is not None,
        since=to_datetime(known.hull.start) if known else None,
        now=to_datetime(standing.now),
        lag=standing.lag,
        delivered=state.delivered,
        dead_letters=state.dead_letters,
        max_lateness=state.lateness,
        settled=periods(settled),
        rechecking=periods(state.coverage.read - standing.expired - settled),
        gaps=periods(standing.gaps),
        expired=periods(standing.expired),
        last_error=state.error or (None if standing.has_started else _NEVER_STARTED),
        last_error_at=None if state.error_at is None else to_datetime(state.error_at),
        replaced_by=standing.successor,
    )

"""What the ledger says about coverage and health. It needs no network."""

from collections.abc import Callable

from sfevents.config.config import Config, Sinks, StatePath
from sfevents.ledger.conditions import NAMES, conditions_in, sentences
from sfevents.ledger.ledger import Ledger, open_ledger
from sfevents.ledger.stream import StreamState
from sfevents.ledger.succession import successor_of
from sfevents.records.catalogue import entry_of
from sfevents.report import Status, StreamStatus, periods
from sfevents.spans import DAY, Span, Spans
from sfevents.times import Duration, format_duration, format_span, parse_duration, to_datetime

_LONGEST_NOTICE = 14 * DAY


def read_status(
    config: Config, state: StatePath | None, sinks: Sinks | None, max_lag: Duration | None
) -> Status:
    limit = None if max_lag is None else parse_duration(max_lag, "max_lag")
    # A sink or a source that has left the config is not expected to keep up.
    named = config.destinations(sinks, opened=False) if sinks or limit is not None else []
    identities = {sink.identity for sink in named}
    selection = config.selection() if config.sources() else None

    shapes = {sink.identity: sink.shape for sink in (*config.routes(), *named)}

    def is_shown(stream: StreamState) -> bool:
        is_routed = stream.sink not in shapes or shapes[stream.sink].wants(stream.source)
        return is_routed and (not sinks or stream.sink in identities)

    def is_watched(stream: StreamState) -> bool:
        is_selected = not selection or selection.includes(stream.source)
        return is_selected and (not identities or stream.sink in identities)

    with open_ledger(config.state(state), create=False) as ledger:
        return _status(ledger, limit, is_shown, is_watched)


def _status(
    ledger: Ledger,
    max_lag: float | None,
    is_shown: Callable[[StreamState], bool],
    is_watched: Callable[[StreamState], bool],
) -> Status:
    clocks = ledger.clocks()
    states = [state for state in ledger.states() if state.is_active and is_shown(state)]
    successors = {org: successor_of(ledger, org) for org in clocks}
    current = [state for state in states if not successors[state.org]]
    warnings = _conditions(ledger, current)
    warnings += filter(None, (_expiry_warning(state, clocks[state.org]) for state in current))
    problems = []
    if max_lag is not None:
        watched = [state for state in current if is_watched(state)]
        # A finished backfill is not expected to keep up, unless there is nothing else.
        watched = [state for state in watched if state.sync_start is not None] or watched
        problems = [
            f"{_label(state)}: {problem}"
            for state in watched
            if (problem := _health_problem(state, clocks[state.org], max_lag))
        ]
        if not watched:
            problems.append("The state has nothing for these sources and sinks. Has sync run?")
    streams = [_stream_status(state, clocks[state.org], successors[state.org]) for state in states]
    return Status(streams=streams, warnings=warnings, problems=problems, healthy=not problems)


def _conditions(ledger: Ledger, states: list[StreamState]) -> list[str]:
    shown = {(state.org, about) for state in states for about in (state.source, state.sink, NAMES)}
    orgs = sorted({org for org, _ in shown})
    return [
        f"Org {org}, {sentence}" if orgs[1:] else sentence
        for org in orgs
        for sentence in sentences(
            [each for each in conditions_in(ledger.notes(org)) if (org, each.source) in shown]
        )
    ]


def _label(state: StreamState) -> str:
    return f"{state.source} to {state.sink}"


def _gaps(state: StreamState) -> Spans:
    """What is missing before the end of coverage, and what a backfill has left undone."""
    read = state.coverage.read
    if not read:
        return state.asked
    start = read.hull.start if state.sync_start is None else min(state.sync_start, read.hull.start)
    return (Spans.of(start, read.hull.stop) | state.asked) - read


def _lag(state: StreamState, now: int) -> int | None:
    read = state.coverage.read
    return max(0, now - read.hull.stop) if read else None


def _health_problem(state: StreamState, now: int, max_lag: float) -> str | None:
    lag = _lag(state, now)
    if lag is None:
        return "nothing has been read yet."
    if lag > max_lag:
        return f"lag is {format_duration(lag)}, more than {format_duration(max_lag)}."
    # Reading goes newest first, so a run that keeps dying shows no lag, only a hole.
    if state.sync_start is not None and (
        holes := _gaps(state) & [Span(state.sync_start, int(now - max_lag))]
    ):
        return f"sync has not yet read {format_span(next(iter(holes)))}."
    return None


def _expiry_warning(state: StreamState, now: int) -> str | None:
    retention = entry_of(state.source).retention
    if retention is None:
        return None
    unread = _gaps(state)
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
            f"{_label(state)}: {format_span(gap)} is unread, and Salesforce {when} "
            f"(retention: {retention.label}). Run sync or backfill."
        )
    if unread:
        return (
            f"{_label(state)}: {format_span(next(iter(unread)))} is unread and past Salesforce's "
            f"retention ({retention.label}). A backfill gets whatever is left."
        )
    return None


def _stream_status(state: StreamState, now: int, successor: str | None) -> StreamStatus:
    read, gaps = state.coverage.read, _gaps(state)
    settled = state.coverage.read_at_age(state.horizon or 0)
    if not read and state.sync_start is not None:
        gaps |= Spans.of(state.sync_start, now)
    start = (read | gaps).hull.start if read | gaps else None
    return StreamStatus(
        org=state.org,
        source=state.source,
        sink=state.sink,
        synced=state.sync_start is not None,
        since=None if start is None else to_datetime(start),
        now=to_datetime(now),
        lag=_lag(state, now),
        delivered=state.delivered,
        dead_letters=state.dead_letters,
        max_lateness=state.lateness,
        settled=periods(settled),
        rechecking=periods(read - settled),
        gaps=periods(gaps),
        last_error=state.error,
        last_error_at=None if state.error_at is None else to_datetime(state.error_at),
        replaced_by=successor,
    )

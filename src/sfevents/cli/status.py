"""`status`, for people and for Prometheus."""

import logging
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import groupby

from rich.text import Text

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json, when
from sfevents.errors import ConfigError
from sfevents.inspection.status import read_status
from sfevents.report import Period, Status, StreamStatus
from sfevents.text import count
from sfevents.times import format_duration, parse_duration

log = logging.getLogger("sfevents")

_BAR_WIDTH = 20
_STYLES = ("green", "yellow", "red")  # settled, being re-checked, gap
_GAPS_SHOWN = 3
_SOURCES_NAMED = 4


def show_status(options: Options, max_lag: str | None, *, prometheus: bool) -> int:
    if prometheus and options.as_json:
        raise ConfigError("--prometheus and --json are two forms of the output. Choose one.")
    if max_lag is not None:
        parse_duration(max_lag, "--max-lag")
    status = read_status(options.load_config(), options.state, options.sinks, max_lag)
    if options.as_json:
        print_json(status.to_dict())
    elif prometheus:
        print("\n".join(_metrics(status)))
    else:
        draw(Screen(), status)
    for problem in status.problems:
        log.error(problem)
    return 0 if status.healthy else FAILED


def draw(screen: Screen, status: Status) -> None:
    if not status.streams:
        screen.line("Nothing is on record. Run sync, or check --state and --sink.")
        return
    _draw_what_needs_action(screen, status)
    marks = "█▒·" if screen.has_unicode else "#~."
    by_sink = sorted(status.streams, key=lambda stream: (stream.org, stream.sink))
    for (org, sink), group in groupby(by_sink, lambda stream: (stream.org, stream.sink)):
        streams = list(group)
        now = streams[0].now
        start = min(stream.since or now for stream in streams)
        screen.verbatim(f"Org {org} to {sink}")
        if successor := streams[0].replaced_by:
            events = count(sum(stream.delivered for stream in streams), "event")
            screen.line(f"Replaced by org {successor}, and no longer watched. {events} delivered.")
            screen.line()
            continue
        rows = [
            (
                stream.source,
                _bar(stream, start, marks),
                "-" if stream.lag is None else format_duration(stream.lag),
                stream.delivered,
                format_duration(stream.max_lateness) if stream.max_lateness else "-",
            )
            for stream in streams
        ]
        screen.table(("Source", f"{start:%Y-%m-%d} to now", "Lag", "Events", "Late by"), rows)
        screen.line()
    settled, rechecking, gap = zip(marks, _STYLES, strict=True)
    screen.line(settled, " settled  ", rechecking, " being re-checked  ", gap, " gap")


def _draw_what_needs_action(screen: Screen, status: Status) -> None:
    """Errors come first. A cause that strikes many sources is said once."""
    watched = [stream for stream in status.streams if not stream.replaced_by]
    several_orgs = len({stream.org for stream in watched}) > 1
    struck: dict[tuple[str, str], list[StreamStatus]] = {}
    for find_notes in (_errors, _dead_letters, _gaps):
        for stream in watched:
            place = f"{stream.sink} (org {stream.org})" if several_orgs else stream.sink
            for note in find_notes(stream):
                struck.setdefault((place, note), []).append(stream)
    for (place, note), streams in struck.items():
        screen.line((f"{_sources(streams)} to {place}:", "bold"))
        screen.line(note, indent=2)
    for warning in status.warnings:
        screen.line(("Warning: ", "bold yellow"), warning)
    if struck or status.warnings:
        screen.line()


def _sources(streams: list[StreamStatus]) -> str:
    if len(streams) > _SOURCES_NAMED:
        return count(len(streams), "source")
    return ", ".join(stream.source for stream in streams)


def _bar(stream: StreamStatus, start: datetime, marks: str) -> Text:
    """Each cell shows the worst that it holds, so that a gap of one second is still seen."""
    step = (stream.now - start) / _BAR_WIDTH
    bar = Text(no_wrap=True)
    for cell in range(_BAR_WIDTH):
        since, until = start + cell * step, start + (cell + 1) * step
        found = [
            level
            for level, spans in enumerate((stream.settled, stream.rechecking, stream.gaps))
            if any(span.since < until and span.until > since for span in spans)
        ]
        if not found and stream.synced and stream.since and since >= stream.since:
            found = [2]  # sync has fallen behind
        bar.append(*((marks[found[-1]], _STYLES[found[-1]]) if found else (" ",)))
    return bar


def _gaps(stream: StreamStatus) -> Iterator[str]:
    for gap in stream.gaps[:_GAPS_SHOWN]:
        yield f"gap from {when(gap.since)} to {when(gap.until)}"
    if more := stream.gaps[_GAPS_SHOWN:]:
        yield f"{count(len(more), 'more gap')}; --json lists them"


def _dead_letters(stream: StreamStatus) -> Iterator[str]:
    if stream.dead_letters:
        yield f"{count(stream.dead_letters, 'dead letter')}, which `verify --repair` offers again"


def _errors(stream: StreamStatus) -> Iterator[str]:
    if stream.last_error and stream.last_error_at:
        yield f"last error, at {when(stream.last_error_at)}: {stream.last_error}"


def _seconds(spans: list[Period]) -> int:
    return int(sum((span.until - span.since).total_seconds() for span in spans))


_METRICS: dict[str, tuple[str, Callable[[StreamStatus], int | None]]] = {
    "lag_seconds": ("Now minus the end of coverage.", lambda s: s.lag),
    "gap_seconds": ("Unread time before the end of coverage.", lambda s: _seconds(s.gaps)),
    "rechecking_seconds": ("Time that will be read again.", lambda s: _seconds(s.rechecking)),
    "delivered_events": ("Events that the sink has accepted.", lambda s: s.delivered),
    "dead_letters": ("Events that the sink refused and still lacks.", lambda s: s.dead_letters),
    "max_lateness_seconds": ("The largest lateness seen.", lambda s: s.max_lateness),
    "failing": ("1 if the last run had an error.", lambda s: int(s.last_error is not None)),
}


def _metrics(status: Status) -> Iterator[str]:
    for name, (meaning, measure) in _METRICS.items():
        yield f"# HELP sfevents_{name} {meaning}"
        yield f"# TYPE sfevents_{name} gauge"
        for stream in status.streams:
            if stream.replaced_by:  # its lag would grow for ever
                continue
            sink = stream.sink.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
            labels = f'org="{stream.org}",source="{stream.source}",sink="{sink}"'
            value = measure(stream)
            yield f"sfevents_{name}{{{labels}}} {'+Inf' if value is None else value}"

"""`status`, for people and for Prometheus."""

import logging
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import groupby

from rich.text import Text

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Cell, Screen, print_json, when
from sfevents.errors import ConfigError
from sfevents.inspection.status import read_status
from sfevents.report import Period, Status, StreamStatus
from sfevents.tools.text import count
from sfevents.tools.times import format_duration, parse_duration

log = logging.getLogger("sfevents")

_BAR_WIDTH = 20
_LEVELS = {"settled": "green", "being re-checked": "yellow", "expired": "magenta", "gap": "red"}
_STYLES = list(_LEVELS.values())
_FEW_SOURCES = 4  # a sink with no more has a row for each
_GAPS_SHOWN = 3
_SOURCES_NAMED = 4


def show_status(options: Options, max_lag: str | None, *, prometheus: bool) -> int:
    if prometheus and options.as_json:
        raise ConfigError("--prometheus and --json are two forms of the output. Choose one.")
    if max_lag is not None:
        parse_duration(max_lag, "--max-lag")
    status = read_status(
        options.load_config(), options.state, options.sinks, max_lag, for_metrics=prometheus
    )
    if options.as_json:
        print_json(status.to_dict())
    elif prometheus:
        print("\n".join(_metrics(status)))
    else:
        draw(Screen(), status, folds=not options.verbose)
    for problem in status.problems:
        log.error(problem)
    return 0 if status.healthy else FAILED


def draw(screen: Screen, status: Status, *, folds: bool) -> None:
    if not any(stream.org for stream in status.streams):
        screen.line("Nothing is on record. Run sync, or check --state and --sink.")
        return
    _draw_what_needs_action(screen, status)
    marks = "█▒×·" if screen.has_unicode else "#~x."
    has_folded = False
    by_sink = sorted(status.streams, key=lambda stream: (stream.org, stream.sink))
    for (org, _), group in groupby(by_sink, lambda stream: (stream.org, stream.sink)):
        streams = list(group)
        now = streams[0].now
        start = min(stream.since or now for stream in streams)
        screen.verbatim(f"Org {org} to {streams[0].sink_name}")
        if successor := streams[0].replaced_by:
            events = count(sum(stream.delivered for stream in streams), "event")
            screen.line(f"Replaced by org {successor}, and no longer watched. {events} delivered.")
            screen.line()
            continue
        rows = _rows(streams, start, marks, folds=folds and len(streams) > _FEW_SOURCES)
        screen.table(("Source", f"{start:%Y-%m-%d} to now", "Lag", "Events", "Late by"), rows)
        screen.line()
        has_folded |= len(rows) < len(streams)
    legend: list[str | tuple[str, str]] = []
    for mark, (level, style) in zip(marks, _LEVELS.items(), strict=True):
        if level != "expired" or any(stream.expired for stream in status.streams):
            legend += [(mark, style), f" {level}  "]
    screen.line(*legend, ("(-v lists each source)" if has_folded else "", "dim"))


def _rows(
    streams: list[StreamStatus], start: datetime, marks: str, *, folds: bool
) -> list[tuple[Cell, ...]]:
    alike: dict[object, list[StreamStatus]] = {}
    for stream in streams:
        look = (_bar(stream, start, marks).plain, stream.lag, stream.last_error)
        alike.setdefault(look if folds else stream.source, []).append(stream)
    rows: list[tuple[Cell, ...]] = []
    for first, *others in alike.values():
        lateness = max(stream.max_lateness for stream in (first, *others))
        rows.append(
            (
                f"{first.source} and {len(others)} more" if others else first.source,
                _bar(first, start, marks),
                "-" if first.lag is None else format_duration(first.lag),
                sum(stream.delivered for stream in (first, *others)),
                format_duration(lateness) if lateness else "-",
            )
        )
    return rows


def _draw_what_needs_action(screen: Screen, status: Status) -> None:
    """Errors come first. A cause that strikes many sources is said once."""
    watched = [stream for stream in status.streams if not stream.replaced_by]
    several_orgs = len({stream.org for stream in watched}) > 1
    struck: dict[tuple[str, str], list[StreamStatus]] = {}
    for find_notes in (_errors, _dead_letters, _gaps, _expired):
        for stream in watched:
            place = stream.sink_name + (f" (org {stream.org})" if several_orgs else "")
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
    levels = (stream.settled, stream.rechecking, stream.expired, stream.gaps)
    for cell in range(_BAR_WIDTH):
        since, until = start + cell * step, start + (cell + 1) * step
        found = [
            level
            for level, spans in enumerate(levels)
            if any(span.since < until and span.until > since for span in spans)
        ]
        if not found and stream.synced and stream.since and since >= stream.since:
            found = [len(levels) - 1]  # sync has fallen behind
        bar.append(*((marks[found[-1]], _STYLES[found[-1]]) if found else (" ",)))
    return bar


def _gaps(stream: StreamStatus) -> Iterator[str]:
    for gap in stream.gaps[:_GAPS_SHOWN]:
        yield f"gap from {when(gap.since)} to {when(gap.until)}"
    if more := stream.gaps[_GAPS_SHOWN:]:
        yield f"{count(len(more), 'more gap')}; --json lists them"


def _expired(stream: StreamStatus) -> Iterator[str]:
    for span in stream.expired[-_GAPS_SHOWN:]:
        yield f"expired unread from {when(span.since)} to {when(span.until)}"


def _dead_letters(stream: StreamStatus) -> Iterator[str]:
    if stream.dead_letters:
        yield f"{count(stream.dead_letters, 'dead letter')}, which `verify --repair` offers again"


def _errors(stream: StreamStatus) -> Iterator[str]:
    if stream.last_error and stream.last_error_at:
        yield f"last error, at {when(stream.last_error_at)}: {stream.last_error}"
    elif stream.last_error:
        yield stream.last_error


def _seconds(spans: list[Period]) -> int:
    return int(sum((span.until - span.since).total_seconds() for span in spans))


_METRICS: dict[str, tuple[str, Callable[[StreamStatus], int | None]]] = {
    "lag_seconds": ("Now minus the end of coverage.", lambda s: s.lag),
    "gap_seconds": ("Unread time before the end of coverage.", lambda s: _seconds(s.gaps)),
    "expired_seconds": ("Time that was deleted before it was read.", lambda s: _seconds(s.expired)),
    "rechecking_seconds": ("Time that will be read again.", lambda s: _seconds(s.rechecking)),
    "delivered_events": ("Events that the sink has accepted.", lambda s: s.delivered),
    "dead_letters": ("Events that the sink refused and still lacks.", lambda s: s.dead_letters),
    "max_lateness_seconds": ("The largest lateness seen.", lambda s: s.max_lateness),
    "failing": ("1 if the last run failed, or none ran.", lambda s: int(s.last_error is not None)),
}


def _escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def _metrics(status: Status) -> Iterator[str]:
    for name, (meaning, measure) in _METRICS.items():
        yield f"# HELP sfevents_{name} {meaning}"
        yield f"# TYPE sfevents_{name} gauge"
        for stream in status.streams:
            if stream.replaced_by:  # its lag would grow for ever
                continue
            values = {"org": stream.org, "source": stream.source, "sink": stream.sink}
            values |= {"sink_name": stream.sink_name} if stream.sink_name != stream.sink else {}
            labels = ",".join(f'{key}="{_escaped(text)}"' for key, text in values.items())
            value = measure(stream)
            yield f"sfevents_{name}{{{labels}}} {'+Inf' if value is None else value}"

"""`timeline`: one key's events as a story."""

import logging
import re
import time
from dataclasses import asdict
from pathlib import Path

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.errors import ConfigError
from sfevents.inspection.timeline import Step, find_story
from sfevents.inspection.timeline_keys import KINDS_OF_KEY
from sfevents.inspection.timeline_store import ALL_TIME, Period, Row, value_of
from sfevents.inspection.timeline_taken import Taken, outer_from
from sfevents.text import count
from sfevents.times import parse_time

log = logging.getLogger("sfevents")

_TELLING_FIELDS = (
    *("Operation", "FileAction", "Action", "Status", "LOGIN_STATUS", "Name", "Resource", "Query"),
    *("FileName", "Summary", "Display", "Browser", "City", "Uri", "URI"),
)
_LONGEST_VALUE = 200
_NAMES_SHOWN = 10
_TAKINGS = {
    "query": "API call",
    "report": "report export",
    "bulk": "bulk result download",
    "file": "file download",
}


def show_timeline(
    options: Options, key: str, limit: int, since: str | None, until: str | None
) -> int:
    period = _period(since, until)
    path = _sqlite_sink(options)
    steps, is_cut, taken = find_story(path, key.strip(), limit, period)
    if options.as_json:
        events = [{"time": step.time, "marks": step.marks, "event": step.event} for step in steps]
        totals = [asdict(total) for total in taken]
        print_json({"key": key, "truncated": is_cut, "events": events, "taken": totals})
    elif steps:
        screen = Screen()
        tell(screen, steps)
        _sum_up(screen, taken)
    if is_cut:
        log.warning("These are the newest %s. Raise --limit for more.", count(limit, "event"))
    if not steps:
        when = "" if period == ALL_TIME else " in that range of time"
        log.error("No events in %s have the key %r%s. A key is %s.", path, key, when, KINDS_OF_KEY)
    return 0 if steps else FAILED


def _period(since: str | None, until: str | None) -> Period:
    now = int(time.time())
    start = None if since is None else parse_time(since, "--since").at(now)
    stop = None if until is None else parse_time(until, "--until").at(now)
    if start is not None and stop is not None and start >= stop:
        raise ConfigError("--since must be before --until. Swap them, or make --until later.")
    return Period(start, stop)


def _sqlite_sink(options: Options) -> Path:
    config = options.load_config()
    names = options.sinks or [
        name for name, entry in config.sinks.items() if "sqlite:" in entry["to"].lower()
    ]
    for name in names or config.sinks:
        spec = config.resolve_spec(name, with_options=False)
        if spec.kind == "sqlite":
            return Path(spec.target)
    raise ConfigError(
        'timeline reads a sqlite sink. Give --sink sqlite:FILE, or add to = "sqlite:events.db" '
        "under [sinks.NAME] and sync."
    )


def tell(screen: Screen, steps: list[Step]) -> None:
    heading = None
    width = max((len(step.event["sf_source"]) for step in steps), default=0)
    user = address = None
    for step in steps:
        event = step.event
        user, address = value_of(event, "user") or user, value_of(event, "address") or address
        if heading != (heading := (step.time[:10], user, address)):
            who = " from ".join(str(part) for part in (user, address) if part)
            screen.line((f"{step.time[:10]} UTC  {_unmarked(who)}", "bold"), hang=16)
        screen.line(
            (f"{step.time[11:19]}  ", "dim"),
            (f"{event['sf_source']:<{width}}  ", "cyan"),
            _unmarked(_gist(event)),
            indent=2,
            hang=12,  # past the column of the marks
        )
        for mark in step.marks:
            screen.line((f"! {_unmarked(mark)}", "bold red"), indent=12, hang=2)


def _unmarked(text: str) -> str:
    """A pager can wrap a line anywhere, so event text gets no "!" but that of SOQL's "!="."""
    return re.sub("!(?!=)", r"\\u0021", text)


def _gist(event: Row) -> str:
    words = [_shortened(str(event[name]), name) for name in _TELLING_FIELDS if name in event]
    entities = _shortened(str(event.get("QueriedEntities", "")))
    if rows := _rows(event):
        clause = outer_from(str(event.get("Query", "")))
        origin = entities or (_shortened(clause[1]) if clause else "")
        words.insert(1, f"{rows} from {origin}" if origin else rows)
    elif len(words) < 2 and entities:
        words.append(entities)
    return ", ".join(words)


def _rows(event: Row) -> str | None:
    batch, whole = (_size(event.get(name)) for name in ("RowsReturned", "RowsProcessed"))
    if batch is not None and whole is not None and batch < whole:
        return f"{batch:,} of {count(whole, 'row')}"
    known = whole if batch is None else batch
    return None if known is None else count(known, "row")


def _size(value: object) -> int | None:
    """Salesforce writes -1 for a number of rows that it does not know."""
    return int(value) if isinstance(value, int | float) and value >= 0 else None


def _shortened(text: str, field: str = "") -> str:
    if len(text) <= _LONGEST_VALUE:
        return text
    half = _LONGEST_VALUE // 2
    clause = outer_from(text) if field == "Query" else None
    if clause and clause.start() > half:  # the object says more than the list of fields
        rest = text[clause.start() :]
        return f"{text[:half]}... {rest[:half]}{'...' if len(rest) > half else ''}"
    return f"{text[:_LONGEST_VALUE]}..."


def _sum_up(screen: Screen, taken: list[Taken]) -> None:
    screen.line()
    screen.line(("What was taken, over every matching event that no policy stopped", "bold"))
    if not taken:
        screen.line("The real-time events show no query, export or download.", indent=2)
    by_address: dict[str | None, list[Taken]] = {}
    for total in taken:
        by_address.setdefault(total.address, []).append(total)
    for address, totals in by_address.items():
        screen.line((f"From {_unmarked(address or 'an unknown address')}", "bold"), indent=2)
        for kind in _TAKINGS:
            _list_kind(screen, kind, [total for total in totals if total.kind == kind])
    if len(by_address) > 1:
        screen.line((f"From all {len(by_address):,} addresses", "bold"), indent=2)
        for kind in _TAKINGS:
            _list_kind(screen, kind, [total for total in taken if total.kind == kind])


def _list_kind(screen: Screen, kind: str, totals: list[Taken]) -> None:
    by_name: dict[str, list[Taken]] = {}
    for total in totals:
        by_name.setdefault(total.name or "(no name)", []).append(total)
    groups = sorted(by_name.items(), key=lambda group: -sum(total.rows for total in group[1]))
    if rest := groups[_NAMES_SHOWN:]:
        others = [total for _, group in rest for total in group]
        groups[_NAMES_SHOWN:] = [(f"{len(rest):,} more, which --json lists", others)]
    for name, group in groups:
        amount = count(sum(total.times for total in group), _TAKINGS[kind])
        if rows := sum(total.rows for total in group):
            amount = f"{count(rows, 'row')} in {amount}"
        screen.line(f"{amount}: {_unmarked(_shortened(name))}", indent=4, hang=2)

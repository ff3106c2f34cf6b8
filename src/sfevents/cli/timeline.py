"""`timeline`: one key's events as a story."""

import logging
from pathlib import Path

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.errors import ConfigError
from sfevents.inspection.timeline import Row, Step, find_story, value_of
from sfevents.text import count

log = logging.getLogger("sfevents")

_TELLING_FIELDS = (
    *("Operation", "FileAction", "Action", "Status", "LOGIN_STATUS", "Name", "Resource", "Query"),
    *("FileName", "Summary", "Display", "Browser", "City", "Uri", "URI"),
)
_LONGEST_VALUE = 200


def show_timeline(options: Options, key: str, limit: int) -> int:
    path = _sqlite_sink(options)
    steps, cut = find_story(path, key.strip(), limit)
    if options.as_json:
        events = [{"time": step.time, "marks": step.marks, "event": step.event} for step in steps]
        print_json({"key": key, "truncated": cut, "events": events})
    else:
        tell(Screen(), steps)
    if cut:
        log.warning("These are the newest %s. Raise --limit for more.", count(limit, "event"))
    if not steps:
        log.error("No events in %s have the key %r.", path, key)
    return 0 if steps else FAILED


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
            screen.line((f"{step.time[:10]} UTC  {who}", "bold"))
        screen.line(
            (f"{step.time[11:19]}  ", "dim"),
            (f"{event['sf_source']:<{width}}  ", "cyan"),
            _gist(event),
            indent=2,
            hang=10,
        )
        for mark in step.marks:
            screen.line((f"! {mark}", "bold red"), indent=12)


def _gist(event: Row) -> str:
    words = [str(event[name]) for name in _TELLING_FIELDS if name in event]
    if len(words) < 2 and "QueriedEntities" in event:
        words.append(str(event["QueriedEntities"]))
    return ", ".join(w if len(w) <= _LONGEST_VALUE else f"{w[:_LONGEST_VALUE]}..." for w in words)

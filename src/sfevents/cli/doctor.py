"""`doctor`: every check in one list, each failure with its fix."""

import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rich.text import Text

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.config.config import Config
from sfevents.errors import ConfigError, StateError
from sfevents.inspection.checks import Check, check_org
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.text import count, split_secrets
from sfevents.times import parse_time

_STYLES = {"ok": "green", "note": "cyan", "warn": "yellow", "fail": "bold red"}


def show_checks(options: Options, sources: tuple[str, ...]) -> int:
    with options.runner() as runner:
        config = runner.config
        state, selection = config.state(options.state), config.selection(sources)
        config.horizon()
        config.names()
        described: dict[str, list[str]] = {}
        if (since := config.setting("since")) is not None:
            parse_time(since, "since")
        with closing(runner.api(state, options.workers)) as api:
            checks = list(check_org(api, selection, str(api.settings.flow), described))
    checks += [_state(state), *_sinks(config, options.sinks, described, state)]
    failures = sum(check.result == "fail" for check in checks)
    if options.as_json:
        print_json({"ok": not failures, "checks": [check._asdict() for check in checks]})
    else:
        screen = Screen()
        rows = [(Text(c.result, _STYLES[c.result]), c.name, c.detail) for c in checks]
        screen.table(("", "", ""), rows)
        warnings = sum(check.result == "warn" for check in checks)
        if failures:
            screen.line((f"A sync would fail: {count(failures, 'problem')} above.", "bold red"))
        else:
            caveat = ", but could miss events: see each warning above" if warnings else ""
            screen.line((f"A sync would run{caveat}.", "bold"))
    return FAILED if failures else 0


def _state(location: Location) -> Check:
    shown = str(location) if isinstance(location, Path) else split_secrets(location)[0]
    try:
        with open_ledger(location, create=False) as ledger, ledger.transaction():
            streams = len(ledger.states())
    except StateError as error:
        return Check("State", "fail", str(error))
    if isinstance(location, Path) and not location.exists():
        nearest = next(folder for folder in location.parents if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            return Check("State", "fail", f"Cannot create {shown}. Choose a writable folder.")
    return Check("State", "ok", shown if streams else f"{shown} (nothing delivered yet)")


def _sinks(
    config: Config, specs: tuple[str, ...], described: dict[str, list[str]], state: Location
) -> Iterator[Check]:
    if not (specs or config.sinks):
        yield Check(
            "Sink", "fail", "There is none. Add [sinks.NAME] to the config, or give --sink."
        )
    for spec in specs or config.sinks:
        try:
            [sink] = config.destinations(spec, state=state)
        except (ConfigError, StateError) as error:
            yield Check("Sink", "fail", str(error))
            continue
        if objections := sink.shape.objections(described):
            yield Check(
                "Sink", "fail", f"Sink {sink.name} would get nothing. {' '.join(objections)}"
            )
            continue
        try:
            with closing(sink):
                caveat = sink.check()
        except Exception as error:
            yield Check("Sink", "fail", sink.explain(error))
        else:
            name = " is ".join(dict.fromkeys((sink.name, sink.identity)))
            yield (
                Check("Sink", "note", f"{name}. {caveat}") if caveat else Check("Sink", "ok", name)
            )

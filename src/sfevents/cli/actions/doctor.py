"""`doctor`: every check in one list, each failure with its fix."""

from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial

from rich.text import Text

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.config.config import Config
from sfevents.errors import ConfigError, StateError
from sfevents.inspection.checks import Check, check_org
from sfevents.inspection.machine import check_machine
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.recognition.declared import as_on_record
from sfevents.recognition.names import look_up
from sfevents.recognition.rehearsal import rehearse_recognition
from sfevents.records.catalogue import Entry, Selection
from sfevents.salesforce.api import Api
from sfevents.shaping.rules import Offer
from sfevents.shaping.shape import IDLE, routed
from sfevents.tools.text import count
from sfevents.tools.times import parse_time

_STYLES = {"ok": "green", "note": "cyan", "warn": "yellow", "fail": "bold red"}


def show_checks(options: Options, sources: tuple[str, ...]) -> int:
    with options.runner() as runner:
        config = runner.config
        state, selection = config.state(options.state), config.selection(sources)
        config.horizon()
        config.names()
        offer = Offer()
        if (since := config.setting("since")) is not None:
            parse_time(since, "since")
        with closing(runner.api(state, options.workers)) as api:
            on_record = partial(_as_on_record, config, options.sinks, state, api)
            declared = [entry.name for entry in config.declared]
            checks = list(check_org(api, selection, declared, offer, on_record))
    checks += check_machine(state, config.dead_letters(state))
    checks += _sinks(config, options.sinks, selection, offer, state, api.org_id or None)
    failures = sum(check.result == "fail" for check in checks)
    if options.as_json:
        print_json({"ok": not failures, "checks": [check._asdict() for check in checks]})
    else:
        screen = Screen()
        screen.table(("", "", ""), _rows(checks))
        warnings = sum(check.result == "warn" for check in checks)
        if failures:
            screen.line((f"A sync would fail: {count(failures, 'problem')} above.", "bold red"))
        else:
            caveat = ", but could miss events: see each warning above" if warnings else ""
            screen.line((f"A sync would run{caveat}.", "bold"))
    return FAILED if failures else 0


def _rows(checks: list[Check]) -> Iterator[tuple[Text, str, str]]:
    """Advice that holds for several things is given once."""
    first_with: dict[str, str] = {}
    for check in checks:
        first = first_with.setdefault(check.detail, check.name)
        is_repeat = check.result != "ok" and first != check.name
        detail = f"As for {first}." if is_repeat else check.detail
        yield Text(check.result, _STYLES[check.result]), check.name, detail


def _as_on_record(
    config: Config, specs: tuple[str, ...], state: Location, api: Api, entry: Entry
) -> Entry:
    """A sink or a state that cannot be opened has a line of its own."""
    with suppress(ConfigError, StateError), open_ledger(state, create=False) as ledger:
        sinks = config.destinations(specs, opened=False)
        look_up(ledger, sinks)
        served = {sink.identity: () for sink in sinks if sink.shape.wants(entry.name)}
        return as_on_record(ledger, api.org_id, entry, served)
    return entry


def _sinks(
    config: Config,
    specs: tuple[str, ...],
    selection: Selection,
    offer: Offer,
    state: Location,
    org: str | None,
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
        if not routed(selection, [sink.shape]).entries:
            yield Check("Sink", "warn", f"{sink.name}: {IDLE}")
        if objections := sink.shape.objections(offer):
            yield Check(
                "Sink", "fail", f"Sink {sink.name} would get nothing. {' '.join(objections)}"
            )
            continue
        for caution in sink.shape.cautions(offer):
            yield Check("Sink", "note", f"{sink.name}: {caution}")
        try:
            with closing(sink):
                caveat = sink.check()
                # A state that cannot be opened has a line of its own.
                with suppress(StateError), open_ledger(state, create=False) as ledger:
                    rehearse_recognition(ledger, sink, org)
        except ConfigError as error:
            yield Check("Sink", "fail", str(error))
        except Exception as error:
            yield Check("Sink", "fail", sink.explain(error))
        else:
            name = " is ".join(dict.fromkeys((sink.name, sink.identity)))
            yield (
                Check("Sink", "note", f"{name}. {caveat}") if caveat else Check("Sink", "ok", name)
            )

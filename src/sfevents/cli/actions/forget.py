"""`forget`: say what will follow, ask, and then change the ledger."""

import sys
import time
from collections.abc import Iterator

import click

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen
from sfevents.config.config import Config
from sfevents.errors import ConfigError
from sfevents.ledger.forgetting import ForgetBefore, ForgetSinks, ForgetSources, Forgetting
from sfevents.ledger.ledger import Ledger, open_ledger
from sfevents.recognition.names import look_up
from sfevents.records.catalogue import Selection, entry_of, is_built_in, select
from sfevents.sinks.base import Destination
from sfevents.sinks.spec import SinkSpec
from sfevents.tools.text import count
from sfevents.tools.times import Moment, format_duration, format_time, parse_time


def run_forget(options: Options, sources: tuple[str, ...], before: str | None, *, yes: bool) -> int:
    if [bool(options.sinks), bool(sources), before is not None].count(True) != 1:
        raise ConfigError(
            "Give either --sink SPEC or --source NAME, to drop that from the ledger, or "
            "--before T, to move the start forward for every sink."
        )
    start = None if before is None else parse_time(before, "--before")
    config, screen = options.load_config(), Screen()
    with open_ledger(config.state(options.state), create=False) as ledger:
        change: Forgetting
        if sources:
            change = ForgetSources(ledger, _sources_to_drop(ledger, sources))
            consequences = list(_after_dropping_sources(change))
        elif start is None:
            change = ForgetSinks(ledger, _sinks_to_drop(config, ledger, options.sinks))
            consequences = list(_after_dropping(change))
        else:
            change = ForgetBefore(ledger, _new_starts(config, ledger, start))
            consequences = list(_after_moving(change))
        if not change.streams():
            screen.line("The ledger has nothing to forget before that time.")
            return 0
        with ledger.transaction():
            change.check()
        for sentence in consequences:
            screen.line(sentence)
        if not (yes or _agrees()):  # outside any transaction, which would hold up every run
            screen.line("Nothing was forgotten.")
            return FAILED
        change.apply()
    screen.line("Forgotten.")
    return 0


def _agrees() -> bool:
    if not sys.stdin.isatty():
        raise ConfigError("Nothing was forgotten, as there is no terminal to ask on. Add --yes.")
    return click.confirm("Go ahead?", err=True)


def _sinks_to_drop(config: Config, ledger: Ledger, texts: tuple[str, ...]) -> list[str]:
    known = sorted({state.sink for state in ledger.states()})
    configured = _by_name_in(ledger, config.sink_specs(with_options=False))
    # What `status` shows is taken as it is, because an id or a function's name is no SPEC.
    specs = [config.resolve_spec(text, with_options=False) for text in texts if text not in known]
    sinks = {text for text in texts if text in known}
    sinks |= {name for spec in specs for name in _by_name_in(ledger, [spec])}
    for sink in sorted(sinks):
        if sink not in known:
            others = f"It knows {', '.join(known)}." if known else "It is empty; check --state."
            raise ConfigError(f"The ledger does not know the sink {sink}. {others}")
        if sink in configured:
            raise ConfigError(
                f"The config still has [sinks.{configured[sink].name}], so the next sync would "
                "deliver its events there again. Remove that from the config first."
            )
    return sorted(sinks)


def _sources_to_drop(ledger: Ledger, names: tuple[str, ...]) -> Selection:
    """A declared source may have left the config."""
    known = sorted({state.source for state in ledger.states()})
    if not known:
        raise ConfigError("The ledger is empty, so there is no source to forget. Check --state.")
    if not all(name.strip(" ,;") for name in names):  # which would stand for the default sources
        raise ConfigError("--source needs the name of a source.")
    chosen = select(names, [entry_of(source) for source in known if not is_built_in(source)])
    for word, group in chosen.groups.items():
        if not any(map(select(group, chosen.entries).includes, known)):
            raise ConfigError(
                f"The ledger does not know the source {word}. It knows {', '.join(known)}."
            )
    return chosen


def _by_name_in(ledger: Ledger, specs: list[SinkSpec]) -> dict[str, Destination]:
    sinks = [spec.name_only() for spec in specs]
    look_up(ledger, sinks)
    return {sink.identity: sink for sink in sinks}


def _new_starts(config: Config, ledger: Ledger, start: Moment) -> dict[str, int]:
    orgs = {state.org for state in ledger.states()}
    if not orgs:
        raise ConfigError("The ledger is empty, so there is no start to move. Check --state.")
    since = config.setting("since")
    # An org's clock is on record only once a run has got as far as to claim something.
    clocks = dict.fromkeys(orgs, int(time.time())) | ledger.clocks()
    for now in clocks.values():
        if start.at(now) > now:
            raise ConfigError(
                "--before is in the future, so sync would skip events that are still to come. "
                "Give an earlier time."
            )
        if since is not None and parse_time(since, "since").at(now) < start.at(now):
            raise ConfigError(
                f"The setting since is {since}, so the next sync would move the start back there. "
                "First change it, in the config or in SFEVENTS_SINCE, to the new start or later."
            )
    return {org: start.at(now) for org, now in clocks.items()}


def _after_dropping(change: ForgetSinks) -> Iterator[str]:
    streams = change.streams()
    for sink in change.sinks:
        delivered = sum(state.delivered for state in streams if state.sink == sink)
        yield f"The ledger will forget {sink}, and that it had {count(delivered, 'event')}."
    if refused := sum(state.dead_letters for state in streams):
        yield f"It will stop counting {count(refused, 'dead letter')}, whose files stay."
    yield "A forgotten sink leaves status and the metrics. What it holds stays as it is."
    yield "A later run takes it over if it can be read back. Otherwise it can get second copies."


def _after_dropping_sources(change: ForgetSources) -> Iterator[str]:
    streams = change.streams()
    for source, sink in sorted({(state.source, state.sink) for state in streams}):
        delivered = sum(s.delivered for s in streams if (s.source, s.sink) == (source, sink))
        yield f"The ledger will forget {source} to {sink}, which had {count(delivered, 'event')}."
    yield "What the sinks hold stays as it is. A later sync of the source starts afresh."
    yield (
        "A sink then gets second copies if it cannot be read back, or if the source's key has "
        "changed and the sink still has the old rows."
    )


def _after_moving(change: ForgetBefore) -> Iterator[str]:
    streams = change.streams()
    for org, sink in sorted({(state.org, state.sink) for state in streams}):
        yield f"Org {org} to {sink} will start at {format_time(change.starts[org])}."
        for state in streams:
            is_listed = (state.org, state.sink) == (org, sink) and state.is_active
            if is_listed and (unread := change.wanted(state) - state.coverage.read):
                yield f"  {state.source}: {format_duration(unread.seconds)} before that is unread."
    yield (
        "Sync will no longer look for earlier events, even late ones, unless it is given an "
        "earlier --since. Status will no longer count that time as a gap."
    )
    yield "The sinks and the receipts stay, so a backfill of that time delivers only what is new."

"""`archive`: the nightly job. It needs the ledger and no org."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from sfevents.archive.charge import Charge, Night
from sfevents.archive.folder import key_of, tend_folder
from sfevents.archive.outcome import ArchiveReport, SinkUpkeep
from sfevents.archive.shelf import Shelf
from sfevents.config.config import Config, Sinks, StatePath
from sfevents.errors import ConfigError, Error, StateError
from sfevents.ledger.ledger import open_ledger
from sfevents.ledger.register import registrations
from sfevents.recognition.names import look_up
from sfevents.recognition.notes import read_sink_note
from sfevents.recognition.twins import warning_of_twin
from sfevents.records.catalogue import entry_of
from sfevents.sinks.base import Destination
from sfevents.sinks.files.sink import FileSink
from sfevents.sinks.sql.sink import SqlSink


def run_archive(
    config: Config, state: StatePath | None, sinks: Sinks | None, *, dry_run: bool, adopt: bool
) -> ArchiveReport:
    opened = config.sinks_with_upkeep(sinks)
    if not opened:
        raise ConfigError(
            "No sink has anything for `archive` to do. Set merge, keep or seal_key_file in its "
            "table under [sinks]."
        )
    location = config.state(state)
    if isinstance(location, Path) and not os.path.lexists(location):
        raise ConfigError(f"There is no ledger at {location}. Run sync first, or check --state.")
    report = ArchiveReport(dry_run=dry_run)
    with ExitStack() as stack:
        ledger = stack.enter_context(open_ledger(location, create=not dry_run))
        night = Night(ledger, report, config.horizon(), adopt)
        charges = [
            Charge(night, stack.enter_context(closing(s)), SinkUpkeep(sink=s.name)) for s in opened
        ]
        if night.acts:
            ledger.begin_archiving()
            stack.callback(ledger.end_archiving)
        report.sinks = [charge.done for charge in charges]
        _tend_all(config, [charge for charge in charges if _is_ready(charge)])
    report.complete = not report.errors
    return report


def _tend_all(config: Config, charges: list[Charge]) -> None:
    folders: dict[object, list[Shelf]] = {}
    for charge in charges:
        if isinstance(charge.sink, FileSink):
            folders.setdefault(_folder_of(charge.sink), []).append(Shelf(charge, charge.sink))
    for shelves in folders.values():  # a wrong key stops all, before anything is changed
        key_of(shelves)
    for place, shelves in folders.items():
        others = [sink for sink in config.known_sinks() if _folder_of(sink) == place]
        look_up(shelves[0].charge.night.ledger, others)
        neighbours = {sink.identity for sink in others} - {s.sink.identity for s in shelves}
        with _guarded(shelves[0].charge):
            tend_folder(shelves, sorted(neighbours))
    for charge in charges:
        if isinstance(charge.sink, SqlSink):
            with _guarded(charge):
                _expire_rows(charge, charge.sink)


def _folder_of(sink: Destination) -> str:
    assert sink.given
    return sink.given.place.address.partition(":")[2]


@contextmanager
def _guarded(charge: Charge) -> Iterator[None]:
    """A sink that fails holds back only itself."""
    try:
        yield
    except (StateError, ConfigError):
        raise
    except (Error, OSError) as error:
        charge.night.report.errors.append(charge.sink.explain(error))


def _is_ready(charge: Charge) -> bool:
    ledger, sink = charge.night.ledger, charge.sink
    assert sink.holdings
    with _guarded(charge):
        sink.find_place()
        look_up(ledger, [sink])
        has_twin = sink.given and sink.given.has_twin
        if has_twin or warning_of_twin(
            ledger, sink, registrations(ledger), read_sink_note(sink.holdings)
        ):
            charge.fail("It shares its place and format with another, so it was left as it is.")
        elif not charge.times:
            charge.fail("The ledger has delivered nothing there. Run sync first.")
        else:
            return True
    return False


def _expire_rows(charge: Charge, sink: SqlSink) -> None:
    due = []
    for org, source in charge.streams:
        stream = charge.night.ledger.find(org, source, sink.identity)
        definition, entry = stream and stream.definition(), replace(entry_of(source), name=source)
        entry = replace(entry, cursor=definition.cursor) if definition else entry
        floor = charge.floor(org, source)
        if floor and (rows := sink.older_rows(org, entry, floor)):
            charge.will_remove(org, source, floor)
            charge.done.removed_rows += rows
            due.append((org, entry, floor))
    if charge.night.acts:
        charge.announce_removals()
        for org, entry, floor in due:
            sink.older_rows(org, entry, floor, remove=True)

"""`sources`: the catalogue, and what the org offers of it."""

from contextlib import closing
from typing import Any

from sfevents.cli.options import Options
from sfevents.cli.screen import Screen, print_json
from sfevents.records.catalogue import FAMILIES, Entry, select
from sfevents.records.event import Event
from sfevents.records.families import DECLARED
from sfevents.records.fields import usual_fields
from sfevents.sources.base import Demand
from sfevents.sources.discovery import Discovery
from sfevents.tools.spans import DAY, Spans


def show_sources(options: Options, names: tuple[str, ...]) -> int:
    offered: set[str] | None = None
    with options.runner() as runner:
        config = runner.config
        everything = (*FAMILIES, *(entry.name for entry in config.declared))
        selection = select(names or everything, config.declared)
        entries = list(selection.entries)
        if config.has_org:
            with closing(runner.api(config.state(options.state), None)) as api:
                api.connect()
                discovery = Discovery(api, selection)
                last_week = Demand(Spans.of(api.now() - 7 * DAY, api.now()), api.now())
                discovery.find_sources(lambda source: [last_week])
            found = [source.entry for source in discovery.sources]
            entries = list({entry.name: entry for entry in (*entries, *found)}.values())
            offered = {entry.name for entry in (*found, *discovery.offered)}
            offered -= discovery.problems.keys()
    rows = [_row(entry, offered) for entry in entries]
    for entry, row in zip(entries, rows, strict=True):
        if names and entry.name in selection.groups:  # named itself, not through its family
            row |= {"purpose": _purpose(entry), "fields": usual_fields(entry.name)}
    if options.as_json:
        print_json({"sources": rows})
        return 0
    screen = Screen()
    answers = {True: "yes", False: "no", None: ""}
    screen.table(
        ("Source", "Family", "Read along", "Kept", "" if offered is None else "Offered"),
        (
            (
                r["name"],
                r["family"],
                r["cursor"],
                r["retention"] or "unknown",
                answers[r["offered"]],
            )
            for r in rows
        ),
    )
    for row in rows:
        if "fields" in row:
            _draw_details(screen, row)
    if offered is None:
        screen.line(("With an org configured, this also shows which ones it offers.", "dim"))
    return 0


def _purpose(entry: Entry) -> str:
    if entry.family is DECLARED:
        return "Declared in the config."
    if entry.record is Event:
        return "A log of Event Monitoring."
    return (entry.record.__doc__ or "").partition("\n")[0]


def _draw_details(screen: Screen, row: dict[str, Any]) -> None:
    screen.line()
    screen.line((f"{row['name']}: ", "bold"), row["purpose"])
    if row["fields"]:
        screen.table(("Field", "Type"), row["fields"].items(), indent=2)
        screen.line(("These are the usual fields. A run takes all that the org has.", "dim"))


def _row(entry: Entry, offered: set[str] | None) -> dict[str, Any]:
    return {
        "name": entry.name,
        "family": entry.family.name,
        "cursor": entry.cursor,
        "retention": entry.retention and entry.retention.label,
        "offered": None if offered is None else entry.name in offered,
    }

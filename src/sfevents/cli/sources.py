"""`sources`: the catalogue, and what the org offers of it."""

from contextlib import closing
from typing import Any

from sfevents.cli.options import Options
from sfevents.cli.screen import Screen, print_json
from sfevents.records.catalogue import FAMILIES, Entry, select
from sfevents.sources.discover import Offer
from sfevents.spans import DAY


def show_sources(options: Options, names: tuple[str, ...]) -> int:
    selection = select(names or FAMILIES)
    entries = list(selection.entries)
    offered: set[str] | None = None
    with options.connector() as connector:
        config = connector._config
        if config.has_org:
            with closing(connector._api(config.state(options.state), None)) as api:
                api.connect()
                offer = Offer(api, selection)
                logs = offer.log_sources(api.now() - 7 * DAY, api.now(), ())
            entries += [source.entry for source in logs if source.entry not in entries]
            offered = {source.name for source in (*offer.objects, *logs)}
            offered |= {entry.name for entry in offer.log_entries}
            offered -= offer.problems.keys()
    rows = [_row(entry, offered) for entry in entries]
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
    if offered is None:
        screen.line(("With an org configured, this also shows which ones it offers.", "dim"))
    return 0


def _row(entry: Entry, offered: set[str] | None) -> dict[str, Any]:
    return {
        "name": entry.name,
        "family": entry.family,
        "cursor": entry.cursor,
        "retention": entry.retention and entry.retention.label,
        "offered": None if offered is None else entry.name in offered,
    }

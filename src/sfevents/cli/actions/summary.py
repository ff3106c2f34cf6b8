"""A run's report, for people."""

from collections import Counter
from collections.abc import Iterator
from typing import TextIO

from msgspec.structs import replace

from sfevents.cli.screen import Cell, Screen, when
from sfevents.report import DayCount, DeliveryReport, Report
from sfevents.tools.text import count
from sfevents.tools.times import format_duration

_COLUMNS = ("pending", "repeated", "unknown")  # shown only where there are any


def print_summary(
    report: Report, stream: TextIO, *, brief: bool, repair: bool, dry_run: bool
) -> None:
    screen = Screen(stream)
    assert report.since
    assert report.until
    period = f"{when(report.since)} to {when(report.until)} UTC"
    if brief:
        screen.line(f"{when(report.until)}  {_totals(report)}")
        return
    screen.line((report.command.capitalize(), "bold"), f" of {report.org}, {period}")
    if dry_run:
        _dry_run(screen, report)
    elif report.command == "verify":
        _verification(screen, report, repair=repair)
    elif report.deliveries:
        _deliveries(screen, report)


def _totals(report: Report) -> str:
    by_sink: Counter[str] = Counter()
    for row in report.deliveries:
        by_sink[row.sink] += row.delivered
    served = +by_sink
    if len(served) < 2:
        amount = f"{count(report.delivered, 'event')} delivered"
    elif len(set(served.values())) == 1:
        amount = f"{count(max(served.values()), 'event')} delivered to each of {len(served)} sinks"
    else:
        shares = ", ".join(f"{events:,} to {sink}" for sink, events in served.items())
        amount = f"Events delivered: {shares},"
    return f"{amount} in {report.seconds:.1f} s, with {count(report.api_calls, 'API call')}."


def _by_sink(report: Report) -> dict[str, list[DeliveryReport]]:
    """Sinks that fared alike share one entry."""
    sinks: dict[str, list[DeliveryReport]] = {}
    for row in report.deliveries:
        sinks.setdefault(row.sink, []).append(replace(row, sink=""))
    alike = ([name for name, other in sinks.items() if other == rows] for rows in sinks.values())
    return {" and ".join(names): sinks[names[0]] for names in alike}


def _unread(row: DeliveryReport) -> str:
    seconds = sum((period.until - period.since).total_seconds() for period in row.unread)
    return format_duration(seconds)


def _deliveries(screen: Screen, report: Report) -> None:
    for sink, rows in _by_sink(report).items():
        shown = [row for row in rows if row.read or row.unread]
        screen.verbatim(f"To {sink}")
        if shown:
            screen.table(("Source", "Read", "Delivered", ""), map(_delivery_row, shown), indent=2)
        if quiet := len(rows) - len(shown):
            screen.line((f"Nothing new in {count(quiet, 'source')}.", "dim"), indent=2)
        if report.command == "backfill" and _was_all_delivered_before(rows):
            screen.line(
                "This range was delivered before. If the sink has lost any of it, run "
                "`verify --contents --repair` over the same range. For a sink that cannot be read "
                "back, such as a webhook, add --again to this command.",
                indent=2,
            )
    screen.line(_totals(report))


def _was_all_delivered_before(rows: list[DeliveryReport]) -> bool:
    is_nothing_new = not any(row.delivered or row.dead_letters or row.unread for row in rows)
    return is_nothing_new and any(row.covered_before for row in rows)


def _delivery_row(row: DeliveryReport) -> tuple[Cell, ...]:
    notes = [
        *([count(row.dead_letters, "dead letter")] if row.dead_letters else []),
        *([f"{_unread(row)} still to read"] if row.unread else []),
    ]
    return row.source, row.read, row.delivered, ", ".join(notes)


def _dry_run(screen: Screen, report: Report) -> None:
    for sink, rows in _by_sink(report).items():
        screen.verbatim(f"Left to read for {sink}")
        left = [
            (
                row.source,
                f"{row.unread[0].since:%Y-%m-%d %H:%M}",
                f"{row.unread[-1].until:%Y-%m-%d %H:%M}",
                _unread(row),
            )
            for row in rows
            if row.unread
        ]
        if left:
            screen.table(("Source", "Between", "And", "Left"), left, indent=2)
        else:
            screen.line("Nothing.", indent=2)
    if report.estimated_calls is None:
        return
    screen.line(
        f"Estimate: {count(report.estimated_calls, 'API call')}, if the rest is as dense as "
        f"the newest page. This dry run used {report.api_calls:,} and delivered nothing."
    )


def _verification(screen: Screen, report: Report, *, repair: bool) -> None:
    for sink, rows in _by_sink(report).items():
        screen.verbatim(f"For {sink}")
        _days(screen, rows, has_warnings=bool(report.warnings), repair=repair)
        for note in _notes(rows):
            screen.line(note, indent=2)
    for sink, sources in report.left_to_other_sinks.items():
        screen.line(
            (f"Not checked in {sink}, as other sinks get them: {', '.join(sources)}.", "dim")
        )
    if repair and report.delivered:
        screen.line(f"Repaired: {_totals(report)}")
    _verdict(screen, report, repair=repair)
    if not any(row.contents_checked for row in report.deliveries):
        screen.line(("This compares the org with the ledger, not with the sink's contents.", "dim"))


def _is_clean(day: DayCount) -> bool:
    return day.delivered == day.held and not day.repeated


def _days(screen: Screen, rows: list[DeliveryReport], *, has_warnings: bool, repair: bool) -> None:
    days = [(row.source, day) for row in rows for day in row.days]
    if faulty := [(source, day) for source, day in days if not _is_clean(day)]:
        optional = [name for name in _COLUMNS if any(getattr(day, name) for _, day in faulty)]
        names = ["held", "delivered", "missing", *optional]
        headers = ["In org", "Delivered", "Was missing" if repair else "Missing"]
        screen.table(
            ("Source", "Day", *headers, *map(str.capitalize, optional)),
            [(source, str(day.day), *(getattr(day, n) for n in names)) for source, day in faulty],
            indent=2,
        )
    if clean := [(source, day) for source, day in days if _is_clean(day)]:
        events = count(sum(day.held for _, day in clean), "event")
        dates = count(len({day.day for _, day in clean}), "day")
        sources = count(len({source for source, _ in clean}), "source")
        screen.line(f"Clean: {events} of {sources}, on {dates}.", indent=2)
    if not days and not any(row.unread for row in rows):
        hint = " See the warnings below." if has_warnings else ""
        screen.line(f"The org shows no events in this range.{hint}", indent=2)


def _notes(rows: list[DeliveryReport]) -> Iterator[str | tuple[str, str]]:
    for row in rows:
        if refused := sum(day.dead_letters for day in row.days):
            yield f"{row.source}: the sink had refused {refused:,} of these, as dead letters."
        for place in dict.fromkeys(place for day in row.days for place in day.repeats_in):
            yield f"{row.source}: repeats are in {place}"
        if row.unread:
            yield f"{row.source}: {_unread(row)} could not be checked.", "red"


def _verdict(screen: Screen, report: Report, *, repair: bool) -> None:
    if report.pending:
        screen.line(f"Pending: {count(report.pending, 'event')}, which sync will still deliver.")
    if report.missing:
        advice = "" if repair else " Add --repair to deliver just those."
        screen.line((f"Missing: {count(report.missing, 'event')}.", "bold red"), advice)
    if report.repeated:
        copies = (
            f"Repeated: {report.repeated:,} extra {'copy' if report.repeated == 1 else 'copies'}."
        )
        screen.line((copies, "bold red"), " A repair never deletes, so remove them yourself.")
    if report.complete and report.conditions:
        screen.line(("All that the org shows was delivered, but it may not show all.", "yellow"))
    elif report.complete:
        screen.line(("Nothing is missing.", "bold green"))

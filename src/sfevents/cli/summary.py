"""A run's report, for people."""

from typing import TextIO

from sfevents.cli.screen import Cell, Screen, when
from sfevents.report import DeliveryReport, Report
from sfevents.text import count
from sfevents.times import format_duration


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
    sinks = {row.sink for row in report.deliveries}
    across = f" across {len(sinks)} sinks" if len(sinks) > 1 else ""
    return (
        f"{count(report.delivered, 'event')} delivered{across} in {report.seconds:.1f} s, "
        f"with {count(report.api_calls, 'API call')}."
    )


def _by_sink(report: Report) -> dict[str, list[DeliveryReport]]:
    sinks: dict[str, list[DeliveryReport]] = {}
    for row in report.deliveries:
        sinks.setdefault(row.sink, []).append(row)
    return sinks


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
    screen.line(_totals(report))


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
        days = [
            (row.source, str(day.day), day.held, day.delivered, day.missing)
            for row in rows
            for day in row.days
        ]
        if days:
            last = "Was missing" if repair else "Missing"
            screen.table(("Source", "Day", "In org", "Delivered", last), days, indent=2)
        elif not any(row.unread for row in rows):
            hint = " See the warnings below." if report.warnings else ""
            screen.line(f"The org shows no events in this range.{hint}", indent=2)
        for row in rows:
            if row.unread:
                screen.line(
                    (f"{row.source}: {_unread(row)} could not be checked.", "red"), indent=2
                )
    if repair and report.delivered:
        screen.line(f"Repaired: {_totals(report)}")
    if report.missing:
        advice = "" if repair else " Add --repair to deliver just those."
        screen.line((f"Missing: {count(report.missing, 'event')}.", "bold red"), advice)
    elif report.complete and report.conditions:
        screen.line(("All that the org shows was delivered, but it may not show all.", "yellow"))
    elif report.complete:
        screen.line(("Nothing is missing.", "bold green"))
    screen.line(("This compares the org with the ledger, not with the sink's contents.", "dim"))

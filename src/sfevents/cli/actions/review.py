"""`review`: coverage, then the findings, and then what could not be checked."""

import logging

from sfevents.cli.actions.timeline import evidence_for, print_coverage
from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.inspection.review.findings import Finding, Review, review
from sfevents.tools.text import count

log = logging.getLogger("sfevents")

_STYLES = {"high": "bold red", "medium": "bold yellow", "low": "bold"}


def show_review(options: Options, since: str | None, until: str | None, html: str | None) -> int:
    evidence = evidence_for(options, "review")
    result = review(options.load_config(), evidence, since, until)
    if html:
        from sfevents.inspection.page.pages import write_review

        write_review(html, evidence, result)
    if options.as_json:
        print_json(result.to_dict())
    else:
        _print(Screen(), result)
    if not result.checked:
        log.error("No check had all that it needs, so this is no all-clear.")
    return 0 if result.is_clear else FAILED


def _print(screen: Screen, result: Review) -> None:
    print_coverage(screen, result.coverage)
    screen.line()
    period = f"from {result.since:%Y-%m-%d %H:%M} to {result.until:%Y-%m-%d %H:%M} UTC"
    if result.findings:
        screen.line((f"{count(len(result.findings), 'finding')} {period}", "bold"))
    elif result.checked:
        screen.line((f"No finding in {count(len(result.checked), 'check')}, {period}", "bold"))
    for finding in result.findings:
        _print_finding(screen, finding, names_org=bool(result.coverage.orgs[1:]))
    by_reason: dict[str, list[str]] = {}
    for each in result.unchecked:
        by_reason.setdefault(each.reason.rstrip("."), []).append(each.title)
    if by_reason:
        screen.line()
        screen.line(("Could not check, or not in full", "bold"))
    for reason, titles in by_reason.items():
        screen.line(f"{'; '.join(titles)}: {reason}.", indent=2, hang=2)


def _print_finding(screen: Screen, finding: Finding, *, names_org: bool) -> None:
    when = f"{finding.time:%Y-%m-%d %H:%M}" if finding.time else None
    facts = ", ".join(filter(None, (when, finding.org if names_org else None, f"id {finding.id}")))
    screen.line()
    screen.line(
        (f"{finding.severity}: {finding.title}", _STYLES[finding.severity]),
        (f" ({facts})", "dim"),
        hang=2,
    )
    screen.line(finding.evidence, indent=2)
    if finding.timeline:
        screen.verbatim(f"  {finding.timeline}")

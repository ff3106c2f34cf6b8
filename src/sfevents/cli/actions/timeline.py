"""`timeline`: what one key's events took, and then their story."""

import logging
import re

from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json
from sfevents.inspection.evidence.coverage import Coverage, Evidence, Where
from sfevents.inspection.evidence.sentences import sentences
from sfevents.inspection.evidence.store import period_at, value_of
from sfevents.inspection.timeline.keys import KINDS_OF_KEY
from sfevents.inspection.timeline.lines import Line, fold
from sfevents.inspection.timeline.marks import Step
from sfevents.inspection.timeline.story import Timeline, find_story
from sfevents.inspection.timeline.summary import amounts, by_address
from sfevents.records.meanings import Role
from sfevents.tools.text import count

log = logging.getLogger("sfevents")

_MARKS_SHOWN = 8


def evidence_for(options: Options, command: str) -> Evidence:
    where = Where(options.sinks, options.state, options.config)
    return Evidence(options.load_config(), where, command)


def show_timeline(
    options: Options, key: str, limit: int, since: str | None, until: str | None, html: str | None
) -> int:
    evidence = evidence_for(options, "timeline")
    story = find_story(evidence, key, limit, since, until)
    if html:
        from sfevents.inspection.page.pages import write_timeline

        write_timeline(html, evidence, story, period_at(evidence.now, since, until))
    if options.as_json:
        print_json(story.to_dict())
    else:
        _print(Screen(), story)
    if story.truncated:
        log.warning("These are the newest %s. Raise --limit for more.", count(limit, "event"))
    if not story.events:
        log.error("%s", _why_none(story, is_narrowed=bool(since or until)))
    return 0 if story.events else FAILED


def _why_none(story: Timeline, *, is_narrowed: bool) -> str:
    when = " in that range of time" if is_narrowed else ""
    miss = f"No events in {story.coverage.file} have the key {story.key!r}{when}."
    if story.coverage.hidden:
        return (
            f"{miss} But this sink hashes, masks or drops fields "
            f"({', '.join(story.coverage.hidden)}). Try the key's hash, or another sink."
        )
    return f"{miss} A key is {KINDS_OF_KEY}."


def _print(screen: Screen, story: Timeline) -> None:
    print_coverage(screen, story.coverage)
    if not story.events:
        return
    lines = fold(story.events)
    _sum_up(screen, story)
    if story.truncated or len(lines) > 2 * _MARKS_SHOWN:
        _list_marks(screen, story.marked)
    screen.line()
    tell(screen, lines, names_orgs=bool(story.coverage.orgs[1:]))


def print_coverage(screen: Screen, coverage: Coverage) -> None:
    screen.line((f"Coverage of {coverage.sink}", "bold"), hang=2)
    for sentence in sentences(coverage):
        screen.line(sentence, indent=2, hang=2)
    if coverage.backfill:
        screen.line("Other times and sources are not in this answer. To fetch them:", indent=2)
        screen.verbatim(f"    {coverage.backfill}")


def _sum_up(screen: Screen, story: Timeline) -> None:
    screen.line()
    screen.line(("What was taken, over every matching event that no policy stopped", "bold"))
    if not story.taken:
        doubt = ", but hidden fields can hide one" if story.coverage.hidden else ""
        screen.line(f"These events show no query, export or download{doubt}.", indent=2)
    groups = list(by_address(story.taken))
    if story.undecided:
        groups.append(
            (
                "Perhaps, as the file does not say whether a policy stopped it",
                amounts(story.undecided),
            )
        )
    for heading, lines in groups:
        screen.line((unmarked(heading), "bold"), indent=2)
        for line in lines:
            screen.line(unmarked(line), indent=4, hang=2)
    if any(total.kind == "bulk" and not total.rows for total in story.taken):
        screen.line("A bulk job's number of rows is only in EventLogFile.BulkApi2.", indent=2)


def _list_marks(screen: Screen, steps: list[Step]) -> None:
    """In a long story they would be hard to find."""
    if not (marks := [(step.time, mark) for step in steps for mark in step.marks]):
        return
    screen.line()
    screen.line((f"Worth a look: {count(len(marks), 'point')}", "bold"))
    for time, mark in marks[-_MARKS_SHOWN:]:
        screen.line((f"{time[:10]} {time[11:19]}  ", "dim"), unmarked(mark), indent=2, hang=21)


def tell(screen: Screen, lines: list[Line], *, names_orgs: bool = False) -> None:
    heading = user = address = None
    width = max((len(line.events[0]["sf_source"]) for line in lines), default=0)
    for line in lines:
        event = line.events[0]
        user = value_of(event, Role.USER_NAME) or user
        address = value_of(event, Role.ADDRESS) or address
        org = f" in {event['sf_org']}" if names_orgs else ""
        if heading != (heading := (line.time[:10], user, address, org)):
            who = " from ".join(str(part) for part in (user, address) if part)
            screen.line((f"{line.time[:10]} UTC  {unmarked(who + org)}", "bold"), hang=16)
        screen.line(
            (f"{line.time[11:19]}  ", "dim"),
            (f"{event['sf_source']:<{width}}  ", "cyan"),
            unmarked(line.text),
            indent=2,
            hang=12,  # past the column of the marks
        )
        for mark in line.marks:
            screen.line((f"! {unmarked(mark)}", "bold red"), indent=12, hang=2)


def unmarked(text: str) -> str:
    """A pager can wrap a line anywhere, so event text gets no "!" but that of SOQL's "!="."""
    return re.sub("!(?!=)", r"\\u0021", text)

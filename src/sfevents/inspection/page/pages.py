"""Fills in the page for a review or a timeline. Every list on it has a limit."""

import os
import secrets
from collections.abc import Sequence
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2

from sfevents.errors import ConfigError
from sfevents.inspection.evidence.coverage import Coverage, Evidence
from sfevents.inspection.evidence.sentences import sentences
from sfevents.inspection.evidence.store import Match, Period, open_store, value_of
from sfevents.inspection.page import figures
from sfevents.inspection.review.findings import Review
from sfevents.inspection.timeline.keys import matches_for
from sfevents.inspection.timeline.lines import fold
from sfevents.inspection.timeline.marks import user_of
from sfevents.inspection.timeline.story import Timeline
from sfevents.inspection.timeline.summary import amounts, by_address
from sfevents.inspection.timeline.taken import what_was_taken
from sfevents.records.meanings import Role
from sfevents.sinks.holdings import second_of
from sfevents.tools import disk
from sfevents.tools.spans import DAY, HOUR, Span
from sfevents.tools.text import count, printable
from sfevents.tools.times import format_duration, to_datetime

_MOST_FINDINGS, _MOST_LINES, _MOST_HEADINGS = 50, 150, 8
_FOLLOWED_UP = 10
_LONGEST_TEXT = 600


def write_review(path: str, evidence: Evidence, review: Review) -> None:
    span = Span(int(review.since.timestamp()), int(review.until.timestamp()))
    shown = review.findings[:_MOST_FINDINGS]
    with open_store(evidence.path) as store:
        keys = dict.fromkeys(each.key for each in shown[:_FOLLOWED_UP] if each.key)
        matches = [match for key in keys for match in matches_for(store, key)]
        taken = what_was_taken(store, matches, Period(*span)).taken
        charts = figures.charts(store, None, span)
    verdict = f"{count(len(review.findings), 'finding')}."
    if not review.findings:
        verdict = "No finding." if review.checked else "Nothing could be checked."
    _write(
        path,
        review.coverage,
        span,
        mapped=Span(span.start - 7 * DAY, span.stop),
        title="Review of Salesforce events",
        verdict=verdict,
        review=review,
        findings=shown,
        charts=charts,
        pins=[(n, f.time.timestamp()) for n, f in enumerate(shown, 1) if f.time],
        taken_title="What those in the findings took",
        taken=list(islice(by_address(taken), _MOST_HEADINGS)) if keys else None,
    )


def write_timeline(path: str, evidence: Evidence, story: Timeline, period: Period) -> None:
    marked = story.marked[-_MOST_FINDINGS:]
    seconds = list(filter(None, (second_of(step.time) for step in (*marked, *story.events))))
    first, last = min(seconds, default=evidence.now - DAY), max(seconds, default=evidence.now)
    span = Span(period.since or first - first % HOUR, period.until or last - last % HOUR + HOUR)
    with open_store(evidence.path) as store:
        matches: Sequence[Match] = matches_for(store, story.key.strip())
        charts = figures.charts(store, matches, span)
    lines = fold(story.events)
    taken = list(islice(by_address(story.taken), _MOST_HEADINGS))
    taken += [("Perhaps, unless a policy stopped it", amounts(story.undecided))] * bool(
        story.undecided
    )
    rows = sum(total.rows for total in story.taken)
    is_one_org = len(story.coverage.orgs) < 2
    _write(
        path,
        story.coverage,
        span,
        mapped=Span(span.start - 7 * DAY, max(span.stop, evidence.now)),
        title=f"Timeline of {story.key}",
        verdict=f"{count(rows, 'row')} taken."
        if is_one_org and lines
        else f"{count(len(story.events), 'event')}.",
        marked=marked,
        charts=charts,
        pins=[(n, second_of(step.time) or 0) for n, step in enumerate(marked, 1)],
        taken_title="What was taken",
        taken=taken,
        lines=lines[-_MOST_LINES:],
        has_more_lines=story.truncated or len(lines) > _MOST_LINES,
    )


def _as_text(value: object) -> object:
    """For every value on the page, before it is escaped."""
    if not isinstance(value, str):
        return value
    text = printable(value[:_LONGEST_TEXT])[:_LONGEST_TEXT]
    return text + "..." * (len(value) > _LONGEST_TEXT)


def _write(path: str, coverage: Coverage, span: Span, **parts: Any) -> None:
    target = disk.resolve(path, Path())
    _refuse_to_overwrite(target)
    environment = jinja2.Environment(
        autoescape=True, finalize=_as_text, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        parts,
        coverage=coverage,
        sentences=list(islice(sentences(coverage), _MOST_FINDINGS)),
        map=figures.coverage_map(coverage, parts["mapped"]),
        since=to_datetime(span.start),
        until=to_datetime(span.stop),
        bar=format_duration(figures.bar_seconds(span)),
        share=lambda second: figures.share(span, second),
        who=lambda event: " from ".join(
            filter(None, (user_of(event), value_of(event, Role.ADDRESS)))
        ),
    )
    # Renamed into place, so that it is private even if an earlier file was not.
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    with disk.create(draft, "xb") as file:
        file.write(page.encode(errors="replace"))
    disk.rename(draft, target)


def _refuse_to_overwrite(target: Path) -> None:
    if os.path.lexists(target) and not (
        target.is_file() and target.suffix.lower() in (".html", ".htm")
    ):
        raise ConfigError(
            f"--html would replace {target}. Name a new file, or one that ends in .html."
        )

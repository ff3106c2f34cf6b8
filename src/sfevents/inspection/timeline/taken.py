"""Adds up what the matching events took out of the org."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec

from sfevents.inspection.evidence.queries import object_in
from sfevents.inspection.evidence.store import Match, Period, Store
from sfevents.inspection.evidence.takings import Taking, takings
from sfevents.records.meanings import Role
from sfevents.sinks.sql.sink import quote


class Taken(msgspec.Struct, omit_defaults=True):
    kind: str
    """query, report, bulk or file."""
    address: str | None
    name: str | None
    """The object, the report or the file."""
    times: int
    rows: int
    org: str | None = None
    """Only if the file has several."""


class Totals(NamedTuple):
    """The largest come first."""

    taken: list[Taken]
    undecided: list[Taken]
    """A policy may have stopped it, and the file does not say."""
    counted: list[Taken]
    """Queries that only counted records."""


class _Group(NamedTuple):
    verdict: str
    run: str | None
    total: Taken


def what_was_taken(store: Store, matches: Sequence[Match] | None, period: Period) -> Totals:
    """With no `matches`, by every event."""
    groups = [group for way in takings(store) for group in _groups(store, way, matches, period)]
    by_verdict: dict[str, list[Taken]] = {"taken": [], "stopped": [], "undecided": []}
    for verdict, _, total in groups:
        if total.kind != "job":
            by_verdict[verdict].append(total)
    taken, stopped, undecided = map(_added_up, by_verdict.values())
    # A log file and a log object can both have a job.
    by_size = sorted(groups, key=lambda group: group.total.rows)
    jobs = {(g.total.org, g.run): g.total for g in by_size if g.total.kind == "job"}
    for job in jobs.values():
        _add_job(job, taken, stopped, undecided)
    taken, undecided = _added_up(taken), _added_up(undecided)
    if len({*store.orgs(), *(group.total.org for group in groups)}) < 2:
        for total in (*taken, *undecided):
            total.org = None
    counted = [msgspec.structs.replace(each, rows=0) for each in taken if each.kind == "count"]
    return Totals([each for each in taken if each.kind != "count"], undecided, counted)


def _groups(
    store: Store, way: Taking, matches: Sequence[Match] | None, period: Period
) -> Iterator[_Group]:
    chosen, parameters = store.matching(way.table, matches, period)
    events = f"""SELECT {way.verdict} AS verdict, {way.run} AS run, {way.kind} AS kind, sf_org,
            {store.field(way.table, Role.ADDRESS)} AS address, {way.name} AS name,
            {way.rows} AS size
        FROM {quote(way.table)} WHERE {chosen} AND {way.condition}"""
    if way.run == "NULL":
        sql = f"""SELECT verdict, run, kind, address, name, count(*), total(size), sf_org
            FROM ({events}) WHERE verdict != 'step' GROUP BY verdict, kind, address, name, sf_org"""
    else:  # a policy may have met only one part of the run
        worst = "CASE WHEN max(verdict = 'stopped') THEN 'stopped' ELSE max(verdict) END"
        sql = f"""SELECT {worst}, run, kind, max(address), max(name), 1, max(size), sf_org
            FROM ({events}) WHERE verdict != 'step' GROUP BY run, sf_org"""
    for verdict, run, kind, address, text, times, rows, org in store.connection.execute(
        sql, parameters
    ):
        name = object_in(text) if kind in ("query", "count", "bulk") else text
        yield _Group(verdict, run, Taken(kind, address, name, times, int(rows or 0), org))


def _added_up(parts: list[Taken]) -> list[Taken]:
    totals: dict[tuple[str | None, ...], Taken] = {}
    for part in parts:
        key = (part.kind, part.address, part.name, part.org)
        total = totals.setdefault(key, Taken(part.kind, part.address, part.name, 0, 0, part.org))
        total.times += part.times
        total.rows += part.rows
    return sorted(totals.values(), key=lambda total: (-total.rows, -total.times))


def _add_job(job: Taken, taken: list[Taken], stopped: list[Taken], undecided: list[Taken]) -> None:
    """Only the log has a job's rows. Only the real-time event says who fetched them, if anyone."""

    def downloads_among(totals: list[Taken]) -> list[Taken]:
        same = (each for each in totals if (each.kind, each.org) == ("bulk", job.org))
        return [each for each in same if str(each.name).lower() == str(job.name).lower()]

    downloads, held_back = downloads_among(taken), downloads_among([*stopped, *undecided])
    if downloads and held_back:  # nothing says which download was of which job
        undecided.append(msgspec.structs.replace(job, kind="bulk"))
    elif downloads:
        max(downloads, key=lambda each: each.address == job.address).rows += job.rows
    elif not held_back:
        taken.append(msgspec.structs.replace(job, kind="bulk"))

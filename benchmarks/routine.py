"""Everyday use: a quiet cron job, and looking up a key."""

import random
from collections import Counter
from datetime import timedelta

from benchmarks.harness import copy_of, median, run_once, scratch, sfevents, table
from sfevents.ledger.ledger import open_ledger
from sfevents.ledger.stream import Commit
from sfevents.records.catalogue import select
from sfevents.sources.due import due
from sfevents.testing import SimulatedOrg
from sfevents.tools.spans import DAY, Spans

RUNS_A_DAY = 288
SOURCES = [entry.name for entry in select(["realtime", "threat"]).entries[1:]]


def _calls_a_run(org, folder):
    def sync():
        with org.connector() as connector:
            connector.sync(SOURCES, since="2d", sinks={"none": list}, state=folder / "calls.db")

    sync()
    org.behaviour.calls_used = 0
    for _ in range(RUNS_A_DAY):
        org.advance("5m")
        sync()
    return org.behaviour.calls_used / RUNS_A_DAY


def _aged_ledger(org, path, days):
    """Makes each run's ledger calls for one source, with three events a run, and no HTTP.

    The other sources get copies of its rows.
    """
    chance = random.Random(1)
    end = int(org.now.timestamp()) - 300
    start = end - days * DAY
    with open_ledger(path) as ledger, ledger.transaction():
        ledger.begin_work([])
        stream = ledger.stream(org.org_id, SOURCES[0], "stdout")
        stream.start_sync_at(start)
        stream.claim(Spans.of(start, end), 1)
        for now in range(start + 300, end + 1, 300):
            spans = due(stream.state().coverage, Spans.of(start, now), now, DAY, patient=True)
            stream.commit(Commit(now, DAY, spans, [(chance.randbytes(24), [now - 1] * 3)]))
        for source in SOURCES[1:]:
            copy = ledger.stream(org.org_id, source, "stdout")
            copy.start_sync_at(start)
            ledger._execute(
                "UPDATE sfevents_streams SET coverage = "
                "(SELECT coverage FROM sfevents_streams WHERE id = 1)"
            )
            columns = "start, stop, events, checksum, fingerprints, seconds"
            ledger._execute(
                f"INSERT INTO sfevents_receipts (stream, {columns}) "
                f"SELECT ?, {columns} FROM sfevents_receipts WHERE stream = 1",
                copy._id,
            )
    return path


def quiet_sync():
    with SimulatedOrg() as org, scratch() as home:
        calls = _calls_a_run(org, home)
        print(f"{len(SOURCES)} sources, every 5 minutes for a day: {calls:.1f} API calls a run.\n")
        for source in SOURCES:
            org.add(source, "1m")
        ledgers = {days: _aged_ledger(org, home / f"{days}.db", days) for days in (1, 365)}
        costs = {days: [] for days in ledgers}
        for days in [*ledgers] * 7:
            with scratch() as folder:
                state = copy_of(ledgers[days], folder)
                command = sfevents("sync --sink stdout --state", state, *SOURCES)
                costs[days].append(run_once(org, command, folder))
        table(
            ["Days of runs in the ledger", "Ledger", "Wall time of a sync"],
            [
                [days, f"{path.stat().st_size / 1e6:.1f} MB", f"{median(costs[days]).wall:.2f} s"]
                for days, path in ledgers.items()
            ],
        )


def time_lookups(org):
    with scratch() as folder:
        key = org.add_incident(timedelta(days=9))
        run_once(org, sfevents("backfill --since 31d --sink sqlite:events.db"), folder)
        logins = org.stored("LoginEvent")
        keys = {"LoginKey": key, "EventIdentifier": logins[99]["EventIdentifier"]}
        for field in ("Username", "SourceIp", "UserId"):
            [(value, times)] = Counter(row[field] for row in logins).most_common(1)
            keys[f"{field} with {times:,} events"] = value
        rows = []
        for name, value in keys.items():
            command = sfevents("timeline --sink sqlite:events.db", value)
            cost = median(run_once(org, command, folder) for _ in range(3))
            rows.append([name, f"{cost.wall:.2f} s"])
    return rows

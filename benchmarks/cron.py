"""A cron job on a busy org, beside a script that saves a timestamp."""

import gc
import os
import random
import statistics
import subprocess
import sys
from contextlib import ExitStack
from datetime import timedelta

from benchmarks.harness import contender, json_lines, scratch, table
from sfevents.records.catalogue import select
from sfevents.testing import SimulatedOrg, stories
from sfevents.tools.spans import HOUR

PAUSES = ["5m"] * 72 + ["1h"] * 31
BUSY_HOURS = 4


def _lateness(chance):
    return chance.uniform(0, 20 * HOUR) if chance.randrange(2000) == 0 else chance.uniform(0.5, 8)


def _logins(org, chance):
    for _ in range(240_000):
        shared, login = stories._visitor(chance)
        at = org.now + timedelta(seconds=chance.uniform(0, BUSY_HOURS * HOUR))
        org.add("LoginEvent", at, late=timedelta(seconds=_lateness(chance)), **shared, **login)
    return ["LoginEvent"]


def _sessions(org, chance):
    start = org.now.timestamp()
    stop = start + BUSY_HOURS * HOUR
    for _ in range(24_000):
        for source, at, values in stories.session(chance, chance.uniform(start, stop - 1), stop):
            rows = org._table(source)
            known = {name: value for name, value in values.items() if name in rows.types}
            org._store(rows, at, _lateness(chance), known)
    return [entry.name for entry in select(None).entries]


class _Cron:
    def __init__(self, org, stack, who, sources):
        self.org, self.calls, self.bytes, self.cpu = org, [], 0, 0.0
        self.folder = stack.enter_context(scratch())
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("SFEVENTS_")}
        trust = {"REQUESTS_CA_BUNDLE": org.settings()["ca_bundle"]}
        command = contender("cron", who, f"{org.now:%Y-%m-%dT%H:%M:%S.000Z}", *sources)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, *command],
                cwd=self.folder,
                env=inherited | org.env() | trust,
                **pipes,
            )
        )

    def run(self):
        self.org.behaviour.calls_used = 0
        self.org.requests.clear()
        print(file=self.process.stdin, flush=True)
        self.cpu = float(self.process.stdout.readline())
        self.calls.append(self.org.behaviour.calls_used)
        self.bytes += sum(request.row_bytes for request in self.org.requests)

    def keys(self):
        return [row.get("EventIdentifier") or row["Id"] for row in json_lines(self.folder / "out")]


def _compare(label, fill):
    with SimulatedOrg(now="2026-03-20 00:00") as org, ExitStack() as stack:
        sources = fill(org, random.Random(1))
        gc.freeze()
        script, ours = (_Cron(org, stack, who, sources) for who in ("script", "sfevents"))
        for pause in PAUSES:
            org.advance(pause)
            script.run()
            ours.run()
        stored = sum(len(org.stored(source)) for source in sources)
        assert len(ours.keys()) == len(set(ours.keys())) == stored, "events were lost or repeated"
        one_read = script.bytes * stored / len(script.keys())
        rows = [
            [
                name,
                f"{sum(cron.calls):,} ({sum(cron.calls) / sum(script.calls):.2f}x)",
                f"{cron.bytes / one_read:.2f}x",
                f"{cron.cpu:.1f} s",
                f"{stored - len(set(cron.keys())):,}",
            ]
            for name, cron in (("A saved-timestamp script", script), ("sfevents", ours))
        ]
    table([f"{stored:,} {label}", "API calls", "Row bytes, against one read", "CPU", "Lost"], rows)
    print(f"The last, quiet runs took {min(ours.calls)} calls.\n")


def compare():
    _compare("logins", _logins)
    _compare("events of the default sources", _sessions)


def _delays(seconds):
    """Of ten logins a second, each 1 to 10 s late, over twenty minutes."""
    chance, delays = random.Random(1), []
    with SimulatedOrg(now="2026-03-20 00:00") as org, scratch() as folder, org.connector() as it:
        start = org.now
        for _ in range(12_000):
            at = start + timedelta(seconds=chance.uniform(0, 1200))
            org.add("LoginEvent", at, late=timedelta(seconds=chance.uniform(1, 10)))

        def note(batch):
            delays.extend((org.now - event.event_date).total_seconds() for event in batch)

        for _ in range(1200 // seconds):
            org.advance(f"{seconds}s")
            it.sync("LoginEvent", since=start, sinks={"note": note}, state=folder / "state.db")
        calls = org.behaviour.calls_used * 24 * 3
        org.advance(f"{seconds}s")
        it.sync("LoginEvent", since=start, sinks={"note": note}, state=folder / "state.db")
    assert len(delays) == 12_000
    return f"{seconds} s", f"{statistics.quantiles(delays, n=20)[-1]:.0f} s", f"{calls:,}"


def freshness():
    table(["`--every`", "95% arrive within", "Calls a day"], map(_delays, (10, 30)))

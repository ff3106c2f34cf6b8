"""Measures whole processes. The simulated org lives in this one, apart from every contender."""

import gc
import gzip
import json
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec
from isal import igzip

from sfevents.testing import SimulatedOrg, server, stories

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests"))  # for the servers that the tests also use

server.gzip = lambda data: igzip.compress(data, 2)  # zlib would make the org the bottleneck


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    calls: float


def sfevents(command, *more):
    return ["-m", "sfevents", *command.split(), *more]


def contender(name, *arguments):
    return [str(HERE / "contenders" / f"{name}.py"), *arguments]


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="sfevents-bench-") as folder:
        yield Path(folder)


def run_once(org, arguments, folder, variables=None, code=0):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("SFEVENTS_", "AWS_"))}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program is not compiled each time
    environment = inherited | org.env() | {"REQUESTS_CA_BUNDLE": org.settings()["ca_bundle"]}
    org.behaviour.calls_used = 0
    org.requests.clear()
    command = [sys.executable, "-I", HERE / "launcher.py", sys.executable, *arguments]
    environment |= variables or {}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
    assert done.returncode == code, f"exit {done.returncode}"
    return Cost(*json.loads(done.stdout), org.behaviour.calls_used)


def measure(org, arguments, check, runs=3, variables=None):
    """The median of runs in empty folders. A run counts only once `check` has passed."""
    costs = []
    for _ in range(runs):
        with scratch() as folder:
            costs.append(run_once(org, arguments, folder, variables))
            check(folder)
    return median(costs)


def in_turns(org, contenders, rounds=5):
    """Medians for each (command, check). Taking turns spreads the machine's moods evenly."""
    turns = [[measure(org, *each, runs=1) for each in contenders] for _ in range(rounds)]
    return [median(costs) for costs in zip(*turns, strict=True)]


def median(costs):
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def table(headers, rows):
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


@contextmanager
def org_with_logins(count, *, days=30, ending="0d"):
    """Logins at random times, with all 48 fields, of which 9 are null."""
    chance = random.Random(1)
    with SimulatedOrg() as org:
        end = org.now - timedelta(days=int(ending[:-1]), seconds=1)
        for _ in range(count):
            shared, login = stories._visitor(chance)
            at = end - timedelta(seconds=chance.uniform(0, days * 86400 - 2))
            org.add("LoginEvent", at, **shared, **login)
        gc.freeze()
        yield org


def warm_up(org, command):
    """The org renders each row once, and the disk cache takes in the program."""
    with scratch() as folder:
        run_once(org, command, folder)


def json_lines(folder):
    for file in folder.rglob("*.jsonl*"):
        with (gzip.open if file.suffix == ".gz" else open)(file, "rb") as lines:
            yield from map(msgspec.json.decode, lines)


def expect_stored(org, found, source="LoginEvent"):
    stored = sorted(row["EventIdentifier"] for row in org.stored(source))
    assert sorted(found) == stored, "the output is not what the org stores"


def jsonl_check(org, source="LoginEvent", key="EventIdentifier"):
    return lambda folder: expect_stored(org, (r[key] for r in json_lines(folder / "out")), source)


def copy_of(state, folder):
    return str(shutil.copy(state, folder / "state.db"))

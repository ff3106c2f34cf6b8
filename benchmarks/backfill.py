"""A backfill of LoginEvent into jsonl: against others, at scale, and on awkward data."""

from benchmarks.harness import (
    contender,
    expect_stored,
    in_turns,
    json_lines,
    jsonl_check,
    measure,
    median,
    org_with_logins,
    sfevents,
    table,
    warm_up,
)
from benchmarks.routine import time_lookups
from sfevents.testing import SimulatedOrg

ROWS = 200_000
BACKFILL = sfevents("backfill LoginEvent --since 31d --sink jsonl:out")


def _identifiers_check(org, source="LoginEvent"):
    return lambda folder: expect_stored(org, (folder / "identifiers").read_text().split(), source)


def compare():
    with org_with_logins(ROWS) as org:
        facts = {}

        def check_ours(folder):
            jsonl_check(org)(folder)
            facts["files"] = len(list((folder / "out").rglob("*.jsonl")))
            facts["ledger"] = (folder / ".sfevents/state.db").stat().st_size / ROWS

        def check_dlt(folder):
            records = json_lines(folder / "out/events/logins")
            expect_stored(org, (record["event_identifier"] for record in records))

        contenders = {
            "sfevents": (BACKFILL, check_ours),
            "Plain script": (contender("plain", "jsonl"), jsonl_check(org)),
            "`Connector.events`": (contender("stream_events"), _identifiers_check(org)),
            "dlt": (contender("with_dlt"), check_dlt),
        }
        warm_up(org, BACKFILL)
        *repeated, dlt = contenders.values()
        quick = [*in_turns(org, repeated), measure(org, *dlt, runs=1)]
        org.behaviour.latency = 0.5
        costs = {}
        for (name, each), cost in zip(contenders.items(), quick, strict=True):
            org._service.most_at_once = 0
            slow = measure(org, *each, runs=3 if name == "sfevents" else 1)
            costs[name] = cost, slow, org._service.most_at_once
    plain_quick, plain_slow, _ = costs["Plain script"]
    table(
        ["", "CPU, no latency", "Wall, 0.5 s a page", "API calls", "At once", "Peak memory"],
        [
            [
                name,
                f"{quick.cpu:.2f} s ({plain_quick.cpu / quick.cpu:.1f}x)",
                f"{slow.wall:.1f} s ({plain_slow.wall / slow.wall:.1f}x)",
                f"{max(quick.calls, slow.calls):.0f}",
                at_once,
                f"{max(quick.megabytes, slow.megabytes):.0f} MB",
            ]
            for name, (quick, slow, at_once) in costs.items()
        ],
    )
    print(
        f"sfevents left {facts['files']} files, and {facts['ledger']:.1f} bytes of ledger an event."
    )


def scale():
    rows = []
    for count in (100_000, 1_000_000):
        with org_with_logins(count) as org:
            cost = measure(org, BACKFILL, jsonl_check(org))
            lookups = time_lookups(org) if count == 1_000_000 else []
        rows.append([f"{count:,}", f"{cost.cpu:.2f} s", f"{cost.megabytes:.0f} MB", cost.calls])
    table(["Events", "CPU", "Peak memory", "API calls"], rows)
    table(["`timeline` key, among a million events", "Wall time of the command"], lookups)


def hard_shapes():
    costs = {}
    with org_with_logins(ROWS, days=1 / 24, ending="200d") as org:
        command = sfevents("backfill LoginEvent --since 365d --sink jsonl:out")
        warm_up(org, command)
        org.behaviour.latency = 0.5
        label = f"{ROWS:,} events in one hour of an empty year, 0.5 s a page"
        costs[label] = measure(org, command, jsonl_check(org), runs=1)
    with SimulatedOrg() as org:
        org.add("ApiEvent", "29d", count=4000, every="10m", Records="0123456789" * 25_000)
        label = "4,000 rows of 250,000 characters, in pages of 500 MB, to a sink that takes 20 MB/s"
        costs[label] = measure(org, contender("slow_sink"), _identifiers_check(org, "ApiEvent"), 1)
    table(
        ["Data", "Wall", "API calls", "Peak memory"],
        [[k, f"{c.wall:.1f} s", c.calls, f"{c.megabytes:.0f} MB"] for k, c in costs.items()],
    )


def shaping():
    """The same backfill, with options for the jsonl sink."""
    private = {
        "HASH": "@people,@addresses",
        "HASH_KEY": "k" * 32,
        "MASK": "@queries",
        "DROP": "@records",
    }
    options = {"None": {}, "Privacy rules": private, "OCSF": {"FORMAT": "ocsf"}}

    def check(folder):
        ids = [each.get("sf_id") or each["metadata"]["uid"] for each in json_lines(folder / "out")]
        assert len(ids) == len(set(ids)) == ROWS

    with org_with_logins(ROWS) as org:
        warm_up(org, BACKFILL)
        contenders = [
            (BACKFILL, check, 1, {f"SFEVENTS_JSONL_{name}": value for name, value in given.items()})
            for given in options.values()
        ]
        rounds = [[measure(org, *each) for each in contenders] for _ in range(3)]
    costs = [median(each) for each in zip(*rounds, strict=True)]
    table(
        ["Shaping", "CPU", "Peak memory"],
        [
            [name, f"{cost.cpu:.2f} s ({cost.cpu / costs[0].cpu:.1f}x)", f"{cost.megabytes:.0f} MB"]
            for name, cost in zip(options, costs, strict=True)
        ],
    )

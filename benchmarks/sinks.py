"""The same backfill into each sink, with no latency."""

import json
import os
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import requests

from benchmarks.harness import (
    expect_stored,
    json_lines,
    jsonl_check,
    measure,
    median,
    org_with_logins,
    run_once,
    scratch,
    sfevents,
    table,
    warm_up,
)

BACKFILL = "backfill LoginEvent --since 31d --sink"


def _destinations(org, stack):
    """For each sink, a function that gives a fresh SPEC, its check and its variables."""
    from support import outputs, servers
    from support.opensearch import OpenSearch
    from support.postgres import Postgres, query
    from support.receiver import FakeSplunk, Receiver

    def rows_check(read):
        return lambda folder: expect_stored(org, (row["EventIdentifier"] for row in read(folder)))

    def parquet(folder):
        return (
            outputs.duckdb.sql(f"SELECT EventIdentifier FROM '{folder}/out/*/*/*.parquet'")
            .to_arrow_table()
            .to_pylist()
        )

    def postgresql():
        url = postgres.new_database()
        select = 'SELECT EventIdentifier AS "EventIdentifier" FROM LoginEvent'
        return url, rows_check(lambda _: query(url, select)), {}

    def s3():
        url = f"s3://{servers.new_bucket(aws)}"
        read = rows_check(lambda folder: outputs.jsonl(servers.download(url, folder / "copy")))
        return f"jsonl:{url}", read, aws

    def http(kind, server):
        server.events.clear()
        token = {"SFEVENTS_SPLUNK_TOKEN": FakeSplunk.token}
        return f"{kind}:{server.url}", rows_check(lambda _: server.events), token

    def elasticsearch():
        url = stack.enter_context(OpenSearch()).url

        def check(_):
            requests.post(f"{url}/_refresh", timeout=600)
            assert requests.get(f"{url}/_count", timeout=600).json()["count"] == total

        return f"elasticsearch:{url}", check, {}

    def kafka():
        address, topic = stack.enter_context(servers.kafka()), uuid.uuid4().hex

        def check(_):  # the mock keeps only each partition's newest messages, so count offsets
            newest = {m.partition(): m for m in servers.kafka_messages(address, topic)}
            assert sum(message.offset() + 1 for message in newest.values()) == total
            assert all("sf_id" in json.loads(message.value()) for message in newest.values())

        return f"kafka:{address}/{topic}", check, {}

    total = len(org.stored("LoginEvent"))
    postgres = stack.enter_context(Postgres(fsync=True))
    aws = stack.enter_context(servers.s3())
    os.environ |= aws
    select = "SELECT EventIdentifier FROM LoginEvent"
    return {
        "jsonl": lambda: ("jsonl:out", jsonl_check(org), {}),
        "jsonl, gzipped": lambda: ("jsonl:out", jsonl_check(org), {"SFEVENTS_JSONL_GZIP": "true"}),
        "stdout, to a file": lambda: ("stdout", rows_check(json_lines), {}),
        "parquet": lambda: ("parquet:out", rows_check(parquet), {}),
        "csv": lambda: ("csv:out", rows_check(lambda at: outputs.csv_rows(at / "out")), {}),
        "sqlite": lambda: (
            "sqlite:o.db",
            rows_check(lambda at: outputs.sql(select, at / "o.db")),
            {},
        ),
        "postgresql": postgresql,
        "jsonl on S3 (SeaweedFS)": s3,
        "kafka (mock)": kafka,
        "webhook (fake)": lambda: http("webhook", stack.enter_context(Receiver())),
        "splunk (fake)": lambda: http("splunk", stack.enter_context(FakeSplunk())),
        "elasticsearch (OpenSearch)": elasticsearch,
    }


def _compare(count, names, rounds):
    with org_with_logins(count) as org, ExitStack() as stack:
        warm_up(org, sfevents(BACKFILL, "jsonl:out"))
        destinations = _destinations(org, stack)
        runs = {name: [] for name in names}
        for name in names * rounds:
            spec, check, variables = destinations[name]()
            runs[name].append(measure(org, sfevents(BACKFILL, spec), check, 1, variables))
    costs = {name: median(each) for name, each in runs.items()}
    base = costs["jsonl"]
    table(
        [f"{count:,} events", "Wall", "CPU", "Peak memory"],
        [
            [
                name,
                f"{cost.wall:.1f} s ({cost.wall / base.wall:.1f}x)",
                f"{cost.cpu:.1f} s ({cost.cpu / base.cpu:.1f}x)",
                f"{cost.megabytes:.0f} MB",
            ]
            for name, cost in costs.items()
        ],
    )


def each_sink():
    _compare(200_000, ["jsonl", "parquet", "sqlite", "postgresql"], rounds=3)
    # An emulator's speed says little about the real thing, so these get less of our time.
    others = [
        "jsonl",
        "jsonl, gzipped",
        "csv",
        "stdout, to a file",
        "jsonl on S3 (SeaweedFS)",
        "kafka (mock)",
    ]
    others += ["webhook (fake)", "splunk (fake)", "elasticsearch (OpenSearch)"]
    _compare(20_000, others, rounds=1)


def pace():
    """Receivers that are slow, or never answer."""
    from support.receiver import FakeSplunk, Receiver

    rows = []
    with org_with_logins(40_000) as org:
        warm_up(org, sfevents(BACKFILL, "jsonl:out"))
        for kind, make, acknowledges in (
            ("webhook", Receiver, False),
            ("splunk", FakeSplunk, False),
            ("splunk", FakeSplunk, True),
        ):
            with make() as server:
                server.acknowledges = acknowledges
                one, four = (_at_once(org, kind, server, requests) for requests in (1, 4))
            label = f"{kind}, acknowledged" if acknowledges else kind
            rows.append([label, f"{one:.1f} s", f"{four:.1f} s ({one / four:.1f}x)"])
        table(["40,000 events, 0.3 s a request", "`requests = 1`", "Default"], rows)
        seconds, megabytes = _beside_a_hanging_webhook(org)
    print(f"Beside a webhook that hangs, jsonl was whole in {seconds:.1f} s; {megabytes:.0f} MB.")


def _at_once(org, kind, server, requests):
    server.events.clear()
    server.hold = lambda body: time.sleep(0.3)
    options = {
        "requests": requests,
        "token": getattr(server, "token", ""),
        "ack": server.acknowledges,
    }
    variables = {f"SFEVENTS_{kind}_{name}".upper(): str(value) for name, value in options.items()}

    def check(_):
        expect_stored(org, (event["EventIdentifier"] for event in server.events))

    return measure(org, sfevents(BACKFILL, f"{kind}:{server.url}"), check, 1, variables).wall


def _beside_a_hanging_webhook(org):
    from support.receiver import Receiver

    released = threading.Event()
    with Receiver() as server, scratch() as folder, ThreadPoolExecutor(1) as pool:
        server.hold = lambda body: released.wait(300)
        command = sfevents(BACKFILL, "jsonl:out", "--sink", f"webhook:{server.url}")
        started = time.monotonic()
        run = pool.submit(run_once, org, command, folder, code=1)
        while not run.done() and _lines_in(folder / "out") < len(org.stored("LoginEvent")):
            time.sleep(0.5)
        seconds = time.monotonic() - started
        jsonl_check(org)(folder)
        released.set()
        return seconds, run.result().megabytes


def _lines_in(folder):
    return sum(file.read_bytes().count(b"\n") for file in folder.rglob("*.jsonl"))


def contents():
    """`verify --contents` of a million events, against their backfill."""
    rows = []
    with org_with_logins(1_000_000) as org:
        with scratch() as folder:  # the org renders each row once, whole and in outline
            _backfill_and_verify(org, "jsonl:out", folder)
        costs = {}
        for spec in ("parquet:out", "sqlite:out.db"):
            with scratch() as folder:
                costs[spec.partition(":")[0]] = _backfill_and_verify(org, spec, folder)
    for name in ("parquet", "sqlite"):
        filling, checking = costs[name]
        rows.append(
            [
                name,
                f"{filling.wall:.1f} s",
                f"{checking.wall:.1f} s",
                f"{checking.megabytes:.0f} MB",
            ]
        )
    table(["A million events", "Backfill", "`verify --contents`", "Its peak memory"], rows)


def _backfill_and_verify(org, spec, folder):
    filling = run_once(org, sfevents(BACKFILL, spec), folder)
    checking = run_once(org, sfevents("verify LoginEvent --since 31d --contents --json"), folder)
    [row] = json.loads((folder / "stdout.jsonl").read_text())["deliveries"]
    assert (row["read"], row["contents_checked"]) == (1_000_000, True)
    return filling, checking

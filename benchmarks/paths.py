"""Logins and a log file into each local sink, beside the short script that a user would write."""

import csv
import sqlite3
from contextlib import closing
from functools import partial

import pyarrow.parquet

from benchmarks.harness import (
    contender,
    in_turns,
    json_lines,
    measure,
    median,
    org_with_logins,
    run_once,
    scratch,
    sfevents,
    table,
    warm_up,
)
from benchmarks.log_file import add_log

LOGINS, LOG_ROWS = 200_000, 400_000
SPECS = {
    "jsonl": "jsonl:out",
    "csv": "csv:out",
    "parquet": "parquet:out",
    "sqlite": "sqlite:out/events.db",
}


def _values(folder, column):
    yield from (record[column] for record in json_lines(folder))
    for path in folder.rglob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from (row[column] for row in csv.DictReader(file))
    for path in folder.rglob("*.parquet"):
        yield from pyarrow.parquet.ParquetFile(path).read([column])[column].to_pylist()
    for path in folder.glob("*.db"):
        with closing(sqlite3.connect(path)) as db:
            listed = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB '_*'"
            [(name,)] = db.execute(listed)
            yield from (value for (value,) in db.execute(f"SELECT {column} FROM {name}"))


def _check(folder, key, count, output="out"):
    found = list(_values(folder / output, key))
    assert len(found) == len(set(found)) == count


def _into_a_table_with_indexes(org):
    """As when a backfill follows a first sync, which has built them."""
    with scratch() as folder:
        for since in ("1d", "31d"):
            command = sfevents(f"backfill LoginEvent --since {since} --sink {SPECS['sqlite']}")
            cost = run_once(org, command, folder)
        _check(folder, "EventIdentifier", LOGINS)
    return cost


def _into_the_two_largest_sinks(org):
    def check(folder):
        for output in ("out", "lake"):
            _check(folder, "EventIdentifier", LOGINS, output)

    sinks = f"--sink {SPECS['sqlite']} --sink parquet:lake"
    return measure(org, sfevents(f"backfill LoginEvent --since 31d {sinks}"), check)


def _row_of_ours(label, cost):
    return label, "", f"{cost.cpu:.1f} s", "", f"{cost.megabytes:.0f} MB"


def _row(org, label, script, source, kind, key, count):
    check = partial(_check, key=key, count=count)
    since = "31d" if source == "LoginEvent" else "7d"
    command = sfevents(f"backfill {source} --since {since} --sink {SPECS[kind]}")
    theirs, ours = in_turns(org, [(script, check), (command, check)], rounds=3)
    ratio = f"{theirs.cpu / ours.cpu:.2f}"
    return label, f"{theirs.cpu:.1f} s", f"{ours.cpu:.1f} s", ratio, f"{ours.megabytes:.0f} MB"


def compare():
    with org_with_logins(LOGINS) as org:
        file_id, _ = add_log(org, LOG_ROWS)
        warm_up(org, sfevents("backfill LoginEvent --since 31d --sink jsonl:out"))
        rows = []
        for kind in SPECS:
            script, label = contender("plain", kind), f"Logins to {kind}"
            rows.append(_row(org, label, script, "LoginEvent", kind, "EventIdentifier", LOGINS))
        indexed = median([_into_a_table_with_indexes(org) for _ in range(3)])
        rows.append(_row_of_ours("Logins to a SQLite table that has its indexes", indexed))
        rows.append(_row_of_ours("Logins to SQLite and Parquet", _into_the_two_largest_sinks(org)))
        for kind in ("jsonl", "parquet", "sqlite"):
            script, label = contender("plain_log_file", kind, file_id), f"A log file to {kind}"
            source = "EventLogFile.RestApi"
            rows.append(_row(org, label, script, source, kind, "REQUEST_ID", LOG_ROWS))
    table(["Path", "The script's CPU", "Ours", "Its over ours", "Our peak memory"], rows)

"""Reading back what was delivered, and comparing it with what the org stores."""

import csv
import gzip
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import duckdb

ROOT = Path(__file__).parents[2]
PROGRAM = [sys.executable, "-m", "sfevents"]


def jsonl(folder="out"):
    records = []
    for file in sorted(Path(folder).glob("*/date=*/*.jsonl*")):
        data = file.read_bytes()
        lines = (gzip.decompress(data) if file.suffix == ".gz" else data).split(b"\n")
        assert lines.pop() == b"", "a file ends in mid-line"
        records += map(json.loads, lines)
    return records


def hidden_files(folder="out"):
    return list(Path(folder).rglob(".*"))


def sql(statement, path="out.db"):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.row_factory = sqlite3.Row
        return [dict(row) for row in connection.execute(statement)]


def identifiers(records):
    """Sorted and with repeats, so that equality means every event, once."""
    rows = (record if isinstance(record, dict) else record.to_dict() for record in records)
    return sorted(row.get("EventIdentifier") or row["Id"] for row in rows)


def assert_exact(org, records, source="LoginEvent", **bounds):
    stored = org.stored(source, **bounds)
    assert stored, "the test would prove nothing"
    assert identifiers(records) == identifiers(stored)


def rows_served(org):
    return sum(len(request.rows) for request in org.requests)


def requests_of(org, *kinds):
    return [request for request in org.requests if request.kind in kinds]


def start(command, *more, **options):
    """The command as a real process."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*PROGRAM, *command.split(), *map(str, more)], **(pipes | options))


def finish(process, code=0):
    out, err = process.communicate(timeout=120)
    assert process.returncode == code, err
    return out, err


def find_server(program):
    """Where `make servers` puts it, or on the PATH."""
    installed = Path(os.environ.get("TEST_SERVERS", "/var/tmp/sfevents-servers"), "bin")
    return shutil.which(program, path=installed) or shutil.which(program)


def wait_until(condition, seconds=60, every=0.01):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every)
    return result


def csv_rows(folder="out"):
    csv.field_size_limit(10**7)
    rows = []
    for path in sorted(Path(folder).glob("*/date=*/*.csv")):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows += csv.DictReader(file)
    return rows


def parquet_rows(folder="out"):
    """Read as the docs say, by DuckDB."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        found = connection.sql(
            f"SELECT * FROM read_parquet('{folder}/*/*/*.parquet', union_by_name = true)"
        )
        return found.to_arrow_table().to_pylist()

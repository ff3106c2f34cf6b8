"""One log file of 1 GB into jsonl."""

import functools
import random
from datetime import timedelta
from itertools import islice

from benchmarks.harness import json_lines, measure, sfevents, table
from sfevents.testing import SimulatedOrg, server

ROWS = 2_800_000
NUMBERS = ("RUN_TIME", "CPU_TIME", "DB_TOTAL_TIME", "DB_BLOCKS", "DB_CPU_TIME", "ROWS_PROCESSED")
COLUMNS = (
    *("EVENT_TYPE", "TIMESTAMP", "REQUEST_ID", "ORGANIZATION_ID", "USER_ID", *NUMBERS, "URI"),
    *("SESSION_KEY", "LOGIN_KEY", "USER_TYPE", "REQUEST_STATUS", "METHOD", "MEDIA_TYPE"),
    *("STATUS_CODE", "USER_AGENT", "QUERY", "EXCEPTION_MESSAGE"),
    *("TIMESTAMP_DERIVED", "USER_ID_DERIVED", "CLIENT_IP"),
)


def _lines(day):
    """In no order of time, which is the hard case for receipts. One row in 50 has a quote."""
    chance = random.Random(1)
    yield '"' + '","'.join(COLUMNS) + '"\n'
    while True:
        stamp = (day + timedelta(seconds=chance.uniform(0, 86399))).isoformat("T", "milliseconds")
        user, key = chance.randrange(500), f"{chance.randrange(9999) * 7**16:016x}"
        exception = "" if chance.randrange(50) else 'No such column ""Nmae"" on Contact'
        cells = (
            *("RestApi", stamp[:23].translate(dict.fromkeys(map(ord, "-T:")))),
            *(f"{chance.getrandbits(88):022x}", "00D5e000000SimA", f"0055e00000{user:05d}"),
            *(str(chance.randrange(900)) for _ in NUMBERS),
            *("/services/data/v68.0/query", key, key[::-1], "Standard", "S", "GET"),
            *("application/json", "200", "9999", "SELECT Id, Name FROM Contact", exception),
            *(f"{stamp[:23]}Z", f"0055e00000{user:05d}AAA", f"198.51.100.{user % 250}"),
        )
        yield '"' + '","'.join(cells) + '"\n'


def add_log(org, rows):
    """Returns the file's id and size."""
    server.gzip = functools.lru_cache(4)(server.gzip)
    day = (org.now - timedelta(days=5)).replace(hour=0, minute=0, second=0)
    content = b"".join(map(str.encode, islice(_lines(day), rows + 1)))
    types = dict.fromkeys((*NUMBERS, "STATUS_CODE"), "Number") | {"TIMESTAMP_DERIVED": "DateTime"}
    file_id = org.add_log_file("RestApi", day, content, types=types)
    server.gzip(org._service.log_bodies[file_id])
    return file_id, len(content)


def compare():
    def check(folder):
        found = [hash(record["REQUEST_ID"]) for record in json_lines(folder / "out")]
        assert len(found) == len(set(found)) == ROWS

    with SimulatedOrg() as org:
        _, size = add_log(org, ROWS)
        command = sfevents("backfill EventLogFile.RestApi --since 7d --sink jsonl:out")
        cost = measure(org, command, check, 1)
    table(
        ["Log file", "Wall", "Peak memory"],
        [[f"{size / 1e9:.1f} GB, {ROWS:,} rows", f"{cost.wall:.0f} s", f"{cost.megabytes:.0f} MB"]],
    )

"""One log file of 1 GB into jsonl."""

import functools
import os
import random
from datetime import timedelta

from benchmarks.harness import contender, json_lines, measure, sfevents, table
from sfevents.testing import SimulatedOrg, server

SIZE = float(os.environ.get("BENCH_LOG_BYTES", 1e9))
NUMBERS = ("RUN_TIME", "CPU_TIME", "DB_TOTAL_TIME", "DB_BLOCKS", "DB_CPU_TIME", "ROWS_PROCESSED")
COLUMNS = (
    *("EVENT_TYPE", "TIMESTAMP", "REQUEST_ID", "ORGANIZATION_ID", "USER_ID", *NUMBERS, "URI"),
    *("SESSION_KEY", "LOGIN_KEY", "USER_TYPE", "REQUEST_STATUS", "METHOD", "MEDIA_TYPE"),
    *("STATUS_CODE", "USER_AGENT", "ENTITY_NAME", "QUERY", "EXCEPTION_MESSAGE"),
    *("TIMESTAMP_DERIVED", "USER_ID_DERIVED", "CLIENT_IP", "URI_ID_DERIVED"),
)


def _lines(day):
    """In no order of time, which is the hard case for receipts."""
    chance = random.Random(1)
    yield '"' + '","'.join(COLUMNS) + '"\n'
    while True:
        stamp = (day + timedelta(seconds=chance.uniform(0, 86399))).isoformat("T", "milliseconds")
        user, key = chance.randrange(500), f"{chance.randrange(9999) * 7**16:016x}"
        cells = (
            *("RestApi", stamp[:23].translate(dict.fromkeys(map(ord, "-T:")))),
            *(f"{chance.getrandbits(88):022x}", "00D5e000000SimA", f"0055e00000{user:05d}"),
            *(str(chance.randrange(900)) for _ in NUMBERS),
            *("/services/data/v68.0/query", key, key[::-1], "Standard", "S", "GET"),
            *("application/json", "200", "9999", "Contact", "SELECT Id, Name FROM Contact", ""),
            *(f"{stamp[:23]}Z", f"0055e00000{user:05d}AAA", f"198.51.100.{user % 250}", ""),
        )
        yield '"' + '","'.join(cells) + '"\n'


def compare():
    server.gzip = functools.lru_cache(4)(server.gzip)
    with SimulatedOrg() as org:
        day = (org.now - timedelta(days=5)).replace(hour=0, minute=0, second=0)
        content, rows = bytearray(), -1
        for line in _lines(day):
            content += line.encode()
            rows += 1
            if len(content) >= SIZE:
                break
        types = dict.fromkeys((*NUMBERS, "STATUS_CODE"), "Number")
        types["TIMESTAMP_DERIVED"] = "DateTime"
        file_id = org.add_log_file("RestApi", day, bytes(content), types=types)

        def check(folder):
            found = [hash(record["REQUEST_ID"]) for record in json_lines(folder / "out")]
            assert len(found) == len(set(found)) == rows

        commands = {
            "csv.DictReader and json.dumps": contender("plain_log_file", file_id),
            "sfevents": sfevents("backfill EventLogFile.RestApi --since 7d --sink jsonl:out"),
        }
        server.gzip(org._service.log_bodies[file_id])
        costs = {name: measure(org, command, check, 1) for name, command in commands.items()}
    table(
        [f"{len(content) / 1e9:.1f} GB, {rows:,} rows", "Wall", "CPU", "Peak memory"],
        [
            [k, f"{c.wall:.1f} s", f"{c.cpu:.1f} s", f"{c.megabytes:.0f} MB"]
            for k, c in costs.items()
        ],
    )

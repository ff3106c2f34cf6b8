"""`review`, its page and `timeline`, among a million events."""

import sqlite3
from contextlib import closing

from benchmarks.harness import median, run_once, scratch, sfevents, table
from sfevents.testing import SimulatedOrg

EVENTS = 1_000_000


def _multiply(database):
    """A small company's month becomes a large one's: each copy has other users and sessions."""
    with closing(sqlite3.connect(database)) as db, db:
        names = db.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall()
        tables = [name for (name,) in names if not name.startswith(("_sfevents", "sqlite_"))]
        sizes = {
            name: db.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] for name in tables
        }
        copies = -(-EVENTS // sum(sizes.values()))
        for name, size in sizes.items():
            columns = [row[1] for row in db.execute(f'PRAGMA table_info("{name}")')]
            values = ", ".join(_copied(column) for column in columns)
            for copy in range(1, copies):
                db.execute(
                    f'INSERT INTO "{name}" SELECT {values} FROM "{name}" WHERE rowid <= {size}',
                    {"copy": f"{copy:04}"},
                )
        return copies * sum(sizes.values())


def _copied(column):
    if column in ("sf_id", "Username", "LoginKey", "EventIdentifier"):
        return f':copy || "{column}"'
    if column in ("UserId", "CreatedById", "Id", "LoginHistoryId"):
        return f'substr("{column}", 1, 3) || :copy || substr("{column}", 8)'
    return f'"{column}"'


def a_million():
    with SimulatedOrg() as org, scratch() as folder:
        org.add_company(since="30d")
        for kind, age in (("theft", "6d"), ("spray", "30h"), ("insider", "4h")):
            org.add_attack(kind, age)
        run_once(org, sfevents("sync --since 31d --sink sqlite:out.db"), folder)
        events = _multiply(folder / "out.db")
        login_key = org.stored("LoginEvent")[0]["LoginKey"]
        rows = []
        for shown, command, code in (
            ("review", "review", 1),
            ("review --html", "review --html page.html", 1),
            ("timeline LOGINKEY", f"timeline {login_key}", 0),
        ):
            arguments = sfevents(f"{command} --sink sqlite:out.db")
            cost = median([run_once(org, arguments, folder, code=code) for _ in range(3)])
            rows.append((f"`{shown}`", f"{cost.wall:.1f} s", f"{cost.megabytes:.0f} MB"))
        table([f"Among {events:,} events", "Wall", "Peak memory"], rows)
        print(f"The page is {(folder / 'page.html').stat().st_size / 1e6:.2f} MB.")

"""`demo`: the real connector against a simulated org."""

import io
import json
import shlex
import tempfile
from collections import Counter
from itertools import islice
from pathlib import Path

from sfevents.archive import keys
from sfevents.archive.check import check_seals
from sfevents.archive.job import run_archive
from sfevents.cli.actions.archive import print_faults
from sfevents.cli.actions.timeline import tell
from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json, when
from sfevents.config.config import Config
from sfevents.connector import Connector
from sfevents.errors import ConfigError
from sfevents.inspection.evidence.coverage import Evidence, Where
from sfevents.inspection.timeline.lines import fold
from sfevents.inspection.timeline.story import find_story
from sfevents.records.catalogue import select
from sfevents.records.realtime import LoginEvent
from sfevents.report import Report
from sfevents.testing import SimulatedOrg
from sfevents.tools import disk
from sfevents.tools.text import count

_SESSIONS = 1200
_LATE_EVENTS = 100


def run_demo(options: Options, folder: str | None) -> int:
    home = new_folder(folder)
    screen = Screen(io.StringIO() if options.as_json else None)
    with SimulatedOrg() as org, org.connector() as connector:
        org.add_sessions(_SESSIONS, since="7d")
        login_key = org.add_incident("3h")
        org.add("ApiEvent", "20m", count=_LATE_EVENTS, late="40m", Operation="Query")
        _deliver(screen, org, connector, home)
        _lose_and_restore(screen, connector, home)
        _show_events(screen, connector)
        stored = {entry.name: len(org.stored(entry.name)) for entry in select(None).entries}
    lines = [line for file in home.glob("events/*/*/*.jsonl") for line in _lines(file)]
    records = [json.loads(line) for line in lines]
    delivered = Counter(record["sf_source"] for record in records)
    repeated = len(records) - len({record["sf_id"] for record in records})
    exact = delivered == +Counter(stored) and not repeated
    _compare(screen, stored, delivered, repeated)
    was_caught = _seal_and_edit(screen, home)
    _heading(screen, f"7. One session's story: sfevents timeline {login_key}")
    evidence = Evidence(Config(), Where(f"sqlite:{home / 'events.db'}", home / "state.db"), "demo")
    tell(screen, fold(find_story(evidence, login_key, 100).events))
    _next_steps(screen, home, login_key)
    if options.as_json:
        totals = {"stored": sum(stored.values()), "delivered": len(records), "repeated": repeated}
        print_json({**totals, "folder": str(home), "login_key": login_key})
    return 0 if exact and was_caught else FAILED


def _lines(file: Path) -> list[bytes]:
    return file.read_bytes().splitlines()


def new_folder(given: str | None) -> Path:
    if given is None:
        return Path(tempfile.mkdtemp(prefix="sfevents-demo-"))
    folder = disk.resolve(given, Path())
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ConfigError(f"{folder} is not empty. Give --dir a new folder.")
    disk.make_folder(folder)
    return folder


def _heading(screen: Screen, text: str) -> None:
    screen.line()
    screen.line((text, "bold"))


def _deliver(screen: Screen, org: SimulatedOrg, connector: Connector, home: Path) -> None:
    sinks = {"files": f"jsonl:{home / 'events'}", "database": f"sqlite:{home / 'events.db'}"}

    def outcome(report: Report) -> str:
        events = sum(row.delivered for row in report.deliveries if row.sink == "files")
        calls = count(report.api_calls, "API call")
        return (
            f"{count(events, 'event')} to jsonl and sqlite, in {report.seconds:.1f} s and {calls}"
        )

    screen.line(("1. Backfill a week from a simulated org", "bold"))
    report = connector.backfill(since="7d", sinks=sinks, state=home / "state.db")
    screen.line(outcome(report), indent=2)
    _heading(screen, "2. An hour later, sync")
    org.advance("1h")
    org.add_sessions(10, since="1h")
    org.fail("session_end")
    org.fail("timeout")
    report = connector.sync(since="7d", sinks=sinks, state=home / "state.db")
    screen.line(outcome(report), indent=2)
    screen.line(
        f"Meanwhile {_LATE_EVENTS} events showed up 40 minutes late, all in one second;", indent=2
    )
    screen.line("the session expired, and a query timed out.", indent=2)


def _lose_and_restore(screen: Screen, connector: Connector, home: Path) -> None:
    _heading(screen, "3. Delete a file, then: sfevents verify --contents --repair")
    file = max(home.glob("events/LoginEvent/*/*.jsonl"), key=lambda path: path.stat().st_size)
    screen.line(f"Deleted a file of {count(len(_lines(file)), 'login')}.", indent=2)
    file.unlink()
    report = connector.verify(
        LoginEvent,
        since="8d",
        sinks=f"jsonl:{home / 'events'}",
        state=home / "state.db",
        contents=True,
        repair=True,
    )
    for day in (day for row in report.deliveries for day in row.days if day.missing):
        found = f"Found {day.missing:,} missing on {day.day}"
        screen.line(f"{found}, and restored {report.delivered:,}.", indent=2)


def _show_events(screen: Screen, connector: Connector) -> None:
    _heading(screen, "4. The newest logins, as typed records")
    logins = connector.events(LoginEvent, since="2h")
    rows = [
        (when(login.event_date), str(login.username), str(login.source_ip), str(login.city))
        for login in islice(logins, 3)
    ]
    logins.close()
    screen.table(("",) * 4, rows, indent=2)


def _compare(
    screen: Screen, stored: dict[str, int], delivered: Counter[str], repeated: int
) -> None:
    _heading(screen, "5. What the org stores, and what is in the files")
    names = sorted(stored, key=lambda name: -stored[name])
    rows = [(name, stored[name], delivered[name]) for name in names[:4]]
    rest = (sum(counts[name] for name in names[4:]) for counts in (stored, delivered))
    totals = ("All", sum(stored.values()), delivered.total())
    screen.table(("Source", "Stored", "Delivered"), [*rows, ("Others", *rest), totals], indent=2)
    lost = (Counter(stored) - delivered).total()
    style = "bold red" if lost or repeated else "bold green"
    screen.line((f"{lost} lost, {repeated} repeated", style), indent=2)


def _seal_and_edit(screen: Screen, home: Path) -> bool:
    _heading(screen, "6. Seal the files, change an address, then: sfevents check-seals")
    keys.write_new(key := home / "seal.pem")
    table = {"to": f"jsonl:{home / 'events'}", "seal_key_file": key}
    report = run_archive(Config(), home / "state.db", {"files": table}, dry_run=False, adopt=False)
    screen.line(f"Sealed {count(report.sinks[0].sealed_files, 'file')}.", indent=2)
    file = min(home.glob("events/SessionHijackingEventStore/*/*.jsonl"))
    original = file.read_bytes()
    file.write_bytes(original.replace(b"203.0.113.77", b"198.51.100.7"))
    found = check_seals(home / "events", key=key)
    file.write_bytes(original)
    print_faults(screen, found, indent=2)
    return not found.ok


def _next_steps(screen: Screen, home: Path, login_key: str) -> None:
    _heading(screen, "Look at the files")
    screen.verbatim(f"  cd {shlex.quote(str(home))}")
    screen.verbatim("  sfevents status --state state.db")
    screen.verbatim(f"  sfevents timeline {login_key} --sink sqlite:events.db --state state.db")
    _heading(screen, "Try every command on a practice org that keeps running")
    screen.verbatim("  sfevents demo --serve")
    _heading(screen, "Connect a real org (docs/getting-started.md has the steps in Salesforce)")
    screen.verbatim("  sfevents init")

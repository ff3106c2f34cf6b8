"""What sealing costs a sync, how long a night takes, and `check-seals` beside sha256sum."""

import shutil
import subprocess
import time
from datetime import timedelta

from benchmarks.harness import (
    in_turns,
    jsonl_check,
    org_with_logins,
    run_once,
    scratch,
    sfevents,
    table,
    warm_up,
)
from sfevents.archive.keys import write_new
from sfevents.sinks.files import names
from sfevents.testing import SimulatedOrg

SOURCES, FILES_A_DAY = 20, 288


def _configure(folder, kind):
    write_new(folder / "seal.pem")
    text = f'[sinks.lake]\nto = "{kind}:out"\nmerge = true\nseal_key_file = "seal.pem"'
    (folder / "sfevents.toml").write_text(text)


def cost_of_a_key():
    with org_with_logins(200_000) as org, scratch() as home:
        write_new(home / "seal.pem")
        config = f'[sinks.a]\nto = "jsonl:out"\nseal_key_file = "{home}/seal.pem"'
        plain = sfevents("backfill LoginEvent --since 31d --sink jsonl:out")
        warm_up(org, plain)
        keyed = ["-c", _WITH_CONFIG.format(config), *plain[2:]]
        costs = in_turns(org, [(plain, jsonl_check(org)), (keyed, jsonl_check(org))])
    rows = [(name, f"{cost.cpu:.2f} s") for name, cost in zip(("No", "Yes"), costs, strict=True)]
    table(["A key, for 200,000 logins to jsonl", "CPU"], rows)


_WITH_CONFIG = "open('sfevents.toml', 'w').write({!r}); from sfevents.cli import main; main()"


def _spread(folder, day):
    """One real file becomes a day of cron's files for each source. The first seal adopts them."""
    [file] = (folder / "out").glob("LoginEvent/*/*")
    for source in range(SOURCES):
        for number in range(1, FILES_A_DAY + 1):
            name = names.for_delivery(f"Source{source}", day, "0" * 14, number, file.suffix)
            (folder / "out" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, folder / "out" / name)


def _night(org, folder):
    cost = run_once(org, sfevents("archive"), folder)
    return f"{cost.wall:.1f} s", f"{cost.megabytes:.0f} MB"


def nights():
    rows = []
    for kind in ("jsonl", "csv", "parquet"):
        with SimulatedOrg() as org, scratch() as folder:
            _configure(folder, kind)
            org.add("LoginEvent", "2d", count=10)
            run_once(org, sfevents("sync LoginEvent --since 3d"), folder)
            day = int((org.now - timedelta(days=2)).timestamp()) // 86400 * 86400
            _spread(folder, day)
            rows.append(
                (f"{kind}, {FILES_A_DAY} files for each of {SOURCES} sources", *_night(org, folder))
            )
            assert len(list((folder / "out").glob("*/date=*/*"))) == SOURCES + 1
    table(["`archive`", "Wall time", "Memory"], rows)


def a_million():
    rows = []
    with org_with_logins(1_000_000, days=1, ending="2d") as org:
        for kind in ("jsonl", "parquet"):
            with scratch() as folder:
                _configure(folder, kind)
                for hours in range(73, 47, -2):
                    window = f"--since {hours}h --until {hours - 2}h"
                    run_once(org, sfevents(f"backfill LoginEvent {window}"), folder)
                rows.append((f"`archive`, {kind}", *_night(org, folder)))
                check = run_once(org, sfevents("check-seals out --key seal.pem"), folder)
                rows.append(
                    (f"`check-seals`, {kind}", f"{check.wall:.1f} s", f"{check.megabytes:.0f} MB")
                )
                started = time.monotonic()
                files = list((folder / "out").glob("*/date=*/*"))
                subprocess.run(["sha256sum", *files], check=True, capture_output=True)
                rows.append((f"sha256sum, {kind}", f"{time.monotonic() - started:.1f} s", ""))
    table(["A million events in a day", "Wall time", "Memory"], rows)

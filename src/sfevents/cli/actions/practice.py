"""`demo --serve`: a simulated org that keeps running, and a folder that is set up for it."""

import json
import os
import shlex
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from sfevents.archive import keys
from sfevents.cli.actions.demo import new_folder
from sfevents.cli.options import DEFAULT_CONFIG, Options
from sfevents.cli.screen import Screen
from sfevents.testing.practice import HISTORY, PracticeOrg
from sfevents.tools import disk

_TICK = 0.1
_CONFIG = """\
# For the practice org of `sfevents demo --serve`. It works for as long as that runs.

[org]
url = "{url}"
client_id = "{client_id}"
client_secret = "{client_secret}"
ca_bundle = "ca.pem"

[sync]
since = "{since}"
names = true

[sinks.files]
to = "jsonl:events"
merge = true
seal_key_file = "seal.pem"

[sinks.database]
to = "sqlite:events.db"
"""
_TO_TRY = (
    ("sfevents sync", "collect a month of events"),
    ("sfevents review", "find the theft that is hidden in them"),
    ("sfevents verify --since 7d --contents", "check that nothing is missing"),
    ("sfevents archive", "merge and seal the files"),
)


def serve_practice_org(options: Options, folder: str | None) -> int:
    home = new_folder(folder)
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with suppress(KeyboardInterrupt), PracticeOrg() as org:
            org.catch_up()
            _furnish(home, org)
            _announce(home, org, as_json=options.as_json)
            while True:
                time.sleep(_TICK)
                org.catch_up()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if not options.as_json:
        Screen().line("The practice org has ended. What you collected stays in its folder.")
    return 0


def _furnish(home: Path, org: PracticeOrg) -> None:
    """The config appears last and whole, so a script can wait for it."""
    settings = org.settings()
    shutil.copyfile(settings["ca_bundle"], home / "ca.pem")
    keys.write_new(home / "seal.pem")
    keys.write_public_half(home / "seal.pem", home / "seal.pub")
    with disk.create(hidden := home / f".{DEFAULT_CONFIG}", "xb") as file:
        file.write(_CONFIG.format(**settings, since=HISTORY).encode())
    hidden.rename(home / DEFAULT_CONFIG)


def _announce(home: Path, org: PracticeOrg, *, as_json: bool) -> None:
    if overriding := sorted(name for name in os.environ if name.startswith("SFEVENTS_")):
        Screen(sys.stderr).line(
            "Variables override the practice config. Where you practise, first run: "
            f"unset {' '.join(overriding)}"
        )
    if as_json:
        print(json.dumps({"folder": str(home), "url": org.url}), flush=True)
        return
    screen = Screen()
    screen.line((f"A practice org is running at {org.url}. Ctrl-C ends it.", "bold"))
    screen.line("In another terminal:")
    screen.verbatim(f"  cd {shlex.quote(str(home))}")
    for command, purpose in _TO_TRY:
        screen.verbatim(f"  {command:<38} # {purpose}")
    sys.stdout.flush()

"""The steps of delivery, as places where a test can make the process die."""

import itertools
import os
import pkgutil
import signal
import sys
from unittest import mock

STEPS = {
    "claim": ("sfevents.ledger.stream:Stream", "claim"),
    "write": ("sfevents.sinks.files.sink:FileParcel", "write"),
    "seal": ("sfevents.sinks.files.sink:FileParcel", "seal"),
    "insert": ("sfevents.sinks.sql.sqlite:SqliteSink", "insert"),
    "commit": ("sfevents.ledger.stream:Stream", "commit"),
    "publish": ("sfevents.sinks.files.sink:FileSink", "publish"),
    "rename": ("sfevents.sinks.files.local:LocalFolder", "publish"),
    "renamed": ("sfevents.ledger.ledger:Ledger", "renamed"),
}
ARCHIVE_STEPS = {
    "join": ("sfevents.archive.merging", "write"),
    "put": ("sfevents.sinks.files.local:LocalFolder", "put"),
    "swap": ("sfevents.archive.merging", "publish"),
    "finish": ("sfevents.archive.merging", "finish"),
    "delete": ("sfevents.sinks.files.local:LocalFolder", "delete"),
    "floor": ("sfevents.recognition.upkeep", "record_floors"),
    "put new": ("sfevents.sinks.files.local:LocalFolder", "put_new"),
    "remember": ("sfevents.archive.sealer:Sealer", "remember"),
    "forget settled": ("sfevents.archive.shelf:Shelf", "forget_settled"),
}
_ELSEWHERE = {
    "post": ("sfevents.sinks.http.webhook:WebhookSink", "send"),
    "upgrade": ("sfevents.ledger.ledger:Ledger", "upgrade"),
    "mark sqlite": ("sfevents.ledger.sqlite:SqliteDatabase", "mark_format"),
    "mark postgresql": ("sfevents.ledger.postgresql:PostgresDatabase", "mark_format"),
    "upload": ("sfevents.sinks.files.s3:S3Folder", "seal"),
    "copy": ("sfevents.sinks.files.s3:S3Folder", "publish"),
}


def dying_at(step, moment, nth, die):
    """A patch that calls `die` before or after the nth time that the step is taken."""
    place, name = (STEPS | ARCHIVE_STEPS | _ELSEWHERE)[step]
    owner = pkgutil.resolve_name(place)
    original, counter = getattr(owner, name), itertools.count(1)

    def patched(*arguments, **options):
        fatal = next(counter) == nth
        if fatal and moment == "before":
            die()
        result = original(*arguments, **options)
        if fatal:
            die()
        return result

    return mock.patch.object(owner, name, patched)


def command_killed_at(step, moment, command, nth=2):
    return [sys.executable, __file__, step, moment, str(nth), *command.split()]


if __name__ == "__main__":
    from sfevents.cli import main

    step, moment, nth = sys.argv[1:4]
    del sys.argv[1:4]
    with dying_at(step, moment, int(nth), lambda: os.kill(os.getpid(), signal.SIGKILL)):
        main()

"""What a run is asked to do."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sfevents.errors import ConfigError
from sfevents.records.catalogue import Selection
from sfevents.spans import DAY, Span
from sfevents.times import Moment, format_time

NOW = Moment(0, is_age=True)
FIRST_SYNC = Moment(DAY, is_age=True)


@dataclass(frozen=True)
class Controls:
    """How the command line follows a run, and stops it."""

    stop: threading.Event = field(default_factory=threading.Event)
    on_progress: Callable[[float, int], None] = lambda fraction, events: None


@dataclass(frozen=True)
class Range:
    since: Moment
    until: Moment = NOW

    def __post_init__(self) -> None:
        if self.since.is_age == self.until.is_age:  # then the order does not depend on the clock
            now = int(time.time())
            self._check_order(self.since.at(now), self.until.at(now))

    def at(self, now: int) -> Span:
        since, until = self.since.at(now), self.until.at(now)
        if since > now:
            raise ConfigError(
                f"since ({format_time(since)}) is in the future: the org's time is "
                f"{format_time(now)}. A time without a zone is UTC."
            )
        self._check_order(since, until)
        return Span(since, min(until, now))

    def _check_order(self, since: int, until: int) -> None:
        if since > until or (since == until and self.until != NOW):
            raise ConfigError(
                f"since ({format_time(since)}) must be before until ({format_time(until)}), "
                "which is not included. Swap them, or make until later."
            )


@dataclass(frozen=True)
class Job:
    command: Literal["sync", "backfill", "verify"]
    selection: Selection
    range: Range
    horizon: int
    dead_letters: Path
    again: bool = False
    dry_run: bool = False
    repair: bool = False

    @property
    def delivers(self) -> bool:
        return self.repair if self.command == "verify" else not self.dry_run

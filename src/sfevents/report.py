"""What runs and `status` tell their caller. Times are aware and in UTC; durations are seconds."""

from datetime import date, datetime
from typing import Any

import msgspec


class Document(msgspec.Struct, kw_only=True):
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        document: dict[str, Any] = msgspec.to_builtins(self)
        return document


class Period(msgspec.Struct):
    since: datetime
    until: datetime


class DayCount(msgspec.Struct):
    """One UTC day of a `verify`. The counts are as found, before any repair."""

    day: date
    held: int = 0
    """By the org. Each is delivered, missing, pending or unknown."""
    delivered: int = 0
    missing: int = 0
    pending: int = 0
    unknown: int = 0
    """Not found, on a day with a file that could not be read."""
    dead_letters: int = 0
    """Those of the missing that the sink has refused."""
    repeated: int = 0
    repeats_in: list[str] = []


class DeliveryReport(msgspec.Struct, kw_only=True):
    """What a run did for one source and one sink."""

    source: str
    sink: str
    since: datetime
    read: int = 0
    delivered: int = 0
    dead_letters: int = 0
    missing: int = 0
    """Events that `verify` found the sink to lack, and did not repair."""
    repeated: int = 0
    """Extra copies that `verify --contents` found."""
    pending: int = 0
    """Events that were never offered, and that a sync or a live run will still deliver."""
    contents_checked: bool = False
    covered_before: bool = False
    """Whether earlier runs had covered any of the range for this sink."""
    unread: list[Period] = []
    """What was due and is still to be read."""
    days: list[DayCount] = []


class Report(Document, kw_only=True):
    """The outcome of `sync`, `backfill` or `verify`."""

    command: str
    org: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    complete: bool = False
    """Nothing failed, nothing is missing or repeated, and the run did not stop early."""
    delivered: int = 0
    dead_letters: int = 0
    missing: int = 0
    repeated: int = 0
    pending: int = 0
    api_calls: int = 0
    api_bytes: int = 0
    """How much the org's replies held, before compression."""
    estimated_calls: int | None = None
    """For a dry run: the calls that the real one would need."""
    seconds: float = 0.0
    stopped: str | None = None
    """Why the run stopped early, if it did."""
    errors: list[str] = []
    warnings: list[str] = []
    conditions: list[str] = []
    """Lasting reasons why the org may not show every event. Sync warns of each at most daily."""
    deliveries: list[DeliveryReport] = []
    left_to_other_sinks: dict[str, list[str]] = {}
    """By sink, the sources that `verify` did not expect there, since runs send them elsewhere."""


class StreamStatus(msgspec.Struct, kw_only=True):
    """What the ledger knows about one org, source and sink."""

    org: str
    source: str
    sink: str
    synced: bool
    """Whether `sync` has run for it, as opposed to `backfill` alone."""
    since: datetime | None
    now: datetime
    """The org's time, judged from this host's clock and their difference at the last run."""
    lag: int | None
    delivered: int
    dead_letters: int
    max_lateness: int
    settled: list[Period]
    rechecking: list[Period]
    gaps: list[Period]
    last_error: str | None
    last_error_at: datetime | None
    replaced_by: str | None = None
    """The org that took this one's address, as after a sandbox refresh."""
    sink_name: str = ""
    """In the config. Without one, it is `sink` again."""
    expired: list[Period] = []
    """Time that Salesforce deleted before it was read."""


class Status(Document, kw_only=True):
    streams: list[StreamStatus]
    warnings: list[str]
    problems: list[str]
    """Why the health check that `max_lag` asks for fails."""
    healthy: bool

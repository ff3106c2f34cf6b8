"""What `archive` tells its caller."""

import msgspec

from sfevents.report import Document


class SinkUpkeep(msgspec.Struct, kw_only=True):
    """What was done in one sink, or would be."""

    sink: str
    merged_files: int = 0
    merged_into: int = 0
    removed_files: int = 0
    removed_rows: int = 0
    sealed_files: int = 0
    adopted_files: int = 0
    waiting_files: int = 0
    seal: str | None = None
    """The new seal's SHA-256. Keep it somewhere else."""
    left_alone: list[str] = []
    """Files that are not ours."""


class ArchiveReport(Document, kw_only=True):
    complete: bool = False
    dry_run: bool = False
    sinks: list[SinkUpkeep] = msgspec.field(default_factory=list)
    errors: list[str] = msgspec.field(default_factory=list)
    warnings: list[str] = msgspec.field(default_factory=list)

"""What a run is asked to do."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from sfevents.engine.commands import Command
from sfevents.records.catalogue import Selection
from sfevents.sinks.base import Destination
from sfevents.sinks.dead_letters import DeadLetterFolder
from sfevents.times import Range


@dataclass(frozen=True)
class Job:
    command: Command
    selection: Selection
    range: Range
    horizon: int
    dead_letters: DeadLetterFolder
    sink_named: Callable[[str], Destination]
    """Makes a sink from the ledger's name for it."""
    adds_names: bool


@dataclass(frozen=True)
class Controls:
    """How the command line follows a run, and stops it."""

    stop: threading.Event = field(default_factory=threading.Event)
    on_progress: Callable[[float, int], None] = lambda fraction, events: None

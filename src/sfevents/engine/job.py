"""What a run is asked to do."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from sfevents.engine.commands import Command
from sfevents.records.catalogue import Selection
from sfevents.sinks.base import Destination
from sfevents.sinks.dead_letters import DeadLetterFolder
from sfevents.tools.times import Range


@dataclass(frozen=True)
class Job:
    command: Command
    selection: Selection
    range: Range
    horizon: int
    dead_letters: DeadLetterFolder
    sink_named: Callable[[str, str], Destination]
    """Makes a sink from the ledger's name and address for it."""
    adds_names: bool
    names_sinks: bool
    """Whether the caller chose the sinks. Otherwise they are the config's, or the ledger's."""


class Stop(threading.Event):
    """Once it is set, the run saves and ends."""

    reason = "Stopped on request. Run again to carry on."


@dataclass(frozen=True)
class Controls:
    """How the command line follows a run, and stops it."""

    stop: Stop = field(default_factory=Stop)
    on_progress: Callable[[float, int], None] = lambda fraction, events: None

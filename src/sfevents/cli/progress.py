"""The progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from sfevents.tools.times import format_duration


@contextmanager
def progress_bar(command: str) -> Iterator[Callable[[float, int], None]]:
    """Yields a function that takes the fraction of the time span read, and the events so far."""
    columns = (
        TextColumn(command),
        BarColumn(20),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
    )
    started = time.monotonic()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("asking the org", total=1)

        def update(fraction: float, events: int) -> None:
            spent = max(time.monotonic() - started, 0.001)
            left = f", {format_duration(spent / fraction - spent)} left" if fraction else ""
            words = f"{events:,} events, {events / spent:,.0f}/s{left}"
            bar.update(task, completed=fraction, description=words)

        yield update

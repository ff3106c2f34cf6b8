"""Choosing among values by their positions. No I/O."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import neg
from typing import TypeVar

from sfevents.tools.spans import DAY

T = TypeVar("T")


def positions_by_day(seconds: list[int]) -> Mapping[int, Sequence[int]]:
    """Where in `seconds` each UTC day occurs, by the day's first second."""
    days: dict[int, Sequence[int]] = {}
    if seconds and min(seconds) // DAY == max(seconds) // DAY:
        days[seconds[0] // DAY * DAY] = range(len(seconds))
    elif seconds == sorted(seconds, reverse=True):  # as a query's are, so each day is one stretch
        at = 0
        while at < len(seconds):
            day = seconds[at] // DAY * DAY
            days[day] = range(at, at := bisect_right(seconds, -day, key=neg))
    else:
        scattered = defaultdict(list)
        for at, second in enumerate(seconds):
            scattered[second // DAY * DAY].append(at)
        days.update(sorted(scattered.items()))
    return days


def pick(values: list[T], positions: Sequence[int]) -> list[T]:
    """The values at these ascending positions."""
    if len(positions) == len(values):
        return values
    if isinstance(positions, range):
        return values[positions.start : positions.stop]
    return [values[at] for at in positions]

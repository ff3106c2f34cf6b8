"""The names of a file sink's files: `SOURCE/date=DAY/TIME-RUN-NUMBER.SUFFIX`."""

import re
import secrets
import time
from typing import NamedTuple

from sfevents.sinks.holdings import second_of
from sfevents.tools.times import format_day

_IN_A_DAY = re.compile(r"([^._/][^/]*)/date=(\d{4}-\d\d-\d\d)/(.+)", re.DOTALL)
_OURS = re.compile(r"(\d{8}T\d{6}Z)-[0-9a-f]{14}-(\d+)(\.(?:jsonl|jsonl\.gz|csv|parquet))")
_MERGED = 0  # a run numbers its own files from 1


class Name(NamedTuple):
    source: str
    day: int
    made: str = ""
    """A `stamp`. This and the rest are empty unless the name has our form."""
    suffix: str = ""
    is_merged: bool = False


def parse(path: str) -> Name | None:
    """None unless it lies in a day's folder."""
    place = _IN_A_DAY.fullmatch(path)
    if not place or (day := second_of(place[2])) is None:
        return None
    if not (ours := _OURS.fullmatch(place[3])):
        return Name(place[1], day)
    return Name(place[1], day, ours[1], ours[3], int(ours[2]) == _MERGED)


def stamp(second: float | None = None) -> str:
    """By this host's clock. Such texts sort by time."""
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(second))


def day_folder(source: str, day: int) -> str:
    return f"{source}/date={format_day(day)}"


def for_delivery(source: str, day: int, run: str, number: int, suffix: str) -> str:
    return f"{day_folder(source, day)}/{stamp()}-{run}-{number}{suffix}"


def for_merging(source: str, day: int, suffix: str) -> str:
    return for_delivery(source, day, secrets.token_hex(7), _MERGED, suffix)


def restamped(path: str) -> str:
    folder, _, name = path.rpartition("/")
    return f"{folder}/{stamp()}-{name.partition('-')[2]}"

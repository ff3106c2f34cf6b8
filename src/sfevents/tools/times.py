"""Times and durations, as people type them and as we print them."""

import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from sfevents.errors import ConfigError
from sfevents.report import Period
from sfevents.tools.dates import AmbiguousDateError, as_iso
from sfevents.tools.spans import DAY, HOUR, MINUTE, Span, Spans

When = str | datetime | date | timedelta
"""A time, or an age. A time without a zone is UTC."""

Duration = str | timedelta

_UNITS = {
    name: seconds
    for seconds, names in {
        1: "s sec secs second seconds",
        MINUTE: "m min mins minute minutes",
        HOUR: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w wk wks week weeks",
        31 * DAY: "mo month months",  # the longest, so that "6 months" never reaches less far
        366 * DAY: "y yr yrs year years",
    }.items()
    for name in names.split()
}
_TERM = r"(\d{1,12}(?:\.\d+)?)\s*([a-z]+)[\s,]*"
_LONGEST_WAIT_YEARS = 100  # the system's timers overflow at about 290
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = int(datetime(3999, 1, 1, tzinfo=UTC).timestamp())  # SOQL refuses later dates


@dataclass(frozen=True)
class Moment:
    """A time that may be relative, until the org has told us what "now" is."""

    seconds: int
    is_age: bool = False

    def at(self, now: int) -> int:
        return min(max(0, now - self.seconds if self.is_age else self.seconds), _LAST_SECOND)


NOW = Moment(0, is_age=True)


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


def _seconds_in(text: str) -> float | None:
    if not re.fullmatch(f"(?:{_TERM}){{1,7}}", text):
        return None
    terms = re.findall(_TERM, text)
    if any(unit not in _UNITS for _, unit in terms):
        return None
    return sum(float(number) * _UNITS[unit] for number, unit in terms)


def parse_duration(value: object, name: str) -> float:
    """Seconds in `90s`, `1h30m`, `2 weeks` or a timedelta. `name` is for the message."""
    seconds = (
        value.total_seconds()
        if isinstance(value, timedelta)
        else _seconds_in(str(value).strip().lower())
    )
    if seconds is None or seconds < 0:
        raise ConfigError(
            f"{name}: {str(value)[:60]!r} is not a duration. "
            "Give a number and a unit, such as 60s, 15m, 6h or 7d."
        )
    return seconds


def parse_wait(value: object, name: str) -> float:
    """A duration that something will wait for, and that a timer must therefore be able to hold."""
    seconds = parse_duration(value, name)
    if seconds > _LONGEST_WAIT_YEARS * _UNITS["y"]:
        raise ConfigError(
            f"{name}: {str(value)[:60]!r} is too long. It can be at most {_LONGEST_WAIT_YEARS}y."
        )
    return seconds


def parse_time(value: object, name: str) -> Moment:
    """Any `When`, rounded down to a whole second. `name` is for the message."""
    if isinstance(value, timedelta):
        return Moment(int(parse_duration(value, name)), is_age=True)
    if isinstance(value, datetime):
        return Moment(math.floor(value.replace(tzinfo=value.tzinfo or UTC).timestamp()))
    if isinstance(value, date):
        return parse_time(datetime(value.year, value.month, value.day, tzinfo=UTC), name)
    if re.search(r"\d\s*M\b", str(value)):
        raise ConfigError(
            f"{name}: {str(value)[:60]!r} is ambiguous. Write m for minutes, or mo for months."
        )
    text = " ".join(str(value).lower().split())
    age = 0 if text == "now" else _seconds_in(text.removesuffix(" ago"))
    if age is not None:
        return Moment(int(age), is_age=True)
    try:
        return parse_time(datetime.fromisoformat(as_iso(text)), name)
    except AmbiguousDateError as reason:
        raise ConfigError(
            f"{name}: {text[:60]!r} is ambiguous: {reason}. Write it as YYYY-MM-DD."
        ) from None
    except ValueError:
        raise ConfigError(
            f"{name}: {str(value)[:60]!r} is not a time. Give a date (2026-03-01), a date and "
            "time (2026-03-01 14:00, UTC unless a zone follows) or an age (90m, 7d)."
        ) from None


def is_plausible(moment: datetime | None) -> bool:
    """Whether it can be an event's own time. The ends of the calendar overflow in arithmetic."""
    return moment is not None and 1970 < moment.year < 3999


def to_seconds(times: Iterable[datetime]) -> list[int]:
    """Whole seconds since the epoch. This is quicker than `datetime.timestamp`."""
    return [(age := each - _EPOCH).days * DAY + age.seconds for each in times]


def to_datetime(second: int) -> datetime:
    return _EPOCH + timedelta(seconds=second)


def periods(spans: Spans) -> list[Period]:
    return [Period(to_datetime(start), to_datetime(stop)) for start, stop in spans]


def spans_of(stretches: Iterable[Period]) -> Spans:
    return Spans((int(each.since.timestamp()), int(each.until.timestamp())) for each in stretches)


def format_time(second: int) -> str:
    return to_datetime(second).strftime("%Y-%m-%dT%H:%M:%SZ")


def format_day(second: int) -> str:
    return to_datetime(second).date().isoformat()


def format_span(span: Span) -> str:
    return f"{format_time(span.start)} to {format_time(span.stop)}"


def format_duration(seconds: float) -> str:
    """The two largest units, such as `3h 20m`."""
    left = round(seconds)
    parts: list[str] = []
    for size, unit in ((DAY, "d"), (HOUR, "h"), (MINUTE, "m"), (1, "s")):
        number, left = divmod(left, size)
        if number or parts:
            parts.append(f"{number}{unit}" if number else "")
    return " ".join(parts[:2]).strip() or "0s"

"""Dates as people write them, respelled as ISO 8601."""

import re

_MONTHS = {
    spelling: number
    for number, name in enumerate(
        (
            *("january", "february", "march", "april", "may", "june", "july", "august"),
            *("september", "october", "november", "december"),
        ),
        start=1,
    )
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_YEAR = r"(?P<year>\d{4})(?!\d)"
_IN_A_KNOWN_ORDER = (
    r"(?P<year>\d{4})[/.-](?P<month>\d{1,2})[/.-](?P<day>\d{1,2})(?!\d)",
    rf"{_WEEKDAY}{_DAY}[ /-]?{_MONTH},?[ /-]?{_YEAR}",
    rf"{_WEEKDAY}{_MONTH}[ -]{_DAY},?[ -]{_YEAR}",
)
_YEAR_LAST = r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(?!\d)"
_TWELVE_HOURS = r"(?<![\d:])(0?[1-9]|1[0-2])((?::\d\d){0,2}) ?([ap])m\b"


class AmbiguousDateError(ValueError):
    """It could name two different days. Its text says why."""


def as_iso(text: str) -> str:
    """`text` is in lower case, with single spaces. What is no date is left for ISO to refuse."""
    for pattern in _IN_A_KNOWN_ORDER:
        if found := re.match(pattern, text):
            month = _MONTHS.get(found["month"]) or int(found["month"])
            return _joined(found["year"], month, int(found["day"]), text[found.end() :])
    if found := re.match(_YEAR_LAST, text):
        month, day = sorted(map(int, found.group(1, 2)))
        if len(found[3]) < 4:
            raise AmbiguousDateError("some put the year first, some last")
        if 0 < month < day <= 12:
            raise AmbiguousDateError("some put the day first, some the month")
        return _joined(found[3], month, day, text[found.end() :])
    return text.upper()


def _joined(year: str, month: int, day: int, clock: str) -> str:
    clock = re.sub(r"^(,| at)(?= )", "", clock)
    clock = re.sub(_TWELVE_HOURS, _in_24_hours, clock)
    clock = re.sub(r"^[t ]?(\d):", r" 0\1:", clock)
    clock = re.sub(r" ?(utc|gmt|z)$", "Z", clock)
    clock = re.sub(r" (?=[+-]\d)", "", clock)
    if clock and clock[0] not in "t ":  # fromisoformat would take a zone's sign for a separator
        clock = f" 00:00{clock}"
    return f"{year}-{month:02}-{day:02}{clock.upper()}"


def _in_24_hours(clock: re.Match[str]) -> str:
    hour = int(clock[1]) % 12 + (12 if clock[3] == "p" else 0)
    return f"{hour:02}{clock[2] or ':00'}"

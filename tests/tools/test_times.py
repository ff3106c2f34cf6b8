from datetime import UTC, date, datetime, timedelta

import pytest

from sfevents import ConfigError
from sfevents.tools.times import format_duration, format_time, parse_duration, parse_time

NOW = int(datetime(2026, 3, 20, 12, tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2026-03-01", "2026-03-01T00:00:00Z"),
        (" 2026/3/1 ", "2026-03-01T00:00:00Z"),
        ("2026-03-01 14:00", "2026-03-01T14:00:00Z"),
        ("2026-03-01 9:05 UTC", "2026-03-01T09:05:00Z"),
        ("2026-03-01t14:00:00z", "2026-03-01T14:00:00Z"),
        ("2026-03-01T14:00:00+02:00", "2026-03-01T12:00:00Z"),
        ("2026-03-01 14:00 -0500", "2026-03-01T19:00:00Z"),
        ("2026-03-01+02:00", "2026-02-28T22:00:00Z"),
        ("2026-03-01T14:00:17.937+0000", "2026-03-01T14:00:17Z"),
        ("20.12.2025", "2025-12-20T00:00:00Z"),
        ("12/20/2025, 2:05 PM", "2025-12-20T14:05:00Z"),
        ("04/04/2025 12am", "2025-04-04T00:00:00Z"),
        ("20 Dec 2025", "2025-12-20T00:00:00Z"),
        ("20-DEC-2025 9:05", "2025-12-20T09:05:00Z"),
        ("3rd March 2026 at 12:30 pm", "2026-03-03T12:30:00Z"),
        ("Sept. 4, 2025 14:00 +02:00", "2025-09-04T12:00:00Z"),
        ("Sat, 20 Dec 2025 14:00:00 GMT", "2025-12-20T14:00:00Z"),
        ("90m", "2026-03-20T10:30:00Z"),
        ("1h30m", "2026-03-20T10:30:00Z"),
        ("7D", "2026-03-13T12:00:00Z"),
        ("2 weeks ago", "2026-03-06T12:00:00Z"),
        ("999 years", "1970-01-01T00:00:00Z"),
        ("now", "2026-03-20T12:00:00Z"),
        (date(2026, 3, 1), "2026-03-01T00:00:00Z"),
        (datetime.fromisoformat("2026-03-01T14:00"), "2026-03-01T14:00:00Z"),
        (timedelta(hours=1), "2026-03-20T11:00:00Z"),
    ],
)
def test_times_as_people_type_them(typed, meant):
    assert format_time(parse_time(typed, "since").at(NOW)) == meant


@pytest.mark.parametrize("typed", ["03/04/2026", "3.4.26", "20.12.26", "03-04-2026 10:00"])
def test_day_and_month_in_an_unknown_order_are_refused(typed):
    doubt = "day" if "2026" in typed else "year"
    with pytest.raises(ConfigError, match=f"ambiguous: some put the {doubt} first"):
        parse_time(typed, "since")


@pytest.mark.parametrize(
    "typed",
    [
        "",
        "7",
        "soon",
        "-1d",
        "2026-02-30",
        "20.13.2026",
        "31 Nov 2026",
        "20 Dec",
        "2026-03-01 14:00 pm",
        "9" * 5000 + "d",
        7,
    ],
)
def test_other_text_is_refused_by_name(typed):
    with pytest.raises(ConfigError, match=r"^until: .* is not a time"):
        parse_time(typed, "until")


def test_a_duration_needs_its_unit():
    assert parse_duration("1.5 hours", "every") == 5400
    with pytest.raises(ConfigError, match="a number and a unit"):
        parse_duration("60", "every")


@pytest.mark.parametrize(
    ("seconds", "text"), [(0, "0s"), (61, "1m 1s"), (3601, "1h"), (93600, "1d 2h")]
)
def test_durations_show_two_units(seconds, text):
    assert format_duration(seconds) == text

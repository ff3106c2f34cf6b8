"""What a routine sync costs on a busy org, and that it stays right whatever the org does."""

import json
import math
import random
from collections import Counter
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.outputs import assert_exact, jsonl, requests_of, sql

from sfevents.sources.objects.packing import pack
from sfevents.tools.spans import Span, Spans

PAUSES = ["5m"] * 16 + ["1h"] * 7 + ["6h"] * 5
EVENTS = 6000


@pytest.fixture
def cron(org, connector):
    """An hour of logins, 500 in each five minutes, of which some are up to 20 hours late."""
    org.behaviour.page_size = 200
    chance, start = random.Random(1), org.now
    for number in range(EVENTS):
        late = chance.uniform(0, 72_000) if number % 500 == 0 else chance.uniform(0.5, 8)
        at = start + timedelta(seconds=chance.uniform(0, 3600))
        org.add("LoginEvent", at, late=timedelta(seconds=late), AdditionalInfo="x" * 400)

    def run(before_each=lambda number: None, sinks=lambda number: "jsonl:out"):
        reports = []
        for number, pause in enumerate(PAUSES):
            org.advance(pause)
            before_each(number)
            reports.append(connector.sync("LoginEvent", since=start, sinks=sinks(number)))
        assert_exact(org, jsonl())
        return reports

    return run


def test_rereads_cost_keys_and_share_calls(org, cron):
    reports = cron()
    served = [(len(r.rows), r.row_bytes) for r in requests_of(org, "query", "more") if r.rows]
    whole = [(rows, size) for rows, size in served if size / rows > 1000]
    one_read = EVENTS * sum(size for _, size in whole) / sum(rows for rows, _ in whole)
    assert sum(size for _, size in served) < 1.8 * one_read
    assert sum(size for _, size in served) < sum(report.api_bytes for report in reports)
    a_script = 2 * len(PAUSES) + 12 * 2  # it describes and queries, and a busy run has three pages
    assert sum(report.api_calls for report in reports) == org.behaviour.calls_used < 1.6 * a_script


def test_an_org_that_refuses_composite(org, cron):
    org.behaviour.big_objects_in_composite = False
    cron()


@pytest.mark.parametrize(("cut", "from_run"), [(200, 0), (333, 0), (200, 5), (233, 5)])
def test_an_org_that_cuts_results_or_starts_to(cut, from_run, org, cron):
    org.behaviour.page_size = 400

    def cut_from_then_on(number):
        org.behaviour.big_objects_end_after = cut if number >= from_run else None

    cron(cut_from_then_on)


@pytest.mark.parametrize("fault", ["timeout", "http_504"])
def test_an_org_that_times_out(fault, org, cron):
    cron(lambda number: setattr(org.behaviour, "too_large", (150, fault) if number % 2 else None))


def test_sinks_at_different_coverage(org, cron):
    cron(sinks=lambda number: ["jsonl:out", *(["sqlite:out.db"] if number % 3 == 0 else [])])
    assert_exact(org, sql("SELECT * FROM LoginEvent"))


def test_a_new_field_is_in_every_event_that_is_read_after_it_came(org, cron):
    def add_field(number):
        if number == 6:
            org.add_field("LoginEvent", "RiskLabel")
            add_field.earlier = len(jsonl())

    cron(add_field)
    assert sum("RiskLabel" not in record for record in jsonl()) == add_field.earlier


def test_very_large_rows_are_not_packed_past_what_a_shared_reply_can_hold(org, cli):
    org.behaviour.page_size = 200
    org.add("ApiEvent", "5m", count=1500, every="0.4s", Records="x" * 25_000)
    calls = []
    for _ in range(2):
        report = cli("sync ApiEvent --since 5m --sink jsonl:out --json -v")
        calls.append(json.loads(report.stdout)["api_calls"])
        assert "instead of /composite" not in report.stderr
        org.advance("5m")
    assert calls[1] <= calls[0]
    assert_exact(org, jsonl(), "ApiEvent")


@given(st.lists(st.integers(-5, 45), max_size=60), st.integers(1, 12))
def test_packed_parts_make_up_the_span_and_fit_unless_one_second_does_not(seconds, room):
    span, rows = Span(0, 40), Counter(seconds)
    parts = list(pack(span, rows, room))
    assert Spans(part for part, _ in parts) == Spans([span])
    assert sum(part.seconds for part, _ in parts) == span.seconds
    for part, count in parts:
        inside = [rows[second] for second in rows if part.holds(second)]
        assert count == sum(inside)
        assert count <= room or len(inside) == 1
    assert len(parts) <= 2 * math.ceil(len(seconds) / room) + 1

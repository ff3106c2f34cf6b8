"""Calls, files, ledger bytes and memory held: the costs that can be counted rather than timed."""

import math
from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl, rows_served

from sfevents.records.catalogue import select


@pytest.fixture(autouse=True)
def _small_pages(org):
    org.behaviour.page_size, org.behaviour.latency = 100, 0.01


def test_a_backfill_is_parallel_on_few_calls_with_few_files_and_a_small_ledger(org, connector):
    connector.backfill("ApiEvent", since="1h", sinks="jsonl:out")
    empty = Path(".sfevents/state.db").stat().st_size
    org.behaviour.latency = 0.05
    org.add("LoginEvent", "5d", count=10_000, every="43s")
    report = connector.backfill("LoginEvent", since="5d", sinks="jsonl:out")
    assert_exact(org, jsonl())
    assert report.api_calls <= 130
    assert 1 < org._service.most_at_once <= 8
    assert len(list(Path("out").rglob("*.jsonl"))) <= 12
    assert Path(".sfevents/state.db").stat().st_size - empty <= 16 * 10_000


def test_a_year_that_is_empty_but_for_one_hour(org, connector):
    org.add("LoginEvent", "200d", count=10_000, every="0.36s")
    report = connector.backfill("LoginEvent", since="365d", sinks="jsonl:out")
    assert_exact(org, jsonl())
    assert report.api_calls <= 130


def test_bursts_in_a_sparse_year_do_not_multiply_calls(org, connector):
    for day in range(10, 360, 14):
        org.add("LoginEvent", f"{day}d", count=400, every="0.1s")
    report = connector.backfill("LoginEvent", since="365d", sinks="jsonl:out")
    assert_exact(org, jsonl())
    assert report.api_calls <= 130


def test_a_small_result_is_not_split(org, connector):
    """One call describes, three read, and one shows that the result was not cut."""
    org.add("LoginEvent", "5d", count=300, every="24m")
    assert connector.backfill("LoginEvent", since="5d", sinks="jsonl:out").api_calls == 1 + 3 + 1


def test_workers_are_shared_by_all_sources(org, connector):
    for entry in select("realtime").entries:
        org.add(entry.name, "5d", count=500, every="14m")
    assert connector.backfill(since="5d", sinks="jsonl:out", workers=3).delivered == 7000
    assert org._service.most_at_once <= 3


def test_one_read_feeds_every_sink(org, connector):
    org.add("LoginEvent", "1h", count=50)
    connector.sync("LoginEvent", sinks=["jsonl:out", "sqlite:out.db", "csv:sheets"])
    assert rows_served(org) == 50


@pytest.mark.parametrize("sources", ["ApiEvent", "ApiEvent,LoginEvent"])
def test_a_page_of_very_large_rows_reaches_the_sink_in_small_batches(sources, org, connector):
    text = '{"attributes":{"x":1}},' * 10_870
    org.add("ApiEvent", "5h", count=150, every="1s", Records=text)
    batches = []
    connector.sync(sources, sinks={"list": batches.append})
    assert_exact(org, [event for batch in batches for event in batch], "ApiEvent")
    assert {event.records for batch in batches for event in batch} == {text}
    assert max(map(len, batches)) <= 16


def test_a_page_that_spans_many_days_gives_one_file_a_day(org, connector):
    org.behaviour.page_size = 2000
    org.add("LoginEvent", "400d", count=300, every="1d")
    connector.backfill("LoginEvent", since="400d", sinks="jsonl:out")
    assert_exact(org, jsonl())
    assert len(list(Path("out").rglob("*.jsonl"))) == 300


def test_a_dry_run_judges_by_a_whole_page_however_many_batches_it_makes(org, connector):
    org.add("ApiEvent", "1000s", count=1000, every="1s", Records="x" * 50_000)
    report = connector.backfill("ApiEvent", since="1000s", sinks="jsonl:out", dry_run=True)
    assert report.api_calls == 2
    assert 10 <= report.estimated_calls <= 13


@pytest.mark.parametrize(
    ("sources", "calls"), [("LoginEvent", 1), ("LoginHistory", 1), ("threat", 2), (None, 5)]
)
def test_a_quiet_sync_spends_no_call_on_describes(sources, calls, org, connector):
    for _ in range(3):
        org.advance("5m")
        report = connector.sync(sources, since="10m", sinks="jsonl:out")
    assert report.api_calls == calls


def test_an_org_that_refuses_composite_is_tried_again_only_hourly(org, connector):
    org.fail("http_404", times=math.inf, when=lambda request: request.kind == "composite")

    def calls_after(pause):
        org.advance(pause)
        return connector.sync("LoginEvent", since="10m", sinks="jsonl:out").api_calls

    assert [calls_after("5m") for _ in range(4)][1:] == [4, 2, 2]
    org.heal()
    assert calls_after("1h") == 1


def test_a_page_that_rode_with_the_describe_is_not_used_if_the_fields_changed(org, connector):
    connector.sync("LoginEvent", sinks="jsonl:out")
    org.add_field("LoginEvent", "Risk__c")
    org.advance("5m")
    org.add("LoginEvent", "1m", Risk__c="high")
    assert connector.sync("LoginEvent", sinks="jsonl:out").api_calls == 2
    org.remove_field("LoginEvent", "Risk__c")
    org.advance("5m")
    org.add("LoginEvent", "1m")
    connector.sync("LoginEvent", sinks="jsonl:out")
    assert sorted(event.get("Risk__c", "") for event in jsonl()) == ["", "high"]

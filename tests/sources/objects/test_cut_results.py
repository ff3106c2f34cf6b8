"""Big objects whose results just end, with `done: true`."""

import json

import pytest
from support.outputs import assert_exact, identifiers, jsonl, requests_of

BACKFILL = "backfill LoginEvent --since 10d --sink jsonl:out --json"


@pytest.mark.parametrize("cut", [200, 333, 2000, 3000, 5299])
def test_every_row_comes_whatever_the_cut(cut, org, cli):
    org.behaviour.big_objects_end_after = cut
    org.add("LoginEvent", "9d", count=5000, every="100s")
    org.add("LoginEvent", "5d", count=300, every="0.01s")
    assert json.loads(cli(BACKFILL).stdout)["api_calls"] < 5300 / cut + 16
    assert_exact(org, jsonl())


def test_events_come_whole_and_in_order_through_cuts_and_faults(org, connector):
    org.behaviour.big_objects_end_after = 200
    org.add("LoginEvent", "9d", count=3000, every="4m")
    org.fail("timeout", after=3)
    org.fail("session_end", after=8)
    events = list(connector.events("LoginEvent", since="10d"))
    assert_exact(org, events)
    assert [e.event_date for e in events] == sorted((e.event_date for e in events), reverse=True)


@pytest.mark.parametrize("neighbours", [["6d"], ["4d"], ["6d", "4d"]])
def test_a_second_that_fills_a_cut_result_stays_a_gap_until_the_org_pages(neighbours, org, cli):
    org.behaviour.big_objects_end_after = 200
    others = [row for age in neighbours for row in org.add("LoginEvent", age, count=9, every="1m")]
    org.add("LoginEvent", "5d", count=450)
    for _ in range(2):  # the second run reads that second alone
        report = json.loads(cli(BACKFILL, code=1).stdout)
        assert report["deliveries"][0]["unread"] == [
            {"since": "2026-03-15T12:00:00Z", "until": "2026-03-15T12:00:01Z"}
        ]
        assert "after 200 rows" in report["errors"][0]
    assert set(identifiers(others)) < set(identifiers(jsonl()))
    org.behaviour.big_objects_end_after = None
    cli(BACKFILL)
    assert_exact(org, jsonl())


@pytest.mark.parametrize("cut", [None, 2000])
@pytest.mark.parametrize("fault", [None, "timeout", "session_end"])
def test_a_crowded_second_within_the_cut_is_no_gap(cut, fault, org, cli):
    org.behaviour.big_objects_end_after = cut
    org.add("LoginEvent", "5d", count=1000)
    org.add("LoginEvent", "4d", count=1500 if cut else 0, every="1m")
    if fault:
        org.fail(
            fault, when=lambda r: r.kind == "query" and r.until == org.now.timestamp() - 432000
        )
    cli(BACKFILL)
    assert_exact(org, jsonl())


@pytest.mark.parametrize(("rows", "queries"), [(199, 1), (200, 2), (4500, 2)])
def test_an_org_that_does_not_cut_pays_one_call_to_show_it(rows, queries, org, cli):
    org.add("LoginEvent", "1d", count=rows, every="1s")
    cli(f"{BACKFILL} --workers 1")
    assert len(requests_of(org, "query")) == queries


def test_a_dry_run_is_not_fooled_by_a_cut(org, cli):
    org.behaviour.big_objects_end_after = 200
    org.add("LoginEvent", "10d", count=4800, every="3m")
    assert 20 < json.loads(cli(f"{BACKFILL} --dry-run").stdout)["estimated_calls"] < 35


@pytest.mark.parametrize("other", ["30d", "1h"])
def test_a_cut_is_proved_by_rows_outside_the_range_too(other, org, cli):
    org.behaviour.big_objects_end_after = 200
    org.add("LoginEvent", "5d", count=450)
    org.add("LoginEvent", other)
    org.fail("timeout", after=1)
    assert "after 200 rows" in cli(f"{BACKFILL} --until 1d", code=1).stderr


def test_a_crowded_second_is_no_gap_where_wide_queries_time_out(org, cli):
    org.add("LoginEvent", "5d", count=1000)
    org.fail("timeout", times=999, when=lambda r: r.kind == "query" and r.until - r.since > 200_000)
    cli(BACKFILL)
    assert_exact(org, jsonl())


@pytest.mark.parametrize("others", [0, 9])
def test_a_second_that_outgrows_the_page_of_wide_rows_is_a_gap(others, org, cli):
    org.behaviour.big_objects_end_after_pages, org.behaviour.wide_page_size = 1, 250
    org.add("LoginEvent", "5d", count=1000)
    org.add("LoginEvent", "4d", count=others, every="1m")
    assert "after 250 rows" in cli(BACKFILL, code=1).stderr
    org.behaviour.big_objects_end_after_pages = None
    cli(BACKFILL)
    assert_exact(org, jsonl())


def test_how_far_keys_went_says_nothing_about_whole_rows(org, cli):
    """Keys page on to 4,000 rows. Whole rows end after 466, in a way that looks natural."""
    org.add("LoginEvent", "9d", count=3000, every="1s")
    cli(f"{BACKFILL} --until 8d")
    org.behaviour.big_objects_end_after_pages, org.behaviour.wide_page_size = 2, 233
    org.add_field("LoginEvent", "Wide__c")
    org.add("LoginEvent", "8d", count=470, every="1s")
    cli("verify LoginEvent --since 10d --until 8d --sink jsonl:out --repair")
    cli(f"{BACKFILL} --until 7d")
    assert_exact(org, jsonl())


def test_a_new_field_puts_the_limit_in_doubt_again(org, cli):
    org.behaviour.big_objects_end_after_pages = 2
    org.add("LoginEvent", "9d", count=2500, every="1s")
    cli(f"{BACKFILL} --until 8d")
    org.add_field("LoginEvent", "Wide__c")
    org.behaviour.wide_page_size = 233
    org.add("LoginEvent", "8d", count=470, every="1s")
    org.add("LoginEvent", "8d", count=5)
    cli(f"{BACKFILL} --until 7d")
    assert_exact(org, jsonl())

"""Every kind of refusal, met in mid-run."""

import json
import math

import pytest
from support.outputs import assert_exact, identifiers, jsonl, requests_of

BACKFILL = "backfill LoginEvent --since 10d --sink jsonl:out --json"
PASSING = [
    *("session_end", "dead_locator", "timeout", "too_large", "concurrent_limit"),
    *("policy_metering", "unavailable", "unknown_exception", "html", "empty_body"),
    *("http_406", "http_420", "http_429", "http_500", "http_502", "http_504"),
    *("cut_body", "cut_gzip", "cut_clean", "dropped", "empty_page", "short_page"),
    *("no_next_url", "foreign_next_url"),
]


@pytest.fixture(autouse=True)
def _pages_that_end_inside_a_second(org):
    org.behaviour.page_size = 25
    for days in range(2, 8):
        org.add("LoginEvent", f"{days}d", count=40)
        org.add("LoginEvent", f"{days}d", count=20, every="1h")


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_fault_loses_and_repeats_nothing(fault, workers, org, cli):
    org.fail(fault, times=2)
    org.fail(fault, times=2, after=4)
    cli(f"{BACKFILL} --workers {workers}")
    assert_exact(org, jsonl())


@pytest.mark.parametrize("fault", ["html", "unavailable", "cut_body"])
@pytest.mark.parametrize("kind", ["token", "versions", "describe", "composite"])
def test_the_other_requests_are_retried_too(kind, fault, org, cli):
    org.fail(fault, times=2, when=lambda request: request.kind == kind)
    cli("backfill LoginEvent ApiEvent --since 10d --sink jsonl:out")
    assert_exact(org, jsonl())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("wrong_scope", "OAuth scope"),
        ("policy_block", "Exempt from Transaction Security"),
        ("malformed", "MALFORMED_QUERY"),
        ("api_disabled", "API Enabled"),
        ("no_access", "View Real-Time Event Monitoring Data"),
        ("invalid_type", "licence"),
    ],
)
def test_a_final_refusal_is_asked_once_and_names_its_remedy(fault, words, org, cli):
    org.fail(fault, times=math.inf)
    [line] = cli(BACKFILL, code=1).stderr.splitlines()
    assert words in line
    assert len(requests_of(org, "query")) == 1


@pytest.mark.parametrize(
    "fault",
    [name for name in PASSING if name not in ("short_page", "no_next_url", "foreign_next_url")],
)
def test_a_fault_that_never_passes_ends_in_bounded_calls_and_is_caught_up(fault, org, cli):
    org.fail(fault, times=math.inf)
    cli(BACKFILL, code=1)
    assert len(org.requests) < 350
    org.heal()
    cli(BACKFILL)
    assert_exact(org, jsonl())


def test_one_sign_in_serves_all_workers(org, cli):
    org.behaviour.page_size, org.behaviour.latency = 5, 0.02
    org.fail("session_end", after=20)
    cli(BACKFILL)
    assert_exact(org, jsonl())
    assert len(requests_of(org, "token")) == 2


def test_progress_renews_the_budget(org, cli):
    org.add("ApiEvent", "9d", count=600, every="10m")
    org.fail("dead_locator", times=math.inf, when=lambda request: request.kind == "more")
    cli("backfill ApiEvent --since 10d --sink jsonl:out --workers 1")
    assert_exact(org, jsonl(), "ApiEvent")


def test_a_second_that_outlasts_every_locator_is_a_gap_and_the_rest_is_read(org, cli):
    org.add("ApiEvent", "9d", count=100, every="1h")
    org.add("ApiEvent", "7d 30m", count=500)
    org.fail("dead_locator", times=math.inf, when=lambda request: request.kind == "more")
    report = json.loads(cli("backfill ApiEvent --since 10d --sink jsonl:out --json", code=1).stdout)
    assert report["deliveries"][0]["unread"] == [
        {"since": "2026-03-13T11:30:00Z", "until": "2026-03-13T11:30:01Z"}
    ]
    org.heal()
    cli("backfill ApiEvent --since 10d --sink jsonl:out")
    assert_exact(org, jsonl(), "ApiEvent")


def test_an_org_that_times_out_on_more_than_two_hours_is_read_whole(org, cli):
    org.fail(
        "timeout", times=math.inf, when=lambda r: r.kind == "query" and r.until - r.since > 7200
    )
    cli(BACKFILL)
    assert_exact(org, jsonl())


def test_a_second_that_always_times_out_is_a_gap_and_the_rest_is_read(org, cli):
    bad = org.now.timestamp() - 3 * 86400
    org.fail(
        "timeout", times=math.inf, when=lambda r: r.kind == "query" and r.since <= bad < r.until
    )
    result = cli(BACKFILL, code=1)
    assert "2026-03-17T12:00:00Z to 2026-03-17T12:00:01Z: QUERY_TIMEOUT" in result.stderr
    others = [row for row in org.stored("LoginEvent") if "03-17T12:00:00" not in row["EventDate"]]
    assert identifiers(jsonl()) == identifiers(others)
    assert "gap from 2026-03-17 12:00:00 to 2026-03-17 12:00:01" in cli("status").stdout


def test_an_org_that_allows_two_requests_at_once(org, cli):
    org.behaviour.page_size, org.behaviour.latency, org.behaviour.max_concurrent = 5, 0.02, 2
    cli(BACKFILL)
    assert_exact(org, jsonl())
    assert org.behaviour.calls_used < 360 / 5 + 40


def test_retry_after_is_honoured(org, cli, waits):
    org.fail("http_429", retry_after=42)
    cli(BACKFILL)
    assert waits == [42]


def test_a_field_that_vanishes_after_describe_is_described_again(org, cli):
    def remove_city(request):
        if request.kind == "describe" or "City" not in org._table("LoginEvent").types:
            return False
        return request.kind == "query" and not org.remove_field("LoginEvent", "City")

    org.fail("timeout", when=remove_city)
    cli(BACKFILL)
    assert_exact(org, jsonl())
    assert len(requests_of(org, "describe")) == 2


def test_describing_again_happens_once(org, cli):
    org.fail("invalid_field", times=math.inf)
    assert "INVALID_FIELD" in cli(BACKFILL, code=1).stderr
    assert len(requests_of(org, "describe")) == 2


@pytest.mark.parametrize(("limit", "stops_at"), [(None, 900), ("95%", 950)])
def test_a_run_stops_at_the_reserve_and_resumes(limit, stops_at, org, cli):
    org.behaviour.daily_limit, org.behaviour.calls_used = 1000, stops_at - 8
    result = cli(BACKFILL, env={"SFEVENTS_API_LIMIT": limit}, code=75)
    assert org.behaviour.calls_used <= stops_at
    assert 0 < len(jsonl()) == json.loads(result.stdout)["delivered"]
    org.behaviour.calls_used = 0
    cli(BACKFILL)
    assert_exact(org, jsonl())


def test_an_allowance_spent_by_others_stops_the_run_with_its_progress(org, cli):
    org.fail("daily_limit", after=3, times=math.inf)
    assert "daily allowance" in cli(BACKFILL, code=75).stderr
    assert jsonl()


@pytest.mark.parametrize("refused", ["big objects", "altogether"])
def test_plain_requests_take_over_when_composite_is_refused(refused, org, cli):
    org.behaviour.big_objects_in_composite = False
    if refused == "altogether":
        org.fail("no_access", times=math.inf, when=lambda request: request.kind == "composite")
    cli("backfill realtime --since 10d --sink jsonl:out")
    assert_exact(org, jsonl())
    assert len(requests_of(org, "composite")) == 2  # one to describe, and one trial


def test_many_workers_halve_ten_years_down_to_what_the_org_can_answer(org, cli):
    org.behaviour.latency = 0.005
    org.fail("daily_limit", after=150, times=math.inf)
    org.fail(
        "timeout", times=math.inf, when=lambda r: r.kind == "query" and r.until - r.since > 3600
    )
    cli("backfill LoginEvent --since 10y --sink jsonl:out", code=75)
    assert any(request.until - request.since <= 3600 for request in requests_of(org, "query"))


def test_workers_come_back_after_a_passing_crowd(org, cli):
    org.behaviour.page_size, org.behaviour.latency = 5, 0.05
    org.fail("concurrent_limit")
    cli(BACKFILL)
    assert org._service.most_at_once > 1


def test_an_org_past_its_allowance_is_read_once_api_limit_is_raised(org, cli):
    org.behaviour.calls_used, org.behaviour.answers_past_daily_limit = 110_000, True
    assert "api_limit under [org] above 110%" in cli(BACKFILL, code=75).stderr
    cli(BACKFILL, env={"SFEVENTS_API_LIMIT": "120%"})
    assert_exact(org, jsonl())

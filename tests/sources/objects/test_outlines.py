"""Keys are read first, and whole rows only where a sink lacks them."""

import json

import pytest
from support.outputs import assert_exact, jsonl, requests_of

RANGE = "LoginEvent --since 9d --until 2d --sink jsonl:out"


@pytest.fixture(autouse=True)
def _delivered(org, cli):
    org.behaviour.page_size = 250
    org.add("LoginEvent", "8d", count=3000, every="2m")
    cli(f"backfill {RANGE}")
    org.requests.clear()


def whole_rows(org):
    return sum(len(r.rows) for r in requests_of(org, "query") if "Username" in r.parameters["q"])


def test_a_repair_fetches_only_the_seconds_that_lack_something(org, cli):
    org.add("LoginEvent", "8d", count=4, every="1d")
    cli(f"verify {RANGE} --repair")
    assert_exact(org, jsonl())
    assert whole_rows(org) == 4 + 4


@pytest.mark.parametrize("fault", ["timeout", "dead_locator", "session_end", "http_504"])
@pytest.mark.parametrize("cut", [None, 200])
def test_late_rows_of_every_shape_come_through_faults(cut, fault, org, cli):
    org.behaviour.big_objects_end_after = cut
    org.add("LoginEvent", "7d", count=190, Status="a crowded second")
    org.add("LoginEvent", "6d", count=700, every="7s")
    org.add("LoginEvent", "5d", count=2, EventIdentifier=None, Status="no key")
    org.add("LoginEvent", "100h", EventDate="unreadable")
    for after in (1, 9):  # a single second that times out would be a gap
        org.fail(fault, times=2, after=after, when=lambda r: r.since and r.until - r.since > 1)
    assert json.loads(cli(f"verify {RANGE} --repair --json").stdout)["delivered"] == 893
    assert len({record["sf_id"] for record in jsonl()}) == len(jsonl()) == 3893
    cli(f"verify {RANGE}")


def test_a_key_whose_row_does_not_come_is_a_gap(org, cli):
    org.add("LoginEvent", "2026-03-15 05:00:01")
    table = org._table("LoginEvent")
    row = table._rows[-1]

    def hide_from_whole_queries(request):
        row.visible_at = 9e9 if "Username" in request.parameters.get("q", "") else 0

    org.fail("html", when=hide_from_whole_queries)
    report = json.loads(cli(f"verify {RANGE} --repair --json", code=1).stdout)
    assert report["deliveries"][0]["unread"] == [
        {"since": "2026-03-15T05:00:01Z", "until": "2026-03-15T05:00:02Z"}
    ]

"""Orgs that change their instance or their name, and queries that are too large to be answered."""

import math
from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl, requests_of

from sfevents import Connector

SYNC = "sync LoginEvent --sink jsonl:out"
SILENCES = ["silent", "dropped", "http_504", "unknown_exception", "cut_body"]


@pytest.fixture(autouse=True)
def _short_timeout(monkeypatch):
    monkeypatch.setenv("SFEVENTS_TIMEOUT", "0.5s")


@pytest.fixture
def _refresh_token(org, monkeypatch):
    monkeypatch.delenv("SFEVENTS_CLIENT_SECRET")
    monkeypatch.setenv("SFEVENTS_REFRESH_TOKEN", org.settings("refresh_token")["refresh_token"])


@pytest.mark.parametrize("fault", SILENCES)
def test_a_query_too_large_to_be_answered_is_ungrouped_and_halved(fault, org, cli):
    org.behaviour.too_large = (200, fault)
    org.add("LoginEvent", "20h", count=600, every="2m")
    cli("sync LoginEvent ApiEvent --sink jsonl:out")
    assert_exact(org, jsonl())


def test_a_listing_too_large_to_be_answered_is_halved(org, cli):
    org.behaviour.too_large = (2, "http_504")
    for day in range(2, 6):
        org.add_log_file("API", f"{day}d", [{"DAY": str(day)}], created=f"{day - 1}d")
    cli("backfill logfile --since 7d --sink jsonl:out")
    assert len(jsonl()) == 4


@pytest.mark.parametrize("fault", ["dropped", "http_504"])
def test_an_outage_takes_six_tries_and_halves_nothing(fault, org, cli):
    org.fail(fault, times=math.inf)
    assert "kept failing" in cli("backfill LoginEvent --since 9y --sink stdout", code=1).stderr
    assert len(requests_of(org, "query")) == 6
    assert len(requests_of(org, "token")) <= 2


@pytest.mark.usefixtures("_refresh_token")
@pytest.mark.parametrize("old_host", ["redirect", "401", "dropped", "silent"])
def test_a_saved_session_follows_the_org_to_its_new_instance(old_host, org, cli):
    org.move()
    cli(SYNC)
    org.move(old_host=old_host)
    org.add("LoginEvent", "now", count=3)
    org.advance("1m")
    org.requests.clear()
    cli(SYNC)
    assert_exact(org, jsonl())
    assert [request.host for request in requests_of(org, "token")] == [org.url]


@pytest.mark.parametrize("old_host", ["redirect", "dropped"])
def test_a_move_in_mid_run_costs_one_sign_in(old_host, org):
    org.move()
    org.behaviour.page_size = 10
    org.add("LoginEvent", "20h", count=300, every="2m")
    events = []

    def sink(batch):
        if not events:
            org.move(old_host=old_host)
        events.extend(batch)

    with Connector.from_env() as connector:
        connector.sync("LoginEvent", sinks={"list": sink})
    assert_exact(org, events)
    assert len(requests_of(org, "token")) == 2


def test_a_token_never_follows_a_redirect(org, cli):
    variables = org.env("access_token") | {"SFEVENTS_CLIENT_SECRET": None}
    org.move(rename=True)
    assert "My Domain" in cli(SYNC, env=variables, code=1).stderr
    assert org.url not in {request.host for request in org.requests}


@pytest.mark.usefixtures("_refresh_token")
@pytest.mark.parametrize("token_file", ["", "kept/token.json"])
@pytest.mark.parametrize("writer", ["this version", "the release", "the release, at an instance"])
def test_the_chain_of_tokens_outlasts_a_new_url(writer, token_file, org, cli, monkeypatch, request):
    monkeypatch.setenv("SFEVENTS_TOKEN_FILE", token_file)
    if "instance" in writer:
        org.move()  # so that only the ledger knows the old url
    (cli if writer == "this version" else request.getfixturevalue("first_release").run)(SYNC)
    org.move(rename=True)
    monkeypatch.setenv("SFEVENTS_URL", org.url)
    for state in (".sfevents/state.db", "elsewhere/state.db"):
        org.fail("session_end", when=lambda request: request.kind == "describe")
        cli(f"{SYNC} --state {state}")
    assert len(list(Path().glob("*/token*.json"))) == 1


def test_two_chains_in_one_folder_stay_apart(org, connector):
    with type(org)(org_id="00D5e000000TwoAEAS") as other:
        for each in (org, other, org):
            with each.connector("refresh_token") as connected:
                assert connected.sync("LoginEvent", sinks="stdout").org == each.org_id


@pytest.mark.usefixtures("_refresh_token")
def test_an_outage_that_loses_replies_does_not_cost_the_chain(org, cli):
    cli(SYNC)
    org.fail("dropped", times=math.inf, when=lambda request: True)
    cli(SYNC, code=1)
    org.heal()
    cli(SYNC)
    assert len(requests_of(org, "token")) == 1

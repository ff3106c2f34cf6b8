"""Where the org may hide events, no run claims to have them all."""

import json
import math

import pytest
from support.outputs import assert_exact, jsonl, requests_of, rows_served

from sfevents.ledger.succession import own_addresses
from sfevents.testing.accounts import USER_ID

NEW_ORG = "00D5e000000NewAEAS"


@pytest.fixture(params=["the org says so", "the org does not say"])
def blind(request, org):
    org.behaviour.sees_all_logins = False
    org.behaviour.shows_permissions = request.param == "the org says so"
    org.add("LoginHistory", "8d", count=20, every="6h", UserId="005000000000002AAA")
    org.add("LoginHistory", "8d", count=200, every="1h", UserId=USER_ID)


@pytest.mark.usefixtures("blind")
def test_a_blind_backfill_names_the_permission_and_heals_after_the_grant(org, cli, state):
    common = f"LoginHistory --since 9d --until 2d --sink jsonl:out --state {state}"
    for command in ("backfill", "backfill", "verify"):
        result = cli(f"{command} {common}", code=1)
        assert "Monitor Login History" in result.stderr
        assert "Nothing" not in result.stdout
    assert {record["UserId"] for record in jsonl()} == {USER_ID}
    org.behaviour.sees_all_logins = True
    assert cli(f"backfill {common}").stderr == ""
    assert_exact(org, jsonl(), "LoginHistory", until="2d")


@pytest.mark.usefixtures("blind")
def test_a_blind_sync_warns_daily_reads_no_more_and_shows_in_status(org, cli):
    command = "sync LoginHistory --since 9d --sink jsonl:out"
    warned = []
    for hour in range(30):
        org.requests.clear()
        warned += [hour] if cli(command).output else []
        assert hour == 0 or rows_served(org) < 15
        org.advance("1h")
    assert warned == [0, 24]
    assert "Monitor Login History" in json.loads(cli(f"{command} --json").stdout)["conditions"][0]
    assert "Monitor Login History" in cli("status --max-lag 1h", code=1).stdout
    org.behaviour.sees_all_logins = True
    assert cli(command).output == ""
    assert_exact(org, jsonl(), "LoginHistory", until="now")
    assert "Monitor" not in cli("status --max-lag 1h").stdout


@pytest.mark.usefixtures("blind")
def test_events_warn_of_hidden_logins(connector, caplog):
    assert list(connector.events("LoginHistory", since="9d"))
    assert "Monitor Login History" in caplog.text


@pytest.mark.parametrize("command", ["backfill", "verify"])
def test_an_empty_source_is_explained(command, org, cli):
    org.add("LoginEvent", "3d")
    org.add("ApiEvent", "3d")
    org.set_storage("ApiEvent", False)
    cli("backfill LoginEvent --since 9d --sink jsonl:out")
    words = f"{command} ApiEvent LoginEvent UriEvent --since 9d --sink jsonl:out"
    result = cli(words)
    [line] = result.stderr.splitlines()
    assert "ApiEvent: Storage is switched off" in line
    assert "Nothing is missing" not in result.stdout
    org.set_storage("ApiEvent", True)
    cli("backfill ApiEvent --since 9d --sink jsonl:out")
    assert len(jsonl()) == 2
    org.behaviour.tooling_api = False
    [line] = cli(f"{words} ReportEvent").stderr.splitlines()
    assert ("ReportEvent" in line, "could not be checked" in line) == (True, True)


def test_sync_asks_about_storage_daily_and_says_one_thing(org, cli):
    for source in ("ApiEvent", "UriEvent"):
        org.set_storage(source, False)
    outputs = []
    for _ in range(5):
        outputs.append(cli("sync --sink jsonl:out").output)
        org.advance("6h")
    assert [output.count("ApiEvent, UriEvent: Storage") for output in outputs] == [1, 0, 0, 0, 1]
    assert len(requests_of(org, "tooling")) == 2
    assert "Storage is switched off" in cli("status").stdout


def test_a_sync_that_may_not_see_the_switches_says_nothing(org, cli):
    org.behaviour.tooling_api = False
    assert cli("sync --sink jsonl:out").output == ""


@pytest.mark.parametrize("command", ["backfill", "verify"])
def test_retention_and_skipped_sources_are_named(command, org, cli):
    org.set_offered("AdminSetupEvent", False)
    org.behaviour.lacks = {"PermissionsDelegatedTwoFactor"}
    lacking, *kept = cli(f"{command} --since 200d --sink jsonl:out").stderr.splitlines()
    assert "Skipped IdentityVerificationEvent" in lacking
    assert "lacks the permission 'Manage Multi-Factor" in lacking
    assert [("ApiEvent" in line, "LoginEvent" in line) for line in kept] == [
        (True, False),
        (False, False),
    ]
    assert all("retention" in line and "2025-09-21" in line for line in kept)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("expired_password", "Password Never Expires"),
        ("api_not_enabled", "API Enabled"),
        ("unheard_of", "A_CODE_FROM_A_LATER_RELEASE"),
        ("policy_block", "Exempt from Transaction Security"),
        ("unavailable", "SERVER_UNAVAILABLE"),
    ],
)
@pytest.mark.parametrize("kinds", ["describe composite query", "query"])
def test_a_refusal_that_strikes_every_source_is_said_once(kinds, fault, words, org, cli):
    org.fail(fault, times=math.inf, when=lambda request: request.kind in kinds.split())
    lines = cli("sync realtime threat --sink jsonl:out", code=1).stderr.splitlines()
    assert [words in line for line in lines] == [True]
    checks = json.loads(cli("doctor --json --sink jsonl:out", code=1).stdout)["checks"]
    assert [words in check["detail"] for check in checks if check["result"] == "fail"] == [True]


def test_an_object_newer_than_the_pinned_version_names_api_version(org, cli):
    result = cli("sync FileEventStore --sink stdout", env={"SFEVENTS_API_VERSION": "50"}, code=1)
    assert "Raise api_version to 57.0" in result.stderr


@pytest.mark.parametrize("writer", ["this version", "the release"])
def test_after_a_sandbox_refresh_the_new_org_carries_on(writer, org, cli, state, request):
    sync = f"sync LoginEvent logfile --sink jsonl:out --state {state}"
    old = org.org_id
    (cli if writer == "this version" else request.getfixturevalue("first_release").run)(sync)
    org.refresh_sandbox(NEW_ORG)
    org.add("LoginEvent", "now", count=30, every="2h")
    org.add_log_file("Login", "now", [{"TIMESTAMP": "20260320130000.000"}])
    org.advance("5d")
    [line] = cli(sync).stderr.splitlines()
    assert (old in line, NEW_ORG in line) == (True, True)
    assert len(jsonl()) == 31
    assert cli(sync).output == ""
    assert f"Replaced by org {NEW_ORG}" in cli(f"status --max-lag 1h --state {state}").stdout
    assert old not in cli(f"status --prometheus --state {state}").stdout


def test_a_kept_session_gives_way_to_the_refreshed_org(org, connector):
    connector.sync("LoginEvent", sinks="jsonl:out")
    for number, org_id in enumerate([NEW_ORG, "00D5e000000NxtAEAS"], 1):
        org.refresh_sandbox(org_id)
        org.add("LoginEvent", "now")
        org.advance("3d")
        report = connector.sync("LoginEvent", sinks="jsonl:out")
        assert (report.org, len(report.warnings), len(jsonl())) == (org_id, 1, number)
    org.refresh_sandbox("00D5e000000EndAEAS")
    org.add("LoginEvent", "1h")
    assert [e.sf_org for e in connector.events("LoginEvent", since="1d")] == [org.org_id]


def test_orgs_that_share_a_login_host_stay_apart(org, cli):
    for org_id in (org.org_id, NEW_ORG):
        org.refresh_sandbox(org_id)
        org.move()  # `url` stays, and each org has an instance of its own
        assert cli("sync LoginEvent --sink jsonl:out").output == ""
    streams = json.loads(cli("status --json").stdout)["streams"]
    assert [stream["replaced_by"] for stream in streams] == [None, None]


@pytest.mark.parametrize(
    ("url", "instance", "own"),
    [
        ("login.salesforce.com", "acme.my.salesforce.com", ["acme.my.salesforce.com"]),
        ("test.salesforce.com", "cs42.salesforce.com", []),
        ("acme.my.salesforce.com", "na1.salesforce.com", ["acme.my.salesforce.com"]),
    ],
)
def test_only_an_orgs_own_address_can_show_a_refresh(url, instance, own):
    assert own_addresses(f"https://{url}", f"https://{instance}") == [f"https://{a}" for a in own]


@pytest.mark.usefixtures("blind")
def test_a_range_that_the_release_read_blind_heals_too(org, cli, first_release, state):
    command = f"backfill LoginHistory --since 9d --until 2d --sink jsonl:out --state {state}"
    first_release.run(command)
    cli(command, code=1)
    org.behaviour.sees_all_logins = True
    cli(command)
    assert_exact(org, jsonl(), "LoginHistory", until="2d")


def test_a_condition_that_comes_and_goes_is_still_said_once_a_day(org, cli):
    outputs = []
    for run in range(6):
        org.behaviour.sees_all_logins, org.behaviour.shows_permissions = run == 3, run != 1
        outputs.append(cli("sync LoginHistory --sink jsonl:out").output)
        org.advance("5m")
    assert list(map(bool, outputs)) == [True, *[False] * 5]


def test_a_backfill_with_nothing_left_to_read_repeats_what_sync_found(org, cli):
    org.set_storage("ApiEvent", False)
    cli("sync ApiEvent --since 9d --sink jsonl:out")
    result = cli("backfill ApiEvent --since 9d --until 2d --sink jsonl:out")
    assert "Storage is switched off" in result.stderr

"""verify, status and doctor."""

import json
import math
import re
import shutil
from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl, sql
from support.postgres import free_port

SYNC = "sync LoginEvent --sink jsonl:out"


def test_verify_counts_by_day_and_repair_delivers_just_what_is_missing(org, cli, state):
    org.add("LoginEvent", "2026-03-10", count=48, every="1h")
    common = f"LoginEvent --since 30d --state {state}"
    cli(f"backfill {common} --sink jsonl:out")
    assert "Nothing is missing" in cli(f"verify {common}").stdout
    org.add("LoginEvent", "2026-03-11 05:00", count=3)
    output = cli(f"verify {common}", code=1).stdout
    assert re.search(r"LoginEvent +2026-03-11 +27 +24 +3\n +Clean: 24 events of 1 source", output)
    assert "not with the sink's contents" in output
    assert len(jsonl()) == 48
    report = json.loads(cli(f"verify {common} --sink jsonl:out --repair --json").stdout)
    assert (report["delivered"], report["missing"]) == (3, 0)
    assert_exact(org, jsonl())
    cli(f"verify {common}")


def test_verify_does_not_vouch_for_what_it_could_not_read(org, cli):
    cli(SYNC)
    org.fail("unavailable", times=math.inf)
    output = cli("verify LoginEvent --since 1d", code=1).stdout
    assert "could not be checked" in output
    assert "Nothing is missing" not in output


def test_verify_without_a_state_or_a_sink_says_so(org, cli):
    assert "knows no sink" in cli("verify --since 1d", code=2).stderr


@pytest.fixture
def history(org, cli):
    org.add("ApiEvent", "9d", count=3, late="90s")
    cli("backfill ApiEvent --since 175d --until 170d --sink jsonl:out")
    cli("sync ApiEvent --since 30d --sink jsonl:out")
    org.close()


def test_status_needs_no_org_and_warns_before_a_gap_expires(history, cli):
    output = cli("status").stdout
    assert re.search(r"ApiEvent +·{17}██▒ +\ds +3 +1m 30s", output)
    assert "starts to delete it in" in output
    [stream] = json.loads(cli("status --json").stdout)["streams"]
    assert stream["gaps"] == [{"since": "2025-10-01T12:00:00Z", "until": "2026-02-18T12:00:00Z"}]
    assert stream["rechecking"] == [
        {"since": "2026-03-19T12:00:00Z", "until": "2026-03-20T12:00:00Z"}
    ]


def test_status_for_prometheus(history, cli):
    lines = cli("status --prometheus").stdout.splitlines()
    samples = [line for line in lines if not line.startswith("#")]
    assert all(re.fullmatch(r'sfevents_\w+\{(\w+="[^"]+",?){3}\} \d+', line) for line in samples)
    assert any(
        line.startswith("sfevents_delivered_events{") and line[-2:] == " 3" for line in samples
    )


def test_max_lag_is_a_health_check(org, cli):
    assert "Has sync run?" in cli("status --max-lag 1h", code=1).stderr
    assert not Path(".sfevents").exists()
    cli(SYNC)
    cli("backfill ApiEvent --since 9d --until 8d --sink jsonl:out")
    cli("status --max-lag 1h")
    sql("UPDATE sfevents_orgs SET clock_offset = clock_offset + 7200", ".sfevents/state.db")
    assert "LoginEvent" in cli("status --max-lag 1h", code=1).stderr


def test_a_hole_behind_fresh_coverage_is_unhealthy(org, cli):
    org.behaviour.page_size = 5
    org.add("LoginEvent", "20h", count=19, every="1h")
    org.fail("daily_limit", after=1)
    cli(SYNC, code=75)
    assert "has not yet read" in cli("status --max-lag 1h", code=1).stderr


def test_status_shows_a_refused_sign_in(org, cli):
    cli(SYNC)
    cli(SYNC, env={"SFEVENTS_CLIENT_SECRET": "stale"}, code=1)
    assert "invalid_client" in cli("status").stdout


def doctor(cli, arguments="--sink jsonl:out", code=0, **options):
    checks = json.loads(cli(f"doctor --json {arguments}", code=code, **options).stdout)["checks"]
    return {check["name"]: f"{check['result']}: {check['detail']}" for check in checks}


def test_doctor_checks_everything_and_delivers_nothing(org, cli):
    org.add_sessions(5, since="5h")
    found = doctor(cli)
    assert {"Sign-in", "API version", "Clock", "Allowance", "State", "Sink"} < found.keys()
    assert found["LoginEvent"].startswith("ok: newest event")
    assert found["LoginHistory"].startswith("ok")
    assert (Path("out").exists(), Path(".sfevents").exists()) == (False, False)
    assert "A sync would run." in cli("doctor --sink sqlite:out.db").stdout


def test_doctor_points_out_the_silent_failures(org, cli):
    org.add_sessions(5, since="5h")
    org.add("LoginHistory", "1m", UserId="005000000000001AAA")
    org.set_storage("ApiEvent", False)
    org.behaviour.sees_all_logins = False
    found = doctor(cli)
    assert re.match("warn: Storage is switched off.*Event Manager", found["ApiEvent"])
    assert re.match("warn: .*Monitor Login History", found["LoginHistory"])


def test_a_check_that_needs_another_permission_is_a_note(org, cli):
    org.behaviour.tooling_api = False
    found = doctor(cli)
    assert found["Storage"].startswith("note")
    assert "Event Manager" in found["ApiEvent"]


def test_doctor_fails_where_a_sync_would(org, cli):
    Path("bad.db").write_text("garbage" * 200)
    org.set_offered("ApiEvent", False)
    down = f"webhook:http://127.0.0.1:{free_port()}"
    found = doctor(cli, f"ApiEvent logfile --state bad.db --sink {down}", code=1)
    assert [name for name, text in found.items() if text.startswith("fail")] == [
        "ApiEvent",
        "State",
        "Sink",
    ]
    assert "Consumer Key" in doctor(cli, code=1, env={"SFEVENTS_CLIENT_ID": "x"})["Sign-in"]
    org.behaviour.calls_used = 95_000
    assert doctor(cli, code=1)["Allowance"].startswith("fail")


def test_doctor_raises_no_false_alarm_on_streaming_or_on_our_own_logins(org, cli):
    org.add("LoginHistory", "1d", count=300, every="1m", UserId="005000000000001AAA")
    assert [name for name, text in doctor(cli).items() if text.startswith("warn")] == []


def test_doctor_names_each_skipped_source_with_what_it_lacks(org, cli):
    org.behaviour.lacks = {"PermissionsCustomizeApplication", "PermissionsViewSetup"}
    org.set_offered(["ApiEvent", "UriEvent"], False)
    lines = [line for line in cli("doctor --sink stdout").stdout.splitlines() if "Skipped" in line]
    assert re.search("ApiEvent, UriEvent: .*licence", lines[0])
    assert re.search("IdentityProviderEventStore: .*lacks .*'Customize Application'.$", lines[1])
    assert re.search("SetupAuditTrail: .*lacks .*'View Setup and Configuration'", lines[2])


def test_doctor_names_the_switch_for_log_files(org, cli):
    assert "Generate event log files" in doctor(cli, "logfile --sink stdout")["EventLogFile"]


def test_status_says_a_shared_cause_once_and_first(org, cli):
    cli("sync --sink jsonl:out")
    cli("sync --sink jsonl:out", env={"SFEVENTS_CLIENT_SECRET": "stale"}, code=1)
    output = cli("status").stdout
    assert output.count("last error") == 1
    assert re.match(r"\d\d sources to jsonl:.*\n  last error.*invalid_client", output)


def test_a_repeated_backfill_says_how_to_get_the_range_again(org, cli):
    org.add("LoginEvent", "9d", count=3)
    scope = "LoginEvent --since 30d --sink jsonl:out"
    assert "delivered before" not in cli(f"backfill {scope}").stdout
    assert "delivered before" not in cli("backfill ApiEvent --since 30d --sink jsonl:out").stdout
    shutil.rmtree("out")
    assert "`verify --contents --repair`" in cli(f"backfill {scope}").stdout
    cli(f"verify {scope} --contents --repair")
    assert_exact(org, jsonl())


@pytest.mark.parametrize("is_enforced", [False, True])
def test_doctor_names_the_audit_trails_new_permission(is_enforced, org, cli):
    org.behaviour.lacks = {"PermissionsViewSetupAuditTrail"}
    org.behaviour.enforces_new_permissions = is_enforced
    found = doctor(cli, "SetupAuditTrail --sink stdout", code=is_enforced)
    said = found["SetupAuditTrail" if is_enforced else "Permission"]
    assert "lacks the permission 'View Setup Audit Trail'" in said


def test_doctor_gives_the_line_that_declares_a_store_that_is_not_read(org, cli):
    name = "SecurityDefenseActionEventStore"
    org.add_object(name, {"EventIdentifier": "string"}, cursor="EventDate", big=True)
    org.add(name, "1h")
    org.set_offered(["realtime", "threat"], False)
    found = doctor(cli)
    assert [each for each in found if "Event" in each] == [name]
    Path("sfevents.toml").write_text(re.search(r"\[.*\]", found[name])[0])
    assert doctor(cli)[name] == "ok: newest event 1h ago"
    Path("sfevents.toml").unlink()
    org.set_storage(name, False)
    assert name not in doctor(cli)

"""No all-clear without evidence: what never started, what expired, and what is left to others."""

import json
import re
from pathlib import Path

import pytest
from support.outputs import jsonl

from sfevents.testing import SimulatedOrg

HEALTH = "status --max-lag 1h"
TWO_SINKS = '[sinks.files]\nto = "jsonl:out"\n[sinks.database]\nto = "sqlite:out.db"\n'


def configure(text):
    Path("sfevents.toml").write_text(text)


def failing(cli):
    lines = cli("status --prometheus").stdout.splitlines()
    found = (re.search(r'^sfevents_failing.*source="(.*?)".*sink_name="(.*)"} 1', s) for s in lines)
    return sorted(each.groups() for each in found if each)


def streams(cli):
    return json.loads(cli("status --json").stdout)["streams"]


@pytest.mark.parametrize("named", ["ApiEvent", "threat", "EventLogFile.URI", "logfile"])
@pytest.mark.parametrize("is_configured", [True, False])
def test_a_source_that_never_once_worked_is_unhealthy_until_it_does(named, is_configured, org, cli):
    configure(f'[sync]\nsources = "LoginEvent {named}"\n' * is_configured + TWO_SINKS)
    sync = "sync" if is_configured else f"sync LoginEvent {named}"
    org.set_offered(named.partition(".")[0], False)
    for _ in range(3):
        org.advance("1d")
        cli(sync, code=1)
    assert "nothing has been read" in cli(HEALTH, code=1).stderr
    assert {sink for _, sink in failing(cli)} == {"files", "database"}
    assert "Not offered" in cli("status").stdout
    org.set_offered(named.partition(".")[0], True)
    cli(sync)
    cli(HEALTH)
    assert failing(cli) == []


def test_a_default_source_that_the_org_lacks_is_no_failure(org, cli):
    configure(TWO_SINKS)
    org.set_offered(["realtime", "threat"], False)
    cli("sync ApiEvent", code=1)
    cli("sync")
    cli(HEALTH)
    assert {stream["source"] for stream in streams(cli)} == {"LoginHistory", "SetupAuditTrail"}


def test_a_source_that_was_tried_once_stops_counting(org, cli):
    org.set_offered("ApiEvent", False)
    cli("sync ApiEvent --sink jsonl:out", code=1)
    org.advance("25h")
    cli("sync LoginEvent --sink jsonl:out")
    cli(HEALTH)


def test_a_sink_that_a_wrong_rule_stops_is_failing(org, cli):
    configure(f'{TWO_SINKS}drop = "Usrname"')
    cli("sync LoginEvent", code=1)
    assert "LoginEvent to database" in cli(HEALTH, code=1).stderr
    assert failing(cli) == [("LoginEvent", "database")]


def test_a_configured_sink_that_no_run_serves_is_unhealthy(org, cli):
    configure(TWO_SINKS)
    cli("sync LoginEvent --sink files")
    assert "to database" in cli(HEALTH, code=1).stderr
    assert failing(cli) == [("default", "database")]
    cli(f"{HEALTH} --sink files")


def test_the_metrics_show_a_sign_in_that_never_worked(org, cli):
    configure(TWO_SINKS)
    cli("sync", env={"SFEVENTS_CLIENT_SECRET": "stale"}, code=1)
    assert len(failing(cli)) == 2


def test_refused_log_files_fail_a_sink_that_is_routed_to_one_type(org, cli):
    configure(f'[sync]\nsources = "LoginEvent logfile"\n{TWO_SINKS}sources = "EventLogFile.URI"')
    configure(Path("sfevents.toml").read_text().replace('out"\n', 'out"\nsources = "LoginEvent"\n'))
    org.set_offered("logfile", False)
    for command in ("sync", HEALTH, "verify --since 1d"):
        assert "EventLogFile.URI" in cli(command, code=1).stderr


def test_a_sink_none_of_whose_sources_is_in_the_run_is_named(org, cli):
    configure(f'{TWO_SINKS}sources = "EventLogFile.URI"')
    said = [cli(command).output for command in ("sync", "sync", "verify --since 1d", "doctor")]
    assert ["database: None of its sources" in each for each in said] == [True, False, True, True]
    assert "EventLogFile.URI to database" in cli(HEALTH, code=1).stderr
    org.advance("1d")
    cli("sync logfile")
    assert "None of its sources" not in cli("sync").stderr
    cli(HEALTH)


@pytest.mark.parametrize("source", ["UriEventLog", "EventLogFile.URI"])
@pytest.mark.parametrize("history", ["kept", "lost", "of a release"])
def test_time_that_expired_unread_stays_on_record(source, history, org, releases, cli):
    sync = f"sync {source} --sink jsonl:out"
    releases[2].run(sync) if history == "of a release" else cli(sync)
    if history == "lost":
        Path(".sfevents/state.db").unlink()
    org.advance("45d")
    said = cli(sync).stderr + cli(sync).stderr
    assert said.count("expired unread") == 1
    [stream] = streams(cli)
    assert stream["expired"] == [{"since": "2026-03-20T12:00:00Z", "until": "2026-04-04T12:00:00Z"}]
    assert "2026-04-04T12:00:00Z" in [span["since"] for span in stream["settled"]]
    assert "expired unread from 2026-03-20" in cli(HEALTH).stdout
    cli("forget --before 20d --yes")
    assert streams(cli)[0]["expired"] == []


def test_a_gap_that_expires_is_not_called_settled(org, cli):
    sync = "sync UriEventLog --sink jsonl:out --since 2026-03-10"
    org.fail("daily_limit")
    cli(sync, code=75)
    org.advance("25d")
    cli(sync)
    assert streams(cli)[0]["expired"][0]["until"] == "2026-03-15T12:00:00Z"


def test_neither_an_early_start_nor_time_that_the_org_still_has_is_a_loss(org, cli):
    said = cli("sync UriEventLog --sink jsonl:out --since 90d").stderr
    said += cli("backfill UriEventLog --sink jsonl:out --since 200d").stderr
    org.add("UriEventLog", "now")
    org.advance("45d")
    said += cli("sync UriEventLog --sink jsonl:out").stderr
    assert "expired" not in said
    assert streams(cli)[0]["expired"] == []


@pytest.mark.parametrize("is_configured", [True, False])
def test_verify_expects_of_each_sink_what_its_cron_line_sends(is_configured, org, cli):
    configure(TWO_SINKS * is_configured)
    org.add("LoginEvent", "9h", count=50)
    org.add("ApiEvent", "9h", count=50)
    cli("sync LoginEvent --sink jsonl:out")
    cli("sync ApiEvent --sink sqlite:out.db")
    cli("verify --since 1d")
    cli("verify --since 1d --contents")
    cli("verify ApiEvent --since 1d --sink jsonl:out", code=1)
    org.add("UriEvent", "9h")
    cli("verify --since 1d", code=1)


def test_no_warning_that_nobody_can_act_on(org, cli):
    org.behaviour.tooling_api = False
    org.add("LoginEvent", "5d")
    backfill = "backfill LoginEvent --since 7d --sink jsonl:out"
    cli(backfill)
    org.advance("1m")
    assert cli(backfill).stderr == ""
    assert "AdminSetupEvent" not in cli("verify --since 1d").stderr
    assert "storage" in cli("verify AdminSetupEvent --since 1d --sink jsonl:out").stderr


def test_spent_calls_are_not_blamed_on_a_permission(org, cli):
    configure("[sync]\nnames = true")
    org.add("SetupAuditTrail", "1h", CreatedById="005000000000007AAA")
    org.fail("daily_limit", when=lambda request: request.source == "User")
    said = cli("sync SetupAuditTrail --sink jsonl:out").stderr
    assert ("API calls" in said, "permission" in said) == (True, False)


def test_a_healthy_status_fits_a_screen_and_a_run_counts_each_event_once(org, cli):
    configure(TWO_SINKS)
    org.add_sessions(9, since="9h")
    summary = cli("sync -v").stdout
    assert f"{len(jsonl())} events delivered to each of 2 sinks" in summary
    assert summary.count("LoginEvent") == 1
    lines = cli("status").stdout.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert f"Org {org.org_id} to database" in lines
    assert cli("status -v").stdout.count("LoginEvent") == 2


def test_a_one_off_backfill_elsewhere_excuses_no_sink(org, cli):
    configure(TWO_SINKS)
    org.add("ApiEvent", "9h")
    cli("sync LoginEvent")
    cli("backfill ApiEvent --since 1d --sink jsonl:scratch --sink database")
    assert "Missing: 1 event" in cli("verify ApiEvent --since 1d", code=1).stdout
    cli("sync ApiEvent --sink database")
    assert "Not checked in files" in cli("verify ApiEvent --since 1d").stdout


def test_orgs_that_share_a_ledger_answer_only_for_their_own_sinks(org, cli):
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:
        cli("sync LoginEvent --sink jsonl:theirs", env=other.env())
    configure(TWO_SINKS)
    assert len(failing(cli)) == 2
    cli("sync LoginEvent")
    cli(HEALTH)


def test_a_log_type_that_is_first_seen_after_a_pause_has_lost_that_time_too(org, cli):
    cli("sync logfile --sink jsonl:out")
    org.advance("45d")
    org.add_log_file("API", "1d", [{"A": "1"}])
    assert "expired unread" in cli("sync logfile --sink jsonl:out").stderr
    [stream] = streams(cli)
    assert (stream["source"], len(stream["expired"])) == ("EventLogFile.API", 1)

"""What sync and backfill deliver when nothing goes wrong."""

import json
import os
import stat
from datetime import timedelta
from pathlib import Path

import pytest
from support.outputs import (
    assert_exact,
    finish,
    identifiers,
    jsonl,
    requests_of,
    rows_served,
    sql,
    start,
)

from sfevents.records.catalogue import select
from sfevents.testing import SimulatedOrg


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "America/St_Johns"])
def test_a_crowded_second_and_both_bounds_in_any_time_zone(zone, org):
    inside = org.add("AdminSetupEvent", "2026-03-10 23:59:59", count=5000)
    inside += org.add("AdminSetupEvent", "2026-03-08")
    org.add("AdminSetupEvent", "2026-03-07 23:59:59")
    org.add("AdminSetupEvent", "2026-03-12")
    command = "backfill adminsetupevent --since 2026-03-08 --until 2026-03-12 --sink jsonl:out"
    finish(start(command, env=os.environ | {"TZ": zone}))
    assert identifiers(jsonl()) == identifiers(inside)
    days = sorted(path.name for path in Path("out/AdminSetupEvent").iterdir())
    assert days == ["date=2026-03-08", "date=2026-03-10"]


def test_milliseconds_at_the_bounds(org, connector):
    bound = org.now - timedelta(days=2)
    for offset in (-1, 0, 1):
        org.add("LoginEvent", bound + timedelta(milliseconds=offset))
    assert (
        connector.backfill("LoginEvent", since="3d", until=bound, sinks="jsonl:out").delivered == 1
    )
    assert connector.backfill("LoginEvent", since=bound, sinks="jsonl:out").delivered == 2


def test_a_repeated_backfill_reads_no_rows_and_again_delivers_anew(org, cli, state):
    org.add("LoginEvent", "9d", count=100, every="1h")
    command = f"backfill LoginEvent --since 10d --until 2d --sink jsonl:out --state {state}"
    cli(command)
    org.requests.clear()
    cli(command)
    assert requests_of(org, "query") == []
    assert_exact(org, jsonl())
    Path("out").rename("emptied")
    cli(f"{command} --again")
    assert_exact(org, jsonl())


def test_again_forgets_exactly_its_range(org, connector, state):
    org.add("LoginEvent", "2026-03-10", count=100, every="1m")
    got = []
    common = {"sinks": {"list": got.extend}, "state": state}
    connector.backfill("LoginEvent", since="30d", **common)
    got.clear()
    middle = {"since": "2026-03-10 00:10", "until": "2026-03-10 00:20"}
    connector.backfill("LoginEvent", again=True, **middle, **common)
    assert_exact(org, got, **middle)
    assert connector.verify("LoginEvent", since="30d", **common).missing == 0
    assert connector.status(state=state).streams[0].delivered == 100


def test_a_sync_that_overlaps_a_backfill_repeats_nothing(org, cli, state):
    org.add("LoginEvent", "3d", count=400, every="10m")
    cli(f"backfill LoginEvent --since 3d --until 2h --sink jsonl:out --state {state}")
    org.advance("30h")
    cli(f"sync LoginEvent --since 3d --sink jsonl:./out/ --state {state}")
    assert_exact(org, jsonl())


def test_a_sync_that_was_down_for_ten_days_skips_nothing(org, cli):
    Path("sfevents.toml").write_text('[sync]\nsince = "7d"\n[sinks.files]\nto = "jsonl:out"')
    org.add("LoginEvent", "7d", count=400, every="1h")
    cli("sync")
    org.advance("10d")
    cli("sync")
    assert_exact(org, jsonl())


@pytest.mark.parametrize(
    ("fault", "kind", "code"),
    [("daily_limit", "describe", 75), ("no_access", "describe", 1), ("html", "versions", 1)],
)
def test_a_first_sync_that_fails_at_once_keeps_its_start(fault, kind, code, org, cli):
    org.add("LoginEvent", "23h")
    org.fail(fault, times=99, when=lambda request: request.kind == kind)
    cli("sync LoginEvent --sink jsonl:out", code=code)
    org.heal()
    cli("sync audit --sink jsonl:out")
    org.advance("3d")
    cli("sync LoginEvent --sink jsonl:out")
    assert_exact(org, jsonl())


def test_a_first_sync_starts_a_day_back_and_an_earlier_since_extends_it(org, cli):
    org.add("LoginEvent", "25h", count=3, every="1h")
    report = json.loads(cli("sync LoginEvent --sink jsonl:out --json").stdout)
    assert (report["since"], report["delivered"]) == ("2026-03-19T12:00:00Z", 2)
    cli("sync LoginEvent --sink jsonl:out --since 2d")
    assert_exact(org, jsonl())


def test_the_default_start_does_not_widen_a_start_that_was_given(org, cli):
    org.add("LoginEvent", "5h")
    cli("sync LoginEvent --sink jsonl:out --since 1h")
    cli("sync LoginEvent --sink jsonl:out")
    assert jsonl() == []


def test_two_orgs_share_one_state_and_one_table(org, state):
    with SimulatedOrg(org_id="00D5e000000TwoAEAS") as other:
        for each in (org, other):
            each.add("LoginEvent", "1h", EventIdentifier="the same")
            with each.connector() as connector:
                assert connector.sync(sinks="sqlite:out.db", state=state).delivered == 1
    assert {row["sf_org"] for row in sql("SELECT * FROM LoginEvent")} == {org.org_id, other.org_id}


def test_a_quiet_sync_of_every_default_source_prints_nothing(org, cli):
    org.add_sessions(20, since="20h")
    org.add_incident("3h")
    assert cli("sync --sink jsonl:out").output == ""
    stored = [row for entry in select(None).entries for row in org.stored(entry.name)]
    assert identifiers(jsonl()) == identifiers(stored)


def test_a_threat_row_follows_created_date_and_is_filed_by_its_own_date(org, cli):
    org.add("ApiAnomalyEventStore", "1h", EventDate="2026-03-02T00:00:00.000+0000")
    cli("sync threat --sink jsonl:out")
    assert [path.name for path in Path("out").glob("*/*")] == ["date=2026-03-02"]


def test_a_named_source_that_is_not_offered_fails_alone(org, cli):
    org.set_offered("AdminSetupEvent", False)
    org.add("LoginEvent", "1h")
    [line] = cli("sync AdminSetupEvent LoginEvent --sink jsonl:out", code=1).output.splitlines()
    assert all(word in line for word in ("AdminSetupEvent", "licence", "permission"))
    assert_exact(org, jsonl())
    cli("sync realtime --sink jsonl:out")


def test_an_org_without_shield_gets_its_audit_trail(org, cli):
    org.set_offered(["realtime", "threat", "logobject"], False)
    org.add("SetupAuditTrail", "1h", count=2)
    org.add("LoginHistory", "1h", count=3)
    cli("sync --sink jsonl:out")
    assert len(jsonl()) == 5
    assert "threat: Not offered" in cli("sync threat --sink jsonl:out", code=1).stderr


def test_a_default_source_that_disappears_is_an_error(org, cli):
    cli("sync --sink jsonl:out")
    org.set_offered("ApiEvent", False)
    assert "ApiEvent: Not offered" in cli("sync --sink jsonl:out", code=1).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("LoginEvnt --since 1d --sink jsonl:out", "Did you mean LoginEvent?"),
        ("--since 2026-03-05 --until 2026-03-01 --sink jsonl:out", "must be before"),
        ("--since 1d --until 2d --sink jsonl:out", "must be before"),
        ("--since 03/04/2026 --sink jsonl:out", "ambiguous"),
        ("--since 1d --sink jsnol:out", "Did you mean jsonl?"),
        ("--since 1d --sink jsonl", "jsonl:DIR"),
        ("--since 3M --sink jsonl:out", "mo for months"),
        ("--since 2026-03-01 14:00 --sink jsonl:out", "quotes around"),
        ("--since 1d --sink sqlite:///out.db", "without the //"),
        ("--since 1d --sink sqlite:s.db --state s.db", "is the state"),
        ("--since 1d --sink jsonl:$HOME/out", "${HOME}"),
        ("--since 1d", "no sink"),
        ("--since 1d --sink jsonl:out --workers 0", "from 1 to 25"),
    ],
)
def test_bad_usage_gets_one_message_and_nothing_is_attempted(arguments, words, org, cli, tmp_path):
    [line] = cli(f"backfill {arguments}", code=2).output.splitlines()
    assert words in line
    assert (org.requests, list(tmp_path.iterdir())) == ([], [])


def test_a_start_in_the_orgs_future_is_refused(org, cli):
    assert "future" in cli("backfill --since 2026-03-21 --sink jsonl:out", code=2).stderr


def test_a_dry_run_estimates_calls_and_changes_nothing(org, cli, tmp_path):
    org.behaviour.page_size = 50
    org.add("LoginEvent", "10d", count=2400, every="6m")
    command = "backfill LoginEvent --since 10d --sink jsonl:out --json"
    estimate = json.loads(cli(f"{command} --dry-run").stdout)["estimated_calls"]
    assert (rows_served(org), list(tmp_path.iterdir())) == (50, [])
    assert 0.7 < estimate / json.loads(cli(command).stdout)["api_calls"] < 1.3
    assert "Nothing." in cli("backfill LoginEvent --since 9d --sink jsonl:out --dry-run").stdout


def test_state_and_events_are_private(org, cli, tmp_path):
    org.add("LoginEvent", "1h")
    cli("sync LoginEvent --sink jsonl:out --sink sqlite:db/out.db")
    modes = {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert modes == {0o600, 0o700}


def test_an_unfinished_again_says_how_to_finish_and_shows_as_a_gap(org, cli):
    org.behaviour.page_size = 5
    org.add("LoginEvent", "9d", count=20, every="1h")
    org.fail("daily_limit", after=1)
    result = cli("backfill LoginEvent --since 10d --again --sink jsonl:out --workers 1", code=75)
    assert "leave out --again" in result.stderr
    assert "gap from 2026-03-10 12:00:00" in cli("status").stdout
    assert "No run has delivered" in cli("status --sink jsonl:other").stdout

"""`demo --serve`. The manual's walk-throughs run on it too, in tests/test_docs.py."""

import json
import signal
import time
from datetime import timedelta

import pytest
from support.outputs import assert_exact, jsonl
from support.practice import practice_org

from sfevents.testing import practice


def test_every_command_works_in_its_folder_with_no_variable_set(cli, monkeypatch):
    with practice_org() as (_, folder):
        monkeypatch.chdir(folder)
        for command in (
            *(
                "doctor",
                "sources",
                "sync",
                "status --max-lag 5m",
                "backfill logobject logfile --since 7d",
            ),
            *("export LoginEvent --since 1d", "archive", "check-seals events --key seal.pub"),
            *("verify --since 7d --contents", "forget --source logfile --yes"),
        ):
            cli(command)
        findings = json.loads(cli("review --json", code=1).stdout)["findings"]
        assert "203.0.113.45" in json.dumps(findings)
        assert "86,400" in cli("timeline 203.0.113.0/24").stdout
        assert any(row["sf_username"] for row in jsonl("events") if "LoginTime" in row)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_events_keep_coming_until_a_signal_ends_it(cli, monkeypatch, ending):
    with practice_org() as (process, folder):
        monkeypatch.chdir(folder)
        first = cli("export LoginEvent --since 1h").stdout
        for _ in range(120):
            time.sleep(0.25)
            if later := set(cli("export LoginEvent --since 1h").stdout.split()) - set(
                first.split()
            ):
                break
        assert later
        process.send_signal(ending)
        said, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
    assert f"cd {folder}" in said


def test_it_names_variables_that_would_lead_to_another_org(org):
    with practice_org() as (process, _):
        assert "unset SFEVENTS_CA_BUNDLE SFEVENTS_CLIENT_ID" in process.stderr.readline()


def test_it_goes_on_through_days_in_which_the_host_slept(monkeypatch):
    with practice.PracticeOrg() as org, org.connector() as connector:
        began = org.now
        connector.sync(["LoginEvent", "logfile"], since="31d", sinks="jsonl:out")
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", (began + timedelta(days=3)).timestamp)
            org.catch_up()
        org.advance("1m")
        connector.sync(["LoginEvent", "logfile"], sinks="jsonl:out")
        assert len({row["EventDate"][:10] for row in org.stored("LoginEvent", since=began)}) >= 3
        assert len(org.stored("EventLogFile")) == 8
        assert_exact(org, [row for row in jsonl() if row["sf_source"] == "LoginEvent"])

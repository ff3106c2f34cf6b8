"""`review`: quiet on an ordinary week, loud on an attack, and frank about what it cannot see."""

import json
import os
import re
import shlex
import shutil
import stat
import subprocess
from pathlib import Path

import pytest
from support.outputs import ROOT

from sfevents.testing import SimulatedOrg

CONFIG = '[sinks.database]\nto = "sqlite:out.db"\n'
ANN = {"UserId": "005000000000007AAA", "Username": "ann@acme.example", "SourceIp": "192.0.2.9"}
US = {"UserId": "005000000000001AAA", "Operation": "Query", "RowsReturned": 2000}
HOSTILE = '</p><script>alert(1)</script><img src="//x.invalid">\x1b[2J'


@pytest.fixture
def review(org, cli):
    """With some history, so that every check can be made."""
    org.add("LoginEvent", "20d", Status="Success", **ANN)
    Path("sfevents.toml").write_text(CONFIG)

    def run(*more, config=""):
        Path("sfevents.toml").write_text(CONFIG + config)
        cli("sync --since 21d")
        printed = cli("review --json", *more, code=None)
        result = json.loads(printed.stdout)
        assert printed.exit_code == bool(result["findings"] or not result["checked"])
        return result

    return run


@pytest.fixture
def attacked(org, review):
    org.add_company(since="21d")
    for kind, age in (("theft", "6d"), ("spray", "30h"), ("insider", "4h")):
        org.add_attack(kind, age)
    return review


def found(result):
    return {finding["check"]: finding["evidence"] for finding in result["findings"]}


def unchecked(result):
    return {each["check"]: each["reason"] for each in result["unchecked"]}


@pytest.mark.parametrize("seed", range(6))
def test_an_ordinary_week_has_at_most_one_finding(seed, tmp_path):
    with (
        SimulatedOrg(now=f"2026-03-{11 + 3 * seed} 19:00", seed=seed) as org,
        org.connector() as it,
    ):
        org.add_company(since="21d")
        it.sync(since="21d", sinks="sqlite:out.db")
        result = it.review(sinks="sqlite:out.db")
    assert (len(result.checked), result.unchecked) == (12, [])
    assert len(result.findings) <= 1, result.findings


def test_each_attack_is_found_and_followed_up_and_nothing_changes(attacked, org, cli):
    result = attacked(config='[review]\nknown_apps = ["Chat Connect"]')
    assert "chat@acme.example from 203.0.113.190, 203.0.113.45" in found(result)["new-network"]
    result, before = attacked(), Path("out.db").read_bytes()
    said = found(result)
    assert "203.0.113.9 tried" in said["password-guessing"]
    assert "signed in as staff0@acme.example" in said["password-guessing"]
    assert "staff0@acme.example gave ModifyAllData" in said["powerful-permission"]
    assert "staff7@acme.example exported 48,210 rows" in said["large-export"]
    assert "of Case, from 203.0.113.190, through Chat Connect" in said["bulk-export"]
    assert "counted Account, Case, Contact, User" in said["counting-objects"]
    assert len(result["findings"]) <= 7
    assert [f["severity"] for f in result["findings"]] == sorted(
        f["severity"] for f in result["findings"]
    )
    for finding in result["findings"]:
        cli(*shlex.split(finding["timeline"])[1:])
    assert cli("review", code=1).stdout.startswith("Coverage of database")
    assert Path("out.db").read_bytes() == before
    org.advance("3h")
    org.add_attack("insider", "1h")
    assert {f["id"] for f in attacked()["findings"]} >= {f["id"] for f in result["findings"]}


def test_an_org_without_the_add_on_gets_the_login_and_setup_checks(attacked, org):
    org.set_offered(["realtime", "threat"], False)
    result = attacked()
    assert found(result).keys() >= {"new-network", "password-guessing", "powerful-permission"}
    assert "0055e0000100000 gave ModifyAllData" in found(result)["powerful-permission"]
    assert "no usable ApiEvent" in unchecked(result)["reading-far-more"]


@pytest.mark.parametrize(
    ("check", "source", "values", "known"),
    [
        ("salesforce-findings", "ApiAnomalyEventStore", {"Score": 0.93}, None),
        ("salesforce-findings", "ReportEvent", {"PolicyOutcome": "Block"}, None),
        ("salesforce-findings", "LoginAsEvent", {"DelegatedUsername": "root@acme.example"}, None),
        (
            "new-app",
            "LoginEvent",
            {"Status": "Success", "Application": "Sync It"},
            'apps = "sync it"',
        ),
        ("device-flow", "LoginEvent", {"Status": "Success", "LoginSubType": "OauthDevice"}, None),
        ("reading-far-more", "ApiEvent", US | ANN, 'users = ["Ann@acme.example"]'),
        (
            "large-export",
            "FileEventStore",
            {"FileAction": "UI_DOWNLOAD"},
            f'users = "{ANN["UserId"]}"',
        ),
        (
            "published-indicator",
            "ApiEvent",
            {"Operation": "Query", "UserAgent": "Salesforce-CLI/1.0"},
            None,
        ),
        ("published-indicator", "LoginEvent", {"SourceIp": "3.239.45.43"}, None),
    ],
)
def test_many_events_make_one_finding(check, source, values, known, org, review):
    org.add(source, "5h", count=120, every="1s", **ANN | values)
    [finding] = review()["findings"]
    assert finding["check"] == check
    assert "ann@acme.example" in finding["evidence"]
    assert (ANN | values)["SourceIp"] in finding["evidence"]
    assert not known or not review(config=f"[review]\nknown_{known}")["findings"]


def test_a_defence_that_is_lowered_in_any_letter_case(org, review):
    org.add("SetupAuditTrail", "1h", Action="DELETETWOFACTORINFO2", CreatedById=ANN["UserId"])
    assert "ann@acme.example changed Setup" in found(review())["defence-lowered"]


@pytest.mark.parametrize(("failures", "is_found"), [(6, False), (10, True)])
def test_a_login_in_three_sources_counts_once(failures, is_found, org, review, cli):
    short = {"UserId": ANN["UserId"], "SourceIp": ANN["SourceIp"]}
    for source in ("LoginEvent", "LoginHistory"):
        org.add(
            source,
            "2026-03-20 09:00",
            count=failures,
            every="1m",
            Status="Invalid Password",
            **short,
        )
        org.add(source, "2026-03-20 09:15", Status="Success", **short)
    row = {"USER_ID": ANN["UserId"][:15], "LOGIN_STATUS": "LOGIN_ERROR_INVALID_PASSWORD"}
    rows = [row | {"TIMESTAMP": f"20260320090{n}00.400"} for n in range(failures)]
    org.add_log_file("Login", "2026-03-20", rows)
    cli("sync logfile")
    assert ("password-guessing" in found(review())) == is_found
    assert not review(config='[review]\nknown_addresses = ["192.0.2.0/24"]')["findings"]


def test_our_own_reads_of_events_are_no_finding_but_our_users_other_reads_are(org, review):
    for name in ("ApiEvent", "User"):
        org.add("ApiEvent", "5h", count=9, Query=f"SELECT Id FROM {name}", **US)
    assert review()["findings"] == []
    org.advance("1h")
    org.add("ApiEvent", "10m", count=9, Query="SELECT Id FROM Contact", **US)
    assert "read 18,000 rows" in found(review())["reading-far-more"]


def test_what_is_hidden_young_or_switched_off_is_never_called_clear(attacked, org, cli):
    org.set_storage("ApiEvent", False)
    result = attacked(
        "--since", "18d", config='hash = "@addresses"\nhash_key = "a long random key"'
    )
    reasons = unchecked(result)
    assert "hidden (hash @addresses)" in reasons["password-guessing"]
    assert "needs 7d of earlier events" in reasons["new-app"]
    assert "no usable ApiEvent" in reasons["counting-objects"]
    cli("sync UriEvent --sink sqlite:other.db")
    org.add("UriEvent", "1h")
    cli("verify UriEvent --since 1d --repair --sink sqlite:other.db")
    assert "no all-clear" in cli("review --sink sqlite:other.db", code=1).stderr


def test_own_checks_cannot_write_and_a_broken_one_is_named(review, org):
    Path("mine").mkdir()
    checks = {
        "good.sql": "-- Title: Ann\r\nSELECT user AS actor, address FROM logins; -- end",
        "typo.sql": "SELEC 1",
        "write.sql": "DELETE FROM LoginEvent",
        "attach.sql": "ATTACH 'made.db' AS other",
        "vacuum.sql": "VACUUM INTO 'made.db'",
        "pragma.sql": "PRAGMA query_only = OFF",
        "empty.sql": "",
    }
    for name, text in checks.items():
        Path("mine", name).write_text(text, encoding="utf-16")
    result = review(config='[review]\nchecks = "mine"')
    assert found(result) == {"good.sql": "actor ann@acme.example, address 192.0.2.9"}
    assert unchecked(result).keys() == checks.keys() - {"good.sql"}
    assert (len(result["checked"]), Path("made.db").exists()) == (13, False)


@pytest.mark.parametrize("wrong", ['checks = "none"', 'known_addresses = ["x"]', "known_apps = 1"])
def test_a_wrong_setting_is_named(wrong, review, cli):
    review()
    Path("sfevents.toml").write_text(f"{CONFIG}[review]\n{wrong}")
    assert wrong.partition(" ")[0] in cli("review", code=2).stderr


@pytest.mark.parametrize("command", ["review", "timeline chat@acme.example"])
def test_the_page_is_private_loads_nothing_and_opens_in_chromium(command, attacked, org, cli):
    chat = {"Username": "chat@acme.example", "Status": "Success", "Application": HOSTILE}
    org.add("LoginEvent", "1h", Browser=HOSTILE, **chat)
    attacked()
    Path("page.html").touch(0o644)
    cli(f"{command} --html page.html", code=command == "review")
    assert stat.S_IMODE(Path("page.html").stat().st_mode) == 0o600
    assert "would replace" in cli(f"{command} --html out.db", code=2).stderr
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (Debian: apt-get install chromium)")
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --user-data-dir=profile"""
    flags += " --no-sandbox" * (os.geteuid() == 0)
    nowhere = "--host-resolver-rules=MAP * ~NOTFOUND"
    opening = [chromium, *flags.split(), nowhere, Path("page.html").resolve().as_uri()]
    document = subprocess.run(opening, capture_output=True, text=True, timeout=120).stdout
    assert "&lt;script&gt;alert(1)" in document
    assert not re.search(r"<(script|img|link|iframe|a)\b|url\(|\x1b", document)
    assert document.count("<svg") == 2 + 23
    assert "1 bulk result download: Case" in document


def test_the_manual_lists_every_check_and_its_example_finds_something(review, org):
    manual = (ROOT / "docs/reference/checks.md").read_text()
    Path("mine").mkdir()
    Path("mine/abroad.sql").write_text(re.search("```sql\n(.*?)```", manual, re.DOTALL)[1])
    org.add("LoginEvent", "1d", Status="Success", CountryIso="FR", **ANN)
    result = review(config='[review]\nchecks = "mine"')
    assert found(result) == {"abroad.sql": "ann@acme.example signed in from FR."}
    listed = re.findall(r"^\| `([a-z]+-[a-z-]+)`", manual, re.MULTILINE)
    assert sorted([*listed, "abroad.sql"]) == sorted(result["checked"])


def test_a_check_that_saw_only_part_of_the_period_says_so(review, org, cli):
    assert len(review()["checked"]) == 12
    org.advance("5d")
    cli("sync SetupAuditTrail")
    result = json.loads(cli("review --json").stdout)
    assert result["checked"] == ["defence-lowered", "powerful-permission"]
    assert "lacks part of the period" in unchecked(result)["password-guessing"]


def test_a_young_file_speaks_only_for_its_own_time_and_a_gap_is_no_history(org, cli):
    cli("sync --since 2d --sink sqlite:out.db")
    assert "from 2026-03-18 12:00 to" in cli("review --sink sqlite:out.db").stdout
    org.add("LoginEvent", "500h", **ANN)
    cli("backfill --since 21d --until 20d --sink sqlite:out.db")
    result = json.loads(cli("review --since 2d --json --sink sqlite:out.db").stdout)
    assert "needs 7d of earlier events" in unchecked(result)["new-app"]


def test_each_org_and_each_threat_store_is_judged_by_itself(review, org, cli):
    review()
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:
        other.add("LoginEvent", "2d", Status="Success", Application="Old App", **ANN)
        cli("sync LoginEvent CredentialStuffingEventStore --since 3d", env=other.env())
    result = json.loads(cli("review --json", code=None).stdout)
    reasons = unchecked(result)
    assert result["findings"] == []
    assert reasons["counting-objects"].startswith("in 00D5e000000TwoAEAS, the file has no usable")
    assert "SessionHijackingEventStore" in reasons["salesforce-findings"]


def test_a_sink_that_is_passed_over_and_has_other_sources_is_named(review, org):
    org.add("UriEvent", "1d", count=50)
    routes = 'sources = "UriEvent"\n[sinks.other]\nto = "sqlite:other.db"\nsources = "LoginEvent"'
    assert "Sink other has LoginEvent" in review(config=routes)["coverage"]["caveats"][0]


def test_a_field_that_a_view_filters_on_counts_as_needed(review):
    reasons = unchecked(review(config='drop = ["Operation", "LoginEvent.Status"]'))
    assert {"reading-far-more", "large-export", "new-network"} <= reasons.keys()


@pytest.mark.parametrize(
    ("source", "values"), [("UriEvent", {}), ("ApiEvent", {"Query": "SELECT Id FROM User", **US})]
)
def test_an_indicator_is_found_in_any_event_even_our_own(source, values, review, org):
    org.add(source, "1d", SourceIp="208.68.36.90", **values)
    assert "208.68.36.90" in found(review())["published-indicator"]


def test_a_habit_excuses_only_its_own_network_and_evidence_is_exact(review, org):
    device = {"Status": "Success", "LoginSubType": "OauthDevice", "Application": "Loader"}
    for age, address in (("19d", "192.0.2.9"), ("1d", "203.0.113.5")):
        org.add("LoginEvent", age, **device, **ANN | {"SourceIp": address})
        for name in ("Case", "User", "Lead"):
            count = {"Operation": "Query", "Query": f"SELECT COUNT() FROM {name}"}
            org.add("ApiEvent", age, **count, **ANN | {"SourceIp": address})
    guess = ANN | {"SourceIp": "203.0.113.66", "Status": "Invalid Password"}
    org.add("LoginEvent", "5h", count=10, every="1s", **guess)
    org.add("LoginEvent", "299m", Status="Success", **ANN)
    said = "Changed permission set Manage Users Help: Export Reports permission was changed"
    org.add("SetupAuditTrail", "1d", Action="PermSetEnableUserPerm", Display=said)
    findings = found(review())
    assert findings.keys() == {"device-flow", "counting-objects", "password-guessing"}
    assert "failures came from 203.0.113.66" in findings["password-guessing"]

"""What `timeline` says that it rests on, and how it counts."""

import json
import re
import shlex
from pathlib import Path

import pytest

from sfevents.testing import SimulatedOrg

WHO = {"LoginKey": "k", "SourceIp": "192.0.2.9", "UserId": "005000000000007AAA"}
EXPORT = WHO | {"Operation": "ReportExported", "Name": "All", "RowsProcessed": 48210}
CONFIG = '[sinks.database]\nto = "sqlite:out.db"\n'


@pytest.fixture(autouse=True)
def _config():
    Path("sfevents.toml").write_text(CONFIG)


@pytest.fixture
def answer(org, cli):
    def ask(key="k", *more, sources="realtime threat audit logfile BulkApi2EventLog"):
        cli(f"sync {sources} --since 5d")
        return json.loads(cli("timeline --json", key, *more).stdout)

    return ask


def rows_of(totals):
    return [(total["kind"], total["name"], total["rows"]) for total in totals]


def test_the_command_that_it_gives_fills_what_the_file_lacks(org, cli):
    org.add("LoginEvent", "9d", Application="Vendor", **WHO)
    org.add("ReportEvent", "9d", **EXPORT)
    org.add("LoginEvent", "1d", Application="Vendor")
    cli("sync LoginEvent --since 7d")
    said = cli("timeline Vendor").stdout
    assert "Covers 2026-03-13 12:00 to 2026-03-20 12:00 UTC: LoginEvent." in said
    assert re.search(r"Lacks Api.* more sources", said)
    cli(*shlex.split(re.search(r"sfevents (backfill .*)", said)[1]))
    said = cli("timeline Vendor").stdout
    assert said.index("Covers") < said.index("48,210 rows in 1 report export") < said.index("  12:")
    assert ("backfill" in said, "Lacks" in said) == (False, False)


def test_gaps_are_named_and_no_ledger_means_unknown(org, cli):
    org.add("LoginEvent", "1h", **WHO)
    cli("sync LoginEvent")
    cli("backfill LoginEvent --since 9d --until 8d")
    assert "Gap from 2026-03-12 12:00 to 2026-03-19 12:00" in cli("timeline k").stdout
    assert "Coverage is unknown" in cli("timeline k --state none.db").stdout
    assert not json.loads(cli("timeline k --state none.db --json").stdout)["coverage"]["known"]


def test_the_fullest_sink_is_read_and_a_miss_in_a_hashed_one_says_so(org, cli):
    few = '[sinks.few]\nto = "sqlite:few.db"\nsources = "LoginEvent"\n'
    hashed = (
        '[sinks.hashed]\nto = "sqlite:h.db"\nhash = "@people"\nhash_key = "a long random key"\n'
    )
    Path("sfevents.toml").write_text(few + hashed + CONFIG)
    org.add("LoginEvent", "2h", Username="ann@acme.example", **WHO)
    org.add("ReportEvent", "1h", **EXPORT)
    cli("sync")
    assert "Coverage of database" in cli("timeline ann@acme.example").stdout
    Path("sfevents.toml").unlink()
    missed = cli("timeline ann@acme.example --sink sqlite:h.db", code=1)
    assert "Fields are hidden: hash @people" in missed.stdout
    assert "this sink hashes" in missed.stderr


def test_two_orgs_are_not_added_together(org, cli):
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:
        for each in (org, other):
            each.add("ReportEvent", "1h", **EXPORT)
            cli("sync ReportEvent", env=each.env())
    said = cli("timeline k").stdout
    assert (said.count("48,210 rows in 1 report"), "96,420" in said) == (2, False)
    assert "It holds 2 orgs" in said


@pytest.mark.parametrize(
    ("steps", "key"),
    [
        (["TwoFAInProgress", "TwoFADenied"], None),
        (["TwoFAFailedGeneralError"], None),
        (["TwoFAFailedInvalidCode", "TwoFASucceeded"], "taken"),
        (["TwoFAInProgress"], "undecided"),
    ],
)
def test_a_challenged_export_goes_by_its_answer(steps, key, org, answer):
    org.add("ReportEvent", "2h", EventIdentifier="first", PolicyOutcome="TwoFAInitiated", **EXPORT)
    for outcome in steps:
        org.add(
            "ReportEvent", "1h", RelatedEventIdentifier="first", PolicyOutcome=outcome, **EXPORT
        )
    story = answer()
    for name in ("taken", "undecided"):
        assert rows_of(story[name]) == [("report", "All", 48210)] * (name == key)


def test_the_report_api_takes_rows_and_a_count_takes_none(org, answer):
    for operation in ("ReportRunUsingSynchronousApi", "ReportRunFromRestApi"):
        org.add("ReportEvent", "2h", **EXPORT | {"Operation": operation, "RowsProcessed": 30000})
    query = WHO | {"Operation": "Query", "RowsProcessed": 900}
    for text in ("SELECT COUNT() FROM Case", "select count(Id) n from Lead"):
        org.add("ApiEvent", "2h", Query=text, **query)
    org.add("ApiEvent", "2h", Query="SELECT COUNT(Id), Email FROM Contact GROUP BY Email", **query)
    story = answer()
    assert rows_of(story["taken"]) == [("report", "All", 60000), ("query", "Contact", 900)]
    assert {total["name"] for total in story["counted"]} == {"Case", "Lead"}


def test_the_total_does_not_depend_on_the_limit(org, answer):
    org.add("LoginEvent", "5h", EventIdentifier="login", **WHO)
    org.add("ReportEvent", "4h", **EXPORT | {"LoginKey": None, "RelatedEventIdentifier": "login"})
    org.add("UriEvent", "1h", count=9, every="1m", **WHO)
    assert answer("k", "--limit", "2")["taken"] == answer()["taken"] != []


@pytest.mark.parametrize(("outcome", "rows"), [("NoAction", [7000]), ("Block", []), (None, [7000])])
@pytest.mark.parametrize("key", ["k", "ann@acme.example"])
def test_a_bulk_jobs_rows_come_from_its_log_once(outcome, rows, key, org, answer):
    ann = WHO | {"Username": "ann@acme.example"}
    org.add("LoginEvent", "3h", **ann)
    if outcome:
        result = {"Query": "SELECT Id FROM Case", "PolicyOutcome": outcome}
        org.add("BulkApiResultEventStore", "2h", **result, **ann)
    row = {"TIMESTAMP": "20260320090000.000", "LOGIN_KEY": "k", "USER_ID": WHO["UserId"][:15]}
    row |= {"JOB_ID": "750000000000001", "ENTITY_TYPE": "Case", "OPERATION_TYPE": "query"}
    states = [row | {"RECORDS_PROCESSED": size} for size in ("0", "3000", "7000")]
    upload = states[2] | {"JOB_ID": "750000000000002", "OPERATION_TYPE": "insert"}
    org.add_log_file(
        "BulkApi2", "2026-03-20", [*states, upload], types={"RECORDS_PROCESSED": "Number"}
    )
    job = {"JobIdentifier": "750000000000001AAA", "ObjectType": "Case", "OperationType": "query"}
    org.add("BulkApi2EventLog", "3h", LoginKey="k", ProcessedRecordCount=7000, **job)
    assert rows_of(answer(key)["taken"]) == [("bulk", "Case", size) for size in rows]


@pytest.mark.parametrize("key", ["root@acme.example", "005000000000009AAA", "ann@acme.example"])
def test_a_login_as_is_in_both_peoples_stories(key, org, answer):
    org.add("LoginEvent", "5h", Username="root@acme.example", UserId="005000000000009AAA")
    ann = WHO | {"Username": "ann@acme.example"}
    org.add("LoginAsEvent", "3h", DelegatedUsername="Root@acme.example", **ann)
    org.add("ReportEvent", "2h", **EXPORT | ann)
    story = answer(key)
    marks = [mark for step in story["events"] for mark in step["marks"]]
    assert marks == ["Login-As: Root@acme.example as ann@acme.example"]
    assert rows_of(story["taken"]) == [("report", "All", 48210)]


def test_batches_and_copies_are_folded_and_what_stands_out_is_marked(org, cli):
    usual = {"Application": "Vendor", "SourceIp": "198.51.100.7", "UserId": WHO["UserId"]}
    org.add("LoginEvent", "20h", **usual)
    org.add("LoginEvent", "3h", **usual | WHO)
    org.add("LoginHistory", "3h", **usual | {"SourceIp": WHO["SourceIp"]})
    batch = WHO | {"QueriedEntities": "Contact", "RowsProcessed": 50000, "RowsReturned": 2000}
    org.add("ApiEvent", "170m", Operation="Query", **batch)
    org.add("ApiEvent", "169m", count=24, every="1s", Operation="QueryMore", **batch)
    org.add("ApiAnomalyEventStore", "2h", Score=0.93, **WHO)
    given = {"Operation": "AssignedToUsers", "PermissionList": '["ModifyAllData"]'}
    org.add("PermissionSetEventStore", "1h", **given, **WHO)
    cli("sync")
    lines = [" ".join(line.split()) for line in cli("timeline Vendor").stdout.splitlines()]
    assert lines[-6:] == [
        "09:00:00 LoginEvent",
        "! new address for this app: 192.0.2.9",
        "09:10:00 ApiEvent Query, 50,000 rows from Contact, in 25 batches",
        "10:00:00 ApiAnomalyEventStore",
        "! Salesforce's finding: score 0.93",
        '11:00:00 PermissionSetEventStore AssignedToUsers, ["ModifyAllData"]',
    ]


def test_the_library_tells_the_same_story(org, connector, cli):
    org.add("ReportEvent", "1h", **EXPORT)
    cli("sync")
    story = connector.timeline("k", sinks="sqlite:out.db")
    assert (story.taken[0].rows, story.coverage.known) == (48210, True)
    assert story.to_dict()["events"] == json.loads(cli("timeline k --json").stdout)["events"]


def test_coverage_claims_nothing_that_the_org_hid_or_had_deleted_or_the_file_lacks(org, cli):
    org.add("LoginEvent", "1h", **WHO)
    org.set_storage("ReportEvent", False)
    sync = "sync LoginEvent ReportEvent UriEventLog --since 120d"
    cli(sync)
    said = cli("timeline k").stdout
    assert "ReportEvent: Storage is switched off" in said
    assert "Covers 2026-02-18 12:00 to 2026-03-20 12:00 UTC: UriEventLog" in said
    older = Path("out.db").read_bytes()
    org.advance("3d")
    cli(sync)
    assert "older copy" not in cli("timeline k").stdout
    Path("out.db").write_bytes(older)
    assert "older copy" in cli("timeline k").stdout


def test_a_finding_from_before_the_limit_is_still_pointed_out(org, cli):
    org.add("ApiAnomalyEventStore", "5h", Score=0.93, **WHO)
    org.add("UriEvent", "1h", count=9, every="1m", **WHO)
    cli("sync")
    assert "score 0.93" in cli("timeline k --limit 3").stdout

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support.outputs import sql

from sfevents import PolicyOutcome
from sfevents.inspection.evidence.store import Match
from sfevents.records.meanings import Role


@pytest.fixture
def story(org, cli):
    org.add_sessions(30, since="9h")
    key = org.add_incident("3h")

    def tell(key, *more, **options):
        cli("sync --sink sqlite:out.db")
        return cli("timeline --sink sqlite:out.db", key, *more, **options)

    tell.key = key
    return tell


def test_a_login_key_gives_its_session_in_order_with_marks(story):
    steps = json.loads(story(story.key, "--json").stdout)["events"]
    assert [step["time"] for step in steps] == sorted(step["time"] for step in steps)
    assert {step["event"]["LoginKey"] for step in steps} == {story.key}
    assert [mark.split(":")[0] for step in steps for mark in step["marks"]] == [
        "address changed",
        "Salesforce's finding",
        "session level changed",
        "policy",
        "policy",
    ]


@pytest.mark.parametrize("field", ["SessionKey", "Username", "SourceIp", "EventIdentifier"])
def test_each_kind_of_key_is_found_by_an_index(field, org, story):
    [event] = org.stored("SessionHijackingEventStore")
    key = event[field].upper() if field == "Username" else event[field]
    assert "SessionHijackingEventStore" in story(key).stdout
    collation = "COLLATE NOCASE" if field == "Username" else ""
    [step] = sql(f"EXPLAIN QUERY PLAN SELECT * FROM LoginEvent WHERE {field} {collation} IN ('x')")
    assert "USING INDEX" in step["detail"]


@pytest.mark.parametrize(("role", "field"), [(Role.USER_ID, "UserId"), (Role.APP, "Application")])
def test_user_ids_and_apps_are_found_by_an_index(role, field, story):
    story(story.key)
    condition = Match(role, []).condition(field).replace("?", "'[]'")
    steps = sql(f"EXPLAIN QUERY PLAN SELECT * FROM LoginEvent WHERE {condition}")
    assert steps[0]["detail"].startswith(f"SEARCH LoginEvent USING INDEX LoginEvent_by_{field}")


def test_relations_are_followed_both_ways_and_cycles_end(org, story):
    for source, own, related in [
        ("ApiEvent", "a", "b"),
        ("UriEvent", "b", "c"),
        ("LoginEvent", "c", "a"),
    ]:
        org.add(source, "1h", EventIdentifier=own, RelatedEventIdentifier=related)
    org.add("ReportEvent", "1h", EventIdentifier="d", RelatedEventIdentifier="c")
    steps = json.loads(story("a", "--json").stdout)["events"]
    assert sorted(step["event"]["EventIdentifier"] for step in steps) == list("abcd")


def test_control_characters_and_markup_stay_text(org, story):
    org.add(
        "ApiEvent", "1h", LoginKey="' OR 1=1 --", Query="\x1b[2J[bold]x[/] :smile: \u202e\x9b\n"
    )
    output = story("' OR 1=1 --").stdout
    assert r"\u001b[2J[bold]x[/] :smile: \u202e\u009b\u000a" in output
    assert len(output.split("\n\n")[-1].splitlines()) == 2


def test_the_limit_keeps_the_newest_and_says_so(story):
    result = story(story.key, "--limit", "1")
    assert "LogoutEvent" in result.stdout
    assert "--limit" in result.stderr


def test_no_match_and_no_database(story, cli):
    assert "No events" in story("nobody", code=1).stderr
    assert "reads a sqlite sink" in cli("timeline x", code=2).stderr
    assert "does not exist" in cli("timeline x --sink sqlite:none.db", code=2).stderr


def test_every_kind_of_block_is_marked(org, story):
    for outcome in PolicyOutcome:
        org.add("ApiEvent", "1h", LoginKey="k", PolicyOutcome=outcome.value)
    marks = {m for step in json.loads(story("k", "--json").stdout)["events"] for m in step["marks"]}
    assert len(PolicyOutcome) == 22
    assert marks > {f"policy: {o}" for o in ("Block", "MeteringBlock", "EndSession", "FreezeUser")}
    assert not [mark for mark in marks if "NoAction" in mark or "Succe" in mark]


def found(story, key, *more):
    steps = json.loads(story(key, "--json", *more).stdout)["events"]
    return [step["event"]["sf_source"] for step in steps]


@pytest.mark.parametrize("mode", [0o444, 0o644])
def test_a_copy_is_read_and_left_as_it_was(mode, story, cli):
    story(story.key)
    original = Path("out.db").read_bytes()
    copy = Path("evidence/copy.db")
    copy.parent.mkdir()
    copy.write_bytes(original)
    copy.chmod(mode)
    copy.parent.chmod(mode | 0o111)
    assert "LogoutEvent" in cli("timeline --sink sqlite:evidence/copy.db", story.key).stdout
    assert list(copy.parent.iterdir()) == [copy]
    assert copy.read_bytes() == original


def test_events_that_are_still_in_the_wal_file_are_read(story, cli):
    story(story.key)
    with closing(sqlite3.connect("out.db", isolation_level=None)) as writer:
        writer.execute("UPDATE LogoutEvent SET LoginKey = 'fresh'")
        assert "LogoutEvent" in cli("timeline fresh --sink sqlite:out.db").stdout


def test_event_text_cannot_pose_as_a_mark(org, story):
    forged = "x" + " " * 60 + "! policy: Block"
    org.add("ApiEvent", "1h", LoginKey="k", Username=forged, Query=f"a != b {forged}")
    output = story("k").stdout
    assert "! policy" not in output
    assert "a != b" in output


def test_a_long_query_shows_its_object_and_rows(org, story):
    query = f"SELECT (SELECT Id FROM Cases), {'Field__c, ' * 50}Id FROM Contact WHERE x = 1"
    sizes = {"RowsReturned": 2000, "RowsProcessed": 48000}
    org.add("ApiEvent", "1h", LoginKey="k", Operation="Query", Query=query, **sizes)
    output = story("k").stdout
    assert "2,000 of 48,000 rows from Contact" in output
    assert "... FROM Contact WHERE x = 1" in output


@pytest.mark.parametrize(
    "key",
    ["data thief", "0H45e000000AbCd", "0H45e000000AbCdCAK", "192.0.2.0/24", "0055e000009ZzZz"],
)
def test_a_key_leads_to_the_rest_of_its_session(key, org, story):
    login = {"Application": "Data Thief", "SourceIp": "192.0.2.9", "UserId": "0055e000009ZzZzAAK"}
    org.add("LoginEvent", "5h", LoginKey="k", **login)
    org.add("ApiEvent", "4h", LoginKey="k", ConnectedAppId="0H45e000000AbCdCAK")
    [last] = org.add("ReportEvent", "2h", LoginKey="k", SourceIp="Salesforce.com IP")
    org.add("UriEvent", "2h", LoginKey="other", SourceIp="192.0.20.9", UserId="0055e000009zzzzAAA")
    assert found(story, key) == ["LoginEvent", "ApiEvent", "ReportEvent"]
    assert found(story, key, "--since", last["EventDate"]) == ["ReportEvent"]
    assert found(story, key, "--until", last["EventDate"]) == ["LoginEvent", "ApiEvent"]


@pytest.mark.parametrize("key", ["Eve@acme.example", "0055e000009ZzZz", "0055e000009ZzZzAAK"])
def test_a_users_story_has_their_setup_changes(key, org, story):
    org.add("LoginEvent", "5h", Username="eve@acme.example", UserId="0055e000009ZzZzAAK")
    org.add("SetupAuditTrail", "4h", CreatedById="0055e000009ZzZzAAK")
    assert found(story, key) == ["LoginEvent", "SetupAuditTrail"]


def test_a_miss_lists_the_kinds_of_key_and_a_bad_range_is_refused(story):
    assert "ConnectedAppId" in story("nobody", code=1).stderr
    assert "range of time" in story(story.key, "--until", "2001-01-01", code=1).stderr
    assert "Swap them" in story("k", "--since", "1h", "--until", "2h", code=2).stderr


def test_what_was_taken_counts_every_event_and_each_row_once(org, story):
    who = {"LoginKey": "k", "SourceIp": "192.0.2.9"}
    contacts = who | {"QueriedEntities": "Contact", "RowsProcessed": 4317}
    leads = who | {"Query": "SELECT Id FROM Lead", "RowsProcessed": 2500}
    for operation, rows in [("Query", 2000), ("QueryMore", 2000), ("QueryMore", 317)]:
        org.add("ApiEvent", "2h", Operation=operation, RowsReturned=rows, **contacts)
        org.add("ApiEvent", "2h", Operation=operation, **leads)
    org.add("ApiEvent", "2h", Operation="Query", PolicyOutcome="Block", **contacts)
    org.add("ApiEvent", "2h", Operation="Update", **contacts)
    report = who | {"Name": "All", "RowsProcessed": 900}
    for run in "aab":
        org.add("ReportEvent", "2h", Operation="ReportExported", ExecutionIdentifier=run, **report)
    org.add("ReportEvent", "2h", Operation="ReportRunFromLightning", **report)
    org.add("BulkApiResultEventStore", "2h", Query="SELECT Id FROM Case", **who)
    for action in ("UI_DOWNLOAD", "API_DOWNLOAD", "PREVIEW"):
        file = {"FileAction": action, "FileName": "a.pdf", "SourceIp": "192.0.2.10"}
        [last] = org.add("FileEventStore", "1h", LoginKey="k", **file)
    summary = story("k", "--limit", "1").stdout.split("What was taken")[1]
    assert [line.strip() for line in summary.splitlines()[1:9]] == [
        "From 192.0.2.9",
        "4,317 rows in 3 API calls: Contact",
        "2,500 rows in 3 API calls: Lead",
        "1,800 rows in 2 report exports: All",
        "1 bulk result download: Case",
        "From 192.0.2.10",
        "2 file downloads: a.pdf",
        "From both addresses",
    ]
    assert json.loads(story("k", "--json", "--since", last["EventDate"]).stdout)["taken"] == [
        {"kind": "file", "address": "192.0.2.10", "name": "a.pdf", "times": 2, "rows": 0}
    ]

import json

import pytest
from support.outputs import sql

from sfevents import PolicyOutcome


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
    assert output.count("\n") == 2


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

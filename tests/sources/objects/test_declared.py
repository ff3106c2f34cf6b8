"""Objects that the config declares."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
from support import servers
from support.outputs import jsonl, sql

from sfevents import Connector

FIELDS = {"Key__c": "string", "Part__c": "double", "Step__c": "int", "Who__c": "string"}
SYNC = "sync Audit__b --sink jsonl:out"


def declare(settings, name="Audit__b"):
    Path("sfevents.toml").write_text(f"[sources.{name}]\n{settings}\n")


@pytest.fixture
def audit(org):
    org.add_object("Audit__b", FIELDS, cursor="At__c", big=True)
    org.behaviour.page_size = 7
    for step in range(20):
        org.add("Audit__b", "3h", Key__c="k", Part__c=1.0, Step__c=step, Who__c="ann")
    declare('cursor = "at__c"\nkey = ["key__c", "Part__c", "Step__c"]')


def test_every_row_arrives_once_and_status_needs_no_config(audit, org, cli):
    command = "sync audit__b --sink jsonl:out --sink sqlite:out.db"
    cli(command)
    org.add("Audit__b", "3h", Key__c="k", Part__c=1.0, Step__c=20)
    org.advance("25h")
    cli(command)
    assert sorted(row["Step__c"] for row in jsonl()) == list(range(21))
    assert sql("SELECT count(*) AS n FROM Audit__b") == [{"n": 21}]
    cli("verify Audit__b --since 2d --contents --sink jsonl:out --sink sqlite:out.db")
    assert "newest event" in cli("doctor Audit__b --sink jsonl:out").stdout
    assert "At__c" in cli("sources").stdout
    with Connector.from_config("sfevents.toml") as connector:
        assert connector.to_arrow("Audit__b", since="2d").num_rows == 21
    Path("sfevents.toml").unlink()
    streams = json.loads(cli("status --json").stdout)["streams"]
    assert {(each["source"], each["delivered"]) for each in streams} == {("Audit__b", 21)}


def test_an_object_with_the_usual_fields_needs_no_settings_and_is_read_by_default(org, cli):
    org.add_object("NewEventStore", {"EventIdentifier": "string"}, cursor="EventDate", big=True)
    org.add("NewEventStore", "3h", count=3)
    declare("", "NewEventStore")
    cli("sync --sink jsonl:out")
    assert [row["sf_source"] for row in jsonl()] == ["NewEventStore"] * 3


def test_it_can_be_routed_and_shaped(audit, org, cli):
    org.add("LoginEvent", "1h")
    declared = Path("sfevents.toml").read_text()
    sink = '[sinks.a]\nto = "jsonl:out"\nsources = ["Audit__b"]\n'
    Path("sfevents.toml").write_text(f'{declared}{sink}drop = ["At__c"]')
    assert "cannot be hidden" in cli("sync", code=1).stderr
    Path("sfevents.toml").write_text(f'{declared}{sink}drop = ["Audit__b.Who__c"]')
    cli("sync")
    assert len(jsonl()) == 20
    assert not any("Who__c" in row for row in jsonl())


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ('key = "Key__c"', "no date-and-time field CreatedDate"),
        ('cursor = "Who__c"\nkey = "Key__c"', "no date-and-time field Who__c"),
        ('cursor = "At__c"', "Id is the same on every row"),
        ('cursor = "At__c"\nkey = "Kye__c"', "no field Kye__c"),
        ('cursor = "At__c"\nkey = "Key__c"', "Two different rows share"),
    ],
)
def test_a_wrong_cursor_or_key_fails_that_source_alone(audit, org, cli, settings, said):
    org.add("LoginEvent", "1h")
    declare(settings)
    error = cli(f"{SYNC} LoginEvent", code=1).stderr
    assert said in error
    assert "Step__c" in error
    assert [row["sf_source"] for row in jsonl()] == ["LoginEvent"]


def test_a_placeholder_id_is_refused_on_its_first_row(org, cli):
    org.add_object("NewEventStore", {}, cursor="EventDate", big=True)
    org.add("NewEventStore", "3h")
    declare("", "NewEventStore")
    assert "placeholder" in cli("sync NewEventStore --sink jsonl:out", code=1).stderr


@pytest.mark.parametrize(
    ("name", "settings", "said"),
    [
        ("LoginEvent", "", "built in"),
        ('"A FROM B"', "", "API name"),
        ("Audit__b", 'cursor = "A = 1"', "API names"),
        ("Audit__b", "key = []", "API names"),
        ("Audit__b", 'curser = "At__c"', "Did you mean cursor"),
    ],
)
def test_a_wrong_declaration_is_refused_before_the_org_is_asked(org, cli, name, settings, said):
    declare(settings, name)
    assert said in cli(SYNC, code=2).stderr
    assert not org.requests


BOTH = "sync --sink jsonl:out --sink sqlite:out.db"
KEY = 'cursor = "At__c"\nkey = ["Key__c", "Part__c", "Step__c"]'


def rows_held():
    return len(jsonl()), sql("SELECT count(*) AS n FROM Audit__b")[0]["n"]


@pytest.mark.parametrize("lost", ["", ".sfevents", ".sfevents out/_sfevents*"])
def test_letter_case_does_not_matter(lost, audit, org, cli):
    cli(f"{BOTH} Audit__b")
    for path in (path for pattern in lost.split() for path in Path().glob(pattern)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    declare(KEY.lower(), "AUDIT__B")
    cli("verify audit__b --since 1d --contents --sink jsonl:out --sink sqlite:out.db")
    org.advance("1h")
    org.add("Audit__b", "10m", Key__c="k", Part__c=2.0, Step__c=0)
    cli(f"{BOTH} audit__b")
    assert rows_held() == (21, 21)
    assert [path.name for path in Path("out").glob("*/")] == ["Audit__b"]
    cli("verify audit__b --since 1d --contents --sink jsonl:out --sink sqlite:out.db")
    cli("status --max-lag 1h")


def test_a_rule_is_checked_under_any_spelling_of_its_source(audit, cli):
    cli(SYNC)
    for field, code in [("Who__c", 0), ("Whom__c", 1), ("At__c", 1)]:
        declare(f'{KEY}\n[sinks.a]\nto = "jsonl:out"\ndrop = ["audit__b.{field}"]', "audit__b")
        cli(SYNC, code=code)


@pytest.mark.parametrize("is_ledger_lost", [False, True])
@pytest.mark.parametrize(
    "settings", [KEY.replace('"Part__c", ', ""), KEY.replace("At__c", "Then__c")]
)
def test_a_changed_key_or_cursor_is_refused_with_the_way_out(
    settings, is_ledger_lost, audit, org, cli
):
    org.add_field("Audit__b", "Then__c", "datetime")
    org.add("LoginEvent", "1h")
    cli(f"{BOTH} Audit__b")
    if is_ledger_lost:
        shutil.rmtree(".sfevents")
    declare(settings)
    for _ in range(2):
        said = cli(f"{BOTH} Audit__b LoginEvent", code=1).stderr
        assert "forget --source Audit__b" in said
        assert 'key = ["Key__c", "Part__c", "Step__c"]' in said
    assert rows_held() == (21, 20)
    assert "forget --source" in cli("doctor Audit__b --json --sink jsonl:out", code=1).stdout
    declare(KEY)
    cli(f"{BOTH} Audit__b")
    assert rows_held() == (21, 20)


@pytest.mark.parametrize("is_ledger_lost", [False, True])
def test_the_way_out_of_a_changed_key(is_ledger_lost, audit, cli):
    cli(f"{BOTH} Audit__b")
    declare(KEY.replace('"Part__c", ', ""))
    if is_ledger_lost:
        shutil.rmtree(".sfevents")
    cli(f"{BOTH} Audit__b", code=1)
    shutil.rmtree("out/Audit__b")
    sql("DROP TABLE Audit__b")
    cli("forget --source audit__b --yes")
    for _ in range(2):
        cli(f"{BOTH} Audit__b")
        assert rows_held() == (20, 20)
        shutil.rmtree(".sfevents")


def test_a_key_may_change_while_nothing_was_delivered(org, cli):
    org.add_object("Audit__b", FIELDS, cursor="At__c", big=True)
    for settings in (KEY, KEY.replace('"Part__c", ', "")):
        declare(settings)
        cli(SYNC)
    org.advance("1h")
    org.add("Audit__b", "10m", Key__c="k")
    cli(SYNC)
    assert len(jsonl()) == 1


@pytest.fixture
def stored_later(org):
    """Rows whose CreatedDate is on another day than their cursor."""
    fields = {"Key__c": "string", "CreatedDate": "datetime", "SourceIp": "string"}
    org.add_object("Audit__b", fields, cursor="At__c", big=True)
    for key in "abc":
        created = "2026-03-20T09:00:00.000+0000"
        org.add(
            "Audit__b", "2026-03-17 08:00", Key__c=key, CreatedDate=created, SourceIp="10.0.0.1"
        )
    declare('cursor = "At__c"\nkey = "Key__c"')


def test_the_cursor_is_the_events_time_everywhere(stored_later, splunk, cli):
    with Connector.from_config("sfevents.toml") as connector:
        event = next(connector.events("Audit__b", since="5d"))
    assert event.event_time.day == pickle.loads(pickle.dumps(event)).event_time.day == 17
    cli(f"backfill Audit__b --since 5d --sink splunk:{splunk.url} --sink sqlite:out.db")
    assert {each["time"] for each in splunk.envelopes} == {event.event_time.timestamp()}
    story = json.loads(cli("timeline 10.0.0.1 --sink sqlite:out.db --json").stdout)
    assert [step["time"][:10] for step in story["events"]] == ["2026-03-17"] * 3


def test_sqlite_takes_a_source_whose_only_time_is_its_cursor(org, cli):
    org.add_object("Audit__b", {"Key__c": "string", "Username": "string"}, cursor="At__c", big=True)
    org.add("Audit__b", "1h", Key__c="k", Username="ann@acme.example")
    declare('cursor = "At__c"\nkey = "Key__c"')
    cli("sync Audit__b --sink sqlite:out.db")
    assert "Audit__b" in cli("timeline ann@acme.example --sink sqlite:out.db").stdout


@pytest.mark.parametrize("is_from_a_release", [False, True])
def test_a_cluster_finds_its_rows_under_either_day(
    is_from_a_release, stored_later, opensearch, releases, cli
):
    common = f"Audit__b --since 5d --sink elasticsearch:{opensearch}"
    (releases[2].run if is_from_a_release else cli)(f"backfill {common}")
    cli(f"verify {common} --contents")
    cli(f"backfill {common} --again")
    indices = [hit["_index"] for hit in servers.search(opensearch)]
    assert indices == [f"sfevents-audit__b-2026.03.{20 if is_from_a_release else 17}"] * 3


@pytest.mark.parametrize(
    ("cursor", "index", "words"),
    [("At__c", "ASC", "is ascending"), ("To__c", "DESC", "first field")],
)
@pytest.mark.parametrize("command", ["sync", "doctor"])
def test_an_index_that_does_not_fit_is_named_as_the_cause(command, cursor, index, words, org, cli):
    fields = {"Key__c": "string", "To__c": "datetime"}
    org.add_object("Trail__b", fields, cursor="At__c", big=True, index=index)
    Path("sfevents.toml").write_text(f'[sources.Trail__b]\ncursor = "{cursor}"\nkey = "Key__c"')
    said = cli(f"{command} Trail__b --sink stdout", code=1).output
    assert (words in " ".join(said.split()), "api_version" in said) == (True, False)

"""Objects that the config declares."""

import json
from pathlib import Path

import pytest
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

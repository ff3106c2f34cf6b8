"""The one table of what fields mean, and all that asks it."""

import json
from pathlib import Path

import pytest
from support.outputs import jsonl

from sfevents.records.catalogue import CATALOGUE, LOG_FILE
from sfevents.records.fields import usual_fields
from sfevents.records.meanings import Meanings, Role, groups_of, inner_value

ID, LONG_ID = "001Aa0000000001", "001Aa0000000001IAA"
ANN = "005Aa0000000001"


@pytest.mark.parametrize("source", sorted(CATALOGUE.keys() - {LOG_FILE}))
def test_every_object_has_a_time(source):
    entry = CATALOGUE[source]
    assert entry.cursor in Meanings(source, [*usual_fields(source), entry.cursor]).times


@pytest.mark.parametrize(
    ("source", "fields", "role", "expected"),
    [
        ("EventLogFile.API", "USER_ID USER_ID_DERIVED", Role.USER_ID, "USER_ID_DERIVED USER_ID"),
        ("EventLogFile.API", "TIMESTAMP sf_time", Role.TIME, "sf_time"),
        ("EventLogFile.Login", "CLIENT_IP SOURCE_IP", Role.ADDRESS, "SOURCE_IP CLIENT_IP"),
        ("EventLogFile.LoginAs", "USER_ID DELEGATED_USER_ID", Role.ADMIN_ID, "DELEGATED_USER_ID"),
        ("LoginAsEvent", "Username DelegatedUsername", Role.USER_NAME, "Username"),
        ("SetupAuditTrail", "CreatedById", Role.USER_ID, "CreatedById"),
        ("FileEventStore", "CreatedById UserId", Role.USER_ID, "UserId"),
        ("SearchEventLog", "QueryIdentifier", Role.QUERY, ""),
        ("UniqueQueryEventLog", "QueryIdentifier", Role.QUERY, "QueryIdentifier"),
    ],
)
def test_a_role_gives_its_fields_best_first(source, fields, role, expected):
    assert Meanings(source, fields.split()).fields(role) == expected.split()


def test_every_id_of_a_record_is_in_its_group():
    ids = """RECORD_ID_DERIVED SHARED_WITH_ENTITY_ID PAGE_ENTITY_ID PreviousPageEntityId ENTITY_ID
        URI_ID_DERIVED DOCUMENT_ID_DERIVED VERSION_ID PageObjectIdentifier ParentIdentifier"""
    assert [name for name in ids.split() if "@records" not in groups_of(name)] == []
    assert not any(map(groups_of, ["REQUEST_ID", "FLOW_VERSION_ID", "ENTITY_NAME", "URI"]))


@pytest.mark.parametrize(
    "rule", ["@records", "RECORD_ID", "EventLogFile.Console.RECORD_ID_DERIVED"]
)
def test_an_id_and_its_long_form_get_one_hash(rule, org, connector):
    org.add_log_file("Console", "1d", [{"RECORD_ID": ID, "RECORD_ID_DERIVED": LONG_ID}])
    sinks = {"a": {"to": "jsonl:out", "hash": rule, "hash_key": "a long and random key"}}
    connector.backfill("logfile", since="2d", sinks=sinks)
    [row] = jsonl()
    assert row["RECORD_ID"] == row["RECORD_ID_DERIVED"] != ID


@pytest.mark.parametrize("rule", ['hash = "USER_NAME"', 'hash = "USER_ID"', 'drop = "USER_ID"'])
def test_an_added_name_is_hidden_with_what_it_stands_for(rule, org, cli):
    org.add_user(f"{ANN}IAA", "ann@acme.example")
    org.add_log_file("Login", "1d", [{"USER_ID": ANN, "USER_NAME": "was.ann@acme.example"}])
    sink = f'[sinks.a]\nto = "jsonl:out"\nhash_key = "a long and random key"\n{rule}'
    Path("sfevents.toml").write_text(f"[sync]\nnames = true\n{sink}")
    cli("backfill logfile --since 2d")
    assert '"ann@' not in json.dumps(jsonl())
    assert ("sf_username" in jsonl()[0]) == ("hash" in rule)


def test_a_row_without_a_user_is_not_named_after_its_creator(org, cli):
    fields = {"UserId": "reference", "CreatedById": "reference"}
    org.add_object("Audit__c", fields, cursor="CreatedDate", big=False)
    org.add_user(f"{ANN}IAA", "ann@acme.example")
    org.add("Audit__c", "1h", UserId=None, CreatedById=ANN)
    Path("sfevents.toml").write_text("[sync]\nnames = true\n[sources.Audit__c]")
    cli("sync Audit__c --sink jsonl:out")
    assert jsonl()[0]["sf_username"] is None


@pytest.mark.parametrize(
    ("cell", "value"),
    [('"a"', "a"), ('""', ""), ('"""a*"""', '"a*"'), ('"', '"'), ('a"b"', 'a"b"')],
)
def test_the_value_inside_a_second_pair_of_quotes(cell, value):
    assert inner_value(cell) == value


def test_plain_records_keep_such_quotes_and_timeline_looks_inside(org, cli):
    row = {"CONNECTED_APP_NAME": '"Nightly Backup"', "URI": '"/x"', "CLIENT_IP": '""'}
    org.add_log_file("ApiTotalUsage", "1d", [row])
    cli("backfill logfile --since 2d --sink jsonl:out --sink sqlite:out.db")
    assert row.items() <= jsonl()[0].items()
    said = cli("timeline --sink sqlite:out.db", "nightly backup").stdout
    assert "/x" in said
    assert '"' not in said


def test_dropping_the_long_form_of_an_id_keeps_the_id_and_its_name(org, cli):
    org.add_user(f"{ANN}IAA", "ann@acme.example")
    org.add_log_file("URI", "1d", [{"USER_ID": ANN, "USER_ID_DERIVED": f"{ANN}IAA"}])
    sink = '[sinks.a]\nto = "jsonl:out"\ndrop = "USER_ID_DERIVED"'
    Path("sfevents.toml").write_text(f"[sync]\nnames = true\n{sink}")
    cli("backfill logfile --since 2d")
    [row] = jsonl()
    assert (row["USER_ID"], row["sf_username"]) == (ANN, "ann@acme.example")
    assert "USER_ID_DERIVED" not in row


def test_a_rule_for_the_name_hides_the_added_one_in_a_log_without_that_column(org, cli):
    org.add_user(f"{ANN}IAA", "ann@acme.example")
    org.add_log_file("URI", "1d", [{"USER_ID": ANN}])
    sink = '[sinks.a]\nto = "jsonl:out"\nmask = "USER_NAME"'
    Path("sfevents.toml").write_text(f"[sync]\nnames = true\n{sink}")
    cli("backfill logfile --since 2d")
    assert jsonl()[0]["sf_username"] == "?"


def test_dropping_the_user_does_not_make_the_creator_the_actor(org, cli):
    fields = {"UserId": "reference", "CreatedById": "reference"}
    org.add_object("Audit__c", fields, cursor="CreatedDate", big=False)
    org.add("Audit__c", "1h", UserId=ANN, CreatedById="005000000000BOB")
    sink = '[sinks.a]\nto = "jsonl:out"\ndrop = "UserId"\nformat = "ocsf"'
    Path("sfevents.toml").write_text(f"[sources.Audit__c]\n{sink}")
    cli("sync Audit__c")
    assert "BOB" not in json.dumps(jsonl()[0].get("actor"))


def test_timeline_tells_a_log_rows_search(org, cli):
    org.add_log_file("Search", "1d", [{"USER_ID": ANN, "SEARCH_QUERY": '"payroll"'}])
    cli("backfill logfile --since 2d --sink sqlite:out.db")
    assert "payroll" in cli("timeline --sink sqlite:out.db", ANN).stdout

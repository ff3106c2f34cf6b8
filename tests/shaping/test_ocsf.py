"""OCSF events are valid under the published schemas, say the right thing, and lose nothing."""

import functools
import ipaddress
import json
import random
from datetime import UTC, datetime

import duckdb
import pytest
from jsonschema import Draft202012Validator
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema
from referencing import Registry
from support import ocsf_page
from support.outputs import ROOT

from sfevents.records.catalogue import LOG_TYPES, find, select
from sfevents.records.event import Event
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.shaping.ocsf import render
from sfevents.shaping.ocsf.mapping import mapping

ORG = "00D000000000001EAA"
SECOND = 1_700_000_000
TIME = "2023-11-14T22:13:21.123Z"
MILLISECONDS = 1_700_000_001_123
HASH = "0123456789abcdef" * 2
LONG = "long " * 13_200
MAPPED = [
    *mapping().sources,
    *(logs.sources[-1] for logs in mapping().logs.values() if logs.sources),
]
MAPPED.append("EventLogFile.ApexExecution")
SOURCES = [*MAPPED, "EventLogFile.CorsViolation"]
VALUES = {
    "text": [
        *("198.51.100.7", "2001:db8::1", "::ffff:198.51.100.7", "fe80::1%a b", "1.2.3.999"),
        *("Salesforce.com IP", "POST", "PATCH", "", "a, b", "[]", "名\n前", "x" * 65, LONG),
    ],
    "integer": [0, -1, 2**40, "unfit"],
    "number": [0, 0.75, 95, "unfit"],
    "boolean": [True, False, "unfit"],
    "time": [TIME, "2023-11-14T22:13:21.123456Z", "0001-01-01T00:00:00Z", "unfit"],
}


@functools.cache
def published(version):
    return get_ocsf_schema(version=version)


@functools.cache
def checker(version, class_uid, profiles):
    schemas = OcsfJsonSchemaEmbedded(published(version))
    name = schemas.lookup_class_name_from_uid(class_uid)
    schema = schemas.get_class_schema(name, list(profiles))
    return Draft202012Validator(schema, registry=Registry()), published(version)["classes"][name]


def leaves(value, name=""):
    if isinstance(value, dict):
        return [leaf for key, inner in value.items() for leaf in leaves(inner, key)]
    if isinstance(value, list):
        return [leaf for inner in value for leaf in leaves(inner, name)]
    return [(name, value)]


def assert_valid(event):
    profiles = tuple(event["metadata"].get("profiles", ()))
    for version in ("1.3.0", "1.8.0"):
        validator, definition = checker(version, event["class_uid"], profiles)
        assert [(e.json_path, e.message[-200:]) for e in validator.iter_errors(event)] == []
        # The checker misses the rest.
        assert set(profiles) <= set(definition["profiles"])
        for number, caption in [
            ("class_uid", "class_name"),
            ("category_uid", "category_name"),
            ("type_uid", "type_name"),
            ("activity_id", "activity_name"),
            ("severity_id", "severity"),
            ("status_id", "status"),
        ]:
            if number in event or caption in event:
                members = definition["attributes"][number]["enum"]
                assert event[caption] == members[str(event[number])]["caption"]
    assert event["type_uid"] == event["class_uid"] * 100 + event["activity_id"]
    assert event["time"] in (MILLISECONDS, SECOND * 1000)
    for name, value in leaves(event):
        assert value is not None
        if name == "ip":
            ipaddress.ip_address(value)


def page_of(source, kinds, rows):
    schema = schema_for(ORG, source, Event, tuple(kinds.items()))
    events = [schema.fit(row | {"sf_id": f"{at:032x}"}) for at, row in enumerate(rows)]
    builder = PageBuilder(schema, set())
    builder.add(events, [SECOND] * len(events), 0)
    return builder.build()


def rendered(page):
    return [json.loads(line) for line in render(page).split(b"\n")[:-1]]


def parts_of(source):
    own = mapping().of(source, has_user=source in MAPPED)
    return [own, *(mapping().parts[name] for name in (*own.uses, "common"))]


def rules_of(part):
    return [*part.activity, *part.status, *part.severity]


def kinds_of(source):
    """The record's fields, and every other that the mapping reads."""
    parts = parts_of(source)
    named = [name for part in parts for names in part.fields.values() for name in names]
    read = [name.replace("*", "") for name in ocsf_page.spelled_out(named)]
    read = [name for name in read if source in MAPPED or name != "LoginKey"]
    read += [rule.field for part in parts for rule in rules_of(part) if rule.field]
    kinds = dict.fromkeys(read, "text") | {"sf_time": "time"}
    kinds |= schema_for(ORG, source, find(source).record, ()).kinds
    return {name: kind for name, kind in kinds.items() if name not in Event.__struct_fields__}


def convert(source, **row):
    kinds = kinds_of(source)
    [event] = rendered(page_of(source, {name: kinds.get(name, "text") for name in row}, [row]))
    assert_valid(event)
    return event


def assert_nothing_lost(row, event):
    unmapped = event.pop("unmapped", {})
    mapped = [value for _, value in leaves(event)]
    for name, value in row.items():
        if isinstance(value, datetime) and name in unmapped:
            assert datetime.fromisoformat(unmapped[name]) == value
        elif isinstance(value, datetime):
            assert datetime.fromtimestamp(event["time"] / 1000, UTC) == value
        elif name in unmapped:
            assert unmapped[name] == value
        else:
            assert value is None or value in mapped, name


@pytest.mark.parametrize("source", SOURCES)
def test_any_row_is_valid_and_whole(source):
    chance = random.Random(source)
    for absent, hidden, null in [(0, 0, 0), (0, 0, 0.5), (0.3, 0.3, 0.2), (0, 1, 0), (1, 0, 0)]:
        kinds, choices = {}, {}
        for name, kind in kinds_of(source).items():
            if chance.random() >= absent:
                is_hidden = chance.random() < hidden
                kinds[name] = "text" if is_hidden else kind
                choices[name] = [HASH, "?"] if is_hidden else VALUES[kind]
                if kind == "text" and not is_hidden:  # a value that no other field has
                    choices[name] = [*choices[name], *[f"{name}Value"] * 8]
        rows = [
            {name: chance.choice(each) for name, each in choices.items() if chance.random() >= null}
            for _ in range(5)
        ]
        page = page_of(source, kinds, [*rows, {}] if null else rows)
        for row, event in zip(page.events(), rendered(page), strict=True):
            assert_valid(event)
            metadata = event["metadata"]
            assert (metadata["uid"], metadata["tenant_uid"]) == (row.sf_id, ORG)
            assert metadata["log_name"] == source
            assert_nothing_lost(row.to_dict(), event)


@pytest.mark.parametrize("source", MAPPED)
def test_every_rule_gives_a_valid_event(source):
    for rule in (rule for part in parts_of(source) for rule in rules_of(part) if rule.field):
        value = rule.matches[0].replace("*", "x") if rule.matches else rule.at_least
        event = convert(source, **{rule.field: value}, UserId="005000000000001")
        assert rule.then in (event["activity_name"], event["severity"], event.get("status"))


def test_every_default_source_has_a_real_class_and_one_without_a_user_is_a_base_event():
    assert [
        entry.name for entry in select(None).entries if not convert(entry.name)["class_uid"]
    ] == []
    event = convert("EventLogFile.CorsViolation", URI="/shop")
    assert (event["type_uid"], event["unmapped"]) == (99, {"URI": "/shop"})


def test_a_sources_own_entries_name_fields_that_it_has():
    for entry in select(None).entries:
        source = mapping().sources[entry.name]
        named = {name for names in source.fields.values() for name in names}
        named |= {rule.field for rule in rules_of(source) if rule.field}
        assert {name for name in named if name[0] != "@"} <= {
            *schema_for(ORG, entry.name, entry.record, ()).kinds
        }


def test_a_login_says_who_came_from_where():
    event = convert(
        "LoginEvent",
        EventDate=TIME,
        UserId="005000000000001AAA",
        Username="ada@example.com",
        SourceIp="198.51.100.7",
        City="Leeds",
        LoginKey="login",
        SessionKey="session",
        Status="Success",
        Platform="Linux",
    )
    assert (event["type_uid"], event["time"]) == (300201, MILLISECONDS)
    assert event["user"] == {"uid": "005000000000001AAA", "name": "ada@example.com"}
    assert event["src_endpoint"] == {"ip": "198.51.100.7", "location": {"city": "Leeds"}}
    assert (event["metadata"]["correlation_uid"], event["session"]["uid"]) == ("login", "session")
    assert event["unmapped"] == {"Platform": "Linux"}


@pytest.mark.parametrize(
    ("source", "row", "expected"),
    [
        ("LoginEvent", {"Status": "Success"}, ("Logon", "Success", "Informational")),
        ("LoginHistory", {"Status": "Invalid Password"}, ("Logon", "Failure", "Low")),
        ("LoginEvent", {"Status": HASH}, ("Logon", None, "Informational")),
        ("LoginEvent", {"Status": "?"}, ("Logon", None, "Informational")),
        (
            "ApiEvent",
            {"Operation": "Query", "PolicyOutcome": "Block"},
            ("Read", "Failure", "Medium"),
        ),
        (
            "SetupAuditTrail",
            {"Action": "deactivateduser"},
            ("Deactivate", "Success", "Informational"),
        ),
        ("SetupAuditTrail", {"Action": "deleteTwoFactorInfo"}, ("Delete", "Success", "Low")),
        (
            "EventLogFile.Login",
            {"LOGIN_STATUS": "LOGIN_TWOFACTOR_REQ"},
            ("Logon", "Other", "Informational"),
        ),
        (
            "LoginEventLog",
            {"LoginStatus": "LOGIN_ERROR_INVALID_PASSWORD"},
            ("Logon", "Failure", "Low"),
        ),
        (
            "RestApiEventLog",
            {"Method": "GET", "RequestStatus": "S"},
            ("Read", "Success", "Informational"),
        ),
        (
            "EventLogFile.ContentTransfer",
            {"TRANSACTION_TYPE": "VersionDownloadApi"},
            ("Download", None, "Informational"),
        ),
        ("ApiAnomalyEventStore", {"Score": 0.95}, ("Create", "New", "High")),
        ("ReportAnomalyEventStore", {"Score": 0.95}, ("Create", "New", "Low")),
        ("EventLogFile.ApexCallout", {"SUCCESS": "0"}, ("Unknown", "Failure", "Informational")),
    ],
)
def test_activity_status_and_severity(source, row, expected):
    event = convert(source, **row)
    assert (event["activity_name"], event.get("status"), event["severity"]) == expected


def test_every_log_with_a_user_gets_a_class_and_keeps_its_unmapped():
    columns = {"USER_ID": "005000000000001", "CLIENT_IP": "198.51.100.7"}
    fields = {"UserIdentifier": "005000000000001", "ClientIp": "198.51.100.7"}
    rows = {f"EventLogFile.{name}": columns for name in (*LOG_TYPES, "OfNextYear")}
    rows |= {entry.name: fields for entry in select("logobject").entries}
    for source, row in rows.items():
        [event] = rendered(page_of(source, dict.fromkeys(row, "text"), [row]))
        assert_valid(event)
        user = event["user"] if event["class_uid"] == 3002 else event["actor"]["user"]
        assert (user["uid"], event["src_endpoint"]["ip"]) == tuple(row.values()), source
        assert source in mapping().sources or event["unmapped"] == row


def test_a_login_as_has_both_people():
    event = convert("EventLogFile.LoginAs", USER_ID="005000000000001", DELEGATED_USER_NAME="admin")
    assert (event["user"], event["actor"]["user"]) == (
        {"uid": "005000000000001"},
        {"name": "admin"},
    )


def test_an_attribute_gets_the_value_inside_a_second_pair_of_quotes():
    event = convert("EventLogFile.LightningPageView", USER_AGENT='"Firefox"', PAGE_URL='""')
    assert event["http_request"] == {"user_agent": "Firefox"}
    assert event["web_resources"] == [{"name": "Unknown"}]
    assert event["unmapped"] == {"USER_AGENT": '"Firefox"', "PAGE_URL": '""'}


def test_duckdb_reads_the_whole_folder_as_the_docs_say(org, connector):
    org.add_sessions(5, since="5h")
    org.add("LoginEventLog", "1h", UserName="ann@acme.example")
    org.add_log_file("URI", "2026-03-20", [{"USER_ID": "005000000000001", "URI": "/x"}])
    sources = ["realtime", "LoginEventLog", "logfile"]
    report = connector.sync(sources, sinks={"a": {"to": "jsonl:ocsf", "format": "ocsf"}})
    query = ocsf_page.INTRODUCTION.split("```sql")[1].split("```")[0]
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        rows = connection.sql(query).fetchall()
    assert len(rows) == report.delivered
    assert {"/x", "ann@acme.example"} <= {value for row in rows for value in row}


def test_what_is_no_address_becomes_the_endpoints_name():
    assert convert("LoginEvent", SourceIp=HASH)["src_endpoint"] == {"name": HASH}


def test_long_text_is_cut_and_kept_whole_in_unmapped():
    event = convert("SetupAuditTrail", Display=LONG)
    assert (event["message"], event["unmapped"]) == (LONG[:65_535], {"Display": LONG})


def test_an_unfit_time_is_kept_and_the_pages_own_stands_in():
    event = convert("LoginEvent", EventDate="soon")
    assert (event["time"], event["unmapped"]) == (SECOND * 1000, {"EventDate": "soon"})


def test_a_looked_up_name_is_the_users_name():
    assert convert("SetupAuditTrail", sf_username="ada")["actor"] == {"user": {"name": "ada"}}


def test_an_empty_page_gives_no_lines():
    assert render(page_of("LoginEvent", {}, [])) == b""


def test_the_docs_page_is_current():
    remedy = "run `make reference`"
    assert (ROOT / "docs/reference/ocsf.md").read_text() == ocsf_page.page(), remedy


def test_the_record_of_an_event_is_never_the_previous_page_or_a_related_one():
    view = convert("EventLogFile.LightningPageView", USER_ID="u", PREVPAGE_ENTITY_ID="001", URI="/")
    assert "001" not in json.dumps(view["web_resources"])
    shared = {"USER_ID": "u", "RELATED_ENTITY_ID": "001", "VERSION_ID": "068"}
    assert convert("EventLogFile.ContentDistribution", **shared)["file"]["uid"] == "068"


def test_a_status_that_comes_as_a_word_where_a_number_is_described_still_counts():
    kinds = {"UserIdentifier": "text", "LoginStatus": "number"}
    rows = [{"UserIdentifier": "u", "LoginStatus": s} for s in ("LOGIN_ERROR_LOCKOUT", 1)]
    statuses = [event.get("status") for event in rendered(page_of("LoginEventLog", kinds, rows))]
    assert statuses == ["Failure", None]

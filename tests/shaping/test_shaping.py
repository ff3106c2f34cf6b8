"""Routes, privacy rules and names, through whole runs."""

import json
import math
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import servers
from support.outputs import ROOT, assert_exact, csv_rows, jsonl, parquet_rows, requests_of, sql
from support.receiver import Receiver

import sfevents
from sfevents.records.meanings import PRIVACY_GROUPS

KEY = {"hash_key": "a long and random key"}
ANN, BOB = "005Aa0000000001", "005aA0000000001"


def configure(**sinks):
    tables = (
        f"[sinks.{name}]\n"
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
        for name, options in sinks.items()
    )
    Path("sfevents.toml").write_text("".join(tables))


def sources_in(folder):
    return {record["sf_source"] for record in jsonl(folder)}


def test_each_sink_gets_its_sources_and_the_rest_is_neither_read_nor_a_gap(org, cli):
    org.add_sessions(5, since="5h")
    for log_type in ("Login", "API"):
        org.add_log_file(log_type, "2026-03-20", [{"A": "1"}])
    configure(all={"to": "jsonl:all"}, few={"to": "jsonl:few"})
    cli("sync UriEvent --since 1h")
    configure(
        all={"to": "jsonl:all", "sources": "audit, loginevent logfile"},
        few={"to": "jsonl:few", "sources": ["LoginEvent", "eventlogfile.login"]},
    )
    org.requests.clear()
    for _ in range(2):
        cli("sync realtime audit logfile")
        org.advance("2h")
    assert sources_in("few") - {"UriEvent"} == {"LoginEvent", "EventLogFile.Login"}
    assert sources_in("all") > {"LoginEvent", "LoginHistory", "EventLogFile.API"}
    assert not {"ApiEvent", "UriEvent"} & {request.source for request in org.requests}
    assert "UriEvent" not in cli("status --max-lag 3h").stdout
    cli("verify realtime audit logfile --since 1d --contents")
    assert "No sink takes" in cli("sync ApiEvent", code=2).stderr


def test_drop_hash_mask_and_nulls_leave_other_sinks_and_sf_id_alone(org, connector):
    org.add(
        "ApiEvent", "1h", UserId=f"{ANN}IAA", Records="{}", Query="SELECT Id FROM A WHERE B = 1"
    )
    org.add("LoginEvent", "1h", UserId=f"{BOB}IAA", CipherSuite="x", LoginLatitude=1.5)
    org.add_log_file("API", "2026-03-20", [{"USER_ID": ANN, "CLIENT_IP": "198.51.100.1"}])
    rules = {
        "drop": ["records", "LoginEvent.CipherSuite"],
        "hash": ["@people", "@addresses"],
        **KEY,
    }
    rules |= {"mask": "@queries", "nulls": False}
    kinds = {"jsonl": jsonl, "csv": csv_rows, "parquet": parquet_rows}
    sinks = {kind: {"to": f"{kind}:{kind}", **rules} for kind in (*kinds, "sqlite")}
    connector.sync("ApiEvent LoginEvent logfile", sinks={**sinks, "plain": "jsonl:out"})
    api, log, login = jsonl("jsonl")
    assert api["UserId"] == log["USER_ID"] != login["UserId"]
    assert api["Query"] == "SELECT Id FROM A WHERE B = ?"
    assert not {"Records", "CipherSuite"} & {*api, *login}
    assert None not in api.values()
    assert [r["sf_id"] for r in jsonl()] == [r["sf_id"] for r in (api, log, login)]
    assert jsonl()[0]["Records"] == "{}"
    for rows in (
        *(read(kind) for kind, read in kinds.items()),
        sql("SELECT * FROM LoginEvent", "sqlite"),
    ):
        assert login["LoginLatitude"] in [row.get("LoginLatitude") for row in rows]


@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(
    actions=st.lists(st.sampled_from(["drop", "hash", "mask"]), min_size=5, max_size=5),
    form=st.sampled_from(["plain", "ocsf"]),
    nulls=st.booleans(),
)
def test_no_copy_of_a_hidden_field_reaches_the_sink(
    actions, form, nulls, org, connector, monkeypatch
):
    monkeypatch.setenv("SFEVENTS_NAMES", "true")
    if not org.stored("ApiEvent"):
        org.add_user(f"{ANN}IAA", "s3cret@acme.example")
        org.add("LoginHistory", "1h", UserId=ANN, SourceIp="s3cret")
        odd = {"ElapsedTime": "s3cret", "Username": {"nested": "s3cret"}, "SourceIp": "s3cret"}
        org.add("ApiEvent", "2h", count=2, every="1s", **odd)
        org.add(
            "ApiEvent", "2h", Client="poison", Query="SELECT Id FROM A WHERE B = 's3cret", **odd
        )
        content = b'"CLIENT_IP","CLIENT_IP","N"\n"s3cret","s3cret","1","s3cret"\n'
        org.add_log_file("API", "2026-03-20", content)
    rules = {"format": form, "nulls": nulls, **KEY}
    for action, name in zip(
        actions, ["ElapsedTime", "Username", "SourceIp", "Query", "CLIENT_IP"], strict=True
    ):
        rules.setdefault(action, []).append(name)
    with (
        Receiver() as hook,
        tempfile.TemporaryDirectory() as home,
        sfevents.Connector.from_env() as own,
    ):
        sinks = {
            "hook": {"to": f"webhook:{hook.url}", **rules},
            "files": {"to": f"jsonl:{home}/out", **rules},
        }
        common = {"since": "1d", "sinks": sinks, "state": f"{home}/state.db"}
        report = own.backfill("ApiEvent LoginHistory logfile", **common)
        assert (report.delivered, report.dead_letters) == (9, 1)
        assert own.verify("ApiEvent LoginHistory logfile", contents=True, **common).missing == 1
        written = [path.read_bytes() for path in Path(home).rglob("*.jsonl")]
        assert b"s3cret" not in b"".join([*written, *(body for *_, body in hook.requests)])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Usrname", "Did you mean User"),
        ("LoginEvent.Query", "LoginEvent has no field Query"),
        ("people", "Did you mean @people"),
        ("CreatedDate", "cannot be hidden"),
        ("EventLogFile.API.client_ip", "has no field"),
    ],
)
def test_a_wrong_name_stops_that_sink_before_anything_is_sent(name, words, org, cli):
    org.add("LoginEvent", "1h")
    configure(all={"to": "jsonl:out"}, few={"to": "jsonl:few", "drop": [name]})
    [line] = cli("sync", code=1).stderr.splitlines()
    assert (words in line, jsonl("few")) == (True, [])
    assert_exact(org, jsonl())
    assert words in cli("doctor", code=1).stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"drop": ["sf_id"]}, "cannot be hidden"),
        ({"hash": ["LoginEvent.EventDate"], **KEY}, "cannot be hidden"),
        ({"drop": ["@peple"]}, "Did you mean @people"),
        ({"drop": ["LoginEvnt.City"]}, "Did you mean LoginEvent"),
        ({"hash": ["@people"]}, "needs hash_key"),
        ({"sources": []}, "is empty"),
        ({"drop": 7}, "wrong type"),
        ({"dorp": ["City"]}, "Did you mean drop"),
        ({"format": "cef"}, "must be"),
        ({"to": "csv:out", "format": "ocsf"}, "stores columns"),
    ],
)
def test_a_wrong_option_is_refused_before_any_request(options, words, org, cli):
    configure(few={"to": "jsonl:few", **options})
    assert words in cli("sync", code=2).stderr
    assert org.requests == []


def test_fields_of_the_orgs_own_and_of_sources_that_are_not_read_are_known(org, cli):
    org.add_field("LoginEvent", "Risk__c")
    org.add("LoginEvent", "1h", Risk__c="high")
    configure(few={"to": "jsonl:out", "drop": ["Risk__c", "UserIdentifier", "ApiEvent.Other__c"]})
    cli("sync LoginEvent")
    assert "Risk__c" not in jsonl()[0]


def test_a_column_gets_a_daily_warning_until_a_file_has_it(org, cli):
    configure(few={"to": "jsonl:out", "drop": ["CLIENT_IP"]})
    assert ["CLIENT_IP" in cli("sync logfile audit").stderr for _ in range(2)] == [True, False]
    assert "CLIENT_IP" in cli("status").stdout
    org.add_log_file("API", "2026-03-20", [{"CLIENT_IP": "198.51.100.1"}])
    for _ in range(2):
        org.advance("2d")
        assert cli("sync logfile audit").stderr == ""


def test_a_plug_in_keeps_an_option_that_it_names(org, connector, monkeypatch):
    seen = {}

    class Theirs:
        def __init__(self, target, *, format=None, **options):
            seen.update(options, format=format)

        def write(self, batch):
            seen.update(fields=batch.fields)

    point = type("Point", (), {"load": lambda self: Theirs})()
    monkeypatch.setattr("sfevents.sinks.spec._plug_ins", lambda: {"theirs": point})
    org.add("LoginEvent", "1h")
    options = {"to": "theirs:x", "format": "avro", "drop": ["City"], "other": 1}
    connector.sync("LoginEvent", sinks={"it": options})
    assert ("City" in seen.pop("fields"), seen) == (False, {"format": "avro", "other": 1})


def test_ocsf_in_elasticsearch_is_kept_once_and_reads_back(org, connector, opensearch):
    org.add_sessions(3, since="5h")
    sinks = {"it": {"to": f"elasticsearch:{opensearch}", "format": "ocsf"}}
    report = connector.backfill(since="1d", sinks=sinks)
    assert len(servers.search(opensearch)) == report.delivered > report.dead_letters == 0
    assert connector.verify(since="1d", sinks=sinks, contents=True).complete


def test_a_rule_for_a_misspelt_type_of_log_file_stops_its_sink(org, cli):
    org.add_log_file("Login", "2026-03-20", [{"USER_NAME": "ann@acme.example"}])
    configure(a={"to": "jsonl:out", "drop": ["EventLogFile.Logins.@people"]})
    org.add_log_file("LoginAs", "2026-03-20", [{"USER_NAME": "ann@acme.example"}])
    assert "Did you mean LoginAs or Login" in cli("sync logfile", code=1).stderr
    assert jsonl() == []
    assert "Is it misspelt?" in cli("sync LoginEvent").stderr


def test_a_hidden_field_in_a_declared_key_is_warned_of(org, cli):
    org.add_object("Audit__b", {"Who__c": "string"}, cursor="At__c", big=True)
    configure(a={"to": "jsonl:out", "hash": ["Who__c"], **KEY})
    with Path("sfevents.toml").open("a") as config:
        config.write('[sources.Audit__b]\ncursor = "At__c"\nkey = "Who__c"')
    assert "confirm a guess" in cli("doctor Audit__b --json").stdout
    assert "confirm a guess" in cli("sync Audit__b").stderr
    assert cli("sync Audit__b").stderr == ""


@pytest.mark.parametrize("is_from_a_release", [False, True])
def test_the_ledger_forgets_a_name_after_a_week(is_from_a_release, org, releases, cli, monkeypatch):
    def has_the_name():
        return any(
            b"ann@" in path.read_bytes()
            for path in Path(".sfevents").glob("state.db*")
            if path.is_file()
        )

    org.add_user(f"{ANN}IAA", "ann@acme.example")
    org.add("LoginHistory", "1h", UserId=ANN)
    monkeypatch.setenv("SFEVENTS_NAMES", "true")
    (releases[2].run if is_from_a_release else cli)("sync LoginHistory --sink jsonl:out")
    assert has_the_name()
    monkeypatch.delenv("SFEVENTS_NAMES")
    org.advance("7d1m")
    cli("sync LoginHistory --sink jsonl:out")
    assert not has_the_name()


def test_the_docs_list_every_group():
    text = (ROOT / "docs/reference/privacy.md").read_text()
    for group, roles in PRIVACY_GROUPS.items():
        names = [name for role in roles for name in role.split()]
        assert f"| `{group}` | {', '.join(f'`{name}`' for name in names)} |" in text


class TestNames:
    @pytest.fixture(autouse=True)
    def _users(self, org, monkeypatch):
        monkeypatch.setenv("SFEVENTS_NAMES", "true")
        org.add_user(f"{ANN}IAA", "ann@acme.example")
        org.add_user(f"{BOB}QAA", "bob@acme.example")
        org.add("LoginHistory", "1h", UserId=f"{ANN}IAA")

    def lookups(self, org):
        return [request for request in requests_of(org, "query") if request.source == "User"]

    def test_ids_of_either_length_are_looked_up_once_and_misses_are_null(self, org, cli):
        for user in (f"{BOB}QAA", None, "005000000000404AAA"):
            org.add("SetupAuditTrail", "1h", CreatedById=user)
        org.add("UriEventLog", "1h", UserIdentifier=BOB)
        org.add("LoginEvent", "1h", UserId=ANN, Username="as-it-was@acme.example")
        org.add_log_file("API", "2026-03-20", [{"USER_ID": ANN}, {"USER_ID": "x' OR Id != '"}])
        sync = "sync audit UriEventLog LoginEvent logfile --sink jsonl:out"
        cli(sync)
        names = sorted((r["sf_source"][:6], str(r.get("sf_username", "-"))[:3]) for r in jsonl())
        assert names == [
            *[("EventL", "Non"), ("EventL", "ann"), ("LoginE", "-"), ("LoginH", "ann")],
            *[("SetupA", "Non"), ("SetupA", "Non"), ("SetupA", "bob"), ("UriEve", "bob")],
        ]
        org.requests.clear()
        cli(f"{sync}2")
        cli(f"{sync}3", env={"SFEVENTS_NAMES": None})
        assert self.lookups(org) == []
        assert [r["sf_id"] for r in jsonl("out3") if "sf_username" not in r] != []
        assert {r["sf_id"] for r in jsonl("out3")} == {r["sf_id"] for r in jsonl()}

    def test_many_ids_share_a_call(self, org, cli):
        for number in range(900):
            org.add("LoginHistory", "2h", UserId=f"005{number:012d}")
        cli("sync LoginHistory --sink jsonl:out")
        assert len(self.lookups(org)) == 2

    def test_a_passing_failure_is_retried(self, org, cli):
        org.fail("unavailable", times=4, when=lambda request: request.source == "User")
        assert cli("sync audit --sink jsonl:out").output == ""
        assert jsonl()[0]["sf_username"] == "ann@acme.example"

    @pytest.mark.parametrize("fault", ["no_access", "api_disabled", "unavailable"])
    def test_a_refused_lookup_warns_daily_and_holds_nothing_back(self, fault, org, cli):
        org.fail(fault, times=math.inf, when=lambda request: request.source == "User")
        warned = ["Names could not" in cli(f"sync audit --sink jsonl:{n}").stderr for n in "ab"]
        assert (warned, jsonl("b")[0]["sf_username"]) == ([True, False], None)
        assert ("View All Users" in cli("status").stdout) == (fault != "unavailable")
        org.heal()
        cli("sync audit --sink jsonl:c")
        assert jsonl("c")[0]["sf_username"] == "ann@acme.example"
        assert "View All Users" not in cli("status").stdout

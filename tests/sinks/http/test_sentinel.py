"""The sentinel sink, against our own fake of Azure."""

import gzip
import hashlib
import json
import re
import ssl
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import trustme
from support.azure import DEFINITIONS, RULE, TABLE, FakeIngestion, FakeLogin, compact, error
from support.outputs import assert_exact

import sfevents
from sfevents.sinks.http.sentinel import login as sentinel_login
from sfevents.sinks.http.sentinel import sink as sentinel
from sfevents.sinks.http.sentinel.rows import cut_to_fit
from sfevents.sinks.http.sink import Item
from sfevents.sinks.spec import parse_spec
from sfevents.testing import SinkSuite


@pytest.fixture
def azure():
    with FakeLogin() as login, FakeIngestion(login) as ingestion:
        yield ingestion


@pytest.fixture
def deliver(org, connector, azure):
    org.add("LoginEvent", "5h", count=8, every="1m")
    return lambda source="LoginEvent", **options: connector.sync(
        source, sinks={"it": azure.sink | options}
    )


@pytest.fixture
def sink(azure):
    options = azure.sink
    opened = parse_spec(options.pop("to"), Path(), options).open()
    yield opened
    opened.close()


class TestSentinel(SinkSuite):
    @pytest.fixture(autouse=True)
    def _server(self, azure):
        self.azure = azure

    def sink(self, tmp_path):
        return self.azure.sink

    def read(self, tmp_path):
        return self.azure.events

    def test_very_large_field(self, tmp_path):
        with self._org() as org:
            text = "é, and more. " * 19_230
            org.add("LoginEvent", "3d", count=5, AdditionalInfo=text)
            self._backfill(org, tmp_path)
            self._assert_whole(org, tmp_path, once=True)
        for kept in self._values(tmp_path, "AdditionalInfo"):
            assert text.startswith(kept)
            assert 60_000 < len(kept.encode()) < 65_536


def test_the_shipped_definitions_have_the_columns_that_are_sent(azure, deliver):
    deliver()
    table, (flow,) = TABLE["properties"]["schema"], RULE["properties"]["dataFlows"]
    assert azure.streams[flow["streams"][0]]["columns"] == table["columns"]
    assert flow["outputStream"] == f"Custom-{table['name']}"
    names = [column["name"] for column in table["columns"]]
    assert sorted(azure.rows[0]) == sorted(names)
    assert all(re.fullmatch(r"[A-Za-z]\w{1,44}", name) for name in names)
    queries = [file.read_text() for file in DEFINITIONS.glob("*.kql")]
    assert [table["name"] in query for query in queries] == [True, True]


def test_a_row_has_the_events_own_time_and_bounded_filter_columns(org, azure, deliver):
    org.add("SetupAuditTrail", "2h", CreatedById="005000000000007AAA")
    org.add("LoginEvent", "1h", Username="é" * 2000, SourceIp="203.0.113.9")
    deliver("SetupAuditTrail")
    assert azure.rows[0]["EventTime"] == "2026-03-20T10:00:00.000000Z"
    assert (azure.rows[0]["UserId"], azure.rows[0]["SourceIp"]) == ("005000000000007AAA", None)
    deliver()
    (row,) = [row for row in azure.rows if row["SourceIp"] == "203.0.113.9"]
    assert (row["Username"], row["Event"]["Username"]) == ("é" * 512, "é" * 2000)


def test_cut_events_are_marked_and_counted_once_across_requests(org, azure, deliver):
    org.add("LoginEvent", "1h", count=40, AdditionalInfo="x" * 70_000)
    azure.script = [429, 503]
    report = deliver()
    assert_exact(org, azure.events)
    assert sum(row["sf_truncated"] for row in azure.rows) == 40
    (warning,) = [warning for warning in report.warnings if "64 KB" in warning]
    assert "40 events" in warning
    assert max(azure.sizes) <= 1_048_576


@pytest.mark.parametrize("unit", ["x", "🙂", '"\\', "\0"])
def test_only_the_longest_values_are_cut_at_any_depth(unit):
    long = unit * 70_000
    record = {"a": long, "in": {"list": [{"b": long}, 1.5], "query": "q" * 900}, "z": None}
    line = cut_to_fit(compact(record))
    assert 65_500 < len(line) <= 65_536
    kept = json.loads(line)["a"]
    assert long.startswith(kept)
    assert json.loads(line) == json.loads(compact(record).replace(compact(long), compact(kept)))


@pytest.mark.parametrize(
    "bulk", [list(range(20_000)), {f"n{n}": n for n in range(9000)}, {"n" * 70_000: 1}]
)
def test_bulk_that_is_not_text_is_cut_too(bulk):
    line = cut_to_fit(compact({"bulk": bulk, "sf_id": "f" * 32}))
    assert len(line) <= 65_536
    assert json.loads(line)["sf_id"] == "f" * 32


@pytest.mark.parametrize(("excess", "requests"), [(0, 1), (1, 2)])
def test_brackets_and_commas_count_towards_a_request(excess, requests, azure, deliver, monkeypatch):
    sizes = [131_071] * 7 + [131_070 + excess]  # with 7 commas and 2 brackets, 1,048,576
    rows = [compact("x" * (size - 2)) for size in sizes]
    monkeypatch.setattr(sentinel, "rows", lambda page: rows)
    azure.script = [204, 204]
    deliver()
    bodies = [gzip.decompress(body) for _, _, body in azure.requests]
    assert len(bodies) == requests
    assert max(map(len, bodies)) <= 1_048_576
    assert sum(len(json.loads(body)) for body in bodies) == 8


def test_a_token_is_renewed_before_it_expires(azure, sink, monkeypatch):
    for now, sign_ins in [(0, 1), (3000, 1), (3400, 2)]:
        monkeypatch.setattr(sentinel_login, "monotonic", lambda now=now: now)
        sink.check()
        assert len(azure.login.requests) == sign_ins
    assert len(azure.requests) == 3


def test_threads_share_one_renewal_after_a_401(azure, sink):
    sink.check()
    azure.login.tokens.clear()
    together = threading.Barrier(4)
    azure.hold = lambda body: together.wait(20)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: sink.check(), range(4)))
    assert (len(azure.login.requests), len(azure.requests)) == (2, 9)


@pytest.mark.parametrize(
    ("options", "state", "words"),
    [
        ({"stream": "Custom-Other"}, {}, "declares the stream"),
        ({"rule": "dcr-0"}, {}, "immutable id"),
        ({"client_secret": "dummy~wrong"}, {}, "secret's value"),
        ({"tenant_id": "other"}, {}, "AADSTS90002. Check tenant_id"),
        ({}, {"has_role": False}, "Monitoring Metrics Publisher"),
        ({}, {"script": [401] * 4}, "refused a new token too"),
        ({}, {"script": [200] * 2}, "ingestion endpoint"),
    ],
)
def test_a_wrong_set_up_fails_a_run_and_doctor(options, state, words, azure, deliver, cli):
    vars(azure).update(state)
    with pytest.raises(sfevents.RunError, match=words) as raised:
        deliver(**options)
    assert raised.value.report.dead_letters == 0
    said = doctor(cli, azure.sink | options, code=1)
    assert words in said
    assert not re.search("dummy~|eyJ", said + str(raised.value))


def doctor(cli, options, code=0):
    to = options.pop("to")
    variables = {f"SFEVENTS_SENTINEL_{name.upper()}": value for name, value in options.items()}
    result = cli(f"doctor LoginEvent --sink {to} --json", env=variables, code=code)
    return json.loads(result.stdout)["checks"][-1]["detail"]


def test_doctor_delivers_nothing_and_says_what_it_could_not_test(org, azure, cli):
    assert "received, not stored" in doctor(cli, azure.sink)
    assert azure.sizes == [2]
    azure.answer = lambda *request: error(400, "EmptyPayload")
    assert "not confirmed" in doctor(cli, azure.sink)


def test_a_400_that_does_not_depend_on_the_rows_is_a_failure(azure, sink):
    azure.streams, azure.unknown_stream_code = {}, "BadRequest"
    with pytest.raises(sfevents.SinkError, match="declares the stream"):
        sink.send([Item("f" * 32, b"{},")], {})


def test_an_event_refused_on_its_own_merits_is_a_dead_letter(org, azure, connector):
    org.add("LoginEvent", "5h", count=8, every="1m")
    org.add("LoginEvent", "1h", Application="poison")
    try:
        report = connector.sync("LoginEvent", sinks={"it": azure.sink})
    except sfevents.RunError as failure:
        report = failure.report
    assert (report.dead_letters, len(azure.rows)) == (1, 8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "", "client_id": ""}, "needs rule, client_id"),
        ({"rule": "my-rule"}, "starts with dcr-"),
        ({"stream": "Salesforce_CL"}, "stream must be"),
        ({"tenant_id": "a/b"}, "tenant_id must be"),
        ({"login_url": "http://h.invalid"}, "https in login_url"),
        ({"login_url": "h.invalid"}, "login_url is not valid"),
        ({"to": "sentinel:http://h.invalid"}, "https in its URL"),
    ],
)
def test_a_wrong_option_is_refused_on_opening(options, words, azure):
    given = azure.sink | options
    with pytest.raises(sfevents.ConfigError, match=words):
        parse_spec(given.pop("to"), Path(), given).open()


@pytest.mark.parametrize(
    ("endpoint", "login_url", "ending"),
    [
        ("https://a.ingest.monitor.azure.com", None, "com"),
        ("https://a.ingest.monitor.azure.us", None, "us"),
        ("https://a.ingest.monitor.azure.cn", "https://gateway.invalid", "cn"),
        ("https://gateway.invalid", "https://login.microsoftonline.us/", "us"),
        ("https://gateway.invalid", "https://login.chinacloudapi.cn", "cn"),
    ],
)
def test_the_scope_follows_the_cloud(endpoint, login_url, ending):
    scope = sentinel_login.cloud_of(endpoint, login_url).scope
    assert scope == f"https://monitor.azure.{ending}/.default"


def test_a_fingerprint_pins_only_the_endpoint(org, deliver):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    pinned = trustme.CA().issue_cert("elsewhere")
    der = ssl.PEM_cert_to_DER_cert(pinned.cert_chain_pems[0].bytes().decode())
    with (
        FakeLogin(authority.issue_cert("127.0.0.1")) as login,
        FakeIngestion(login, pinned) as azure,
    ):
        options = azure.sink | {"fingerprint": hashlib.sha256(der).hexdigest()}
        with pytest.raises(sfevents.RunError, match="ca_bundle") as raised:
            deliver(**options)
        assert "set fingerprint" not in str(raised.value)
        deliver(**options, ca_bundle="ca.pem")
    assert_exact(org, azure.events)


def test_init_writes_the_required_options(org, azure, cli):
    cli(f"init --url {org.url} --sink sentinel:{azure.url} --config new.toml")
    written = tomllib.loads(Path("new.toml").read_text())["sinks"]["sentinel"]
    assert set(written) == set(azure.sink) - {"login_url"}

"""Elasticsearch's habits: guessed types, errors about a whole index, and too many indices."""

import json
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests
from support import servers
from support.outputs import assert_exact

import sfevents
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.sinks.http.connection import Connection
from sfevents.sinks.http.elasticsearch.sink import ElasticsearchSink

TODAY = "sfevents-loginevent-2026.03.20"
TEXT = {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 256}}}
SHARD_LIMIT = (
    "Validation Failed: 1: this action would add [2] shards, but this cluster currently has "
    "[1000]/[1000] maximum normal shards open;"
)


class Cluster:
    def __init__(self, url):
        self.url = url

    def call(self, method, path, body=None):
        reply = requests.request(method, f"{self.url}/{path}", json=body, timeout=30)
        reply.raise_for_status()
        return reply.json()

    def mapping(self, index=TODAY):
        return self.call("GET", f"{index}/_mapping")[index]["mappings"]

    def types(self, *names, index=TODAY):
        fields = self.mapping(index)["properties"]
        return [fields[name]["type"] for name in names]

    def add_template(self, kind, **template):
        body = {"template": template} if kind == "_index_template" else template
        self.call("PUT", f"{kind}/theirs", {"index_patterns": ["sfevents-*"], **body})

    def documents(self):
        return [hit["_source"] for hit in servers.search(self.url)]

    def counts(self):
        return Counter(hit["_index"].rpartition("-")[2] for hit in servers.search(self.url))


@pytest.fixture
def cluster(opensearch):
    return Cluster(opensearch)


@pytest.fixture
def deliver(connector):
    def run(server, sources="LoginEvent", again=False, **options):
        sinks = {"it": {"to": f"elasticsearch:{server.url}", **options}}
        return connector.backfill(sources, since="30d", sinks=sinks, again=again)

    return run


@pytest.fixture
def gateway(monkeypatch):
    """Notes each request. `refuses(method, path)` can give a status in the cluster's place."""

    class Gateway:
        def __init__(self):
            self.seen, self.refuses = [], lambda method, path: None

    def request(connection, method, url, *rest):
        path = url.split("/", 3)[3]
        gateway.seen.append((method, path))
        if not (status := gateway.refuses(method, path)):
            return passed_on(connection, method, url, *rest)
        if status >= 500:
            raise sfevents.SinkError(f"HTTP {status}")
        reply = requests.Response()
        reply.status_code, reply._content = status, b"<html>No</html>"
        return reply

    gateway, passed_on = Gateway(), Connection.request
    monkeypatch.setattr(Connection, "request", request)
    return gateway


def page_of(*rows, **kinds):
    schema = schema_for("org", "LoginEvent", sfevents.LoginEvent, tuple(kinds.items()))
    events = [schema.fit({"sf_id": f"{abs(hash(str(row))):032x}", **row}) for row in rows]
    builder = PageBuilder(schema, set())
    builder.add(events, [1_774_000_000] * len(rows), 1000 * len(rows))
    return builder.build()


@pytest.fixture
def sink(cluster):
    opened = ElasticsearchSink(cluster.url)
    yield opened
    opened.close()


def answer_each_item(receiver, status, error):
    def answer(path, headers, body):
        items = [{"create": {"status": status, "error": error}}] * (body.count(b"\n") // 2)
        return (200, {"items": items}) if path == "/_bulk" else (403, {})

    receiver.answer = answer


def assert_no_dead_letters():
    assert list(Path().rglob("dead-letters/*")) == []


def test_types_come_from_the_fields_and_not_from_the_first_values(org, cluster, deliver):
    org.add("LoginEvent", "1h", City="2026-03-19", EvaluationTime=0)
    org.add("LoginEvent", "2h", City="Osaka", EvaluationTime=0.75)
    org.add("LoginEvent", "3h", City="Lima", EvaluationTime=1.9)
    assert deliver(cluster).delivered == 3
    assert cluster.mapping()["properties"]["City"] == TEXT
    assert cluster.types("@timestamp", "EventDate", "LoginLatitude") == ["date", "date", "double"]
    cluster.call("POST", "_refresh")
    found = cluster.call("POST", "_search", {"aggs": {"all": {"sum": {"field": "EvaluationTime"}}}})
    assert found["aggregations"]["all"]["value"] == pytest.approx(2.65)


@pytest.mark.parametrize("rules", [[], [{"theirs": {"match": "X*", "mapping": {"type": "ip"}}}]])
def test_fields_that_appear_later_are_not_guessed(rules, cluster, sink):
    cluster.add_template("_index_template", mappings={"dynamic_templates": rules})
    sink.store(page_of({"City": "Lima"}))
    row = {"Note": "2026-03-19", "Score": 0, "Seen": "2026-03-19T00:00:00Z", "Rows": 1}
    sink.store(page_of(row, Note="text", Score="number", Seen="time", Rows="integer"))
    cluster.call("PUT", f"{TODAY}/_doc/1", {"Day": "2026-03-19", "Zero": 0})
    assert cluster.types(*row) == ["text", "double", "date", "long"]
    assert cluster.types("Day", "Zero") == ["text", "double"]


@pytest.mark.parametrize("kind", ["_index_template", "_template"])
def test_the_users_template_wins(kind, org, cluster, deliver):
    rule = {"strings": {"match_mapping_type": "string", "mapping": {"type": "keyword"}}}
    mappings = {"properties": {"SourceIp": {"type": "ip"}}, "dynamic_templates": [rule]}
    cluster.add_template(kind, mappings=mappings, settings={"number_of_replicas": 0})
    org.add("LoginEvent", "1h", SourceIp="198.51.100.1", City="Lima", EvaluationTime=0)
    deliver(cluster)
    types = cluster.types("SourceIp", "City", "EventDate", "EvaluationTime")
    assert types == ["ip", "keyword", "date", "double"]
    assert cluster.mapping()["dynamic_templates"][0] == rule
    settings = cluster.call("GET", f"{TODAY}/_settings")[TODAY]["settings"]
    assert settings["index"]["number_of_replicas"] == "0"


@pytest.mark.parametrize("kind", ["_index_template", "_template"])
def test_a_template_that_maps_some_fields_leaves_the_rest_to_us(kind, cluster, sink):
    cluster.add_template(kind, mappings={"properties": {"City": {"type": "keyword"}}})
    sink.store(page_of({"City": "Lima", "Status": "2026-03-19"}))
    assert cluster.types("City", "Status") == ["keyword", "text"]


def test_a_template_that_wants_no_more_fields_gets_none(cluster, sink):
    cluster.add_template("_template", mappings={"dynamic": False})
    sink.store(page_of({"City": "Lima"}))
    assert not cluster.mapping().get("properties")


def test_an_index_that_was_left_without_its_mapping_gets_it_next_time(
    org, cluster, deliver, gateway
):
    org.add("LoginEvent", "1h", City="2026-03-19")
    gateway.refuses = lambda method, path: (method, path) == ("PUT", f"{TODAY}/_mapping") and 503
    with pytest.raises(sfevents.RunError):
        deliver(cluster)
    gateway.refuses = lambda method, path: None
    deliver(cluster)
    assert cluster.types("City") == ["text"]


def test_a_refused_mapping_is_a_warning(cluster, sink, gateway):
    gateway.refuses = lambda method, path: (method, path) == ("PUT", f"{TODAY}/_mapping") and 400
    assert sink.store(page_of({"City": "Lima"})) == {}
    [warning] = sink.warnings
    assert "did not take its mapping" in warning


def test_values_that_do_not_fit_are_all_kept(cluster, sink):
    row = {"EvaluationTime": "slow", "Flag": "perhaps", "City": {"name": "Lima"}}
    assert sink.store(page_of(row, Flag="boolean")) == {}
    [document] = cluster.documents()
    assert document["EvaluationTime"] == "slow"
    assert json.loads(document["sf_unfit"]) == {"City": {"name": "Lima"}, "Flag": "perhaps"}


@pytest.mark.parametrize(("kind", "value"), [("number", 1), ("boolean", True)])
def test_a_column_that_turns_into_text_makes_no_dead_letter(kind, value, cluster, sink):
    sink.store(page_of({"SIZE": value}, SIZE=kind))
    assert sink.store(page_of({"SIZE": "large"}, SIZE="text")) == {}
    assert "large" in str(cluster.documents())


@pytest.mark.parametrize("status", [403, 404, 405])
def test_a_user_who_may_only_write_loses_nothing_to_a_guess(status, org, cluster, deliver, gateway):
    gateway.refuses = lambda method, path: path != "_bulk" and status
    org.add("LoginEvent", "1h", City="2026-03-19")
    org.add("LoginEvent", "2h", count=20, City="Osaka")
    report = deliver(cluster)
    assert (report.delivered, report.dead_letters) == (21, 0)
    assert sum("Osaka" in str(document) for document in cluster.documents()) == 20


def test_an_index_that_was_filled_without_our_mapping_is_left_alone(org, cluster, deliver, gateway):
    org.add("LoginEvent", "1h")
    gateway.refuses = lambda method, path: path != "_bulk" and 403
    deliver(cluster)
    before = cluster.mapping()
    gateway.refuses = lambda method, path: None
    deliver(cluster, again=True)
    assert cluster.mapping() == before
    assert_exact(org, cluster.documents())


def test_an_index_is_prepared_once_before_any_thread_writes_to_it(cluster, sink, gateway):
    sink.store(page_of({"EventDate": "2026-03-01T00:00:00Z"}))
    gateway.seen.clear()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(sink.store, [page_of({"City": f"2026-03-0{n}"}) for n in range(1, 9)]))
    writes = [request for request in gateway.seen if request[0] != "GET"]
    assert writes == [("PUT", TODAY), ("PUT", f"{TODAY}/_mapping"), *[("POST", "_bulk")] * 8]


@pytest.mark.parametrize(
    ("index", "words"),
    [
        ({"settings": {"default_pipeline": "gone"}}, "pipeline that does not exist"),
        ({"settings": {"index.mapping.total_fields.limit": 2}}, "limit of fields"),
        ({"settings": {"index.blocks.write": True}}, "blocked for writing"),
        ({"mappings": {"dynamic": "strict"}}, "strict mapping"),
        ({"mappings": {"properties": {"sf_org": {"type": "long"}}}}, "maps sf_org as long"),
        ({"mappings": {"properties": {"EventDate": {"type": "long"}}}}, "maps EventDate as long"),
    ],
)
def test_a_fault_of_the_index_fails_only_its_source(index, words, org, cluster, deliver):
    cluster.call("PUT", TODAY, index)
    org.add("LoginEvent", "1h", count=20)
    org.add("LogoutEvent", "1h", count=3)
    with pytest.raises(sfevents.RunError, match=words) as raised:
        deliver(cluster, ["LoginEvent", "LogoutEvent"])
    assert raised.value.report.delivered == 3
    assert_no_dead_letters()
    cluster.call("DELETE", TODAY)
    assert deliver(cluster, ["LoginEvent", "LogoutEvent"]).delivered == 20


@pytest.mark.parametrize(
    ("error", "words"),
    [
        ({"type": "validation_exception", "reason": SHARD_LIMIT}, "shard limit.*period"),
        ({"type": "illegal_argument_exception", "reason": SHARD_LIMIT}, "shard limit.*period"),
        ({"type": "new_kind_of_exception", "reason": "near Osaka"}, "new_kind_of_exception"),
        ("Osaka", "an unnamed error"),
        (
            {
                "type": "document_parsing_exception",
                "reason": "[1:9] failed to parse Osaka",
                "caused_by": {"type": "exception", "reason": "Limit of total fields [9]"},
            },
            "limit of fields",
        ),
    ],
)
def test_other_errors_fail_once_and_quote_nothing(error, words, org, receiver, deliver):
    org.add("LoginEvent", "1h", City="Osaka")
    org.add("LogoutEvent", "1h")
    answer_each_item(receiver, 400, error)
    with pytest.raises(sfevents.RunError, match=words) as raised:
        deliver(receiver, ["LoginEvent", "LogoutEvent"])
    assert "Osaka" not in str(raised.value)
    assert len(raised.value.report.errors) == 1
    assert_no_dead_letters()


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (
            "document_parsing_exception",
            f"[1:9] failed to parse field [City] of type [ip]. Preview: '{SHARD_LIMIT}'",
        ),
        ("illegal_argument_exception", "Document contains at least one immense term in field"),
    ],
)
def test_a_documents_own_error_is_a_dead_letter(kind, reason, org, receiver, deliver):
    org.add("LoginEvent", "1h")
    answer_each_item(receiver, 400, {"type": kind, "reason": reason})
    assert deliver(receiver).dead_letters == 1


@pytest.mark.parametrize(
    ("period", "counts", "layout"),
    [
        ("day", {"2026.02.28": 1, "2026.03.19": 1, "2026.03.20": 1}, ""),
        ("month", {"2026.02": 1, "2026.03": 2}, "period = month"),
        ("year", {"2026": 3}, "period = year"),
    ],
)
def test_period_names_the_indices(period, counts, layout, org, cluster, deliver):
    for age in ("20d", "1d", "1h"):
        org.add("LoginEvent", age)
    deliver(cluster, period=period)
    assert cluster.counts() == counts
    assert ElasticsearchSink(cluster.url, period=period).layout == layout


@pytest.mark.parametrize(
    ("periods", "counts"),
    [
        (["day", "month", "day"], {"2026.03.19": 1, "2026.03": 2}),
        (["month", "year", "day"], {"2026.03": 3}),
        (["year", "day", "month"], {"2026": 3}),
    ],
)
def test_changing_period_makes_no_second_copy(periods, counts, org, cluster, deliver):
    for days, period in enumerate(periods, 1):
        org.add("LoginEvent", f"{days}d")
        deliver(cluster, period=period, again=True)
    assert cluster.counts() == counts


def test_an_unknown_period_is_refused(receiver, deliver):
    with pytest.raises(sfevents.ConfigError, match="period must be"):
        deliver(receiver, period="week")


def test_init_writes_monthly_indices(cli):
    cli("init --url acme.my.salesforce.com --sink opensearch:es.invalid --sink jsonl:out")
    sinks = tomllib.loads(Path("sfevents.toml").read_text())["sinks"]
    assert [table.get("period") for table in sinks.values()] == ["month", None]


def test_the_check_leaves_nothing_and_says_what_it_could_not_test(cluster, sink):
    assert "right to write was not tested" in sink.check()
    assert cluster.call("GET", "_alias") == {}


def test_the_check_fails_where_bulk_is_forbidden(sink, gateway):
    gateway.refuses = lambda method, path: path == "_bulk" and 403
    with pytest.raises(sfevents.SinkError, match="403"):
        sink.check()


def test_the_check_names_the_shard_limit(cluster, sink):
    cluster.call("PUT", "theirs", {"settings": {"number_of_shards": 5}})
    cluster.call("PUT", "_cluster/settings", {"persistent": {"cluster.max_shards_per_node": 11}})
    assert "10 shards, and its shard limit is 11" in sink.check()
    cluster.call("PUT", "_cluster/settings", {"persistent": {"cluster.max_shards_per_node": 10}})
    with pytest.raises(sfevents.SinkError, match=r"shard limit.*period"):
        sink.check()


@pytest.mark.parametrize(
    ("pattern", "rights", "code", "words"),
    [
        ("sfevents-", [], 1, "may not write"),
        ("sfevents-", ["create_doc"], 0, "may not create indices"),
        ("sfevents-", ["create_doc", "auto_configure"], 0, "guesses each field's type"),
        ("sfevents-", ["create_doc", "create_index", "manage"], 0, "privilege read"),
        ("sfevents-loginevent-", ["create_doc", "create_index", "manage"], 0, "only some"),
    ],
)
def test_doctor_asks_for_the_users_privileges(pattern, rights, code, words, org, cli, receiver):
    def answer(path, headers, body):
        if not path.endswith("_has_privileges"):
            return 400 if path == "/_bulk" else 403, {}
        [asked] = json.loads(body)["index"]
        granted = {
            name: {
                right: name.startswith(pattern) and right in rights for right in asked["privileges"]
            }
            for name in asked["names"]
        }
        return 200, {"index": granted}

    receiver.answer = answer
    output = cli(f"doctor LoginEvent --sink elasticsearch:{receiver.url}", code=code).output
    assert words in " ".join(output.split())


@pytest.fixture(params=[{"geoip": {}}, {"dissect": {"pattern": "%{a}.%{b}.%{c}.%{d}"}}])
def geoip(request, cluster):
    """Or another processor that refuses what is no address, with another status."""
    processor = {name: {"field": "SourceIp", **more} for name, more in request.param.items()}
    cluster.call("PUT", "_ingest/pipeline/geo", {"processors": [processor]})
    cluster.add_template("_index_template", settings={"default_pipeline": "geo"})


@pytest.mark.usefixtures("geoip")
def test_what_a_pipeline_refuses_among_others_is_a_dead_letter(org, cluster, deliver):
    org.add("LoginEvent", "50h", count=2994, every="1m", SourceIp="198.51.100.1")
    org.add("LoginEvent", "50h", count=6, every="8h", SourceIp="Salesforce.com IP")
    report = deliver(cluster)
    assert (report.delivered, report.dead_letters) == (2994, 6)


@pytest.mark.usefixtures("geoip")
def test_a_lone_refusal_is_a_dead_letter_once_the_source_has_had_an_event(org, cluster, connector):
    def sync():
        org.advance("5m")
        cluster.call("POST", "_refresh")
        return connector.sync("LoginEvent", sinks=f"elasticsearch:{cluster.url}")

    org.add("LoginEvent", "now", SourceIp="Salesforce.com IP")
    with pytest.raises(sfevents.RunError, match="pipelines"):
        sync()
    org.add("LoginEvent", "now", SourceIp="198.51.100.1")
    assert sync().dead_letters == 1
    org.advance("1d")
    org.add("LoginEvent", "now", SourceIp="Salesforce.com IP")
    assert sync().dead_letters == 1
    cluster.call("PUT", "_ingest/pipeline/geo", {"processors": [{"fail": {"message": "broken"}}]})
    org.add("LoginEvent", "now", count=9, SourceIp="198.51.100.1")
    with pytest.raises(sfevents.RunError, match="pipelines"):
        sync()
    assert len(cluster.documents()) == 1


@pytest.fixture
def stream(org, cluster):
    cluster.call("PUT", "_index_template/logs", {"index_patterns": ["logs-*-*"], "data_stream": {}})
    config = f'[sinks.a]\nto = "elasticsearch:{cluster.url}"\nindex = "logs-salesforce"'
    Path("sfevents.toml").write_text(config)
    org.add("LoginEvent", "2h", count=50, every="1m")
    return "logs-salesforce-loginevent-2026.03.20"


def test_a_data_stream_is_served_checked_and_repaired_without_copies(stream, org, cluster, cli):
    assert "data streams" in cli("doctor LoginEvent").stdout
    said = cli("sync LoginEvent").stderr
    org.add("LoginEvent", "now")
    org.advance("10m")
    assert (said + cli("sync LoginEvent").stderr).count("data streams") == 1
    cluster.call("POST", f"{stream}/_rollover")
    cli("verify LoginEvent --since 1d --contents")
    lost = servers.search(cluster.url)[0]
    cluster.call("DELETE", f"{lost['_index']}/_doc/{lost['_id']}")
    cli("verify LoginEvent --since 1d --contents", code=1)
    cli("verify LoginEvent --since 1d --contents --repair")
    cli("sync LoginEvent --state lost.db")
    cluster.call("POST", f"{stream}/_rollover")
    cli("backfill LoginEvent --since 1d --again")
    assert_exact(org, cluster.documents())


def test_a_stream_whose_indices_may_not_be_listed_gets_no_repair(
    stream, org, cluster, cli, gateway
):
    cli("sync LoginEvent")
    cluster.call("POST", f"{stream}/_rollover")
    gateway.refuses = lambda method, path: path.startswith("_resolve") and 403
    assert "data stream" in cli("verify LoginEvent --since 1d --contents --repair", code=1).stderr
    assert_exact(org, cluster.documents())


def test_the_failure_store_means_a_dead_letter(org, receiver, deliver):
    org.add("LoginEvent", "1h")
    items = [{"create": {"status": 201, "failure_store": "used"}}]
    receiver.answer = lambda path, *_: (200, {"items": items}) if path == "/_bulk" else (403, {})
    report = deliver(receiver)
    assert (report.delivered, report.dead_letters) == (0, 1)


def test_ocsf_has_its_types_and_keeps_a_value_that_fits_no_boolean(org, cluster, deliver):
    org.add_field("LoginEvent", "Flag", "boolean")
    for hours, value in enumerate([True, False, "perhaps", "1", "yes", 7], 1):
        org.add("LoginEvent", f"{hours}h", Flag=value)
    report = deliver(cluster, format="ocsf")
    assert (report.delivered, report.dead_letters) == (6, 0)
    assert cluster.types("time", "class_uid") == ["date", "long"]
    assert "perhaps" in str(cluster.documents())


@pytest.mark.parametrize("has_mapping", [False, True])
def test_a_full_disk_is_named_and_not_tried_again(has_mapping, org, cluster, deliver, waits):
    org.add("LoginEvent", "1h")
    deliver(cluster) if has_mapping else cluster.call("PUT", TODAY)
    cluster.call("PUT", f"{TODAY}/_settings", {"index.blocks.read_only_allow_delete": True})
    with pytest.raises(sfevents.RunError, match="disk of the cluster is full"):
        deliver(cluster, again=True)
    assert waits == []

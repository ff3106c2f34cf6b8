"""What is particular to each destination."""

import csv
import hmac
import io
import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import requests
from hypothesis import example, given
from hypothesis import strategies as st
from support import servers
from support.outputs import assert_exact, csv_rows, hidden_files, jsonl, parquet_rows, sql
from support.postgres import PASSWORD, free_port, query
from support.steps import command_killed_at

import sfevents
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.sinks.files import parquet
from sfevents.sinks.files.csv import CsvWriter

SYNC = "sync LoginEvent --sink"


def dead_letters():
    files = Path(".sfevents/dead-letters").glob("*.jsonl")
    return [json.loads(line) for file in files for line in file.read_bytes().splitlines()]


@pytest.fixture
def deliver(org, connector):
    org.add("LoginEvent", "5h", count=9, every="1m", Status="fine", EvaluationTime=2)

    def run(to, **options):
        return connector.sync("LoginEvent", sinks={"it": {"to": to, **options}})

    return run


def test_stdout_holds_events_only(org, cli):
    org.add("LoginEvent", "1h", count=2)
    result = cli(f"{SYNC} stdout --json")
    assert_exact(org, map(json.loads, result.stdout.splitlines()))
    assert json.loads(result.stderr)["delivered"] == 2


@given(st.lists(st.text(',;"\r\n \0a=é'), min_size=1, max_size=4))
def test_csv_is_as_pythons_and_also_quotes_a_semicolon(texts):
    schema = schema_for("org", "Log", sfevents.Event, (("A", "text"), ("N", "number")))
    events = [schema.fit({"A": text, "N": 0.5}) for text in texts]
    builder = PageBuilder(schema, set())
    builder.add(events, [0] * len(events), 1)
    CsvWriter(file := io.BytesIO(), escape_formulas=False).write(builder.build())
    with_commas = [event.to_dict() | {"A": event.a.replace(";", ",")} for event in events]
    rows = [[row[name] for name in schema.kinds] for row in with_commas]
    csv.writer(expected := io.StringIO()).writerows([schema.kinds, *rows])
    assert file.getvalue().decode("utf-8-sig").replace(";", ",") == expected.getvalue()


@given(st.lists(st.none() | st.integers(-(2**53), 2**53) | st.floats(-1e20, 1e20), min_size=1))
@example([1e-4, 9.9e-5, 1e15, 9999999999999998.0, -0.0])
@example([1e16])
def test_csv_spells_numbers_as_python_does(numbers):
    schema = schema_for("org", "Log", sfevents.Event, (("N", "number"),))
    for part in (numbers, *([number] for number in numbers)):
        builder = PageBuilder(schema, set())
        builder.add([schema.event_class(n=number) for number in part], [0] * len(part), 0)
        CsvWriter(file := io.BytesIO(), escape_formulas=True).write(builder.build())
        cells = [
            row["N"] for row in csv.DictReader(io.StringIO(file.getvalue().decode("utf-8-sig")))
        ]
        assert cells == ["" if number is None else repr(number) for number in part]


@given(st.text("=+-@＝ \t\x0b\x1c\xa0\0a", max_size=3), st.sampled_from(["a", "é", "=", ",", None]))
def test_csv_escapes_a_formula_whatever_else_its_column_holds(text, neighbour):
    schema = schema_for("org", "Log", sfevents.Event, (("A", "text"),))
    builder = PageBuilder(schema, set())
    builder.add([schema.event_class(a=text), schema.event_class(a=neighbour)], [0, 0], 0)
    CsvWriter(file := io.BytesIO(), escape_formulas=True).write(builder.build())
    row = next(csv.DictReader(io.StringIO(file.getvalue().decode("utf-8-sig"))))
    is_formula = text.startswith("\t") or text.lstrip().startswith(tuple("=+-@＝"))
    assert row["A"] == (f"'{text}" if is_formula else text)


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(org, deliver):
    org.add("LoginEvent", "6h", City="=1+1", Browser=" @SUM(A1)", LoginLatitude=-9.5, Status="odd")
    deliver("csv:out")
    deliver("csv:raw", escape_formulas=False)
    [row] = [row for row in csv_rows() if row["Status"] == "odd"]
    assert (row["City"], row["Browser"], row["LoginLatitude"]) == ("'=1+1", "' @SUM(A1)", "-9.5")
    assert "=1+1" in {row["City"] for row in csv_rows("raw")}
    assert next(Path("out").rglob("*.csv")).read_bytes().startswith(b"\xef\xbb\xbfEventDate,")


def test_parquet_is_zstd_and_an_empty_column_keeps_its_type(deliver):
    deliver("parquet:out")
    with pq.ParquetFile(next(Path("out").rglob("*.parquet"))) as file:
        assert file.metadata.row_group(0).column(0).compression == "ZSTD"
        assert str(file.schema_arrow.field("LoginLatitude").type) == "double"


def test_open_parquet_files_hold_little_between_them(monkeypatch):
    schema = schema_for("org", "LoginEvent", sfevents.LoginEvent, ())
    builder = PageBuilder(schema, set())
    builder.add([schema.fit({"sf_id": "a", "City": "x" * 100_000})], [0], 0)
    monkeypatch.setattr(parquet, "_MOST_HELD", 350_000)
    sink = parquet.open_sink("out")
    parcels = [sink.open_parcel("tag") for _ in range(3)]
    before = pa.total_allocated_bytes()
    for parcel in parcels * 6:
        parcel.write(builder.build())
        assert pa.total_allocated_bytes() - before < 1_000_000
    for parcel in parcels:
        sink.publish(parcel.seal().renames)
    assert len(parquet_rows()) == 18


def test_sqlite_has_typed_columns_and_times_that_sort(org, deliver):
    org.add("LoginEvent", org.now.replace(hour=7, microsecond=500_000))
    deliver("sqlite:out.db")
    rows = sql(
        "SELECT EventDate, typeof(EvaluationTime) AS type FROM LoginEvent ORDER BY 1 LIMIT 2"
    )
    assert rows == [
        {"EventDate": "2026-03-20T07:00:00.000000Z", "type": "real"},
        {"EventDate": "2026-03-20T07:00:00.500000Z", "type": "null"},
    ]


def test_a_row_that_breaks_not_null_is_never_dropped_silently(deliver):
    sql("CREATE TABLE LoginEvent (sf_id TEXT PRIMARY KEY, Theirs TEXT NOT NULL)")
    with pytest.raises(sfevents.RunError, match="NOT NULL"):
        deliver("sqlite:out.db")


@pytest.mark.parametrize("step", ["upload", "commit", "copy"])
@pytest.mark.parametrize("moment", ["before", "after"])
def test_s3_holds_each_event_once_after_kill_9(step, moment, org, bucket, cli):
    org.behaviour.page_size = 20
    org.add("LoginEvent", "4d", count=90, every="1h")
    command = f"backfill LoginEvent --since 5d --sink jsonl:{bucket}"
    killed = subprocess.run(command_killed_at(step, moment, command), check=False)
    assert killed.returncode == -signal.SIGKILL
    cli(command)
    assert_exact(org, jsonl(servers.download(bucket, "out")))
    assert hidden_files() == []


def test_a_missing_bucket_is_named(bucket, deliver):
    with pytest.raises(sfevents.RunError, match="NoSuchBucket"):
        deliver("jsonl:s3://no-such-bucket")


def test_postgresql_names_need_no_quotes_and_long_ones_stay_distinct(org, database, deliver):
    for ending in "AB":
        org.add_field("LoginEvent", "Long" * 20 + ending)
    org.add("LoginEvent", "6h", PolicyOutcome="Block", **{"Long" * 20 + e: e for e in "AB"})
    deliver(database)
    [row] = query(database, "select * from LoginEvent where PolicyOutcome = 'Block'")
    assert row["eventdate"] == org.now.replace(hour=6)
    assert sorted(value for name, value in row.items() if name.startswith("long")) == ["A", "B"]


def test_postgresql_keeps_a_value_that_its_older_column_cannot_hold(org, database, connector):
    for day, kind, size in (("2026-03-18", "Number", "1"), ("2026-03-19", "String", "large")):
        org.add_log_file("API", day, [{"SIZE": size}], types={"SIZE": kind})
        connector.backfill("logfile", since="3d", sinks=database)
    rows = query(database, "select size, sf_unfit from EventLogFile_API order by 1")
    assert rows == [{"size": 1, "sf_unfit": None}, {"size": None, "sf_unfit": {"size": "large"}}]


def test_racing_runs_create_one_postgresql_table(org, database):
    org.add("LoginEvent", "1h", count=5)

    def run(number):
        with org.connector() as connector:
            connector.sync("LoginEvent", sinks=database, state=f"{number}.db")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(4)))
    assert query(database, "select count(*) from LoginEvent") == [{"count": 5}]


def test_splunk_gets_the_events_own_time_and_its_options(org, splunk, deliver):
    splunk.script = [503, 429]
    deliver(f"splunk:{splunk.url}/services/collector", index="sec", sourcetype="sf")
    oldest = splunk.envelopes[-1]
    assert (oldest["index"], oldest["sourcetype"], oldest["source"]) == ("sec", "sf", "LoginEvent")
    assert oldest["time"] == org.now.timestamp() - 5 * 3600


def test_a_splunk_that_restarts_between_two_requests_loses_nothing(org, splunk, deliver):
    org.add("LoginEvent", "2h", count=20, every="1s")
    org.add("LoginEvent", "2026-03-20 10:00:10", Status="poison")  # it divides the request
    splunk.acknowledges = True
    splunk.hold = lambda body: b'"event"' in body and splunk.restart()
    report = deliver(f"splunk:{splunk.url}", ack=True, ack_timeout=5)
    assert len(splunk.events) == report.delivered == len(org.stored("LoginEvent")) - 1


def test_splunk_without_an_acknowledgement_has_not_delivered(org, splunk, deliver):
    with pytest.raises(sfevents.RunError, match="no acknowledgements"):
        deliver(f"splunk:{splunk.url}", ack=True)
    splunk.acknowledges = splunk.loses_events = True
    splunk.events.clear()
    with pytest.raises(sfevents.RunError, match="did not acknowledge"):
        deliver(f"splunk:{splunk.url}", ack=True, ack_timeout=0)
    splunk.loses_events = False
    deliver(f"splunk:{splunk.url}", ack=True)
    assert_exact(org, splunk.events)


def test_a_wrong_set_up_fails_instead_of_making_dead_letters(splunk, receiver, deliver):
    with pytest.raises(sfevents.RunError, match="Incorrect index"):
        deliver(f"splunk:{splunk.url}", index="forbidden")
    receiver.script = [400] * 99
    with pytest.raises(sfevents.RunError, match="rejects every request"):
        deliver(f"webhook:{receiver.url}")
    assert dead_letters() == []


def test_elasticsearch_indices_go_by_event_date(opensearch, deliver):
    deliver(f"elasticsearch:{opensearch}", index="sec")
    hit = servers.search(opensearch)[0]
    assert (hit["_index"], hit["_id"]) == ("sec-loginevent-2026.03.20", hit["_source"]["sf_id"])
    assert hit["_source"]["@timestamp"] == hit["_source"]["EventDate"]


def test_elasticsearch_resends_only_the_items_that_got_429(receiver, deliver):
    def one_at_a_time(path, headers, body):
        statuses = [201, *[429] * (body.count(b"\n") // 2 - 1)]
        return 200, {"items": [{"create": {"status": status}} for status in statuses]}

    receiver.answer = one_at_a_time
    assert deliver(f"elasticsearch:{receiver.url}", api_key="k3y").delivered == 9
    bodies = [body for path, _, body in receiver.requests if path == "/_bulk"]
    assert [body.count(b"\n") // 2 for body in bodies] == [*range(9, 0, -1)]
    assert receiver.requests[0][1]["Authorization"] == "ApiKey k3y"


def test_kafka_keys_are_sf_ids_and_timestamps_are_recent(kafka, deliver):
    deliver(f"kafka:{kafka}/events", producer={"queue": {"buffering.max.messages": 2}})
    messages = servers.kafka_messages(kafka, "events")
    assert len(messages) == 9
    assert all(m.key().decode() == json.loads(m.value())["sf_id"] for m in messages)
    assert messages[0].timestamp()[1] / 1000 > time.time() - 3600


def test_a_lost_kafka_message_is_a_failure(deliver):
    with pytest.raises(sfevents.RunError, match="timed out") as raised:
        deliver(f"kafka:127.0.0.1:{free_port()}/events", producer={"message.timeout.ms": 100})
    assert raised.value.report.delivered == 0


def test_a_webhook_is_signed_and_carries_its_headers(receiver, deliver):
    deliver(f"webhook:{receiver.url}/in?team=blue", secret="shared", headers={"X-Team": "blue"})
    [(path, headers, body)] = receiver.requests
    assert (path, headers["X-Team"]) == ("/in?team=blue", "blue")
    assert (
        headers["X-Sfevents-Signature"]
        == "sha256=" + hmac.new(b"shared", body, "sha256").hexdigest()
    )


@pytest.fixture(params=["splunk", "splunk size", "webhook", "elasticsearch", "kafka", "postgresql"])
def refusing(request):
    """A sink, and a Status that it will never take."""
    kind = request.param.split()[0]
    fixture = {"webhook": "receiver", "elasticsearch": "opensearch", "postgresql": "database"}
    server = request.getfixturevalue(fixture.get(kind, kind))
    if kind == "kafka":
        return f"kafka:{server}/events", "x" * 1_100_000
    if kind == "postgresql":
        query(server, "create table LoginEvent (sf_id text primary key, status varchar(4))")
        return server, "poison"
    if kind == "elasticsearch":
        mapping = {"mappings": {"properties": {"City": {"type": "long"}}}}
        requests.put(f"{server}/sfevents-loginevent-2026.03.20", json=mapping, timeout=30)
        return f"{kind}:{server}", "poison"
    return f"{kind}:{server.url}", "x" * 1_100_000 if "size" in request.param else "poison"


def test_a_refused_event_becomes_a_dead_letter_and_blocks_nothing(
    refusing, org, deliver, connector
):
    spec, text = refusing
    [bad] = org.add("LoginEvent", "296m", Status=text, City="Osaka")
    report = deliver(spec)
    assert (report.complete, report.delivered, report.dead_letters) == (True, 9, 1)
    [letter] = dead_letters()
    assert letter["event"]["EventIdentifier"] == bad["EventIdentifier"]
    assert (letter["event"]["Status"], bool(letter["reason"])) == (text, True)
    org.advance("2d")
    assert deliver(spec).dead_letters == 0
    assert connector.status().streams[0].dead_letters == 1


def test_a_sink_that_refuses_its_credentials_is_caught_up_alone(org, splunk, cli):
    org.add("LoginEvent", "1h", count=5)
    command = f"{SYNC} jsonl:out --sink splunk:{splunk.url}"
    output = cli(command, env={"SFEVENTS_SPLUNK_TOKEN": "an-old-token"}, code=1).output
    assert "credentials" in output
    assert "credentials" in cli("status").stdout
    cli(command)
    assert_exact(org, jsonl())
    assert_exact(org, splunk.events)
    assert "credentials" not in cli("status").stdout


def test_no_secret_of_a_sink_reaches_the_ledger_or_the_output(org, database, receiver, cli):
    org.add("LoginEvent", "1h")
    down = f"127.0.0.1:{free_port()}"
    specs = [
        database,
        f"postgresql://{down}/x?password=s3cret-1",
        f"webhook:http://user:s3cret-2@{down}/hooks/s3cret-3?token=s3cret-4",
        f"elasticsearch:http://user:s3cret-5@{down}",
    ]
    result = cli("sync LoginEvent -vv --json", *(f"--sink={spec}" for spec in specs), code=1)
    seen = result.output + Path(".sfevents/state.db").read_bytes().decode("latin-1")
    assert len(json.loads(result.stdout)["errors"]) == 3
    assert "s3cret" not in seen
    assert PASSWORD not in seen


@pytest.mark.parametrize(
    ("to", "options", "words"),
    [
        ("splunk:http://splunk.invalid", {"token": "t"}, "plain http"),
        ("webhook:http://hooks.invalid", {"headers": {"Authorization": "x"}}, "plain http"),
        ("elasticsearch:http://u:p@es.invalid", {}, "plain http"),
        ("jsonl:s3://b", {"s3": {"endpoint": "http://s3.invalid"}}, "must use https"),
        ("splunk:splunk.invalid", {}, "SFEVENTS_SPLUNK_TOKEN"),
        ("jsonl:out", {"gzp": True}, "Did you mean gzip"),
        ("jsonl:out", {"gzip": "perhaps"}, "wrong type"),
        ("kafka:127.0.0.1:9", {}, "HOST:PORT/TOPIC"),
        ("webhook:https://host:port", {}, "not valid"),
        ("broken:x", {}, "did not load"),
    ],
)
@pytest.mark.usefixtures("plug_in")
def test_a_wrong_option_is_refused_before_any_request(to, options, words, org, deliver):
    with pytest.raises(sfevents.ConfigError, match=words):
        deliver(to, **options)
    assert org.requests == []


@pytest.mark.usefixtures("plug_in")
def test_a_plug_in_gets_its_options_and_can_refuse_events(deliver):
    assert deliver("memo:memo.jsonl", limit=7).dead_letters == len(dead_letters()) == 2


@pytest.mark.parametrize(
    ("spec", "library", "extra"),
    [
        ("parquet:out", "pyarrow", "parquet"),
        ("postgresql://127.0.0.1/x", "psycopg", "postgresql"),
        ("kafka:127.0.0.1:9/t", "confluent_kafka", "kafka"),
        ("jsonl:s3://b", "obstore", "s3"),
    ],
)
def test_a_missing_extra_prints_its_install_command(spec, library, extra, org):
    program = f"import sys; sys.modules['{library}'] = None; from sfevents.cli import main; main()"
    command = [sys.executable, "-c", program, "sync", "--sink", spec]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    assert f"pip install 'sfevents[{extra}]'" in result.stderr


def test_doctor_reaches_each_destination_without_delivering(
    org, cli, splunk, receiver, opensearch, kafka, database, bucket
):
    org.add("LoginEvent", "1h")
    specs = [f"splunk:{splunk.url}", f"webhook:{receiver.url}", f"elasticsearch:{opensearch}"]
    specs += [f"kafka:{kafka}/events", database, f"parquet:{bucket}"]
    cli("doctor LoginEvent", *(f"--sink={spec}" for spec in specs))
    assert splunk.events == receiver.requests == query(database, "table pg_stat_user_tables") == []
    assert hidden_files(servers.download(bucket, "out")) == []
    cli(f"doctor LoginEvent --sink {specs[0]}", env={"SFEVENTS_SPLUNK_TOKEN": "old"}, code=1)


def test_doctor_does_not_fail_a_search_user_who_may_only_write(org, cli, receiver):
    receiver.answer = lambda path, headers, body: (400 if path == "/_bulk" else 403, {})
    command = f"doctor LoginEvent --sink elasticsearch:{receiver.url}"
    assert "privilege monitor" in " ".join(cli(command).stdout.split())
    receiver.script = [401]
    cli(command, code=1)

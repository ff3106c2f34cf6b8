"""Every built-in sink, and an outside one, through the suite that sink authors get."""

import json

import pytest
from support import servers
from support.outputs import csv_rows, jsonl, parquet_rows, sql
from support.postgres import query

from sfevents.testing import SinkSuite


class Suite(SinkSuite):
    """Each subclass sets `spec` and `reader`."""

    def sink(self, tmp_path):
        return self.spec

    def read(self, tmp_path):
        return self.reader()


FORMATS = {"jsonl": jsonl, "csv": csv_rows, "parquet": parquet_rows}


class TestFiles(Suite):
    exactly_once = refills = reads_back = True

    @pytest.fixture(autouse=True, params=FORMATS)
    def _format(self, request):
        self.spec, self.reader = f"{request.param}:out", FORMATS[request.param]


class TestGzip(Suite):
    exactly_once = refills = reads_back = True
    reader = staticmethod(jsonl)

    def sink(self, tmp_path):
        return {"to": "jsonl:out", "gzip": True}


class TestS3(Suite):
    exactly_once = refills = reads_back = True

    @pytest.fixture(autouse=True, params=FORMATS)
    def _format(self, request, bucket):
        self.spec = f"{request.param}:{bucket}"
        self.reader = lambda: FORMATS[request.param](servers.download(bucket, "copy"))


class TestSqlite(Suite):
    exactly_once = reads_back = True
    spec = "sqlite:out.db"

    def reader(self):
        return sql("SELECT * FROM LoginEvent")


class TestPostgres(Suite):
    exactly_once = reads_back = True
    nul = "\ufffd"

    @pytest.fixture(autouse=True, params=["database", "pooled_database"])
    def _server(self, request, database):
        self.spec = request.getfixturevalue(request.param)
        self.reader = lambda: query(database, "SELECT * FROM LoginEvent")


class TestSplunk(Suite):
    @pytest.fixture(autouse=True, params=["plain", "acknowledged"])
    def _server(self, request, splunk):
        splunk.acknowledges = request.param == "acknowledged"
        self.spec = {"to": f"splunk:{splunk.url}", "ack": splunk.acknowledges}
        self.reader = lambda: splunk.events


class TestElasticsearch(Suite):
    exactly_once = reads_back = True

    @pytest.fixture(autouse=True)
    def _server(self, opensearch):
        self.spec = f"elasticsearch:{opensearch}"
        self.reader = lambda: [hit["_source"] for hit in servers.search(opensearch)]


class TestKafka(Suite):
    @pytest.fixture(autouse=True)
    def _server(self, kafka):
        self.spec = f"kafka:{kafka}/events"
        self.reader = lambda: [
            json.loads(m.value()) for m in servers.kafka_messages(kafka, "events")
        ]


class TestWebhook(Suite):
    @pytest.fixture(autouse=True)
    def _server(self, receiver):
        self.spec, self.reader = f"webhook:{receiver.url}/in", lambda: receiver.events


class TestStdout(Suite):
    spec = "stdout"

    @pytest.fixture(autouse=True)
    def _capture(self, capfdbinary):
        self.lines, self.capture = [], capfdbinary

    def reader(self):
        self.lines += self.capture.readouterr().out.splitlines()
        return list(map(json.loads, self.lines))


class TestFunction(Suite):
    @pytest.fixture(autouse=True)
    def _list(self):
        events = []
        self.spec, self.reader = events.extend, lambda: [event.to_dict() for event in events]


@pytest.mark.usefixtures("plug_in")
class TestPlugIn(Suite):
    reads_back = True
    spec = "memo:memo.jsonl"

    def read(self, tmp_path):
        return list(map(json.loads, (tmp_path / "memo.jsonl").read_bytes().splitlines()))


def test_the_suite_fails_a_sink_that_drops_events(tmp_path):
    class Lossy(Suite):
        events = []  # noqa: RUF012

        def spec(self, batch):
            self.events += [event.to_dict() for event in batch[1:]]

        def reader(self):
            return self.events

    with pytest.raises(AssertionError, match="lost or repeated"):
        Lossy().test_delivers_each_event_once(tmp_path)

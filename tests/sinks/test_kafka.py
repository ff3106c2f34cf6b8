"""Kafka's habits: limits that strike a whole batch, topics that make themselves, a full queue."""

import json
import random
import threading
from concurrent.futures import CancelledError, Future
from pathlib import Path
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, Producer
from confluent_kafka.admin import AclOperation, AdminClient
from support import noida, servers
from support.outputs import assert_exact
from support.postgres import free_port

import sfevents
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.sinks.kafka import sink as kafka_sink


@pytest.fixture
def broker(tmp_path):
    with noida.kafka(tmp_path / "noida") as started:
        yield started


@pytest.fixture
def sent(monkeypatch):
    """The key of every message that is handed to a producer."""
    keys = []

    class Counting(Producer):
        def produce(self, topic, value, key, **options):
            super().produce(topic, value, key, **options)
            keys.append(key)

    monkeypatch.setattr(kafka_sink, "Producer", Counting)
    return keys


@pytest.fixture(params=["INVALID_RECORD", "_INVALID_DIFFERENT_RECORD"])
def validating(request, monkeypatch):
    """A fake, since no emulator looks into values. "poison" fails all that is flushed with it."""
    topic = SimpleNamespace(events=[], requests=0)

    class Validating:
        def __init__(self, settings):
            self.batch = []

        def produce(self, _topic, value, key, on_delivery):
            self.batch.append((value, on_delivery))

        def flush(self, timeout):
            batch, self.batch = self.batch, []
            topic.requests += 1
            is_spoilt = any(b"poison" in value for value, _ in batch)
            for value, report in batch:
                name = "INVALID_RECORD" if b"poison" in value else request.param
                report(KafkaError(getattr(KafkaError, name)) if is_spoilt else None, None)
                topic.events += [] if is_spoilt else [json.loads(value)]
            return 0

        def purge(self):
            self.batch = []

    monkeypatch.setattr(kafka_sink, "Producer", Validating)
    return topic


def noise(length, seed=0):
    return random.Random(seed).randbytes(length // 2).hex()


def page_of(count, first=0):
    schema = schema_for("org", "LoginEvent", sfevents.LoginEvent, ())
    numbers = range(first, first + count)
    events = [schema.fit({"sf_id": f"{n:032x}", "Status": noise(400, n)}) for n in numbers]
    builder = PageBuilder(schema, set())
    builder.add(events, [0] * count, 1000 * count)
    return builder.build()


def stored(broker):
    return [json.loads(m.value()) for m in servers.kafka_messages(broker.address, "events")]


def answering(value):
    future = Future()
    future.set_result(value)
    return lambda *arguments, **options: {"it": future}


@pytest.mark.parametrize("partitions", [1, 3])
def test_only_messages_above_the_topics_limit_are_refused(partitions, org, connector, broker):
    broker.create_topic("events", partitions, max_message_bytes=65536)
    org.add("LoginEvent", "5h", count=1500, every="1s")
    for minutes in (280, 290, 299):
        org.add("LoginEvent", f"{minutes}m", Status=noise(200_000))
    report = connector.sync("LoginEvent", sinks=f"kafka:{broker.address}/events")
    assert (report.delivered, report.dead_letters) == (1500, 3)
    ids = [event["sf_id"] for event in stored(broker)]
    assert len(ids) == len(set(ids)) == 1500


def test_the_topics_limit_is_learnt_once_in_a_run(broker, sent):
    broker.create_topic("events", max_message_bytes=65536)
    sink = kafka_sink.KafkaSink(f"{broker.address}/events")
    assert sink.store(page_of(1500)) == {}
    sent.clear()
    assert sink.store(page_of(1500, first=1500)) == {}
    sink.close()
    assert (len(sent), len(stored(broker))) == (1500, 3000)


def test_events_that_are_all_too_large_are_dead_letters(org, connector, broker):
    broker.create_topic("events", max_message_bytes=65536)
    org.add("LoginEvent", "5h", count=12, Status=noise(200_000))
    assert connector.sync("LoginEvent", sinks=f"kafka:{broker.address}/events").dead_letters == 12


def test_an_invalid_message_does_not_take_its_batch_along(org, connector, validating):
    org.add("LoginEvent", "5h", count=1000, every="1s")
    org.add("LoginEvent", "295m", Status="poison")
    report = connector.sync("LoginEvent", sinks="kafka:127.0.0.1:9/events")
    assert (report.delivered, report.dead_letters, len(validating.events)) == (1000, 1, 1000)
    assert validating.requests < 30


@pytest.mark.parametrize("count", [1, 5, 1000])
def test_a_topic_that_takes_nothing_is_a_failure(count, org, connector, validating):
    org.add("LoginEvent", "5h", count=count, every="1s", Status="poison")
    with pytest.raises(sfevents.RunError, match="rejects every message"):
        connector.sync("LoginEvent", sinks="kafka:127.0.0.1:9/events")
    assert list(Path().rglob("dead-letters/*")) == []
    assert validating.requests < 500


def test_doctor_names_a_misspelt_topic_and_does_not_create_it(org, cli, broker):
    broker.create_topic("events")
    output = " ".join(cli(f"doctor LoginEvent --sink kafka:{broker.address}/evnets").output.split())
    assert "topic evnets does not exist. Did you mean events?" in output
    assert "evnets" not in broker.topics()


def test_a_sync_still_creates_its_topic(org, connector, broker):
    org.add("LoginEvent", "1h", count=3)
    connector.sync("LoginEvent", sinks=f"kafka:{broker.address}/events")
    assert_exact(org, stored(broker))


def test_a_missing_topic_that_nobody_will_create_fails_the_check(broker, monkeypatch):
    target = f"{broker.address}/events"
    with pytest.raises(sfevents.SinkError, match="does not exist"):
        kafka_sink.KafkaSink(target, producer={"allow.auto.create.topics": False}).check()
    settings = {"auto.create.topics.enable": SimpleNamespace(value="false")}
    monkeypatch.setattr(AdminClient, "describe_configs", answering(settings))
    with pytest.raises(sfevents.SinkError, match="does not exist"):
        kafka_sink.KafkaSink(target).check()


def test_the_check_tests_the_right_to_write_or_says_that_it_could_not(broker, monkeypatch):
    broker.create_topic("events")
    sink = kafka_sink.KafkaSink(f"{broker.address}/events")
    assert "not tested" in sink.check()
    topic = SimpleNamespace(authorized_operations=[AclOperation.DESCRIBE])
    monkeypatch.setattr(AdminClient, "describe_topics", answering(topic))
    with pytest.raises(sfevents.SinkError, match="may not write"):
        sink.check()
    topic.authorized_operations.append(AclOperation.WRITE)
    assert sink.check() is None
    assert stored(broker) == []


def test_delivery_reports_count_as_progress(kafka):
    sink = kafka_sink.KafkaSink(f"{kafka}/events")
    sink.moved_at = 0
    sink.store(page_of(3))
    sink.close()
    assert sink.moved_at > 0


def test_a_cancelled_sink_stops_waiting_for_room_in_its_queue(sent):
    settings = {"queue.buffering.max.messages": 2}
    sink = kafka_sink.KafkaSink(f"127.0.0.1:{free_port()}/events", producer=settings)
    threading.Timer(0.3, sink.is_cancelled.set).start()
    with pytest.raises(CancelledError):
        sink.store(page_of(3))
    sink.close()
    assert len(sent) <= 2


def test_an_event_larger_than_the_queue_does_not_hang_the_run(org, connector, kafka):
    org.add("LoginEvent", "1h", Status=noise(4000))
    sink = {"to": f"kafka:{kafka}/events", "producer": {"queue.buffering.max.kbytes": 1}}
    with pytest.raises(sfevents.RunError, match="whole queue"):
        connector.sync("LoginEvent", sinks={"it": sink})

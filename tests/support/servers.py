"""Ways into the test servers, and an emulator of Kafka, which cannot be installed."""

import logging
import shutil
import uuid
from contextlib import contextmanager
from pathlib import Path

import requests
from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from obstore.store import S3Store

from support.seaweedfs import SeaweedFS

QUIET = {"logger": logging.getLogger("kafka-under-test"), "enable.metrics.push": False}
_RETENTION = (
    '<ObjectLockConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
    "<ObjectLockEnabled>Enabled</ObjectLockEnabled>"
    "<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>"
    "</ObjectLockConfiguration>"
)


@contextmanager
def s3():
    """Yields the variables that lead to it. The credentials are dummies."""
    with SeaweedFS() as server:
        yield server.variables


def new_bucket(variables, *, object_lock=False):
    name = f"bucket-{uuid.uuid4().hex[:8]}"
    url = f"{variables['AWS_ENDPOINT_URL']}/{name}"
    headers = {"x-amz-bucket-object-lock-enabled": "true"} if object_lock else {}
    requests.put(url, headers=headers, timeout=30).raise_for_status()
    if object_lock:
        requests.put(f"{url}?object-lock", data=_RETENTION, timeout=30).raise_for_status()
    return name


@contextmanager
def kafka():
    """librdkafka's mock cluster, which lives inside a producer."""
    owner = Producer({"test.mock.num.brokers": 1, **QUIET})
    [broker] = owner.list_topics(timeout=10).brokers.values()
    yield f"{broker.host}:{broker.port}"


def kafka_messages(address, topic):
    settings = {"group.id": "tests", "enable.partition.eof": True, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": address, "fetch.wait.max.ms": 5, **settings, **QUIET})
    partitions = set(consumer.list_topics(topic, timeout=10).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, 0) for partition in partitions])
    messages = []
    while partitions:
        message = consumer.poll(30)
        if message.error() is None:
            messages.append(message)
        elif message.error().code() == KafkaError._PARTITION_EOF:
            partitions.discard(message.partition())
    consumer.close()
    return messages


def download(url, folder):
    """Copy everything under an s3:// prefix, hidden files included."""
    store = S3Store.from_url(url, client_options={"allow_http": True})
    shutil.rmtree(folder, ignore_errors=True)
    for entry in store.list().collect():
        path = Path(folder, entry["path"])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(store.get(entry["path"]).bytes())
    return folder


def search(url):
    requests.post(f"{url}/_refresh", timeout=30)
    return requests.get(f"{url}/_search?size=1000", timeout=30).json()["hits"]["hits"]

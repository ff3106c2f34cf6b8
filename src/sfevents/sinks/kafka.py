"""A Kafka topic, with `sf_id` as the key of each message."""

import logging
import re
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination

log = logging.getLogger("sfevents")

_DEFAULTS = {
    "client.id": "sfevents",
    "enable.idempotence": True,
    "enable.metrics.push": False,
    "compression.type": "lz4",
    "message.timeout.ms": 30_000,
}
_REFUSALS = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_RECORD}


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `sasl.username = …` as nested tables."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


class KafkaSink(DirectDestination):
    def __init__(self, target: str, *, producer: dict[str, Any] | None = None) -> None:
        super().__init__()
        servers, _, self._topic = target.lstrip("/").rpartition("/")
        if not servers or not re.fullmatch(r"[\w.-]{1,249}", self._topic, re.ASCII):
            raise ConfigError("write it as kafka:HOST:PORT/TOPIC.")
        given = dict(_flatten(producer or {}))
        if str(given.get("acks", given.get("request.required.acks"))) == "0":
            raise ConfigError("with acks = 0, nothing says that an event arrived. Remove it.")
        self._settings: dict[str, Any] = {**_DEFAULTS, **given, "bootstrap.servers": servers}
        self._connection_error = ""

    @cached_property
    def _producer(self) -> Producer:
        quiet = logging.getLogger("sfevents.kafka")  # its complaints come to us as errors too
        quiet.setLevel(logging.CRITICAL)
        try:
            return Producer({**self._settings, "error_cb": self._hear, "logger": quiet})
        except KafkaException as error:
            raise SinkError(f"{error.args[0].str()}. Check its producer settings.") from None

    def _hear(self, error: KafkaError) -> None:
        log.info("Kafka: %s", error.name())
        if error.name() != "_ALL_BROKERS_DOWN":
            self._connection_error = f"; {error.str()}"

    def store(self, page: Page) -> Refusals:
        # flush() returns 0 for a lost message too, so only these reports count.
        reports: list[tuple[str, KafkaError | None]] = []

        def hear(sf_id: str, error: KafkaError | None, _message: object) -> None:
            reports.append((sf_id, error))

        for sf_id, line in zip(page.ids, page.json_lines(), strict=True):
            while True:
                try:
                    # No timestamp: an old one would have retention delete a backfill at once.
                    self._producer.produce(
                        self._topic, line, sf_id, on_delivery=partial(hear, sf_id)
                    )
                except BufferError:
                    self._producer.poll(0.2)
                    continue
                except KafkaException as error:
                    reports.append((sf_id, error.args[0]))
                break
        while self._producer.flush(0.2):  # in short waits, so that Ctrl-C is heard
            pass
        refusals: Refusals = {}
        for sf_id, failure in reports:
            if failure is not None and failure.code() in _REFUSALS:
                refusals[sf_id] = failure.str()
            elif failure is not None:
                raise self._down(failure)
        if len(reports) != len(page):
            raise SinkError("it did not report on every event. Check its producer settings.")
        return refusals

    def _down(self, error: KafkaError) -> SinkError:
        return SinkError(
            f"{error.str()}{self._connection_error}. Check the brokers, the topic and the "
            "producer settings."
        )

    def check(self) -> None:
        try:
            error = self._producer.list_topics(self._topic, timeout=10).topics[self._topic].error
        except KafkaException as failure:
            self._producer.poll(0)
            error = failure.args[0]
        if error is not None:
            raise self._down(error)

    def close(self) -> None:
        if (producer := vars(self).pop("_producer", None)) is not None:
            producer.purge()

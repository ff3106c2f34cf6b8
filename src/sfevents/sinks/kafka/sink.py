"""A Kafka topic, with `sf_id` as the key of each message."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from sfevents.errors import ConfigError, Error, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination
from sfevents.sinks.kafka.check import check_topic

log = logging.getLogger("sfevents")
Client = TypeVar("Client", Producer, AdminClient)

_DEFAULTS = {
    "client.id": "sfevents",
    "enable.idempotence": True,
    "enable.metrics.push": False,
    "compression.type": "lz4",
    "message.timeout.ms": 30_000,
    "batch.size": 1_000_000,
}
# A broker gives these for a whole batch, whichever of its messages is at fault.
_TOO_LARGE = {"MSG_SIZE_TOO_LARGE", "RECORD_LIST_TOO_LARGE"}
_REJECTIONS = {*_TOO_LARGE, "INVALID_RECORD", "_INVALID_DIFFERENT_RECORD"}
_FEW_EVENTS = 10
_INVALID_IN_A_ROW = 200


class _Message(NamedTuple):
    sf_id: str
    value: bytes


_Rejected = dict[_Message, KafkaError]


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
        self._has_accepted = False
        self._invalid_in_a_row = 0

    @cached_property
    def _producer(self) -> Producer:
        return self._open(Producer, self._settings)

    def _open(self, kind: type[Client], settings: Mapping[str, Any]) -> Client:
        quiet = logging.getLogger("sfevents.kafka")  # its complaints come to us as errors too
        quiet.setLevel(logging.CRITICAL)
        hooks: dict[str, Any] = {"error_cb": self._hear, "logger": quiet}
        try:
            return kind({**settings, **hooks})
        except KafkaException as error:
            raise SinkError(f"{error.args[0].str()}. Check its producer settings.") from None

    def _hear(self, error: KafkaError) -> None:
        log.info("Kafka: %s", error.name())
        if error.name() != "_ALL_BROKERS_DOWN":
            self._connection_error = f"; {error.str()}"

    def store(self, page: Page) -> Refusals:
        rejected = self._send(list(map(_Message, page.ids, page.json_lines())))
        while self._are_batches_too_large(rejected):
            self._shrink_batches()
            rejected = self._send(list(rejected))
        culprits = rejected if len(page) == 1 else dict(self._failing_alone(list(rejected)))
        invalid = [error for error in culprits.values() if error.name() not in _TOO_LARGE]
        is_topics_fault = not self._has_accepted or len(invalid) >= _FEW_EVENTS
        if invalid and len(culprits) == len(page) and is_topics_fault and not page.were_refused:
            raise _rejects_all(invalid[0])
        return {message.sf_id: error.str() for message, error in culprits.items()}

    def _are_batches_too_large(self, rejected: _Rejected) -> bool:
        """Whether many messages were too large that may well have shared a batch."""
        half_a_batch = int(self._settings["batch.size"]) // 2
        small = [
            message
            for message, error in rejected.items()
            if error.name() in _TOO_LARGE and len(message.value) < half_a_batch
        ]
        return len(small) >= _FEW_EVENTS

    def _shrink_batches(self) -> None:
        """For the rest of the run, so that later pages pass at their first try."""
        self.close()
        self._settings["batch.size"] = int(self._settings["batch.size"]) // 4
        log.info("Kafka: trying batches of %d bytes", self._settings["batch.size"])

    def _failing_alone(self, suspects: list[_Message]) -> Iterator[tuple[_Message, KafkaError]]:
        """Deliver the others, by halves. Only what was rejected is ever sent again."""
        middle = len(suspects) // 2
        for half in filter(None, (suspects[:middle], suspects[middle:])):
            rejected = self._send(half)
            if len(half) > 1:
                yield from self._failing_alone(list(rejected))
                continue
            for message, error in rejected.items():
                self._invalid_in_a_row += error.name() not in _TOO_LARGE
                if self._invalid_in_a_row >= _INVALID_IN_A_ROW:
                    raise _rejects_all(error)
                yield message, error

    def _send(self, messages: Sequence[_Message]) -> _Rejected:
        # flush() returns 0 for a lost message too, so only these reports count.
        delivered: list[_Message] = []
        rejected: _Rejected = {}
        failures: list[KafkaError] = []

        def hear(message: _Message, error: KafkaError | None, _sent: object = None) -> None:
            self.note_progress()
            if error is None:
                delivered.append(message)
            elif error.name() in _REJECTIONS:
                rejected[message] = error
            else:
                failures.append(error)

        self._stop_if_cancelled()
        for message in messages:
            try:
                self._enqueue(message, partial(hear, message))
            except KafkaException as error:
                hear(message, error.args[0])
            if failures:
                break
        while self._producer.flush(0.2):  # in short waits, so that Ctrl-C is heard
            pass
        if failures:
            raise self._down(failures[0])
        if len(delivered) + len(rejected) != len(messages):
            raise SinkError("it did not report on every event. Check its producer settings.")
        if delivered:
            self._has_accepted, self._invalid_in_a_row = True, 0
        return rejected

    def _enqueue(self, message: _Message, on_delivery: Callable[..., None]) -> None:
        while True:
            try:
                # No timestamp: an old one would have retention delete a backfill at once.
                self._producer.produce(
                    self._topic, message.value, message.sf_id, on_delivery=on_delivery
                )
            except BufferError:
                if len(self._producer) == 0:
                    raise SinkError(
                        "an event is larger than the producer's whole queue. "
                        "Raise queue.buffering.max.kbytes."
                    ) from None
                self._stop_if_cancelled()
                self._producer.poll(0.2)
            else:
                return

    def _stop_if_cancelled(self) -> None:
        if self.is_cancelled.is_set():
            raise CancelledError

    def _down(self, error: KafkaError) -> SinkError:
        return SinkError(
            f"{error.str()}{self._connection_error}. Check the brokers, the topic and the "
            "producer settings."
        )

    def check(self) -> str | None:
        # Merely asking about a topic creates it, unless the client says not to.
        admin = self._open(AdminClient, self._settings | {"allow.auto.create.topics": False})
        may_create = str(self._settings.get("allow.auto.create.topics")).lower() != "false"
        try:
            return check_topic(admin, self._topic, may_create=may_create)
        except KafkaException as failure:
            admin.poll(0)
            raise self._down(failure.args[0]) from None

    def close(self) -> None:
        if (producer := vars(self).pop("_producer", None)) is not None:
            producer.purge()


def _rejects_all(error: KafkaError) -> Error:
    return Error(
        f"it rejects every message ({error.name()}). Check what the topic demands of a message, "
        "such as a schema."
    )

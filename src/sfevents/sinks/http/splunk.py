"""Splunk's HTTP Event Collector."""

import threading
import time
import uuid
from collections.abc import Sequence
from typing import Any

import msgspec

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.http.connection import Connection
from sfevents.sinks.http.sink import REQUESTS, HttpSink, Item, joined, json_object
from sfevents.sinks.place import splunk_base

_ACCEPTED = {0, 24, 25}  # 24 and 25 add that a queue is nearly full
_NO_DATA = 5
_EVENTS_OWN_FAULTS = {6, 12, 13}  # any other code is about the token, the index or the channel
_WAITING_FOR_EACH_REQUEST = 4  # threads, since one that waits for its acknowledgement sends nothing
_LONGEST_POLL = 5
_UNKNOWN_INDEX = (
    "Whether the index {} exists could not be tested. If the token lists no allowed indexes, "
    "Splunk answers 200 for an unknown one and drops the events: add it to the token's list."
)


class _Channel(threading.local):
    """Each thread has its own, with at most one request that is not yet acknowledged.

    A receiver that restarts counts from 0 again, so a later request could take that one's number.
    """

    def __init__(self) -> None:
        self.id = str(uuid.uuid4())
        self.unacknowledged: int | None = None


class SplunkSink(HttpSink):
    def __init__(
        self,
        target: str,
        *,
        token: str | None = None,
        index: str | None = None,
        sourcetype: str | None = None,
        ack: bool = False,
        ack_timeout: float = 300,
        ca_bundle: str | None = None,
        fingerprint: str | None = None,
        requests: int = REQUESTS,
    ) -> None:
        if not token:
            raise ConfigError("it needs the option token, or the variable SFEVENTS_SPLUNK_TOKEN.")
        headers = {
            "Authorization": f"Splunk {token.removeprefix('Splunk ')}",
            "Content-Type": "application/json",
        }
        connection = Connection(ca_bundle, fingerprint, requests)
        super().__init__(splunk_base(target), headers, connection)
        self.threads *= _WAITING_FOR_EACH_REQUEST if ack else 1
        self._index = {"index": index} if index else {}
        self._sourcetype = sourcetype
        self._ack_timeout = ack_timeout if ack else None
        self._channel = _Channel()

    def encode(self, page: Page) -> list[bytes]:
        sourcetype = self._sourcetype or f"sfevents:{page.schema.source}"
        fixed = {"source": page.schema.source, "sourcetype": sourcetype, **self._index}
        opening = msgspec.json.encode(fixed)[:-1]
        # Splunk extracts fields from the start of an event only, but always indexes `fields`.
        return [
            b'%b,"time":%.3f,"fields":{"sf_id":"%b"},"event":%b}\n'
            % (opening, when.timestamp(), sf_id.encode(), line)
            for when, sf_id, line in zip(page.own_times(), page.ids, page.json_lines(), strict=True)
        ]

    def store(self, page: Page) -> Refusals:
        self._channel.unacknowledged = None
        refusals = super().store(page)
        self._await_acknowledgement()
        return refusals

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        while items:
            self._await_acknowledgement()
            answer = self._post("event", joined(items))
            if answer["code"] in _ACCEPTED:
                self._note_acknowledgement(answer.get("ackId"))
                return
            at = answer.get("invalid-event-number")
            if answer["code"] not in _EVENTS_OWN_FAULTS or at not in range(len(items)):
                raise _wrong_set_up(answer)
            assert isinstance(at, int)
            refusals[items[at].sf_id] = _said(answer)
            # It is not certain that the events before it were indexed, so they are sent again.
            if at:
                self.send(items[:at], refusals)
            items = items[at + 1 :]

    def _post(self, endpoint: str, body: bytes) -> dict[str, Any]:
        channel = {"X-Splunk-Request-Channel": self._channel.id}
        reply = self.request("POST", f"{self.url}/services/collector/{endpoint}", body, **channel)
        answer = json_object(reply)
        return answer | {"code": answer.get("code") or (0 if reply.ok else reply.status_code)}

    def _note_acknowledgement(self, ack_id: object) -> None:
        if self._ack_timeout is None:
            return
        if not isinstance(ack_id, int):
            raise _no_acknowledgements()
        self._channel.unacknowledged = ack_id

    def _await_acknowledgement(self) -> None:
        deadline, wait = time.monotonic() + (self._ack_timeout or 0), 0.05
        while (number := self._channel.unacknowledged) is not None:
            answer = self._post("ack", msgspec.json.encode({"acks": [number]}))
            if answer["code"] not in _ACCEPTED:
                raise _wrong_set_up(answer)
            if not self.is_cancelled.is_set():
                self.note_progress()  # it answers, and ack_timeout says how long that may go on
            if (answer.get("acks") or {}).get(str(number)):
                self._channel.unacknowledged = None
            elif time.monotonic() > deadline:
                raise SinkError("it did not acknowledge in time. The next run sends them again.")
            else:
                time.sleep(wait)
                wait = min(2 * wait, _LONGEST_POLL)

    def check(self) -> str | None:
        """An empty request tests the token and delivers nothing."""
        answer = self._post("event", b"")
        if answer["code"] not in (*_ACCEPTED, _NO_DATA):
            raise _wrong_set_up(answer)
        if self._ack_timeout is not None and self._post("ack", b'{"acks":[0]}')["code"]:
            raise _no_acknowledgements()
        return _UNKNOWN_INDEX.format(self._index["index"]) if self._index else None


def _said(answer: dict[str, Any]) -> str:
    return f"{answer.get('text')} (code {answer['code']})"


def _wrong_set_up(answer: dict[str, Any]) -> SinkError:
    return SinkError(
        f"{_said(answer)}. Check that the token is enabled, its settings and its allowed indexes."
    )


def _no_acknowledgements() -> SinkError:
    return SinkError(
        "it gives no acknowledgements. Enable indexer acknowledgement for the token, "
        "or remove the option ack."
    )

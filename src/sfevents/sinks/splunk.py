"""Splunk's HTTP Event Collector."""

import re
import time
import uuid
from collections.abc import Sequence

import msgspec

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.http import HttpSink, Item, joined, json_object, own_times

# Codes about the token, the index or the channel. Other events would fare no better.
_SETUP_CODES = {1, 2, 3, 4, 7, 10, 11, 14, 16}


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
    ) -> None:
        if not token:
            raise ConfigError("it needs the option token, or the variable SFEVENTS_SPLUNK_TOKEN.")
        headers = {
            "Authorization": f"Splunk {token.removeprefix('Splunk ')}",
            "Content-Type": "application/json",
            "X-Splunk-Request-Channel": str(uuid.uuid4()),
        }
        super().__init__(re.sub(r"/services/collector.*", "", target), headers, ca_bundle)
        self._collector = f"{self.url}/services/collector"
        self._index = {"index": index} if index else {}
        self._sourcetype = sourcetype
        self._ack_timeout = ack_timeout if ack else None
        self._unacknowledged: list[int] = []

    def encode(self, page: Page) -> list[bytes]:
        sourcetype = self._sourcetype or f"sfevents:{page.schema.source}"
        fixed = {"source": page.schema.source, "sourcetype": sourcetype, **self._index}
        opening = msgspec.json.encode(fixed)[:-1]
        return [
            b'%b,"time":%.3f,"event":%b}\n' % (opening, when.timestamp(), line)
            for when, line in zip(own_times(page), page.json_lines(), strict=True)
        ]

    def store(self, page: Page) -> Refusals:
        self._unacknowledged = []
        refusals = super().store(page)
        if self._ack_timeout is not None:
            self._await_acknowledgements(time.monotonic() + self._ack_timeout)
        return refusals

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        while items:
            reply = self.request("POST", f"{self._collector}/event", joined(items))
            answer = json_object(reply)
            if reply.ok and not answer.get("code"):
                self._note_acknowledgement(answer.get("ackId"))
                return
            said = f"{answer.get('text')} (code {answer.get('code')})"
            if answer.get("code") in _SETUP_CODES:
                raise SinkError(f"{said}. Check the token's settings and its allowed indexes.")
            at = answer.get("invalid-event-number")
            if not isinstance(at, int) or not 0 <= at < len(items):
                raise SinkError(f"{said}. Check the collector's settings.")
            refusals[items[at].sf_id] = said
            # It is not certain that the events before it were indexed, so they are sent again.
            if at:
                self.send(items[:at], refusals)
            items = items[at + 1 :]

    def _note_acknowledgement(self, ack_id: object) -> None:
        if self._ack_timeout is None:
            return
        if not isinstance(ack_id, int):
            raise SinkError(
                "it gives no acknowledgements. Enable indexer acknowledgement for the token, "
                "or remove the option ack."
            )
        self._unacknowledged.append(ack_id)

    def _await_acknowledgements(self, deadline: float) -> None:
        wait = 0.05
        while self._unacknowledged:
            question = msgspec.json.encode({"acks": self._unacknowledged})
            acks = json_object(self.request("POST", f"{self._collector}/ack", question)).get("acks")
            self._unacknowledged = [n for n in self._unacknowledged if not (acks or {}).get(str(n))]
            if self._unacknowledged:
                if time.monotonic() > deadline:
                    raise SinkError(
                        "it did not acknowledge in time. The next run sends them again."
                    )
                time.sleep(wait)
                wait = min(2 * wait, 5)

    def check(self) -> None:
        """An empty request tests the token and delivers nothing."""
        answer = json_object(self.request("POST", f"{self._collector}/event", b""))
        if answer.get("code") in _SETUP_CODES:
            raise SinkError(f"{answer.get('text')}. Check the token's settings.")

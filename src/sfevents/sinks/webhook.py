"""Batches of JSON lines, posted to a URL."""

import hmac
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

from requests.utils import get_environ_proxies, select_proxy

from sfevents.errors import SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import RejectedError
from sfevents.sinks.http import HttpSink, Item, joined

_REJECTIONS_BEFORE_ANY_SUCCESS = 24


class WebhookSink(HttpSink):
    def __init__(
        self,
        target: str,
        *,
        headers: dict[str, str] | None = None,
        secret: str | None = None,
        ca_bundle: str | None = None,
    ) -> None:
        super().__init__(target, headers or {}, ca_bundle)
        self._secret = secret
        self._has_accepted = False
        self._rejections = 0

    def encode(self, page: Page) -> list[bytes]:
        return [line + b"\n" for line in page.json_lines()]

    def store(self, page: Page) -> Refusals:
        refusals = super().store(page)
        self._doubt_the_endpoint(after=1)
        return refusals

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        body = joined(items)
        headers = {"Content-Type": "application/x-ndjson"}
        if self._secret:
            digest = hmac.digest(self._secret.encode(), body, "sha256").hex()
            headers["X-Sfevents-Signature"] = f"sha256={digest}"
        reply = self.request("POST", self.url, body, **headers)
        if not reply.ok:
            self._rejections += 1
            self._doubt_the_endpoint(after=_REJECTIONS_BEFORE_ANY_SUCCESS)
            raise RejectedError(f"HTTP {reply.status_code}: {reply.text[:500]}")
        self._has_accepted = True

    def check(self) -> str:
        """No request is sure to be harmless, so this only sees that the host answers."""
        parts = urlsplit(self.url)
        if not select_proxy(self.url, get_environ_proxies(self.url)):
            port = parts.port or (443 if parts.scheme == "https" else 80)
            socket.create_connection((parts.hostname, port), timeout=15).close()
        return "Its path and credentials are tested only by a delivery."

    def _doubt_the_endpoint(self, after: int) -> None:
        """A wrong set-up also answers 400, and must not turn every event into a dead letter."""
        if self._rejections >= after and not self._has_accepted:
            raise SinkError(
                "it rejects every request (HTTP 400 or 422). Check that it takes JSON lines."
            )

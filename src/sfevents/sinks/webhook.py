"""Batches of JSON lines, posted to a URL."""

import hmac
from collections.abc import Sequence

from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import RejectedError
from sfevents.sinks.connection import Connection
from sfevents.sinks.http import REQUESTS, HttpSink, Item, joined


class WebhookSink(HttpSink):
    def __init__(
        self,
        target: str,
        *,
        headers: dict[str, str] | None = None,
        secret: str | None = None,
        ca_bundle: str | None = None,
        fingerprint: str | None = None,
        requests: int = REQUESTS,
    ) -> None:
        super().__init__(target, headers or {}, Connection(ca_bundle, fingerprint, requests))
        self._secret = secret

    def encode(self, page: Page) -> list[bytes]:
        return [line + b"\n" for line in page.json_lines()]

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        body = joined(items)
        headers = {"Content-Type": "application/x-ndjson"}
        if self._secret:
            digest = hmac.digest(self._secret.encode(), body, "sha256").hex()
            headers["X-Sfevents-Signature"] = f"sha256={digest}"
        reply = self.request("POST", self.url, body, **headers)
        if not reply.ok:
            raise RejectedError(f"HTTP {reply.status_code}: {reply.text[:500]}")

    def check(self) -> str:
        """No request is sure to be harmless, so this only connects."""
        self.connection.reach(self.url)
        return "Its path and credentials are tested only by a delivery."

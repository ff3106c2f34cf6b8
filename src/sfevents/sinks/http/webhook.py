"""Batches of JSON lines, posted to a URL."""

import hmac
import html
import json
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import RejectedError
from sfevents.sinks.http.connection import Connection
from sfevents.sinks.http.sink import REQUESTS, HttpSink, Item, joined
from sfevents.tools.text import redact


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
            # Before it is cut, or half a secret would stay.
            said = redact(self.redact(reply.text[:100_000]), self._private_texts())
            raise RejectedError(f"HTTP {reply.status_code}: {said[:500]}")

    def _private_texts(self) -> list[str]:
        """Any part of its URL can be the secret, and a server may echo any part of a request."""
        url = urlsplit(self.url)
        values = [pair.rpartition("=")[2] for pair in url.query.split("&")]
        texts = [url.path, *url.path.split("/"), *values, *self._headers.values()]
        texts += [value.rpartition(" ")[2] for value in self._headers.values()]
        texts += [unquote(text) for text in texts]
        return [*texts, *(json.dumps(text)[1:-1] for text in texts), *map(html.escape, texts)]

    def check(self) -> str:
        """No request is sure to be harmless, so this only connects."""
        self.connection.reach(self.url)
        return "Its path and credentials are tested only by a delivery."

"""What the HTTP sinks share: requests of bounded size, retries, and finding a refused event."""

import base64
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec
import requests

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.retry import PassingError, with_retries
from sfevents.sinks.base import DirectDestination, RejectedError, isolate
from sfevents.text import is_secret, split_secrets
from sfevents.times import to_datetime
from sfevents.web import is_private_channel, network_errors, request_options, retry_after

_TIMEOUT = 60


class ForbiddenError(SinkError):
    """The credentials may be right, and lack a privilege."""


class Item(NamedTuple):
    sf_id: str
    data: bytes


def basic_auth(username: str, password: str) -> dict[str, str]:
    return {
        "Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
    }


class HttpSink(DirectDestination):
    largest_request = 999_000

    def __init__(self, url: str, headers: Mapping[str, str], ca_bundle: str | None) -> None:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise ConfigError("its URL is not valid. Write it as https://HOST:PORT/PATH.")
        self._headers = dict(headers)
        if parts.username:
            self._headers |= basic_auth(unquote(parts.username), unquote(parts.password or ""))
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        has_credentials = any(map(is_secret, self._headers)) or split_secrets(url)[1]
        if has_credentials and not is_private_channel(self.url):
            raise ConfigError("credentials are never sent over plain http. Use https.")
        self._ca_bundle = ca_bundle
        self._session = requests.Session()  # it keeps the cookies that a load balancer sets

    @abstractmethod
    def encode(self, page: Page) -> list[bytes]:
        """Each event's part of a request."""

    @abstractmethod
    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        """Deliver them, or add some to `refusals`, or raise."""

    def store(self, page: Page) -> Refusals:
        refusals: Refusals = {}
        for group in self._groups(list(map(Item, page.ids, self.encode(page)))):
            isolate(
                group,
                lambda items: self.send(items, refusals),
                lambda item, reason: refusals.update({item.sf_id: reason}),
            )
        return refusals

    def _groups(self, items: list[Item]) -> Iterator[list[Item]]:
        start = size = 0
        for at, item in enumerate(items):
            if size and size + len(item.data) > self.largest_request:
                yield items[start:at]
                start, size = at, 0
            size += len(item.data)
        yield items[start:]

    def request(
        self, method: str, url: str, body: bytes | None = None, **headers: str
    ) -> requests.Response:
        """A success, or a 400 or 422 for the caller to look into."""

        def attempt() -> requests.Response:
            options = request_options(_TIMEOUT, self._ca_bundle, **(headers | self._headers))
            with network_errors(url, SinkError):
                reply = self._session.request(method, url, data=body, **options)
            if reply.status_code in (408, 429) or reply.status_code >= 500:
                raise PassingError(f"HTTP {reply.status_code}", retry_after(reply.headers))
            return reply

        try:
            reply = with_retries(attempt)
        except PassingError as error:
            raise SinkError(f"{error}. The next run catches it up.") from None
        status = reply.status_code
        if status == 413:
            raise RejectedError("HTTP 413: too large")
        if status in (401, 403):
            kind = ForbiddenError if status == 403 else SinkError
            raise kind(f"it refused the credentials (HTTP {status}). Check them.")
        if status >= 300 and status not in (400, 422):
            raise SinkError(f"it answered HTTP {status}. Check its URL.")
        return reply

    def close(self) -> None:
        self._session.close()


def joined(items: Sequence[Item]) -> bytes:
    return b"".join([item.data for item in items])


def json_object(reply: requests.Response) -> dict[str, Any]:
    try:
        return msgspec.json.decode(reply.content, type=dict[str, Any])
    except ValueError:
        raise SinkError(
            f"its answer (HTTP {reply.status_code}) is not the expected JSON. Check its URL."
        ) from None


def own_times(page: Page) -> list[datetime]:
    return [
        event.event_time or to_datetime(second)
        for event, second in zip(page.events(), page.own_seconds, strict=True)
    ]

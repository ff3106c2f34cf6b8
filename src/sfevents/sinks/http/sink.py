"""What the HTTP sinks share: requests of bounded size, retries, and finding a refused event."""

import base64
import math
import threading
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec
import requests

from sfevents.errors import ConfigError, Error, ForbiddenError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import DirectDestination, RejectedError, isolate
from sfevents.sinks.http.connection import Connection
from sfevents.tools.spans import ALL_TIME, Span
from sfevents.tools.text import is_secret, split_secrets
from sfevents.tools.web import is_http_url, is_private_channel

REQUESTS = 4
_ENVELOPE = 250  # about what a sink adds to each event, in bytes
# A wrong set-up rejects requests too, and must not turn every event into a dead letter.
_REJECTIONS_BEFORE_ANY_SUCCESS = 24
_REJECTIONS_IN_A_ROW = 200
_FEW_EVENTS = 10
_LARGE_EVENT = 100_000


class TooLargeError(RejectedError):
    pass


class Item(NamedTuple):
    sf_id: str
    data: bytes


def basic_auth(username: str, password: str) -> dict[str, str]:
    return {
        "Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
    }


class HttpSink(DirectDestination):
    """`encode` and `send` are called on several threads at once."""

    largest_request = 999_000

    def __init__(self, url: str, headers: Mapping[str, str], connection: Connection) -> None:
        super().__init__()
        if not is_http_url(url):
            raise ConfigError("its URL is not valid. Write it as https://HOST:PORT/PATH.")
        parts = urlsplit(url)
        if connection.is_pinned and parts.scheme != "https":
            raise ConfigError("a fingerprint needs https.")
        self._headers = dict(headers)
        if parts.username:
            self._headers |= basic_auth(unquote(parts.username), unquote(parts.password or ""))
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        has_credentials = any(map(is_secret, self._headers)) or split_secrets(url)[1]
        if has_credentials and not is_private_channel(self.url):
            raise ConfigError("credentials are never sent over plain http. Use https.")
        self.threads = connection.at_once
        self.connection = connection
        self._has_accepted = False
        self._trial = threading.Lock()

    @abstractmethod
    def encode(self, page: Page) -> list[bytes]:
        """Each event's part of a request."""

    @abstractmethod
    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        """Deliver them, or add some to `refusals`, or raise.

        RejectedError means that one of them is at fault, and the destination does not say which.
        """

    def sort(self, page: Page) -> list[tuple[Span, Page]]:
        """About a request in each parcel, so that several can be under way."""
        shares = math.ceil((page.size + _ENVELOPE * len(page)) / self.largest_request)
        length = math.ceil(len(page) / shares)
        return [
            (ALL_TIME, page.take(range(len(page))[at : at + length]))
            for at in range(0, len(page), length)
        ]

    def store(self, page: Page) -> Refusals:
        refusals: Refusals = {}
        with self._alone_until_one_is_accepted():
            for group in self._groups(list(map(Item, page.ids, self.encode(page)))):
                self.pause(0)
                self._send_or_isolate(group, refusals, were_refused=page.were_refused)
        return refusals

    @contextmanager
    def _alone_until_one_is_accepted(self) -> Iterator[None]:
        """So a wrong password is tried once, and a destination that hangs gets one request."""
        with self._trial:
            if not self._has_accepted:
                try:
                    yield
                except SinkError:
                    self.is_cancelled.set()
                    raise
                return
        yield

    def _groups(self, items: list[Item]) -> Iterator[list[Item]]:
        start = size = 0
        for at, item in enumerate(items):
            if size and size + len(item.data) > self.largest_request:
                yield items[start:at]
                start, size = at, 0
            size += len(item.data)
        yield items[start:]

    def _send_or_isolate(
        self, group: list[Item], refusals: Refusals, *, were_refused: bool
    ) -> None:
        rejections: list[RejectedError] = []  # since the latest success
        culprits: Refusals = {}

        def send(items: Sequence[Item]) -> None:
            try:
                self.send(items, refusals)
            except RejectedError as rejection:
                self.note_progress()
                rejections.append(rejection)
                most = (
                    _REJECTIONS_IN_A_ROW if self._has_accepted else _REJECTIONS_BEFORE_ANY_SUCCESS
                )
                if len(rejections) >= most and not were_refused:
                    raise SinkError(_rejects_all(rejection)) from None
                raise
            self.note_progress()
            self._has_accepted = True
            rejections.clear()

        isolate(group, send, lambda item, reason: culprits.update({item.sf_id: reason}))
        are_all_rejected = len(culprits) == len(group) and not were_refused
        if are_all_rejected and not self._are_at_fault(group, rejections[-1]):
            raise Error(_rejects_all(rejections[-1]))
        refusals |= culprits

    def _are_at_fault(self, group: list[Item], rejection: RejectedError) -> bool:
        """For events that were all rejected, with no good one beside them to compare with."""
        are_large = all(len(item.data) >= _LARGE_EVENT for item in group)
        if are_large and isinstance(rejection, TooLargeError):
            return True
        return self._has_accepted and len(group) < _FEW_EVENTS

    def request(
        self, method: str, url: str, body: bytes | None = None, **headers: str
    ) -> requests.Response:
        """A success, or a 400 or 422 for the caller to look into."""
        reply = self.connection.request(method, url, body, headers | self._headers, self.pause)
        status = reply.status_code
        if status == 413:
            raise TooLargeError("HTTP 413: too large")
        if status in (401, 403):
            kind = ForbiddenError if status == 403 else SinkError
            raise kind(f"it refused the credentials (HTTP {status}). Check them.")
        if status >= 300 and status not in (400, 422) and not self.connection.is_lasting(reply):
            raise SinkError(f"it answered HTTP {status}. Check its URL.")
        return reply

    def close(self) -> None:
        self.connection.close()


def _rejects_all(rejection: RejectedError) -> str:
    status = str(rejection).partition(":")[0]  # the rest can quote an event
    return f"it rejects every request ({status}). Check the format and the size that it takes."


def joined(items: Sequence[Item]) -> bytes:
    return b"".join([item.data for item in items])


def json_object(reply: requests.Response) -> dict[str, Any]:
    try:
        return msgspec.json.decode(reply.content, type=dict[str, Any])
    except ValueError:
        raise SinkError(
            f"its answer (HTTP {reply.status_code}) is not the expected JSON. Check its URL."
        ) from None

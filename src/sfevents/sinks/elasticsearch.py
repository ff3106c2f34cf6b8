"""Elasticsearch and OpenSearch, through `_bulk`."""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.retry import PassingError, with_retries
from sfevents.sinks.connection import Connection
from sfevents.sinks.http import (
    REQUESTS,
    ForbiddenError,
    HttpSink,
    Item,
    basic_auth,
    joined,
    json_object,
    own_times,
)

_STORED = {200, 201, 409}  # 409: an earlier try has already stored it
_NOT_THE_EVENTS_FAULT = re.compile(
    "invalid_index_name|index_closed|validation_exception|shards open"
)


class ElasticsearchSink(HttpSink):
    largest_request = 5_000_000

    def __init__(
        self,
        target: str,
        *,
        index: str = "sfevents",
        api_key: str | None = None,
        username: str | None = None,
        password: str | None = None,
        ca_bundle: str | None = None,
        fingerprint: str | None = None,
        requests: int = REQUESTS,
    ) -> None:
        if not re.fullmatch(r"[a-z0-9][a-z0-9._-]*", index):
            raise ConfigError("index may hold only lower-case letters, digits, '.', '_' and '-'.")
        headers = basic_auth(username, password or "") if username else {}
        if api_key:
            headers["Authorization"] = f"ApiKey {api_key}"
        super().__init__(
            target.removesuffix("/_bulk"), headers, Connection(ca_bundle, fingerprint, requests)
        )
        self._prefix = index

    def encode(self, page: Page) -> list[bytes]:
        # An id is unique only within one index, so the index must follow from the event.
        stem = f"{self._prefix}-{page.schema.source.lower()}-".encode()
        stamps = map(msgspec.json.encode, own_times(page))
        return [
            b'{"create":{"_index":"%b%b","_id":"%b"}}\n{"@timestamp":%b,%b\n'
            % (stem, stamp[1:11].replace(b"-", b"."), sf_id.encode(), stamp, line[1:])
            for sf_id, stamp, line in zip(page.ids, stamps, page.json_lines(), strict=True)
        ]

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        def make_progress() -> list[Item]:
            again = self._bulk(items, refusals)
            if len(again) == len(items):
                raise PassingError("it is too busy to take more")
            return again

        try:
            while items:
                items = with_retries(make_progress, self.pause)
        except PassingError as error:
            raise SinkError(f"{error}. The next run catches it up.") from None

    def _bulk(self, items: Sequence[Item], refusals: Refusals) -> list[Item]:
        """One request. Returns the items that are worth sending again."""
        headers = {"Content-Type": "application/x-ndjson"}
        reply = self.request("POST", f"{self.url}/_bulk", joined(items), **headers)
        results: Any = json_object(reply).get("items")
        if not isinstance(results, list) or len(results) != len(items):
            raise SinkError(f"it did not account for every event (HTTP {reply.status_code}).")
        again = []
        for item, result in zip(items, results, strict=True):
            status = result["create"]["status"]
            if status == 429 or status >= 500:
                again.append(item)
            elif status not in _STORED:
                error = result["create"].get("error") or {}
                reason = f"{error.get('type')}: {error.get('reason')}"
                if status not in (400, 413) or _NOT_THE_EVENTS_FAULT.search(reason[:200]):
                    # The reason can quote the event, so it stays out of logs.
                    raise SinkError(
                        f"it refused an index ({error.get('type')}, HTTP {status}). "
                        "Check the user's privileges and the cluster's health."
                    )
                refusals[item.sf_id] = reason
        return again

    def check(self) -> str | None:
        try:
            json_object(self.request("GET", f"{self.url}/"))
        except ForbiddenError:
            return "It answers. Checking more needs the privilege monitor, which sync does not."
        return None

"""Elasticsearch and OpenSearch, through `_bulk`."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from urllib.parse import quote

import msgspec

from sfevents.errors import ConfigError, Error, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.records.schema import Schema
from sfevents.sinks.base import isolate
from sfevents.sinks.contents import Contents
from sfevents.sinks.http.connection import Connection
from sfevents.sinks.http.elasticsearch import errors, streams
from sfevents.sinks.http.elasticsearch.check import caveats
from sfevents.sinks.http.elasticsearch.contents import (
    IndexContents,
    IndexHoldings,
    former_seconds,
    may_read,
)
from sfevents.sinks.http.elasticsearch.indices import PERIODS, Answer, Indices
from sfevents.sinks.http.elasticsearch.mapping import OCSF_KINDS, Json
from sfevents.sinks.http.elasticsearch.unfit import lines_without, set_more_aside
from sfevents.sinks.http.sink import (
    REQUESTS,
    HttpSink,
    Item,
    basic_auth,
    joined,
    json_object,
)
from sfevents.tools.disk import Rename
from sfevents.tools.retry import PassingError, with_retries

_STORED = {200, 201, 409}  # 409: an earlier try has already stored it
_FEW_REFUSALS = 3
_BLOCK = b"cluster_block_exception"
_NDJSON = {"Content-Type": "application/x-ndjson"}


class ElasticsearchSink(HttpSink):
    largest_request = 5_000_000

    def __init__(
        self,
        target: str,
        *,
        index: str = "sfevents",
        period: str = "day",
        api_key: str | None = None,
        username: str | None = None,
        password: str | None = None,
        ca_bundle: str | None = None,
        fingerprint: str | None = None,
        requests: int = REQUESTS,
    ) -> None:
        if not re.fullmatch(r"[a-z0-9][a-z0-9._-]*", index):
            raise ConfigError("index may hold only lower-case letters, digits, '.', '_' and '-'.")
        if period not in PERIODS:
            raise ConfigError('period must be "day", "month" or "year".')
        headers = basic_auth(username, password or "") if username else {}
        if api_key:
            headers["Authorization"] = f"ApiKey {api_key}"
        super().__init__(
            target.removesuffix("/_bulk"), headers, Connection(ca_bundle, fingerprint, requests)
        )
        self.layout = "" if period == "day" else f"period = {period}"
        self.connection.is_lasting = lambda reply: (
            reply.status_code == 429 and _BLOCK in reply.content
        )
        self._prefix = index
        self._taking: set[str] = set()  # the indices that have taken an event in this run
        self._doubts: dict[str, tuple[str, Error]] = {}  # an index and its error, by `sf_id`
        self._indices = Indices(index, period, self._ask, self._warn)
        self.holdings: IndexHoldings = IndexHoldings(self._ask, index)

    def encode(self, page: Page) -> list[bytes]:
        """It also makes their indices ready."""
        return self._documents(page, page.json_lines())

    def _documents(self, page: Page, lines: Sequence[bytes]) -> list[bytes]:
        # An id is unique only within one index, so the index must follow from the event.
        stamps = list(map(msgspec.json.encode, page.own_times()))
        schema = page.schema.with_only(OCSF_KINDS) if page.render else page.schema
        indices = {
            date: self._indices.ready_for(schema, date.decode().replace("-", ".")).encode()
            for date in sorted({stamp[1:11] for stamp in stamps})
        }
        return [
            b'{"create":{"_index":"%b","_id":"%b"}}\n{"@timestamp":%b,%b\n'
            % (indices[stamp[1:11]], sf_id.encode(), stamp, line[1:])
            for sf_id, stamp, line in zip(page.ids, stamps, lines, strict=True)
        ]

    def store(self, page: Page) -> Refusals:
        # The index is part of the key, and a data stream changes its index.
        in_streams = self._indices.has_streams(page.schema)
        has_other_keys = in_streams or page.former_ids or former_seconds(page)
        if in_streams:
            self.conditions["data stream"] = streams.CAVEAT
        if has_other_keys and not (page := self.without_what_it_holds(page)):
            return {}
        refusals = super().store(page)
        set_aside: dict[str, set[str]] = {}
        # An error names only the first field that it met, so this can take several rounds.
        while positions := set_more_aside(page, refusals, set_aside):
            self._send_without(page.take(positions), set_aside, refusals)
        if not page.were_refused:
            self._blame_index_or_event(page, refusals)
        return refusals

    def _send_without(self, page: Page, fields: dict[str, set[str]], refusals: Refusals) -> None:
        for sf_id in page.ids:
            del refusals[sf_id]
        isolate(
            list(map(Item, page.ids, self._documents(page, lines_without(page, fields)))),
            lambda items: self.send(items, refusals),
            lambda item, reason: refusals.update({item.sf_id: reason}),
        )

    def _blame_index_or_event(self, page: Page, refusals: Refusals) -> None:
        """An error that could be about either is the event's, if its index takes others."""
        doubts = [self._doubts.pop(sf_id) for sf_id in list(refusals) if sf_id in self._doubts]
        refused = Counter(index for index, _ in doubts)
        for index, failure in dict(doubts).items():
            # A quiet day may never bring another event, so a few are judged by the other days.
            is_excused = refused[index] <= _FEW_REFUSALS and self._has_ever_taken(page.schema)
            if index not in self._taking and not is_excused:
                raise failure

    def _has_ever_taken(self, schema: Schema) -> bool:
        stem = self._indices.stem_of(schema)
        if any(index.startswith(stem) for index in list(self._taking)):
            return True
        return bool(self._ask("POST", f"{quote(stem)}*/_count", {}).body.get("count"))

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
        reply = self.request("POST", f"{self.url}/_bulk", joined(items), **_NDJSON)
        self.note_progress()
        answer = json_object(reply)
        if isinstance(answer.get("error"), dict):
            raise errors.failure(reply.status_code, answer["error"])
        results = answer.get("items")
        if not isinstance(results, list) or len(results) != len(items):
            raise SinkError(f"it did not account for every event (HTTP {reply.status_code}).")
        again = []
        for item, result in zip(items, results, strict=True):
            if not self._is_settled(item, result["create"], refusals):
                again.append(item)
        return again

    def _is_settled(self, item: Item, result: Json, refusals: Refusals) -> bool:
        status, error = result["status"], result.get("error")
        self._doubts.pop(item.sf_id, None)
        if result.get("failure_store") == "used":
            refusals[item.sf_id] = "the data stream rejected it, and put it in its failure store"
        elif status in _STORED:
            self._taking.add(_index_of(item))
            if streams.is_backing(result.get("_index", "")):
                self.conditions["data stream"] = streams.CAVEAT
            self.conditions.setdefault("data stream", None)
        elif errors.is_of_the_index(error):
            raise errors.failure(status, error)
        elif status in (400, 413) or errors.may_be_a_pipelines(status, error):
            refusals[item.sf_id] = errors.describe(error) or f"HTTP {status}"
            if not errors.is_documents_fault(status, error):
                self._doubts[item.sf_id] = (_index_of(item), errors.failure(status, error))
        elif status == 429 or status >= 500:
            return False
        else:
            raise errors.failure(status, error)
        return True

    def _ask(self, method: str, path: str, body: Json | None = None) -> Answer:
        data = None if body is None else msgspec.json.encode(body)
        headers = {"Content-Type": "application/json"} | self._headers
        reply = self.connection.request(method, f"{self.url}/{path}", data, headers, self.pause)
        self.note_progress()
        if reply.status_code == 401:
            raise SinkError("it refused the credentials (HTTP 401). Check them.")
        try:
            return Answer(reply.status_code, json_object(reply))
        except SinkError:  # such as a gateway's page of HTML
            return Answer(reply.status_code, {})

    def _warn(self, text: str) -> None:
        if (warning := f"Sink {self.name}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def contents(
        self, org: str, source: str, unpublished: Callable[[], Sequence[Rename]]
    ) -> Contents | None:
        stem = f"{self._prefix}-{source.lower()}-"
        return IndexContents(self._ask, stem) if may_read(self._ask, stem) else None

    def may_lack_its_history(self) -> bool:
        return self.holdings.has_no_index()

    def check(self) -> str:
        # A cluster answers 400 to an empty request, once the address and the credentials pass.
        json_object(self.request("POST", f"{self.url}/_bulk", b"\n", **_NDJSON))
        return caveats(self._ask, self._prefix)


def _index_of(item: Item) -> str:
    action: Json = msgspec.json.decode(item.data[: item.data.index(b"\n")])
    return str(action["create"]["_index"])

"""Elasticsearch and OpenSearch, through `_bulk`."""

import re
from collections.abc import Callable, Sequence

import msgspec

from sfevents.errors import ConfigError, Error, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.event import Event, unfit_values
from sfevents.records.page import Page
from sfevents.records.schema import Schema, schema_for
from sfevents.retry import PassingError, with_retries
from sfevents.sinks import elasticsearch_errors as errors
from sfevents.sinks.base import Rename, isolate
from sfevents.sinks.connection import Connection
from sfevents.sinks.contents import Contents
from sfevents.sinks.elasticsearch_check import caveats
from sfevents.sinks.elasticsearch_contents import IndexContents, may_read
from sfevents.sinks.elasticsearch_indices import PERIODS, Answer, Indices
from sfevents.sinks.elasticsearch_mapping import OWN_FIELDS, Json
from sfevents.sinks.http import REQUESTS, HttpSink, Item, basic_auth, joined, json_object, own_times

_STORED = {200, 201, 409}  # 409: an earlier try has already stored it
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
        self._prefix = index
        self._indices = Indices(index, period, self._ask, self._warn)

    def encode(self, page: Page) -> list[bytes]:
        """It also makes their indices ready."""
        return self._documents(page, page.json_lines())

    def _documents(self, page: Page, lines: Sequence[bytes]) -> list[bytes]:
        # An id is unique only within one index, so the index must follow from the event.
        stamps = list(map(msgspec.json.encode, own_times(page)))
        # Another format has none of the events' own fields at the top, so they are not mapped.
        schema = (
            schema_for(page.schema.org, page.schema.source, Event, ())
            if page.render
            else page.schema
        )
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
        refusals = super().store(page)
        set_aside: dict[str, set[str]] = {}
        # An error names only the first field that it met, so this can take several rounds.
        while not page.render and (positions := _set_more_aside(page, refusals, set_aside)):
            self._send_without(page.take(positions), set_aside, refusals)
        return refusals

    def _send_without(self, page: Page, fields: dict[str, set[str]], refusals: Refusals) -> None:
        lines = [_with_fields_aside(event, fields[event.sf_id]) for event in page.events()]
        for sf_id in page.ids:
            del refusals[sf_id]
        isolate(
            list(map(Item, page.ids, self._documents(page, lines))),
            lambda items: self.send(items, refusals),
            lambda item, reason: refusals.update({item.sf_id: reason}),
        )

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
            status, error = result["create"]["status"], result["create"].get("error")
            if status in _STORED:
                continue
            if status == 429 or status >= 500:
                again.append(item)
            elif errors.is_documents_fault(status, error):
                refusals[item.sf_id] = errors.describe(error) or f"HTTP {status}"
            else:
                raise errors.failure(status, error)
        return again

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

    def check(self) -> str:
        # A cluster answers 400 to an empty request, once the address and the credentials pass.
        json_object(self.request("POST", f"{self.url}/_bulk", b"\n", **_NDJSON))
        return caveats(self._ask, self._prefix)


def _set_more_aside(page: Page, refusals: Refusals, set_aside: dict[str, set[str]]) -> list[int]:
    """Note which fields keep refused events out. Returns the events that are worth another try."""
    positions = []
    for at, event in enumerate(page.events() if refusals else ()):
        if event.sf_id in refusals:
            fields = set_aside.setdefault(event.sf_id, set())
            if more := _misfits(event, page.schema, refusals[event.sf_id]) - fields:
                fields |= more
                positions.append(at)
    return positions


def _misfits(event: Event, schema: Schema, refusal: str) -> set[str]:
    unfit = unfit_values(event) or {}
    field, mapped_as = errors.conflict_in(refusal)
    if not field:
        return set(unfit)
    if field in unfit:
        return {field}
    if field in OWN_FIELDS or schema.kinds.get(field) == "time":  # all their values look alike
        raise Error(
            f"an index maps {field} as {mapped_as}, in a way that takes no event. "
            "Correct the index's mapping and its template."
        )
    # An index guesses a date from text that looks like one, and a log's column can change type.
    is_from_earlier_values = mapped_as in ("date", "boolean")
    return {field} if is_from_earlier_values and field in schema.kinds else set()


def _with_fields_aside(event: Event, fields: set[str]) -> bytes:
    document = event.to_dict()
    aside = {name: document[name] for name in sorted(fields)}
    # As text, because an index would give types to the fields of an object too.
    unfit = {"sf_unfit": msgspec.json.encode(aside).decode()}
    return msgspec.json.encode(document | dict.fromkeys(fields) | unfit)

"""The simulated org's REST API."""

import itertools
import math
import random
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import formatdate
from urllib.parse import parse_qsl, urlsplit

import msgspec

from sfevents.records.catalogue import CATALOGUE, LOG_FILE
from sfevents.testing import access, soql
from sfevents.testing.accounts import USER_ID, Accounts
from sfevents.testing.faults import REFUSALS, Fault, refusal
from sfevents.testing.tables import Row, Table
from sfevents.testing.wire import RefusalError, Reply, Request, json_reply

_ROUTES = {
    "token": r"/services/(?:oauth2/token|Soap/u/[\d.]+)",
    "userinfo": r"/services/oauth2/userinfo",
    "versions": r"/services/data/?",
    "describe": r"/services/data/v([\d.]+)/sobjects/(\w+)/describe/?",
    "logfile": r"/services/data/v([\d.]+)/sobjects/EventLogFile/(\w+)/LogFile",
    "query": r"/services/data/v([\d.]+)/query/?",
    "more": r"/services/data/v([\d.]+)/query/(\w+-\d+)",
    "composite": r"/services/data/v([\d.]+)/composite/?",
    "tooling": r"/services/data/v([\d.]+)/tooling/query/?",
}
_FREE = ("token", "userinfo", "versions")
_FIRST_VERSION = 31
_NARROW_ROW = 10  # fields
_NOT_FOUND = (404, "NOT_FOUND", "The requested resource does not exist")


@dataclass
class _Result:
    session: str
    query: soql.Query
    rows: list[Row]


class Service:
    def __init__(self, accounts: Accounts, now: Callable[[], float], seed: int) -> None:
        self.accounts = accounts
        self.behaviour = accounts.behaviour
        objects = [name for name, entry in CATALOGUE.items() if entry.family.is_described]
        self.tables = {name: Table(name) for name in (*objects, access.PERMISSIONS, "User")}
        self.left_hosts: dict[str, str] = {}
        """How each address that the org has left answers."""
        self.log_bodies: dict[str, bytes] = {}
        self.faults: list[Fault] = []
        self.requests: list[Request] = []
        self.most_at_once = 0
        self.lock = threading.RLock()
        self._now = now
        self._chance = random.Random(seed)
        self._results: dict[str, _Result] = {}
        self._locators = itertools.count(1)
        self._at_once = 0

    def answer(self, request: Request) -> Reply:
        arrived = time.monotonic()
        with self.lock:
            self._at_once += 1
            self.most_at_once = max(self.most_at_once, self._at_once)
            crowded = self._at_once > self.behaviour.max_concurrent
        try:
            struck: list[Fault] = []
            with self.lock:
                reply = self._handle(request, struck, crowded=crowded)
                for fault in struck:
                    reply = fault.spoil(reply)
                usage = f"{self.behaviour.calls_used}/{self.behaviour.daily_limit}"
                if request.kind not in _FREE:
                    reply.headers["Sforce-Limit-Info"] = (
                        f"per-app-api-usage=1/500000(appName=sfevents), api-usage={usage}"
                    )
                reply.headers["Date"] = formatdate(self._now(), usegmt=True)
            if self.behaviour.latency and not crowded and self._has_pages(request):
                threading.Event().wait(arrived + self.behaviour.latency - time.monotonic())
            return reply
        finally:
            with self.lock:
                self._at_once -= 1

    @staticmethod
    def _has_pages(request: Request) -> bool:
        return request.kind in ("query", "more", "logfile") or b"query?" in request.body

    def _handle(self, request: Request, struck: list[Fault], *, crowded: bool = False) -> Reply:
        self.requests.append(request)
        try:
            arguments = self._route(request)
            if request.host in self.left_hosts:
                return self._from_left_host(request)
            if request.kind in _FREE:
                return self._free(request, struck)
            session = self.accounts.session_of(request)
            if not request.in_composite:
                self._admit(request)
            if crowded:
                raise refusal("concurrent_limit")
            version = self._version(arguments[0])
            if request.kind == "query":
                return self._query(request, session, version, struck)
            if request.kind == "more":
                return self._more(request, session, arguments[1], struck)
            request.source = {"describe": arguments[-1], "logfile": LOG_FILE}.get(request.kind)
            self._strike(request, struck)
            return self._other(request, version, arguments[-1], struck)
        except RefusalError as error:
            return error.reply

    def _from_left_host(self, request: Request) -> Reply:
        answer = self.left_hosts[request.host]
        if answer == "redirect":
            return Reply(301, b"", {"Location": self.accounts.url + request.path})
        if answer == "401":
            raise RefusalError(401, "INVALID_SESSION_ID", "Session expired or invalid")
        return Reply(0, b"", damage=answer)

    def _admit(self, request: Request) -> None:
        behaviour = self.behaviour
        if behaviour.mutual_tls and not request.has_certificate:
            raise RefusalError(403, "MUTUAL_AUTHENTICATION_FAILED", "No client certificate")
        behaviour.calls_used += 1
        if behaviour.calls_used > behaviour.daily_limit and not behaviour.answers_past_daily_limit:
            raise refusal("daily_limit")

    def _version(self, written: str) -> float:
        version = float(written)
        if version < self.behaviour.oldest_version:
            raise RefusalError(410, "UNSUPPORTED_API_VERSION", "This version is retired.")
        if version > self.behaviour.newest_version:
            raise RefusalError(*_NOT_FOUND)
        return version

    def _route(self, request: Request) -> tuple[str, ...]:
        for kind, pattern in _ROUTES.items():
            if match := re.fullmatch(pattern, request.path):
                request.kind = kind
                return match.groups()
        raise RefusalError(*_NOT_FOUND)

    def _strike(self, request: Request, struck: list[Fault]) -> str | None:
        fault = next((fault for fault in self.faults if fault.strikes(request)), None)
        if fault is None:
            return None
        struck.append(fault)
        if fault.name in REFUSALS:
            raise refusal(fault.name)
        if fault.name == "session_end":
            self.accounts.sessions.clear()
            self.accounts.session_of(request)
        return fault.name

    def _free(self, request: Request, struck: list[Fault]) -> Reply:
        if self._strike(request, struck) and (refused := struck[-1].refusal_of_sign_in()):
            return refused
        if request.kind == "userinfo":
            return self.accounts.userinfo(request)
        if request.kind == "token":
            soap = "Soap" in request.path
            return self.accounts.soap_login(request) if soap else self.accounts.token(request)
        numbers = range(_FIRST_VERSION, int(self.behaviour.newest_version) + 1)
        return json_reply([{"url": f"/services/data/v{n}.0", "version": f"{n}.0"} for n in numbers])

    def _other(self, request: Request, version: float, name: str, struck: list[Fault]) -> Reply:
        if request.kind == "composite":
            return self._composite(request, struck)
        if request.kind == "tooling":
            return self._storage_switches()
        if request.kind == "describe":
            return self._describe(self._table(name, version, RefusalError(*_NOT_FOUND)), version)
        if name not in self.log_bodies:
            raise RefusalError(*_NOT_FOUND)
        return Reply(200, self.log_bodies[name], content_type="text/csv")

    def _table(self, name: str, version: float, otherwise: RefusalError) -> Table:
        if name.lower() == access.PERMISSIONS.lower():
            access.show_permissions(self.tables[access.PERMISSIONS], self.behaviour)
        for table in self.tables.values():
            offered = table.offered and version >= table.first_version
            named = table.name.lower() == name.lower()
            if named and offered and access.is_permitted(table, self.behaviour):
                return table
        raise otherwise

    def _describe(self, table: Table, version: float) -> Reply:
        choices = []
        if table.name == LOG_FILE:
            rows = table.between(-math.inf, math.inf, math.inf)
            types = {"Login", "Logout", "API", *(row.values["EventType"] for row in rows)}
            choices = [{"value": name} for name in sorted(types)]
        fields = [
            {"name": name, "type": kind, "picklistValues": choices if name == "EventType" else []}
            for name, kind in table.fields(version).items()
        ]
        return json_reply({"name": table.name, "queryable": True, "fields": fields})

    def _storage_switches(self) -> Reply:
        if not self.behaviour.tooling_api:
            raise refusal("api_disabled")
        records = access.switches(self.tables.values())
        return json_reply({"totalSize": len(records), "done": True, "records": records})

    def _query(self, request: Request, session: str, version: float, struck: list[Fault]) -> Reply:
        query = soql.parse(
            request.parameters.get("q", ""),
            lambda name: self._table(name, version, refusal("invalid_type")),
            version,
        )
        request.source, request.since, request.until = query.table.name, query.since, query.until
        grouped = request.in_composite and query.table.is_big
        if grouped and not self.behaviour.big_objects_in_composite:
            raise RefusalError(400, "BIG_OBJECT_UNSUPPORTED_OPERATION", "Not in a composite")
        fault = self._strike(request, struck)
        if query.table.name == "LoginHistory" and not self.behaviour.sees_all_logins:
            query.filters.append(("UserId", str.__eq__, USER_ID))
        locator = f"01g{next(self._locators):015d}"
        rows = query.run(self._now(), self._chance)
        if self.behaviour.too_large and len(rows) > self.behaviour.too_large[0]:
            struck.append(Fault(self.behaviour.too_large[1], 1, 0, bool, None))
            if struck[-1].name in REFUSALS:
                raise refusal(struck[-1].name)
        if query.table.is_big:
            rows = rows[: self.behaviour.big_objects_end_after]
            if pages := self.behaviour.big_objects_end_after_pages:
                rows = rows[: pages * self._page_size(query)]
        if grouped and not self.behaviour.pages_after_composite:
            session = "ended with its composite"
        self._results[locator] = _Result(session, query, rows)
        return self._page(request, locator, 0, fault)

    def _page_size(self, query: soql.Query) -> int:
        is_wide = len(query.fields) > _NARROW_ROW
        return (is_wide and self.behaviour.wide_page_size) or self.behaviour.page_size

    def _more(self, request: Request, session: str, address: str, struck: list[Fault]) -> Reply:
        locator, _, offset = address.partition("-")
        result = self._results.get(locator)
        if result is None or result.session != session:
            raise refusal("dead_locator")
        query = result.query
        request.source, request.since, request.until = query.table.name, query.since, query.until
        return self._page(request, locator, int(offset), self._strike(request, struck))

    def _page(self, request: Request, locator: str, offset: int, fault: str | None) -> Reply:
        result = self._results[locator]
        query, table = result.query, result.query.table
        size = {"empty_page": 0, "short_page": 1}.get(fault or "", self._page_size(query))
        rows = result.rows[offset : offset + size]
        request.rows = [row.values for row in rows]
        end = offset + len(rows)
        envelope: dict[str, object] = {
            "totalSize": -1 if table.is_big else len(result.rows),
            "done": end >= len(result.rows) and fault != "empty_page",
        }
        if not envelope["done"] and fault != "no_next_url":
            host = "https://elsewhere.invalid" if fault == "foreign_next_url" else ""
            envelope["nextRecordsUrl"] = (
                f"{host}/services/data/v{query.version}/query/{locator}-{end}"
            )
        elif not offset:
            del self._results[locator]
        records = table.render(rows, query.fields, query.version)
        request.row_bytes = len(records)
        return Reply(200, b'%b,"records":[%b]}' % (msgspec.json.encode(envelope)[:-1], records))

    def _composite(self, request: Request, struck: list[Fault]) -> Reply:
        parts = msgspec.json.decode(request.body)["compositeRequest"]
        urls = [urlsplit(part["url"]) for part in parts]
        if len(parts) > 25 or sum("/query" in url.path for url in urls) > 5:
            raise RefusalError(400, "LIMIT_EXCEEDED", "At most 25 subrequests and 5 queries")
        answers = []
        for part, url in zip(parts, urls, strict=True):
            inner = Request("GET", url.path, dict(parse_qsl(url.query)), request.headers)
            inner.in_composite, inner.host = True, request.host
            reply = self._handle(inner, struck)
            answers.append(
                {
                    "body": msgspec.Raw(reply.body),
                    "httpHeaders": {},
                    "httpStatusCode": reply.status,
                    "referenceId": part["referenceId"],
                }
            )
        return json_reply({"compositeResponse": answers})

"""One run's requests to the org, sent through simple-salesforce and retried in one place."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote_plus

import msgspec
import requests
from simple_salesforce.api import Salesforce

from sfevents.errors import AuthError, Error, SalesforceError, StoppedError
from sfevents.retry import PassingError, with_retries
from sfevents.salesforce.body import BLOCK, Body, TooLargeError, download
from sfevents.salesforce.flows import Grant
from sfevents.salesforce.gate import Gate
from sfevents.salesforce.login import Login
from sfevents.salesforce.replies import (
    ENDS_THE_RUN,
    CrowdedError,
    NotOfferedError,
    ResultGoneError,
    SessionOverError,
    UnavailableError,
    WindowTooBigError,
    error_for,
)
from sfevents.text import redact
from sfevents.web import header_time, network_errors, request_options, retry_after

log = logging.getLogger("sfevents")

QUERIES_IN_A_COMPOSITE = 5
_PARTS_IN_A_COMPOSITE = 25
_LARGEST_COMPOSITE = 4 * BLOCK  # it is decoded whole


class _Salesforce(Salesforce):
    def parse_result_to_json(self, result: requests.Response) -> list[requests.Response]:
        """Hand the reply over unread. In a list, because `restful` takes its length."""
        return [result]


class _Part(msgspec.Struct, rename="camel"):
    reference_id: str
    http_status_code: int
    body: msgspec.Raw = msgspec.Raw(b"null")


class _Composite(msgspec.Struct, rename="camel"):
    composite_response: list[_Part]


def _expect_json(body: Body) -> None:
    ends = body.head.lstrip()[:1] + body.tail.rstrip()[-1:]
    if ends not in (b"{}", b"[]"):
        raise PassingError("the reply was empty, cut short or not JSON")


class Api:
    def __init__(self, login: Login, workers: int) -> None:
        self.gate = Gate(workers, login.settings.api_limit)
        self.version = login.settings.api_version or ""
        self.org_id = self.user_id = ""
        self.clock: int | None = None
        """The org's time, as of the latest reply."""
        self.clock_offset = 0
        """How many seconds the org's clock is ahead of this host's."""
        self.can_group: bool | None = None
        """Whether queries work inside /composite. None until it has been tried."""
        self._login = login
        self._closed = threading.Event()
        self._ended_by: Error | None = None

    @property
    def url(self) -> str:
        return self._login.settings.url

    @property
    def flow(self) -> str:
        return str(self._login.settings.flow)

    def sibling(self) -> "Api":
        """For a request whose refusal must not end this run."""
        other = Api(self._login, 1)
        other.version = self.version
        return other

    def connect(self) -> None:
        """Sign in, and choose the API version. Neither costs a call."""
        grant = self._login.grant(self._sleep)
        self.org_id, self.user_id = grant.org_id, grant.user_id

        def ask(salesforce: _Salesforce, **options: Any) -> Any:
            salesforce.base_url = salesforce.base_url.rstrip("/").rpartition("/")[0] + "/"
            return salesforce.restful("", **options)

        listing = self._call(ask, counted=False).whole().decode(errors="replace")
        offered = sorted(re.findall(r'"version"\s*:\s*"(\d+\.\d+)"', listing), key=float)
        if not offered:
            raise SalesforceError(f"{self.url} lists no API versions. Is it a Salesforce org?")
        if self.version and float(self.version) > float(offered[-1]):
            raise SalesforceError(
                f"The org does not offer API version {self.version}; its newest is {offered[-1]}. "
                "Lower api_version or leave it out."
            )
        self.version = self.version or offered[-1]

    def now(self) -> int:
        return int(time.time()) if self.clock is None else self.clock

    def close(self) -> None:
        """Make every request that is waiting or under way give up."""
        self._closed.set()

    def query(self, soql: str) -> Body:
        log.debug("Query: %s", soql[soql.find(" FROM ") + 1 :])
        return self._call(lambda salesforce, **options: salesforce.query(soql, **options))

    def query_more(self, next_url: str) -> Body:
        locator = re.fullmatch(r"/services/data/v[\d.]+/query/([^?#/]+)", next_url)
        if not locator:
            raise ResultGoneError("the next page's address is not a query on this org")
        return self._call(
            lambda salesforce, **options: salesforce.query_more(locator[1], **options),
            needs_same_session=True,
        )

    def get(self, path: str, check: Callable[[Body], None] = _expect_json) -> Body:
        """`check` raises PassingError for a body that should be fetched again."""
        return self._call(lambda salesforce, **options: salesforce.restful(path, **options), check)

    def get_each(self, paths: Sequence[str]) -> list[Body | Error]:
        """Each path's body or the org's refusal, in as few calls as the org allows."""
        results: list[Body | Error] = []
        for at in range(0, len(paths), _PARTS_IN_A_COMPOSITE):
            group = paths[at : at + _PARTS_IN_A_COMPOSITE]
            parts = self._composite(group, math.inf) if len(group) > 1 else None
            for path, part in zip(group, parts or [None] * len(group), strict=True):
                try:
                    settled = isinstance(part, Body | NotOfferedError)
                    results.append(part if part and settled else self.get(path))
                except (*ENDS_THE_RUN, UnavailableError):
                    raise
                except SalesforceError as error:
                    results.append(error)
        return results

    def query_each(self, queries: Sequence[str]) -> list[Body | WindowTooBigError | None]:
        """Each query's first page, in one call. None for a query that must be asked alone."""
        paths = [f"query?q={quote_plus(soql)}" for soql in queries]
        parts = self._composite(paths, _LARGEST_COMPOSITE)
        if parts is None or any(type(part) is SalesforceError for part in parts):
            self.can_group = False
        elif self.can_group is None and any(isinstance(part, Body) for part in parts):
            self.can_group = True
        return [
            part if isinstance(part, Body | WindowTooBigError) else None
            for part in parts or [None] * len(queries)
        ]

    def _composite(self, paths: Sequence[str], most: float) -> list[Body | Error | None] | None:
        subrequests = [
            {"method": "GET", "url": f"/services/data/v{self.version}/{p}", "referenceId": f"r{at}"}
            for at, p in enumerate(paths)
        ]
        document = {"allOrNone": False, "compositeRequest": subrequests}

        def ask(salesforce: _Salesforce, **options: Any) -> Any:
            return salesforce.restful("composite", method="POST", json=document, **options)

        try:
            reply = msgspec.json.decode(self._call(ask, most=most).whole(), type=_Composite)
        except ENDS_THE_RUN:
            raise
        except (SalesforceError, TooLargeError, ValueError) as error:
            log.info("Using plain requests instead of /composite: %r", error)
            return None
        parts = {
            part.reference_id: Body(bytes(part.body))
            if part.http_status_code == 200
            else error_for(part.http_status_code, bytes(part.body))
            for part in reply.composite_response
        }
        return [parts.get(subrequest["referenceId"]) for subrequest in subrequests]

    def _call(
        self,
        ask: Callable[..., Any],
        check: Callable[[Body], None] = _expect_json,
        *,
        counted: bool = True,
        needs_same_session: bool = False,
        most: float = math.inf,
    ) -> Body:
        def attempt() -> Body:
            while True:
                self._check_open()
                grant = self._login.grant(self._sleep)
                try:
                    with self.gate.passage(counted=counted):
                        try:
                            body = self._send(grant, ask, most)
                        except CrowdedError:
                            if self.gate.narrow():
                                continue  # our own doing, so it costs none of the retries
                            raise
                except SessionOverError as error:
                    self._login.grant(self._sleep, stale=grant)
                    if needs_same_session:
                        raise ResultGoneError(str(error)) from None
                    raise
                check(body)
                return body

        try:
            return with_retries(attempt, self._sleep)
        except SessionOverError as error:
            self._ended_by = AuthError(
                f"The org ends each new session at once ({error}). Check the session settings "
                "and login IP ranges of the integration user."
            )
            raise self._ended_by from None
        except PassingError as error:
            raise UnavailableError(
                f"The org kept failing ({error}). The next run asks again."
            ) from None
        except ENDS_THE_RUN as error:
            self._ended_by = error
            raise

    def _send(self, grant: Grant, ask: Callable[..., Any], most: float) -> Body:
        def inspect(response: requests.Response, **_: Any) -> None:
            self.gate.hear(response.headers.get("Sforce-Limit-Info", ""))
            if (clock := header_time(response.headers.get("Date"))) is not None:
                self.clock, self.clock_offset = clock, clock - int(time.time())
            if response.status_code >= 300:
                said = redact(response.text, [grant.access_token, *self._login.settings.secrets])
                raise error_for(response.status_code, said.encode(), retry_after(response.headers))

        self._check_open()
        salesforce = _Salesforce(
            session_id=grant.access_token, instance_url=grant.instance_url, session=self._login.http
        )
        salesforce.base_url = f"{grant.instance_url}/services/data/v{self.version}/"
        settings = self._login.settings
        options = request_options(settings.timeout, settings.ca_bundle, **{"X-PrettyPrint": None})
        with network_errors(grant.instance_url, SalesforceError):
            replies = ask(salesforce, stream=True, hooks={"response": inspect}, **options)
            if not replies:
                return Body()
            with replies[0] as response:
                return download(response, self._check_closed, most)

    def _sleep(self, seconds: float) -> None:
        pause(self._closed, seconds)
        self._check_open()

    def _check_open(self) -> None:
        if self._ended_by:
            raise self._ended_by
        self._check_closed()

    def _check_closed(self) -> None:
        if self._closed.is_set():
            raise StoppedError("The run was stopped.")


def pause(unless: threading.Event, seconds: float) -> None:
    unless.wait(seconds)

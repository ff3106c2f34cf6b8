"""What one run asks of the org."""

import logging
import math
import re
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from urllib.parse import quote_plus

import msgspec
from simple_salesforce.api import Salesforce

from sfevents.errors import Error, SalesforceError
from sfevents.salesforce.body import BLOCK, Body, TooLargeError
from sfevents.salesforce.client import Ask, Call, Client, expect_json
from sfevents.salesforce.gate import Gate
from sfevents.salesforce.login import Login
from sfevents.salesforce.replies import (
    ENDS_THE_RUN,
    NotOfferedError,
    ResultGoneError,
    UnavailableError,
    WindowTooBigError,
    error_for,
)
from sfevents.tools.retry import ATTEMPTS

log = logging.getLogger("sfevents")

QUERIES_IN_A_COMPOSITE = 5
PARTS_IN_A_COMPOSITE = 25
GROUP_BYTES = 13 * 2**20  # to expect of a shared reply, which leaves room for a wrong guess
_LARGEST_COMPOSITE = 4 * BLOCK  # it is decoded whole
_FEW_ATTEMPTS = 2  # for a request that the run can do without

_Parts = list[Body | Error | None]


class _Part(msgspec.Struct, rename="camel"):
    reference_id: str
    http_status_code: int
    body: msgspec.Raw = msgspec.Raw(b"null")


class _Composite(msgspec.Struct, rename="camel"):
    composite_response: list[_Part]


def _querying(soql: str) -> Ask:
    return lambda salesforce, **options: salesforce.query(soql, **options)


class Api:
    def __init__(self, login: Login, gate: Gate, attempts: int = ATTEMPTS) -> None:
        self.gate = gate
        self.settings = login.settings
        self.newest_version = ""
        self.sign_in_warning: str | None = None
        self.can_group: bool | None = None
        """Whether queries work inside /composite. None until it has been tried."""
        self.client = Client(login, gate)
        self._attempts = attempts
        self._likely: list[str] = []
        self._answers: dict[str, Body | WindowTooBigError] = {}

    @property
    def org_id(self) -> str:
        """Empty until signed in."""
        return self.client.grant.org_id if self.client.grant else ""

    @property
    def user_id(self) -> str:
        return self.client.grant.user_id if self.client.grant else ""

    @property
    def version(self) -> str:
        return self.client.version

    def aside(self, attempts: int = _FEW_ATTEMPTS) -> "Api":
        """For a lookup, whose refusal must not end this run and whose failure is soon accepted."""
        other = Api(self.client.login, self.gate, attempts)
        other.client.version = self.version
        other.client.may_look_for_move = False
        other._answers = self._answers
        return other

    def connect(self) -> None:
        """Sign in, and choose the API version. Neither costs a call."""
        self.client.sign_in()

        def ask(salesforce: Salesforce, **options: Any) -> Any:
            salesforce.base_url = salesforce.base_url.rstrip("/").rpartition("/")[0] + "/"
            return salesforce.restful("", **options)

        listing = self.client.call(Call(ask, counted=False)).whole().decode(errors="replace")
        offered = sorted(re.findall(r'"version"\s*:\s*"(\d+\.\d+)"', listing), key=float)
        if not offered:
            raise SalesforceError(
                f"{self.settings.url} lists no API versions. Is it a Salesforce org?"
            )
        oldest, self.newest_version = offered[0], offered[-1]
        if self.version and not float(oldest) <= float(self.version) <= float(offered[-1]):
            raise SalesforceError(
                f"The org does not offer API version {self.version}; its oldest is {oldest} and "
                f"its newest is {offered[-1]}. Change api_version, or leave it out."
            )
        self.client.version = self.version or self.newest_version
        self.sign_in_warning = self.client.keep_token_alive(self.now())

    def now(self) -> int:
        return int(time.time()) if self.client.clock is None else self.client.clock

    def close(self) -> None:
        self.client.close()

    def ask_ahead(self, queries: Iterable[str]) -> None:
        """Let these ride with the next `get_each`, as far as it has room.

        An answer is used once, and only for the very same text. So a wrong guess does no harm.
        """
        self._likely = list(queries)

    @property
    def has_answers(self) -> bool:
        return bool(self._answers)

    def has_answer(self, soql: str | None) -> bool:
        return soql in self._answers

    def query(self, soql: str, smallest: str | None = None) -> Body:
        """If the org answers only `smallest`, that is a WindowTooBigError and no outage."""
        log.debug("Query: %s", soql[soql.find(" FROM ") + 1 :])
        if isinstance(answer := self._answers.pop(soql, None), WindowTooBigError):
            raise answer
        if answer:
            return answer
        small = _querying(smallest) if smallest else None
        return self.client.call(Call(_querying(soql), attempts=self._attempts, smallest=small))

    def query_more(self, next_url: str, smallest: str | None = None) -> Body:
        locator = re.fullmatch(r"/services/data/v[\d.]+/query/([^?#/]+)", next_url)
        if not locator:
            raise ResultGoneError("the next page's address is not a query on this org")
        call = Call(
            lambda salesforce, **options: salesforce.query_more(locator[1], **options),
            needs_same_session=True,
            attempts=self._attempts,
            smallest=_querying(smallest) if smallest else None,
        )
        return self.client.call(call)

    def get(self, path: str, check: Callable[[Body], None] = expect_json) -> Body:
        """`check` raises PassingError for a body that should be fetched again."""

        def ask(salesforce: Salesforce, **options: Any) -> Any:
            return salesforce.restful(path, **options)

        return self.client.call(Call(ask, check, attempts=self._attempts))

    def get_each(self, paths: Sequence[str]) -> list[Body | Error]:
        """Each path's body or the org's refusal, in as few calls as the org allows."""
        results: list[Body | Error] = []
        while len(results) < len(paths):
            riders = self._likely[:QUERIES_IN_A_COMPOSITE] if self.can_group is not False else []
            del self._likely[:QUERIES_IN_A_COMPOSITE]
            group = paths[len(results) :][: PARTS_IN_A_COMPOSITE - len(riders)]
            parts = self._with_riders(group, riders) if riders else None
            if parts is None and len(group) > 1:
                parts = self._composite(group, math.inf, self._attempts)
            for path, part in zip(group, parts or [None] * len(group), strict=True):
                try:
                    settled = isinstance(part, Body | NotOfferedError)
                    results.append(part if part and settled else self.get(path))
                except (*ENDS_THE_RUN, UnavailableError):
                    raise
                except SalesforceError as error:
                    results.append(error)
        self._likely.clear()
        return results

    def _with_riders(self, paths: Sequence[str], queries: Sequence[str]) -> _Parts | None:
        parts, answers = self._with_queries(paths, queries)
        pairs = zip(queries, answers, strict=True)
        self._answers.update({soql: answer for soql, answer in pairs if answer})
        return parts

    def query_each(self, queries: Sequence[str]) -> list[Body | WindowTooBigError | None]:
        """Each query's first page, in one call. None for a query that must be asked alone."""
        if all(map(self.has_answer, queries)):
            return [self._answers.pop(soql, None) for soql in queries]
        return self._with_queries((), queries)[1]

    def _with_queries(
        self, paths: Sequence[str], queries: Sequence[str]
    ) -> tuple[_Parts | None, list[Body | WindowTooBigError | None]]:
        asked = [*paths, *(f"query?q={quote_plus(soql)}" for soql in queries)]
        # One query that is too large fails them all, so they are soon asked alone.
        reply = self._composite(asked, _LARGEST_COMPOSITE, _FEW_ATTEMPTS)
        parts = reply and reply[len(paths) :]
        if parts is None or any(type(part) is SalesforceError for part in parts):
            self.can_group = False
        elif self.can_group is None and any(isinstance(part, Body) for part in parts):
            self.can_group = True
        answers = [
            part if isinstance(part, Body | WindowTooBigError) else None
            for part in parts or [None] * len(queries)
        ]
        return reply and reply[: len(paths)], answers

    def _composite(self, paths: Sequence[str], most_bytes: float, attempts: int) -> _Parts | None:
        subrequests = [
            {"method": "GET", "url": f"/services/data/v{self.version}/{p}", "referenceId": f"r{at}"}
            for at, p in enumerate(paths)
        ]
        document = {"allOrNone": False, "compositeRequest": subrequests}

        def ask(salesforce: Salesforce, **options: Any) -> Any:
            return salesforce.restful("composite", method="POST", json=document, **options)

        try:
            body = self.client.call(Call(ask, most_bytes=most_bytes, attempts=attempts))
            reply = msgspec.json.decode(body.whole(), type=_Composite)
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

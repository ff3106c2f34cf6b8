"""Sends one run's requests through simple-salesforce, and answers what goes wrong on the way."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import requests
from simple_salesforce.api import Salesforce

from sfevents.errors import AuthError, Error, StoppedError
from sfevents.salesforce.body import Body, download
from sfevents.salesforce.flows import Grant
from sfevents.salesforce.gate import Gate
from sfevents.salesforce.login import Login
from sfevents.salesforce.replies import (
    ENDS_THE_RUN,
    CrowdedError,
    NoAccessError,
    ResultGoneError,
    SessionOverError,
    UnavailableError,
    WindowTooBigError,
    WrongHostError,
    error_for,
)
from sfevents.tools import retry
from sfevents.tools.proxies import ProxyDownError
from sfevents.tools.retry import (
    ATTEMPTS,
    GIVE_UP_AFTER,
    NoAnswerError,
    PassingError,
    SilenceError,
    UnreachableError,
    with_retries,
)
from sfevents.tools.text import redact
from sfevents.tools.web import header_time, network_errors, retry_after

Ask = Callable[..., Any]
"""Takes a Salesforce and the options for requests, and makes one request."""


class _Salesforce(Salesforce):
    def parse_result_to_json(self, result: requests.Response) -> list[requests.Response]:
        """Hand the reply over unread. In a list, because `restful` takes its length."""
        return [result]


def expect_json(body: Body) -> None:
    ends = body.head.lstrip()[:1] + body.tail.rstrip()[-1:]
    if ends not in (b"{}", b"[]"):
        raise PassingError("the reply was empty, cut short or not JSON")


@dataclass(frozen=True)
class Call:
    ask: Ask
    check: Callable[[Body], None] = expect_json
    """Raises PassingError for a body that should be fetched again."""
    counted: bool = True
    needs_same_session: bool = False
    most_bytes: float = math.inf
    attempts: int = ATTEMPTS
    smallest: Ask | None = None
    """A tiny request of the same kind. If only that is answered, the call asks for too much."""


class Client:
    def __init__(self, login: Login, gate: Gate) -> None:
        self.login = login
        self.gate = gate
        self.version = login.settings.api_version or ""
        self.grant: Grant | None = None
        self.is_confirmed = False
        """Whether the org has accepted a session. Until then, a kept one may be a former org's."""
        self.clock: int | None = None
        """The org's time, as of the latest reply."""
        self.clock_offset = 0
        """How many seconds the org's clock is ahead of this host's."""
        self.may_look_for_move = login.can_sign_in_again
        self._looking = threading.Lock()
        self._has_asked_too_much = False
        self._closed = threading.Event()
        self._ended_by: Error | None = None

    def close(self) -> None:
        """Make every request that is waiting or under way give up."""
        self._closed.set()

    def sign_in(self, stale: Grant | None = None) -> Grant:
        grant = self.login.grant(self._sleep, stale)
        if self.is_confirmed and self.grant and grant.org_id != self.grant.org_id:
            raise AuthError(
                f"Org {self.grant.org_id} became org {grant.org_id} during this run, as after a "
                "sandbox refresh. Run again."
            )
        self.grant = grant
        return grant

    def keep_token_alive(self, now: int) -> str | None:
        warning = self.login.keep_token_alive(now, self._sleep)
        self.sign_in()
        return warning

    def call(self, call: Call) -> Body:
        # However long the timeout, there is time to find out why a request got no answer.
        seconds = max(GIVE_UP_AFTER, 2.5 * self.login.settings.timeout)
        try:
            return with_retries(
                self._attempts(call), self._sleep, attempts=call.attempts, seconds=seconds
            )
        except PassingError as error:
            raise self._given_up(error, call) from None
        except ENDS_THE_RUN as error:
            self._ended_by = error
            raise

    def _given_up(self, error: PassingError, call: Call) -> Error:
        if isinstance(error, SessionOverError) and call.attempts == ATTEMPTS:
            self._ended_by = AuthError(
                f"The org ends each new session at once ({error}). Check the session settings "
                "and login IP ranges of the integration user."
            )
            return self._ended_by
        if isinstance(error, ProxyDownError):
            self._ended_by = NoAccessError(f"The run ended because {error}.")
            return self._ended_by
        outage = UnavailableError(f"The org kept failing ({error}). The next run asks again.")
        outage.code = error.code
        return outage

    def _attempts(self, call: Call) -> Callable[[], Body]:
        """A call that gets no answer may be too large, or be going to a host that the org left.

        Both are looked into within the call's own tries, so an outage takes no longer for it.
        """
        failures: list[NoAnswerError] = []

        def attempt() -> Body:
            grant = self.sign_in()
            suspects_size = call.smallest and self._is_no_accident(failures)
            try:
                if call.smallest and suspects_size:
                    self._exchange(replace(call, ask=call.smallest))
                    self._has_asked_too_much = True
                    raise WindowTooBigError(f"the org answers only small queries ({failures[0]})")
                return self._exchange(call)
            except NoAnswerError as error:
                failures.append(error)
                suspects_host = suspects_size if call.smallest else self._is_no_accident(failures)
                if suspects_host and isinstance(error, UnreachableError) and self._moved(grant):
                    failures.clear()
                raise

        return attempt

    def _is_no_accident(self, failures: list[NoAnswerError]) -> bool:
        if len(failures) == 1:
            return self._has_asked_too_much or isinstance(failures[0], SilenceError)
        return len(failures) > 1

    def _moved(self, used: Grant, *, is_up: bool = False) -> bool:
        """Whether the org is now at another instance. It signs in again once a run to find out."""
        with self._looking:
            if self.may_look_for_move:
                self.may_look_for_move = False
                if is_up:
                    self.sign_in(stale=used)
                else:
                    self.login.try_signing_in_again(used, self._sleep)
        return self.sign_in().instance_url != used.instance_url

    def _exchange(self, call: Call) -> Body:
        while True:
            self._check_open()
            grant = self.sign_in()
            try:
                body = self._send_through_gate(grant, call)
            except SessionOverError as error:
                self.sign_in(stale=grant)
                if call.needs_same_session:
                    raise ResultGoneError(str(error)) from None
                raise
            except WrongHostError:
                if not self._moved(grant, is_up=True):
                    raise
            else:
                self.gate.count_bytes(body.size)
                call.check(body)
                self.is_confirmed |= call.counted
                return body

    def _send_through_gate(self, grant: Grant, call: Call) -> Body:
        while True:
            with self.gate.passage(counted=call.counted):
                try:
                    return self._send(grant, call)
                except CrowdedError:
                    if not self.gate.narrow():  # else it was our own doing, and costs no retry
                        raise

    def _send(self, grant: Grant, call: Call) -> Body:
        settings = self.login.settings

        def inspect(response: requests.Response, **_: Any) -> None:
            self.gate.hear(response.headers.get("Sforce-Limit-Info", ""))
            if (clock := header_time(response.headers.get("Date"))) is not None:
                self.clock, self.clock_offset = clock, clock - int(time.time())
            if response.status_code >= 300:
                said = redact(response.text, [grant.access_token, *settings.secrets])
                raise error_for(response.status_code, said.encode(), retry_after(response.headers))

        self._check_open()
        salesforce = _Salesforce(
            session_id=grant.access_token, instance_url=grant.instance_url, session=self.login.http
        )
        salesforce.base_url = f"{grant.instance_url}/services/data/v{self.version}/"
        options = settings.request_options(**{"X-PrettyPrint": None})
        with network_errors(grant.instance_url, WrongHostError):
            replies = call.ask(salesforce, stream=True, hooks={"response": inspect}, **options)
            if not replies:
                return Body()
            with replies[0] as response:
                return download(response, self._check_closed, call.most_bytes)

    def _sleep(self, seconds: float) -> None:
        retry.pause(self._closed, seconds)
        self._check_open()

    def _check_open(self) -> None:
        if self._ended_by:
            raise self._ended_by
        self._check_closed()

    def _check_closed(self) -> None:
        if self._closed.is_set():
            raise StoppedError("The run was stopped.")

"""The session with one org, which all workers and all of a Connector's runs share."""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from simple_salesforce.api import DEFAULT_API_VERSION, Salesforce
from simple_salesforce.exceptions import SalesforceError

from sfevents.errors import AuthError
from sfevents.salesforce.flows import Flows, Grant
from sfevents.salesforce.settings import MAX_WORKERS, OrgSettings
from sfevents.salesforce.token_file import TokenFile
from sfevents.tools.proxies import ProxyDownError
from sfevents.tools.retry import PassingError, with_retries
from sfevents.tools.spans import DAY, HOUR

log = logging.getLogger("sfevents")

_EXCHANGE_AFTER = 23 * HOUR  # under a day, so that a daily job exchanges every time
_OVERDUE = 3 * DAY


class _Session(requests.Session):
    def __init__(self) -> None:
        super().__init__()
        self.mount("https://", HTTPAdapter(pool_maxsize=MAX_WORKERS))
        self._environments: dict[object, Any] = {}

    def merge_environment_settings(self, url: Any, proxies: Any, *others: Any) -> Any:
        """Once for each host. Searching the environment for proxies costs as much as a request."""
        key = (urlsplit(url).netloc, others)
        if key not in self._environments:
            self._environments[key] = super().merge_environment_settings(url, proxies, *others)
        return self._environments[key]


class Login:
    def __init__(
        self,
        settings: OrgSettings,
        borrowed: Salesforce | None = None,
    ) -> None:
        if borrowed is not None:
            # The library's default version is years old, and says nothing about what is wanted.
            chosen = borrowed.sf_version if borrowed.sf_version != DEFAULT_API_VERSION else None
            settings = replace(
                settings,
                url=f"https://{borrowed.sf_instance}",
                access_token=borrowed.session_id,
                api_version=settings.api_version or chosen,
            )
        self.settings = settings
        self.http: requests.Session = _Session() if borrowed is None else borrowed.session
        self.token_folder = Path()
        """Where a rotating refresh token is kept, unless it has a home already."""
        self.former_urls: Callable[[], Iterable[str]] = tuple
        """Addresses at which the token may have been used before."""
        self.can_sign_in_again = borrowed is None and settings.flow != "access token"
        self._borrowed = borrowed
        self._lock = threading.Lock()
        self._grant: Grant | None = None
        self._failures = 0
        self._failure: Exception | None = None

    def grant(self, sleep: Callable[[float], None], stale: Grant | None = None) -> Grant:
        """The current session. Pass the one that the org has just refused to get a new one."""
        failures_before = self._failures
        with self._lock:
            if self._grant is not None and self._grant != stale:
                return self._grant
            if self._failure and self._failures > failures_before:
                raise self._failure  # repeating a refused sign-in could lock the user out
            try:
                grant = with_retries(lambda: self._sign_in(stale), sleep)
            except (AuthError, PassingError) as error:
                self._failures += 1
                self._failure = _final(error)
                raise self._failure from None
            log.info("Signed in to org %s at %s", grant.org_id, grant.instance_url)
            self._grant = grant
            return grant

    def try_signing_in_again(self, suspect: Grant, sleep: Callable[[float], None]) -> None:
        """If the org is just down, the session stays."""
        with self._lock, suppress(PassingError):
            if self._grant == suspect:
                # If the reply to an exchange were lost, a rotating token would be lost with it.
                Flows(self.settings, self.http).expect_an_answer()
                self._grant = with_retries(lambda: self._sign_in(suspect), sleep, attempts=2)
                log.info("Signed in again, at %s", self._grant.instance_url)

    def keep_token_alive(self, now: int, sleep: Callable[[float], None]) -> str | None:
        """A refresh token lapses unless it is exchanged, and a session in use never ends.

        Returns a warning if the org refuses. The session may still work, so the run goes on.
        """
        grant = self.grant(sleep)
        if grant.refresh_token and abs(now - grant.issued_at) >= _EXCHANGE_AFTER:
            try:
                self.try_signing_in_again(grant, sleep)
            except AuthError as error:
                return f"The daily exchange failed, so runs fail once this session ends. {error}"
            if now - (self._grant or grant).issued_at >= _OVERDUE and grant.issued_at:
                return (
                    "The daily exchange has got no answer for days, and the refresh token can "
                    "lapse after 30. Check that url can be reached."
                )
        return None

    def close(self) -> None:
        # A worker may be between receiving a rotated token and saving it.
        if self._lock.acquire(timeout=3):
            self._lock.release()
        if self._borrowed is None:
            self.http.close()

    def _sign_in(self, stale: Grant | None) -> Grant:
        settings = self.settings
        flows = Flows(settings, self.http)
        if self._borrowed is not None:
            if stale and stale.access_token == self._borrowed.session_id:
                _renew(self._borrowed)
            url = f"https://{self._borrowed.sf_instance}"
            return flows.identify(self._borrowed.session_id, url)
        match settings.flow:
            case "access token" if stale:
                raise AuthError(
                    "The session of this access token has ended. Set a new access_token, or use "
                    "client credentials, which renew themselves."
                )
            case "access token":
                return flows.identify(str(settings.access_token), settings.url)
            case "refresh token":
                token_file = TokenFile(settings, self.token_folder, self.former_urls)
                return token_file.renew(stale, flows.refresh)
            case "JWT bearer":
                return flows.jwt_bearer()
            case "password":
                return flows.password()
            case _:
                return flows.client_credentials()


def _final(error: Exception) -> Exception:
    if isinstance(error, AuthError):
        return error
    if isinstance(error, ProxyDownError):
        return AuthError(f"Could not sign in: {error}.")
    return AuthError(
        f"Could not sign in ({error}). Salesforce may be down; if not, check url, the network "
        "and any proxy."
    )


def _renew(salesforce: Salesforce) -> None:
    try:
        salesforce._refresh_session()  # noqa: SLF001 (simple-salesforce has no public way)
    except (RuntimeError, SalesforceError, requests.RequestException):
        raise AuthError(
            "The session of the Salesforce object has ended, and it could not sign in again. "
            "Pass one with a new session, or use Connector.from_env()."
        ) from None

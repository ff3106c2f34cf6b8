"""An HTTP sink's requests: whom to trust, how many at once, and what to try again."""

import re
import ssl
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from requests.utils import DEFAULT_CA_BUNDLE_PATH, select_proxy
from urllib3.connection import HTTPConnection, HTTPSConnection

from sfevents.errors import ConfigError, SinkError
from sfevents.tools import proxies
from sfevents.tools.retry import PassingError, with_retries
from sfevents.tools.web import network_errors, request_options, retry_after

_TIMEOUT = 60
_MOST_REQUESTS = 32
_GET_FINGERPRINT = "openssl x509 -noout -fingerprint -sha256 -in CERTIFICATE.pem"


class _PinnedAdapter(HTTPAdapter):
    def __init__(self, fingerprint: str) -> None:
        super().__init__()
        self._fingerprint = fingerprint

    def build_connection_pool_key_attributes(self, *given: Any, **named: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*given, **named)
        return host, {**pool, "assert_fingerprint": self._fingerprint}


class Connection:
    def __init__(
        self,
        ca_bundle: str | None,
        fingerprint: str | None,
        at_once: int,
        *,
        can_be_pinned: bool = True,
    ) -> None:
        if not 1 <= at_once <= _MOST_REQUESTS:
            raise ConfigError(f"requests must be a whole number from 1 to {_MOST_REQUESTS}.")
        self.at_once = at_once
        self.is_lasting: Callable[[requests.Response], bool] = lambda reply: False
        """For a reply whose status says "try again", whether the sink knows better."""
        self.is_pinned = bool(fingerprint)
        self._can_be_pinned = can_be_pinned
        self._ca_bundle = ca_bundle
        self._fingerprint = fingerprint and _digest_in(fingerprint)
        self._slots = threading.Semaphore(at_once)
        self._sessions: dict[int, requests.Session] = {}

    def request(
        self,
        method: str,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        sleep: Callable[[float], None],
    ) -> requests.Response:
        """Any reply that trying again would not change."""
        options = self._options(headers)

        def attempt() -> requests.Response:
            with self._slots, network_errors(url, SinkError, self._advice):
                reply = self._session().request(method, url, data=body, **options)
            if reply.status_code == 407:
                raise proxies.refusal(url, reply.status_code, SinkError)
            is_passing = reply.status_code in (408, 429) or reply.status_code >= 500
            if is_passing and not self.is_lasting(reply):
                raise PassingError(f"HTTP {reply.status_code}", retry_after(reply.headers))
            return reply

        try:
            return with_retries(attempt, sleep)
        except PassingError as error:
            raise SinkError(f"{error}. The next run catches it up.") from None

    def reach(self, url: str) -> None:
        """Connect and check the certificate as a request would, but send no event or secret."""
        parts = urlsplit(url)
        settings = self._session().merge_environment_settings(
            url, {}, None, self._ca_bundle or True, None
        )
        if select_proxy(url, settings["proxies"]):  # only a request tries the whole way
            with network_errors(url, SinkError, self._advice):
                self._session().options(f"{parts.scheme}://{parts.netloc}", **self._options({}))
            return
        place = (str(parts.hostname), parts.port)
        connection = HTTPConnection(*place, timeout=_TIMEOUT)
        if parts.scheme == "https":
            trust = self._trust(settings["verify"])
            connection = HTTPSConnection(*place, timeout=_TIMEOUT, **trust)
        with network_errors(url, SinkError, self._advice), closing(connection):
            try:
                connection.connect()
            except ssl.SSLError as error:  # as requests would pass it on
                raise requests.exceptions.SSLError from error

    def _trust(self, verify: object) -> dict[str, Any]:
        if self._fingerprint:
            return {"cert_reqs": ssl.CERT_NONE, "assert_fingerprint": self._fingerprint}
        authorities = verify if isinstance(verify, str) else DEFAULT_CA_BUNDLE_PATH
        return {"ca_cert_dir" if Path(authorities).is_dir() else "ca_certs": authorities}

    def _options(self, headers: Mapping[str, str]) -> dict[str, Any]:
        options = request_options(_TIMEOUT, self._ca_bundle, **headers)
        if self._fingerprint:  # the adapter's check takes the place of the usual ones
            options["verify"] = False
        return options

    def _session(self) -> requests.Session:
        """One for each thread, so that a load balancer's cookie leads it back to one server."""
        thread = threading.get_ident()
        if thread not in self._sessions:
            self._sessions[thread] = requests.Session()
            if self._fingerprint:
                self._sessions[thread].mount("https://", _PinnedAdapter(self._fingerprint))
        return self._sessions[thread]

    def _advice(self, reason: str) -> str:
        if not self._can_be_pinned:
            return "Check the address. If a private CA signs it, name that CA's file in ca_bundle."
        if self._fingerprint:
            return "If it was renewed, set fingerprint to the new one."
        pin = f"To trust exactly this certificate, set fingerprint to its own: {_GET_FINGERPRINT}"
        if "mismatch" in reason.lower():
            return f"It does not name this host, so no CA can make it pass. {pin}"
        if self._ca_bundle:
            return f"The CA that was given does not vouch for it. {pin}"
        return (
            "If it names this host and a private CA signs it, set ca_bundle. Splunk's default "
            f"certificate names no host. {pin}"
        )

    def close(self) -> None:
        for session in self._sessions.values():
            session.close()


def _digest_in(fingerprint: str) -> str:
    """As openssl, a browser or Elasticsearch's set-up prints it."""
    digits = re.sub(r"(?i)^\s*sha-?256( fingerprint)?\s*[=:/]|[\s:-]", "", fingerprint)
    if not re.fullmatch("[0-9a-fA-F]{64}", digits):
        raise ConfigError(
            f"fingerprint must be SHA-256, which is 64 hex digits. Get it with: {_GET_FINGERPRINT}"
        )
    return digits

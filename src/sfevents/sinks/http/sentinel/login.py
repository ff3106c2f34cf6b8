"""Signing in to Microsoft Entra ID as an app, with one token for all of a sink's threads."""

import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import msgspec
import requests

from sfevents.errors import ConfigError, SinkError
from sfevents.sinks.http.connection import Connection
from sfevents.tools.web import is_http_url, is_private_channel

_RENEW_EARLY = 300  # seconds
_REMEDIES = {
    "AADSTS7000215": "Set client_secret to the secret's value, not its id.",
    "AADSTS7000222": "The secret has expired. Make a new one, and set client_secret to it.",
}


class Cloud(NamedTuple):
    login_url: str
    monitor_host: str

    @property
    def scope(self) -> str:
        return f"https://{self.monitor_host}/.default"


_PUBLIC = Cloud("https://login.microsoftonline.com", "monitor.azure.com")
_NATIONAL = (
    Cloud("https://login.microsoftonline.us", "monitor.azure.us"),
    Cloud("https://login.chinacloudapi.cn", "monitor.azure.cn"),
)


def cloud_of(endpoint: str, login_url: str | None) -> Cloud:
    """Either address can give the cloud away, since the other may be a gateway's."""
    host, login_host = urlsplit(endpoint).hostname or "", urlsplit(login_url or "").hostname
    for cloud in _NATIONAL:
        is_its_login = login_host == urlsplit(cloud.login_url).hostname
        if is_its_login or host.endswith(f".{cloud.monitor_host}"):
            return cloud
    return _PUBLIC


def check_address(url: str, what: str) -> None:
    """For an address that gets the secret or a token."""
    if not is_http_url(url) or re.search("[@?#]", url):
        raise ConfigError(f"{what} is not valid. Write it as https://HOST, with no user or query.")
    if not is_private_channel(url):
        raise ConfigError(f"credentials are never sent over plain http. Use https in {what}.")


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    renew_at: float


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float


class Login:
    def __init__(
        self, url: str, form: dict[str, str], ca_bundle: str | None, pause: Callable[[float], None]
    ) -> None:
        self._url = url
        self._form = urlencode({"grant_type": "client_credentials", **form}).encode()
        self._connection = Connection(ca_bundle, None, 1, can_be_pinned=False)
        self._pause = pause
        self._lock = threading.Lock()
        self._token: Token | None = None
        self._failure: str | None = None

    def token(self, refused: Token | None = None) -> Token:
        """A current one. Threads that were refused the same token share one renewal."""
        with self._lock:
            if self._failure:  # or each waiting thread would try the same wrong secret
                raise SinkError(self._failure)
            if not self._token or self._token is refused or monotonic() >= self._token.renew_at:
                try:
                    self._token = self._sign_in()
                except SinkError as error:
                    self._failure = f"it could not sign in: {error}"
                    raise SinkError(self._failure) from None
            return self._token

    def _sign_in(self) -> Token:
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        asked_at = monotonic()
        reply = self._connection.request("POST", self._url, self._form, headers, self._pause)
        if reply.status_code != 200:
            raise SinkError(_refusal(reply))
        try:
            grant = msgspec.json.decode(reply.content, type=_Grant, strict=False)
        except ValueError:
            raise SinkError("the answer holds no token. Check login_url.") from None
        margin = min(_RENEW_EARLY, grant.expires_in / 2)
        return Token(grant.access_token, asked_at + grant.expires_in - margin)

    def close(self) -> None:
        self._connection.close()


def _refusal(reply: requests.Response) -> str:
    """Only the code, since the words around it can quote what was sent."""
    found = re.search(r"AADSTS\d{1,10}", reply.text)
    code = found[0] if found else f"HTTP {reply.status_code}"
    remedy = _REMEDIES.get(code, "Check tenant_id, client_id, client_secret and login_url.")
    return f"the answer was {code}. {remedy}"

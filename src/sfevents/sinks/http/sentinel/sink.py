"""Microsoft Sentinel, through Azure Monitor's Logs Ingestion API."""

import gzip
import re
import threading
from collections.abc import Sequence

import requests as http

from sfevents.errors import ConfigError, SinkError
from sfevents.records.batch import Refusals
from sfevents.records.page import Page
from sfevents.sinks.base import RejectedError
from sfevents.sinks.http.connection import Connection
from sfevents.sinks.http.sentinel.login import Login, Token, check_address, cloud_of
from sfevents.sinks.http.sentinel.rows import is_cut, rows
from sfevents.sinks.http.sink import REQUESTS, HttpSink, Item, TooLargeError, joined
from sfevents.tools.text import count

_LARGEST_BODY = 1_048_576  # also before gzip
_NO_ROWS = b"[]"
_REMEDIES = {
    400: "Check that the rule declares the stream that the option stream names.",
    401: "It refused a new token too. Check that login_url and tenant_id belong to this endpoint.",
    403: (
        "Give the app the role Monitoring Metrics Publisher on the rule. "
        "That can take 30 minutes to apply."
    ),
    404: "Check that the URL is the rule's ingestion endpoint, and that rule is its immutable id.",
}
_NOT_STORED = (
    "Whether rows reach the table could not be tested: Azure's 204 means received, not stored. "
    "After the first run, query the table and DCRLogErrors."
)


class SentinelSink(HttpSink):
    # Each row ends in a comma. The last comma becomes "]", which leaves "[" to count.
    largest_request = _LARGEST_BODY - len("[")

    def __init__(
        self,
        target: str,
        *,
        rule: str | None = None,
        stream: str = "Custom-Salesforce_CL",
        tenant_id: str | None = None,
        client_id: str | None = None,
        client_secret: str | None = None,
        login_url: str | None = None,
        ca_bundle: str | None = None,
        fingerprint: str | None = None,
        requests: int = REQUESTS,
    ) -> None:
        if not (rule and tenant_id and client_id and client_secret):
            raise _missing(
                rule=rule, tenant_id=tenant_id, client_id=client_id, client_secret=client_secret
            )
        _check_names(rule, stream, tenant_id)
        check_address(target, "its URL")
        if login_url:
            check_address(login_url, "login_url")
        super().__init__(target, {}, Connection(ca_bundle, fingerprint, requests))
        self._stream_url = (
            f"{self.url}/dataCollectionRules/{rule}/streams/{stream}?api-version=2023-01-01"
        )
        cloud = cloud_of(target, login_url)
        token_url = f"{(login_url or cloud.login_url).rstrip('/')}/{tenant_id}/oauth2/v2.0/token"
        form = {"client_id": client_id, "client_secret": client_secret, "scope": cloud.scope}
        self._login = Login(token_url, form, ca_bundle, self.pause)
        self._cut_ids: set[str] = set()
        self._cut_warning: str | None = None
        self._counting = threading.Lock()

    def encode(self, page: Page) -> list[bytes]:
        return [row + b"," for row in rows(page)]

    def send(self, items: Sequence[Item], refusals: Refusals) -> None:
        reply = self._post(b"[%b]" % joined(items).removesuffix(b","))
        if reply.status_code == 413:
            raise TooLargeError("HTTP 413: too large")
        if _may_be_about_rows(reply) and _is_received(self._post(_NO_ROWS)):
            # The same request passes without the rows, so the set-up is not at fault.
            raise RejectedError(_said(reply))
        if not _is_received(reply):
            raise _wrong_set_up(reply)
        if cut_ids := [item.sf_id for item in items if is_cut(item.data)]:
            self._report_cut(cut_ids)

    def _post(self, array: bytes) -> http.Response:
        body = gzip.compress(array, compresslevel=1)

        def post_with(token: Token) -> http.Response:
            headers = {
                "Authorization": f"Bearer {token.text}",
                "Content-Type": "application/json",
                "Content-Encoding": "gzip",
            }
            return self.connection.request("POST", self._stream_url, body, headers, self.pause)

        token = self._login.token()
        reply = post_with(token)
        return post_with(self._login.token(refused=token)) if reply.status_code == 401 else reply

    def _report_cut(self, ids: list[str]) -> None:
        with self._counting:
            self._cut_ids.update(ids)
            if self._cut_warning:
                self.warnings.remove(self._cut_warning)
            self._cut_warning = (
                f"Sink {self.name}: the longest values of {count(len(self._cut_ids), 'event')} "
                "were cut to fit Azure's 64 KB. Such rows have sf_truncated set to true."
            )
            self.warnings.append(self._cut_warning)

    def check(self) -> str:
        """Signs in and posts an empty array, which delivers nothing."""
        reply = self._post(_NO_ROWS)
        if _may_be_about_rows(reply):
            return (
                f"It signed in, but Azure refused a request without rows ({_said(reply)}), so "
                f"the rule, the stream and the app's role are not confirmed. {_NOT_STORED}"
            )
        if not _is_received(reply):
            raise _wrong_set_up(reply)
        return _NOT_STORED

    def close(self) -> None:
        self._login.close()
        super().close()


def _missing(**options: str | None) -> ConfigError:
    names = [name for name, value in options.items() if not value]
    return ConfigError(
        f"it needs {', '.join(names)}. Set each as an option, or in a variable such as "
        f"SFEVENTS_SENTINEL_{names[0].upper()}."
    )


def _check_names(rule: str, stream: str, tenant_id: str) -> None:
    """They become parts of a URL."""
    if not re.fullmatch("dcr-[A-Za-z0-9-]+", rule):
        raise ConfigError("rule must be the rule's immutable id, which starts with dcr-.")
    if not re.fullmatch("Custom-[A-Za-z0-9_-]+", stream):
        raise ConfigError("stream must be a stream of the rule, such as Custom-Salesforce_CL.")
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9._-]*", tenant_id):
        raise ConfigError("tenant_id must be the directory's id or its domain name.")


def _is_received(reply: http.Response) -> bool:
    """Azure answers 204. A 200 is the page of some other server."""
    return reply.status_code == 204


def _error_code(reply: http.Response) -> str:
    """Never the message, which can quote an event or the token."""
    found = re.search(r'"code"\s*:\s*"([A-Za-z]{1,60})"', reply.text)
    return found[1] if found else ""


def _may_be_about_rows(reply: http.Response) -> bool:
    names_the_set_up = re.search("(?i)stream|rule|dcr|transform|version", _error_code(reply))
    return reply.status_code == 400 and not names_the_set_up


def _said(reply: http.Response) -> str:
    return f"HTTP {reply.status_code} {_error_code(reply)}".rstrip()


def _wrong_set_up(reply: http.Response) -> SinkError:
    remedy = _REMEDIES.get(reply.status_code, _REMEDIES[404])
    return SinkError(f"it answered {_said(reply)}. {remedy}")

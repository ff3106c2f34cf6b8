"""Requests and replies, as the simulated org's parts pass them around."""

from dataclasses import dataclass, field
from typing import Any

import msgspec


@dataclass
class Request:
    method: str
    path: str
    parameters: dict[str, str] = field(default_factory=dict, repr=False)
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)
    kind: str = "unknown"
    """token, userinfo, versions, describe, query, more, composite, tooling or logfile."""
    source: str | None = None
    since: float | None = None
    until: float | None = None
    """A query's bounds on the cursor, in seconds since the epoch."""
    rows: list[dict[str, Any]] = field(default_factory=list, repr=False)
    row_bytes: int = 0
    in_composite: bool = False
    host: str = ""
    """The address at which it arrived."""
    has_certificate: bool = False


@dataclass
class Reply:
    status: int
    body: bytes
    headers: dict[str, str] = field(default_factory=dict)
    content_type: str = "application/json;charset=UTF-8"
    damage: str | None = None
    """How the server spoils it on the way: cut_body, cut_gzip, dropped or silent."""


class RefusalError(Exception):
    """Ends the handling of a request with this reply."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(code)
        self.reply = json_reply([{"message": message, "errorCode": code}], status)


def json_reply(document: object, status: int = 200) -> Reply:
    return Reply(status, msgspec.json.encode(document))


def oauth_error(error: str, description: str) -> Reply:
    return json_reply({"error": error, "error_description": description}, 400)

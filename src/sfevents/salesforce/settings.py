"""How to reach one org: the keys of `[org]`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sfevents.tools import unfilled
from sfevents.tools.web import request_options

MAX_WORKERS = 25
"""The most long requests that any org lets run at once."""


@dataclass(frozen=True)
class OrgSettings:
    url: str = ""
    client_id: str | None = field(default=None, repr=False)
    client_secret: str | None = field(default=None, repr=False)
    username: str | None = None
    private_key: str | None = field(default=None, repr=False)
    private_key_file: Path | None = None
    audience: str | None = None
    refresh_token: str | None = field(default=None, repr=False)
    token_file: Path | None = None
    access_token: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    security_token: str | None = field(default=None, repr=False)
    api_version: str | None = None
    api_limit: float = 90
    """The percentage of the org's daily calls at which a run stops."""
    ca_bundle: Path | None = None
    client_certificate: Path | None = None
    client_key_file: Path | None = None
    timeout: float = 180
    """Seconds to wait for a reply. A query may run for two minutes before its first page."""
    overriding: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    """Not a key: the variables that were taken instead of something else in the config file."""

    def request_options(self, **headers: str | None) -> dict[str, Any]:
        options = request_options(self.timeout, self.ca_bundle, **headers)
        if self.client_certificate:
            key = self.client_key_file or self.client_certificate
            options["cert"] = (str(self.client_certificate), str(key))
        return options

    @property
    def flow(self) -> str | None:
        """The way of signing in that these settings are complete for."""
        if self.access_token:
            return "access token"
        if self.refresh_token:
            return "refresh token" if self.client_id else None
        if self.private_key:
            return "JWT bearer" if self.client_id and self.username else None
        if self.password:
            return "password" if self.username else None
        return "client credentials" if self.client_id and self.client_secret else None

    @property
    def unfilled_key(self) -> str | None:
        """The first key whose value looks like a variable. A real password may, so it is tried."""
        texts = {key: value for key, value in vars(self).items() if isinstance(value, str)}
        return next((key for key, text in texts.items() if unfilled.is_variable(text)), None)

    @property
    def secrets(self) -> list[str | None]:
        return [
            self.client_secret,
            self.private_key,
            self.refresh_token,
            self.access_token,
            self.password,
            self.security_token,
        ]

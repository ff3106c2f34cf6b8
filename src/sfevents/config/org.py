"""The `[org]` table and its variables become checked settings."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sfevents.config.document import expand
from sfevents.config.keys import check_client_certificate, key_in_file, key_in_text
from sfevents.errors import ConfigError
from sfevents.salesforce.settings import OrgSettings
from sfevents.tools import disk
from sfevents.tools.secret_files import SUFFIX, given_twice, read_secret
from sfevents.tools.times import parse_wait
from sfevents.tools.web import is_private_channel

_SECRETS = (
    "client_id",
    "client_secret",
    "refresh_token",
    "access_token",
    "password",
    "security_token",
)
_SECRET_OF = {key + SUFFIX: key for key in _SECRETS}
_SETTINGS = [field.name for field in dataclasses.fields(OrgSettings) if not field.kw_only]
ORG_KEYS = (*_SETTINGS, *_SECRET_OF)
_PATHS = ("private_key_file", "token_file", "ca_bundle", "client_certificate", "client_key_file")
_HIGHEST_API_LIMIT = 1000  # a paid org may go on answering past its allowance
_BROWSER_HOSTS = r"\.(lightning\.force|my\.salesforce-setup|file\.force)\.com$"
# Each names a way of signing in, so one from the environment displaces the file's.
_CREDENTIALS = ("access_token", "refresh_token", "private_key", "private_key_file", "password")


def variable(key: str) -> str:
    return f"SFEVENTS_{key.upper()}"


def org_settings(
    table: Mapping[str, Any], base: Path, environment: Mapping[str, str], *, signs_in: bool
) -> OrgSettings:
    given = {key: text for key in ORG_KEYS if (text := environment.get(variable(key), "").strip())}
    from_environment = set(given)
    overriding: set[str] = set()
    for key, value in table.items():
        if winners := [each for each in from_environment if _overrides(each, key)]:
            overriding.update(
                variable(each)
                for each in winners
                if value not in (given[each], f"${{{variable(each)}}}")
            )
        elif isinstance(value, dict | list | bool):
            raise ConfigError(f'[org] {key} must be text, as in {key} = "...".')
        else:
            given[key] = str(expand(value, f"[org] {key}")).strip()
    values: dict[str, Any] = {key: text for key, text in given.items() if text}
    _read_secret_files(values, base, from_environment)
    if "-----BEGIN" in values.get("private_key_file", ""):
        values["private_key"] = values.pop("private_key_file")
    for key in values.keys() & _PATHS:
        values[key] = disk.resolve(values[key], Path() if key in from_environment else base)
    for key, parse in _PARSERS.items():
        if key in values:
            values[key] = parse(values[key])
    if "ca_bundle" in values and not values["ca_bundle"].exists():
        raise ConfigError(f"ca_bundle: {values['ca_bundle']} does not exist. Check its path.")
    if "private_key" in values:
        values["private_key"] = key_in_text(values["private_key"])
    elif "private_key_file" in values:
        values["private_key"] = key_in_file(values["private_key_file"])
    settings = OrgSettings(**values, overriding=tuple(sorted(overriding)))
    if settings.client_certificate or settings.client_key_file:
        check_client_certificate(settings.client_certificate, settings.client_key_file)
    if signs_in:
        _check_complete(settings)
    return settings


def _overrides(from_environment: str, in_file: str) -> bool:
    winner, loser = (_SECRET_OF.get(key, key) for key in (from_environment, in_file))
    is_another_way = winner in _CREDENTIALS and loser in _CREDENTIALS
    return winner == loser or is_another_way or (winner, loser) == ("access_token", "client_secret")


def _read_secret_files(values: dict[str, Any], base: Path, from_environment: set[str]) -> None:
    for twin, key in _SECRET_OF.items():
        if twin in values:
            spelled, folder = (variable, Path()) if twin in from_environment else (str, base)
            if key in values:
                raise given_twice(spelled(key), spelled(twin))
            values[key] = read_secret(values.pop(twin), folder, spelled(twin))


def org_url(text: str) -> str:
    """The API's address, from whatever was copied out of a browser."""
    text = text.strip().strip("<>\"'")
    try:
        parts = urlsplit(text if "://" in text else f"https://{text}")
        host, port = parts.hostname or "", parts.port
    except ValueError:
        host = ""
    if not re.fullmatch(r"[\w.:-]+", host) or parts.scheme not in ("http", "https"):
        raise ConfigError("url is not an address. Write it as https://acme.my.salesforce.com.")
    if re.fullmatch(r"[a-z]{2,3}\d+\.lightning\.force\.com", host) or not re.search(
        r"[.:]|^localhost$", host
    ):
        raise ConfigError(
            f"url: {host} does not name the org's API. Use the address under Setup > My Domain, "
            "such as https://acme.my.salesforce.com."
        )
    host = re.sub(_BROWSER_HOSTS, ".my.salesforce.com", host)
    url = f"{parts.scheme}://{f'[{host}]' if ':' in host else host}{f':{port}' if port else ''}"
    if not is_private_channel(url):
        raise ConfigError(f"url: credentials are never sent over plain http. Use https://{host}.")
    return url


def api_version(text: str) -> str:
    if not (match := re.fullmatch(r"v?(\d{2,3})(?:\.0)?", text, re.IGNORECASE)):
        raise ConfigError(f"api_version: {text[:20]!r} is not a version. Write it as 68.0.")
    return f"{match[1]}.0"


def _api_limit(text: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(%?)", text)
    # A bare 0.9 could be a fraction or a percentage.
    if not match or not (0 if match[2] else 1) < float(match[1]) <= _HIGHEST_API_LIMIT:
        raise ConfigError(
            f"api_limit: {text[:20]!r} is not a percentage of the daily calls, up to "
            f'{_HIGHEST_API_LIMIT}%. Write it as "90%".'
        )
    return float(match[1])


def _timeout(text: str) -> float:
    return max(0.1, parse_wait(text, "timeout"))


def _access_token(text: str) -> str:
    if "REDACTED" in text:
        raise ConfigError(
            "access_token is the placeholder that `sf org display` prints. "
            "Get the token with: sf org auth show-access-token --json"
        )
    return text.removeprefix("Bearer ")


_PARSERS = {
    "url": org_url,
    "api_version": api_version,
    "api_limit": _api_limit,
    "timeout": _timeout,
    "access_token": _access_token,
}


def _check_complete(settings: OrgSettings) -> None:
    if not settings.url:
        raise ConfigError(
            "No org is set. Run `sfevents init`, or set url under [org] or SFEVENTS_URL. "
            "To try sfevents without an org, run `sfevents demo`."
        )
    if settings.flow:
        return
    needed: tuple[str, ...] = ("client_id", "client_secret")
    if settings.refresh_token:
        needed = ("client_id",)
    elif settings.private_key:
        needed = ("client_id", "username")
    elif settings.password:
        needed = ("username",)
    missing = [key for key in needed if not getattr(settings, key)]
    raise ConfigError(
        f"Signing in needs {' and '.join(missing)} under [org], or "
        f"{' and '.join(map(variable, missing))} in the environment."
    )

"""A config file's `[review]`: what is known to be harmless, and where further checks are."""

import ipaddress
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sfevents.config.document import expand
from sfevents.errors import ConfigError
from sfevents.tools import disk

REVIEW_KEYS = ("known_apps", "known_users", "known_addresses", "checks")


class ReviewSettings(NamedTuple):
    known_apps: list[str]
    known_users: list[str]
    known_addresses: list[ipaddress.IPv4Network | ipaddress.IPv6Network]
    checks: Path | None


def review_settings(written: Mapping[str, Any], base: Path) -> ReviewSettings:
    given = expand(dict(written), "[review]")
    folder = given.get("checks")
    if folder is not None and not (isinstance(folder, str) and disk.resolve(folder, base).is_dir()):
        raise ConfigError("[review] checks must name a folder of .sql files. Check its path.")
    addresses = re.findall(r"[^\s,;]+", " ".join(_texts(given, "known_addresses")))
    return ReviewSettings(
        _texts(given, "known_apps"),
        re.findall(r"[^\s,;]+", " ".join(_texts(given, "known_users"))),
        list(map(_network, addresses)),
        disk.resolve(folder, base) if folder else None,
    )


def _texts(given: Mapping[str, Any], key: str) -> list[str]:
    texts = [given[key]] if isinstance(given.get(key), str) else given.get(key, [])
    if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
        raise ConfigError(f'[review] {key} must be a list of texts, as in {key} = ["..."].')
    return [text.strip() for text in texts]


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ConfigError(
            f"[review] known_addresses: {text[:60]!r} is no address or range. Write it as "
            "198.51.100.7 or 198.51.100.0/24."
        ) from None

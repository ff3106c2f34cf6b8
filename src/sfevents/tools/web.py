"""What all our HTTP requests have in common, whether to the org or to a sink."""

import ipaddress
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3

from sfevents.errors import Error
from sfevents.tools.proxies import SPEAKS_NO_TLS, blame_proxy, invalid_proxy
from sfevents.tools.retry import SilenceError, UnreachableError
from sfevents.tools.text import cause
from sfevents.version import __version__

_HEADERS = {"User-Agent": f"sfevents/{__version__}", "Accept-Encoding": "gzip"}
_CONNECT_TIMEOUT = 15


def request_options(timeout: float, ca_bundle: object, **headers: str | None) -> dict[str, Any]:
    return {
        "headers": _HEADERS | headers,
        "timeout": (min(_CONNECT_TIMEOUT, timeout), timeout),
        "allow_redirects": False,  # a redirect could carry credentials to another host
        "auth": lambda request: request,  # or ~/.netrc would replace our Authorization header
        # Given per request, since REQUESTS_CA_BUNDLE would override the session's.
        **({"verify": str(ca_bundle)} if ca_bundle else {}),
    }


def is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def is_private_channel(url: str) -> bool:
    """Whether credentials may be sent there: over TLS, or to this machine."""
    parts = urlsplit(url)
    try:
        return parts.scheme == "https" or ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        return parts.hostname == "localhost"


def _trust_a_ca(reason: str) -> str:
    if "mismatch" in reason.lower():
        return "It is for another host. Check the address, and any proxy."
    return "If a private CA signs it, name that CA's file in ca_bundle or REQUESTS_CA_BUNDLE."


@contextmanager
def network_errors(
    url: str, final: type[Error], advice_on_trust: Callable[[str], str] = _trust_a_ca
) -> Iterator[None]:
    """A broken connection is worth another try. Anything else is raised as `final`."""
    host = urlsplit(url).netloc
    try:
        yield
    except (requests.exceptions.InvalidHeader, UnicodeEncodeError):  # their text quotes the token
        raise final(
            "A token, header or proxy password holds a character that HTTP cannot carry."
        ) from None
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        reason = _innermost_cause(error)
        if fault := blame_proxy(url, error, reason, final):
            raise fault from None
        if re.search(SPEAKS_NO_TLS, reason):
            raise final(
                f"{host} does not speak TLS. Check the address's scheme and port."
            ) from None
        if "CERTIFICATE_VERIFY_FAILED" in reason or "Fingerprints did not match" in reason:
            advice = advice_on_trust(reason)
            raise final(f"The certificate of {host} is not trusted ({reason}). {advice}") from None
        passing = SilenceError if "timed out" in reason else UnreachableError
        raise passing(f"no full reply from {host}: {reason}") from None
    except ValueError:
        if invalid := invalid_proxy(url, final):
            raise invalid from None
        raise
    except OSError as error:  # a missing CA file, or no room for a large reply
        raise final(f"A request to {host} failed on this machine: {cause(error)}") from None


def header_time(value: str | None) -> int | None:
    """An HTTP date as seconds since the epoch."""
    try:
        return int(parsedate_to_datetime(value or "").timestamp())
    except ValueError:
        return None


def retry_after(headers: Any) -> float:
    """The wait in seconds that a reply asks for, or 0."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", value):
        return float(value)
    then = header_time(value)
    return max(0, then - (header_time(headers.get("Date")) or time.time())) if then else 0


def _innermost_cause(error: BaseException) -> str:
    """The outer errors quote the whole URL, and with it any secret in it."""
    while inner := error.__cause__ or (not error.__suppress_context__ and error.__context__):
        error = inner
    return re.sub(r"with url: \S+ ?", "", cause(error))

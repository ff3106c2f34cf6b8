"""What a failure means when a proxy stands between us and the host."""

import re
from contextlib import suppress
from urllib.parse import urlsplit

import requests
from requests.utils import get_environ_proxies, select_proxy

from sfevents.errors import Error
from sfevents.tools.retry import PassingError, UnreachableError

SPEAKS_NO_TLS = "WRONG_VERSION_NUMBER|record layer failure|PACKET_LENGTH_TOO_LONG"
_VARIABLES = "HTTPS_PROXY, HTTP_PROXY or ALL_PROXY"
_SCHEMES = ("http", "https", "socks4", "socks4a", "socks5", "socks5h")


class ProxyDownError(PassingError):
    """The host was never asked, so this says nothing about it."""


def proxy_for(url: str) -> str | None:
    """By the environment, and without its password."""
    proxy = select_proxy(url, get_environ_proxies(url))
    return proxy and re.sub(r"^(\w+://)?.*@", r"\1", proxy).rstrip("/")


def invalid_proxy(url: str, final: type[Error]) -> Error | None:
    if not (written := select_proxy(url, get_environ_proxies(url))):
        return None
    with suppress(ValueError):
        parts = urlsplit(written if "://" in written else f"http://{written}")
        if parts.scheme in _SCHEMES and parts.hostname and parts.port != 0:
            return None
    return final(
        f"The address of the proxy {proxy_for(url)} is not valid. Write it as http://HOST:PORT, "
        "with any password percent-encoded."
    )


def blame_proxy(url: str, error: Exception, reason: str, final: type[Error]) -> Error | None:
    """None unless the proxy is at fault. `final` is for what no further try can mend."""
    host, address = urlsplit(url).netloc, proxy_for(url)
    proxy = f"the proxy {address}" if address else "the session's proxy"
    if "Missing dependencies for SOCKS" in reason:
        return final(
            f"Nothing was sent to {host}: {proxy} is SOCKS, which needs PySocks. Run "
            f"`pip install PySocks`, or change {_VARIABLES}."
        )
    if invalid := invalid_proxy(url, final):
        return invalid
    if tunnel := re.search(r"Tunnel connection failed: (\d{3})", reason):
        return refusal(url, int(tunnel[1]), final)
    is_socks_down = "SOCKS" in str(error) and "Failed to establish" in str(error)
    if not (isinstance(error, requests.exceptions.ProxyError) or is_socks_down):
        return None
    if re.search(SPEAKS_NO_TLS, reason):
        return final(
            f"Nothing was sent to {host}: {proxy} does not speak TLS. Start its address with "
            f"http:// in {_VARIABLES}; traffic to an https host stays encrypted."
        )
    if "CERTIFICATE_VERIFY_FAILED" in reason:
        return final(
            f"The certificate of {proxy} is not trusted ({reason}). Add its CA to the file that "
            "ca_bundle or REQUESTS_CA_BUNDLE names."
        )
    return ProxyDownError(
        f"{proxy} gave no answer ({reason}), so {host} was not asked. Check that it is up, and "
        f"its scheme and port in {_VARIABLES}"
    )


def refusal(url: str, status: int, final: type[Error]) -> Error:
    """For a status that came from the proxy itself."""
    host, proxy = urlsplit(url).netloc, f"proxy {proxy_for(url) or 'of the session'}"
    if status == 407:
        return final(
            f"The {proxy} wants a user and password (HTTP 407). Put them in its address, as "
            "http://USER:PASSWORD@HOST:PORT."
        )
    if status >= 500 or status in (408, 429):
        return UnreachableError(f"the {proxy} could not reach {host} (HTTP {status})")
    return final(
        f"The {proxy} refuses to connect to {host} (HTTP {status}). Have that host allowed, or "
        "add it to NO_PROXY."
    )

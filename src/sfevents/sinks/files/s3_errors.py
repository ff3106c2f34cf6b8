"""What a failure of the S3 client means. It says so only in its text."""

import os
import re

from obstore.exceptions import PermissionDeniedError

from sfevents.errors import Error, ForbiddenError, SinkError
from sfevents.tools.proxies import invalid_proxy, proxy_for
from sfevents.tools.retry import PassingError
from sfevents.tools.text import cause, redact

_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_NO_ANSWER = r"HTTP error|error sending request|error decoding response|body error|timed out"
_BUSY = r"status code: (5\d\d|408|429)|<Code>(InternalError|SlowDown|RequestTimeout)<"
_SPEAKS_NO_TLS = "InvalidContentType|InvalidMessage"


def meaning(error: Exception, action: str, endpoint: str) -> Error:
    """A PassingError if another try may get through."""
    whole, proxy = str(error), proxy_for(endpoint)
    code = re.search(r"<Code>(\w+)</Code>", whole)
    said = re.split(r" Debug source:|<\?xml", cause(error))[0] + (code[1] if code else "")
    failed = f"could not {action}. {redact(said, map(os.environ.get, _SECRET_VARIABLES))}."
    hop = f"the proxy {proxy}, or the server behind it," if proxy else "the server"
    if invalid := invalid_proxy(endpoint, SinkError):
        return invalid
    if "InvalidCertificate" in whole:
        return SinkError(
            f"could not {action}. The server's certificate is not trusted. It must name the "
            "endpoint's host. If a private CA signed it, set AWS_CA_BUNDLE to that CA's file."
        )
    if "/latest/api/token" in whole:  # where the client looks last
        return SinkError(
            f"could not {action}. There are no credentials. Set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or give this machine a role."
        )
    if re.search(_SPEAKS_NO_TLS, whole):
        return SinkError(
            f"could not {action}: {hop} does not speak TLS. Check its scheme and port."
        )
    if proxy and re.search("ProxyAuthRequired|status code: 407", whole):
        return SinkError(f"could not {action}: the proxy {proxy} wants a user and password.")
    if re.search(_BUSY, whole) or ("status code" not in whole and re.search(_NO_ANSWER, whole)):
        return PassingError(f"{failed} Check that {hop} is up, and its address.")
    is_forbidden = isinstance(error, PermissionDeniedError) or "AccessDenied" in whole
    return (ForbiddenError if is_forbidden else SinkError)(
        f"{failed} Check the bucket and region, and that the credentials allow get, put, list and "
        "delete."
    )

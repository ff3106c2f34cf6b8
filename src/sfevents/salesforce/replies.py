"""What each refusal from the org means. The class of the error says how it is answered."""

from typing import Any

import msgspec

from sfevents.errors import AuthError, Error, SalesforceError, StoppedError
from sfevents.tools.retry import NoAnswerError, PassingError


class SessionOverError(PassingError):
    """Sign in again, once for all workers."""


class CrowdedError(PassingError):
    """Retry with fewer requests at once."""


class ResultGoneError(SalesforceError):
    """Query again for what is left."""


class WindowTooBigError(SalesforceError):
    """Ask for half as much."""


class SchemaChangedError(SalesforceError):
    """Describe again, once."""


class NotOfferedError(SalesforceError):
    """Report this source and go on with the rest."""


class NoAccessError(SalesforceError):
    """Stop the run: no other request would fare better."""


class WrongHostError(SalesforceError):
    """Sign in again, once, in case the org has moved."""


class UnavailableError(SalesforceError):
    """A passing failure outlasted its retries. Leave a gap for the next run."""


ENDS_THE_RUN = (AuthError, NoAccessError, StoppedError)

_PASSING_CODES = {"SERVER_UNAVAILABLE", "UNKNOWN_EXCEPTION", "TXN_SECURITY_METERING_ERROR"}
_PASSING_STATUSES = {406, 408, 420, 429}
_SILENT_STATUSES = {408, 500, 502, 504, 524}  # how a gateway, or the org, gives up on a request
_EVERY_CALL_FAILS = {
    "API_DISABLED_FOR_ORG": (
        "The API is switched off",
        "The org's edition must include API access, and the integration user needs the "
        "permission 'API Enabled'.",
    ),
    "API_CURRENTLY_DISABLED": (
        "The integration user may not use the API",
        "Give that user the permission 'API Enabled'.",
    ),
    "INVALID_OPERATION_WITH_EXPIRED_PASSWORD": (
        "The integration user's password has expired",
        "Reset it, or give that user the permission 'Password Never Expires'.",
    ),
    "MUTUAL_AUTHENTICATION_FAILED": (
        "The org requires a client certificate that it knows",
        "Set client_certificate and client_key_file under [org], and add :8443 to url.",
    ),
    "UNSUPPORTED_API_VERSION": (
        "The org has retired this API version",
        "Raise api_version, or leave it out.",
    ),
}
_NOT_OFFERED_CODES = {
    "INVALID_TYPE",
    "INSUFFICIENT_ACCESS",
    "INSUFFICIENT_ACCESS_OR_READONLY",
    "NOT_FOUND",
}


def is_passing(status: int) -> bool:
    return status in _PASSING_STATUSES or status >= 500


def _code_and_message(body: bytes) -> tuple[str, str]:
    try:
        document: Any = msgspec.json.decode(body)
        first = document[0] if isinstance(document, list) else document
        return str(first["errorCode"]), " ".join(str(first.get("message", "")).split())
    except (ValueError, LookupError, TypeError):
        return "", ""


def error_for(status: int, body: bytes, retry_after: float = 0) -> Error:
    """Salesforce ties few codes to a status, so the code decides first."""
    code, message = _code_and_message(body)
    if status == 410 and not code:
        code = "UNSUPPORTED_API_VERSION"
    error = _meaning(status, code, message, retry_after)
    error.code = code
    return error


def _meaning(status: int, code: str, message: str, retry_after: float) -> Error:
    # A query's error quotes the query first and gives the reason last.
    said = f"{code}: {message[-300:]}" if code else f"HTTP {status} without a Salesforce error"
    if "not valid for use with the REST API" in message:
        return AuthError(
            f"The session cannot use the REST API ({said}). "
            "Give the app the OAuth scope 'Manage user data via APIs (api)'."
        )
    if code in ("INVALID_SESSION_ID", "INVALID_AUTH_HEADER"):
        return SessionOverError(said)
    if code == "INVALID_QUERY_LOCATOR":
        return ResultGoneError(said)
    if code in ("QUERY_TIMEOUT", "OPERATION_TOO_LARGE"):
        return WindowTooBigError(said)
    if code == "REQUEST_LIMIT_EXCEEDED" and "concurrent" in message.lower():
        return CrowdedError(said, retry_after)
    if code == "REQUEST_LIMIT_EXCEEDED":
        return StoppedError(
            f"The org has spent its daily allowance of API calls ({said}). "
            "Run again when calls are free."
        )
    if code == "INVALID_FIELD":
        return SchemaChangedError(said)
    if code in _NOT_OFFERED_CODES:
        return NotOfferedError(said)
    if code == "TXN_SECURITY_NO_ACCESS":
        return SalesforceError(
            f"A transaction security policy blocked the query ({said}). Give the integration "
            "user the permission 'Exempt from Transaction Security'."
        )
    if code in _EVERY_CALL_FAILS:
        cause, remedy = _EVERY_CALL_FAILS[code]
        return NoAccessError(f"{cause} ({said}). {remedy}")
    if "Unsupported order direction" in message and "DESCENDING" in message:
        return SalesforceError(
            f"The big object's index is ascending, so it cannot be read newest first ({said}). An "
            "index cannot be changed: use a big object whose index starts with the cursor, DESC."
        )
    if code == "BIG_OBJECT_UNSUPPORTED_OPERATION" and "__c" in message.lower():
        return SalesforceError(
            f"The big object's index does not allow this query ({said}). Its cursor must be the "
            "first field of that index."
        )
    if code in ("MALFORMED_QUERY", "BIG_OBJECT_UNSUPPORTED_OPERATION"):
        return SalesforceError(
            f"The org refused the query ({said}). Try an earlier api_version, and report this."
        )
    if 300 <= status < 400:
        return WrongHostError(
            f"The org answered with a redirect (HTTP {status}). Set url to its My Domain address."
        )
    if not code and status == 401:
        return SessionOverError(said)
    if status in _SILENT_STATUSES:
        return NoAnswerError(said, retry_after)
    if not code or code in _PASSING_CODES or is_passing(status):
        return PassingError(said, retry_after)
    return SalesforceError(f"The org refused a request ({said}).")

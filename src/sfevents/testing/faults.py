"""The ways in which the simulated org can be told to fail."""

from collections.abc import Callable
from dataclasses import dataclass

from sfevents.testing.wire import RefusalError, Reply, Request, oauth_error
from sfevents.tools.text import suggestion

REFUSALS = {
    "wrong_scope": (
        401,
        "INVALID_SESSION_ID",
        "This session is not valid for use with the REST API",
    ),
    "dead_locator": (400, "INVALID_QUERY_LOCATOR", "invalid query locator"),
    "timeout": (400, "QUERY_TIMEOUT", "Your query request was running for too long."),
    "too_large": (400, "OPERATION_TOO_LARGE", "exceeded 100000 distinct ids"),
    "daily_limit": (403, "REQUEST_LIMIT_EXCEEDED", "TotalRequests Limit exceeded."),
    "concurrent_limit": (403, "REQUEST_LIMIT_EXCEEDED", "ConcurrentPerOrgLongTxn Limit exceeded."),
    "invalid_type": (400, "INVALID_TYPE", "sObject type is not supported."),
    "no_access": (403, "INSUFFICIENT_ACCESS", "insufficient access rights"),
    "invalid_field": (400, "INVALID_FIELD", "No such column on entity."),
    "policy_metering": (403, "TXN_SECURITY_METERING_ERROR", "The policy took too long."),
    "policy_block": (403, "TXN_SECURITY_NO_ACCESS", "Blocked by a transaction security policy."),
    "unavailable": (503, "SERVER_UNAVAILABLE", "The server is unavailable."),
    "unknown_exception": (500, "UNKNOWN_EXCEPTION", "An unexpected error occurred."),
    "malformed": (400, "MALFORMED_QUERY", "unexpected token"),
    "api_disabled": (403, "API_DISABLED_FOR_ORG", "API is not enabled for this Organization."),
    "api_not_enabled": (403, "API_CURRENTLY_DISABLED", "API is disabled for this User"),
    "expired_password": (403, "INVALID_OPERATION_WITH_EXPIRED_PASSWORD", "The password expired."),
    "unheard_of": (400, "A_CODE_FROM_A_LATER_RELEASE", "Something new is wrong."),
}
_SIGN_IN_REFUSALS = {
    "retry_sign_in": ("unknown_error", "retry your request"),
    "busy_sign_in": ("invalid_grant", "token request is already being processed"),
    "ip_restricted": ("invalid_grant", "ip restricted"),
    "inactive_user": ("invalid_grant", "inactive user"),
    "not_approved": ("invalid_grant", "user hasn't approved this consumer"),
    "no_refresh_scope": ("invalid_request", "refresh_token scope is required"),
}
_HTML = b"<html><body>We are down for maintenance.</body></html>"
_REPLACEMENTS = {
    "html": (200, _HTML),
    "empty_body": (200, b""),
    **{f"http_{status}": (status, _HTML) for status in (400, 404, 406, 420, 429, 500, 502, 504)},
}
_DAMAGE = ("cut_body", "cut_gzip", "cut_clean", "dropped", "silent")
_PAGE_FAULTS = ("empty_page", "short_page", "no_next_url", "foreign_next_url")
NAMES = (*REFUSALS, *_SIGN_IN_REFUSALS, *_REPLACEMENTS, *_DAMAGE, *_PAGE_FAULTS, "session_end")


def refusal(name: str) -> RefusalError:
    return RefusalError(*REFUSALS[name])


@dataclass
class Fault:
    name: str
    times: float
    after: int
    when: Callable[[Request], object]
    retry_after: int | None

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise ValueError(f"Unknown fault {self.name!r}.{suggestion(self.name, NAMES)}")

    def strikes(self, request: Request) -> bool:
        if self.times <= 0 or not self.when(request):
            return False
        self.after -= 1
        self.times -= self.after < 0
        return self.after < 0

    def refusal_of_sign_in(self) -> Reply | None:
        found = _SIGN_IN_REFUSALS.get(self.name)
        return oauth_error(*found) if found else None

    def spoil(self, reply: Reply) -> Reply:
        """Inside /composite, this is done to the whole reply."""
        if self.name in _REPLACEMENTS:
            reply = Reply(*_REPLACEMENTS[self.name], content_type="text/html")
        elif self.name == "cut_clean":  # the server itself believes that it sent everything
            reply.body = reply.body[: len(reply.body) // 2]
        elif self.name in _DAMAGE:
            reply.damage = self.name
        if self.retry_after is not None:
            reply.headers["Retry-After"] = str(self.retry_after)
        return reply

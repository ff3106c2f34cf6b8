"""Signing in to the simulated org: its app, its user, and their sessions."""

import functools
import re
import secrets
from collections.abc import Callable
from html import escape, unescape
from urllib.parse import parse_qsl

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from sfevents.testing.behaviour import Behaviour
from sfevents.testing.wire import RefusalError, Reply, Request, json_reply, oauth_error
from sfevents.tools.spans import DAY

USER_ID = "005000000000001AAA"
_LONGEST_ASSERTION = 300
_LAST_SOAP_LOGIN = 64
_LONGEST_IDLE_TOKEN = 30 * DAY


@functools.cache
def _key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


class Accounts:
    def __init__(self, org_id: str, now: Callable[[], float]) -> None:
        self.org_id = org_id
        self.behaviour = Behaviour()
        self.url = ""
        """The instance, which need not be the address for signing in."""
        self.client_id = "simulated-client"
        self.username = "integration@acme.example"
        self.client_secret, self.password, self.security_token = (
            secrets.token_urlsafe(12) for _ in range(3)
        )
        self.first_refresh_token = self._refresh_token = secrets.token_urlsafe(24)
        self.sessions: set[str] = set()
        self._now = now
        self._spent_refresh_tokens: set[str] = set()
        self._refresh_session = ""
        self._exchanged_at: float | None = None

    @property
    def private_key(self) -> str:
        return (
            _key()
            .private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.NoEncryption(),
            )
            .decode()
        )

    def new_session(self) -> str:
        self.sessions.add(session := f"{self.org_id[:15]}!{secrets.token_urlsafe(24)}")
        return session

    def session_of(self, request: Request) -> str:
        scheme, _, session = request.headers.get("authorization", "").partition(" ")
        if scheme != "Bearer":
            raise RefusalError(401, "INVALID_AUTH_HEADER", "INVALID_HEADER_TYPE")
        if session not in self.sessions:
            raise RefusalError(401, "INVALID_SESSION_ID", "Session expired or invalid")
        return session

    def userinfo(self, request: Request) -> Reply:
        if request.headers.get("authorization", "").removeprefix("Bearer ") not in self.sessions:
            return Reply(403, b"Bad_OAuth_Token", content_type="text/plain")
        if not self.behaviour.userinfo:
            return Reply(403, b"Insufficient_Scope", content_type="text/plain")
        return json_reply({"organization_id": self.org_id, "user_id": USER_ID})

    def token(self, request: Request) -> Reply:
        form = dict(parse_qsl(request.body.decode()))
        grant = form.get("grant_type")
        if request.method != "POST":
            return oauth_error("invalid_request", "must use HTTP POST")
        if grant == "urn:ietf:params:oauth:grant-type:jwt-bearer":
            return self._jwt_bearer(form.get("assertion", ""))
        if form.get("client_id") != self.client_id:
            return oauth_error("invalid_client_id", "client identifier invalid")
        optional = self.client_secret if grant == "refresh_token" else None
        if form.get("client_secret", optional) != self.client_secret:
            return oauth_error("invalid_client", "invalid client credentials")
        if grant == "client_credentials":
            return self._granted(self.new_session())
        if grant == "refresh_token":
            return self._rotate(form.get("refresh_token", ""))
        if grant != "password":
            return oauth_error("unsupported_grant_type", "grant type not supported")
        if not self._is_user(form.get("username"), form.get("password")):
            return oauth_error("invalid_grant", "authentication failure")
        return self._granted(self.new_session())

    def soap_login(self, request: Request) -> Reply:
        given = dict(re.findall(r"<(?:\w+:)?(username|password)>([^<]*)<", request.body.decode()))
        is_user = self._is_user(*(unescape(given.get(n, "")) for n in ("username", "password")))
        status, answer = (
            500,
            "<faultstring>INVALID_LOGIN: Invalid username or password</faultstring>",
        )
        if float(request.path.rpartition("/")[2]) > _LAST_SOAP_LOGIN:
            answer = "<faultstring>INVALID_OPERATION: login() is not available</faultstring>"
        elif is_user and "PermissionsUseAnyApiAuth" in self.behaviour.lacks:
            answer = (
                "<faultstring>INSUFFICIENT_ACCESS: SOAP API login() requires the Use Any API Auth "
                "user permission.</faultstring>"
            )
        elif is_user:
            status = 200
            answer = (
                f'<result xmlns="urn:partner.soap.sforce.com"><serverUrl>{self.url}/services/Soap'
                f"</serverUrl><sessionId>{escape(self.new_session())}</sessionId>"
                f"<userInfo><organizationId>{self.org_id}</organizationId></userInfo>"
                f"<userId>{USER_ID}</userId></result>"
            )
        return Reply(status, f"<Envelope><Body>{answer}</Body></Envelope>".encode(), {}, "text/xml")

    def _is_user(self, username: str | None, password: str | None) -> bool:
        return (username, password) == (self.username, self.password + self.security_token)

    def _jwt_bearer(self, assertion: str) -> Reply:
        try:
            claims = jwt.decode(
                assertion,
                _key().public_key(),
                ["RS256"],
                {"verify_exp": False, "require": ["exp"]},  # by the org's clock, below
                audience=self.behaviour.audience,
                issuer=self.client_id,
            )
        except jwt.InvalidAudienceError:
            return oauth_error("app_not_found", "External client app is not installed in this org")
        except jwt.PyJWTError:
            return oauth_error("invalid_grant", "invalid assertion")
        if not 0 < claims["exp"] - self._now() <= _LONGEST_ASSERTION:
            return oauth_error("invalid_grant", "expired authorization code")
        if claims.get("sub") != self.username:
            return oauth_error("invalid_grant", "user hasn't approved this consumer")
        return self._granted(self.new_session())

    def _rotate(self, token: str) -> Reply:
        if token in self._spent_refresh_tokens:  # reuse revokes the token that replaced it
            self._refresh_token = secrets.token_urlsafe(24)
            self.sessions.discard(self._refresh_session)
        has_lapsed = self._now() - (self._exchanged_at or self._now()) > _LONGEST_IDLE_TOKEN
        if token != self._refresh_token or has_lapsed:
            return oauth_error("invalid_grant", "expired access/refresh token")
        self._exchanged_at = self._now()
        self._spent_refresh_tokens.add(token)
        self.sessions.discard(self._refresh_session)
        self._refresh_token, self._refresh_session = secrets.token_urlsafe(24), self.new_session()
        return self._granted(self._refresh_session, refresh_token=self._refresh_token)

    def _granted(self, session: str, **more: str) -> Reply:
        identity = f"{self.url}/id/{self.org_id}/{USER_ID}"
        return json_reply(
            {"access_token": session, "instance_url": self.url, "id": identity, **more}
        )

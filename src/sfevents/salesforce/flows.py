"""The ways of signing in. Each is one exchange of credentials for a Grant."""

import re
import time
from contextlib import suppress
from html import escape
from typing import Any
from urllib.parse import urlsplit
from xml.etree import ElementTree

import msgspec
import requests

from sfevents.errors import AuthError
from sfevents.salesforce.replies import is_passing
from sfevents.salesforce.settings import OrgSettings
from sfevents.tools import unfilled
from sfevents.tools.retry import PassingError
from sfevents.tools.text import redact
from sfevents.tools.web import (
    header_time,
    is_private_channel,
    network_errors,
    retry_after,
)

_ASSERTION_LIFE = 180
_LAST_SOAP_LOGIN = "64.0"

_REMEDIES = {
    "client credentials": (
        "Check client_id and client_secret against the app's Consumer Key and Secret, and that "
        "its policies enable the client credentials flow with a Run As user."
    ),
    "JWT bearer": (
        "Check client_id and username, that the app holds this key's certificate and "
        "pre-authorizes the user, and that it has Enable JWT Bearer Flow."
    ),
    "refresh token": (
        "The token may have been revoked or used elsewhere. Authorize the app again and set the "
        "new refresh_token."
    ),
    "password": (
        "Check username, password and security_token. Salesforce is retiring this flow; "
        "client credentials replace it."
    ),
    "access token": "It may have expired. Set a new access_token, or use client credentials.",
}
_PASSING_CAUSES = "retry your request|token request is already being processed"
_WRONG_AUDIENCE = "app_not_found|audience"
# By what the org says, whatever the flow.
_REMEDIES_BY_CAUSE = {
    "not supported on this domain": (
        "This flow works only at the org's own address; set url to its My Domain."
    ),
    "ip restricted": (
        "Add this host's address to the Login IP Ranges of the user's profile, or relax IP "
        "restrictions in the app's policies."
    ),
    "Use Any API Auth": (
        "Give the integration user the permission 'Use Any API Auth', or sign in with client "
        "credentials, since SOAP login ends in Summer '27."
    ),
    "inactive user": "Activate or unfreeze the integration user in Setup > Users.",
    "hasn't approved this consumer": (
        "In the app's policies, pre-authorize the user's profile or permission set, and check "
        "username."
    ),
    "refresh_token scope is required": (
        "Give the app the OAuth scope 'Perform requests at any time (refresh_token, "
        "offline_access)', and pre-authorize the user."
    ),
    _WRONG_AUDIENCE: (
        "Check client_id and username, and that the app is installed in this org. If they are "
        "right, set audience to the org's login host or to its My Domain address."
    ),
}


class Grant(msgspec.Struct, frozen=True):
    access_token: str
    instance_url: str
    org_id: str
    user_id: str
    refresh_token: str | None = None
    issued_at: int = 0
    """By the org's clock. Only a refresh token's exchange notes it."""

    def __repr__(self) -> str:
        return f"<Grant for {self.org_id}>"


def long_id(record_id: str) -> str:
    """The 18-character form of an id. Its last three characters encode the case of the rest."""
    alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ012345"
    return record_id[:15] + "".join(
        alphabet[sum(letter.isupper() << bit for bit, letter in enumerate(record_id[at : at + 5]))]
        for at in (0, 5, 10)
    )


def audiences(url: str) -> list[str]:
    """What a JWT for the org at `url` may have to name, the likeliest first."""
    is_test = re.search(r"\.(sandbox|scratch)\.|//(test|cs\d+)\.|--", url)
    if ".sfcrmproducts.cn" in url:
        hosts = ["login.sfcrmproducts.cn", *(["test.sfcrmproducts.cn"] if is_test else [])]
    else:
        hosts = ["test.salesforce.com" if is_test else "login.salesforce.com"]
    return list(dict.fromkeys([*(f"https://{host}" for host in hosts), url]))


class Flows:
    def __init__(self, settings: OrgSettings, http: requests.Session) -> None:
        self._settings = settings
        self._http = http
        self._secrets = settings.secrets
        self._clock: int | None = None  # the org's, as of its latest reply

    def expect_an_answer(self) -> None:
        """Raises PassingError unless the configured address is up. It sends no secret."""
        reply = self._send("GET", f"{self._settings.url}/services/data/")
        if is_passing(reply.status_code):
            raise self._unreadable(reply)

    def client_credentials(self) -> Grant:
        return self._exchange(grant_type="client_credentials", **self._app())

    def refresh(self, refresh_token: str) -> Grant:
        self._secrets.append(refresh_token)
        grant = self._exchange(
            grant_type="refresh_token", refresh_token=refresh_token, **self._app()
        )
        return msgspec.structs.replace(grant, issued_at=self._clock or int(time.time()))

    def jwt_bearer(self) -> Grant:
        # The org judges the expiry by its own clock, and this host's may be off.
        here = int(time.time())
        self._send("GET", f"{self._settings.url}/services/data/")
        there = self._clock or here
        if abs(there - here) > _ASSERTION_LIFE / 3:
            with suppress(AuthError):  # the Date may have been a proxy's
                return self._assert_at(there)
        return self._assert_at(here)

    def password(self) -> Grant:
        settings = self._settings
        password = f"{settings.password}{settings.security_token or ''}"
        if not settings.client_id:
            return self._soap_login(str(settings.username), password)
        return self._exchange(
            grant_type="password", username=settings.username, password=password, **self._app()
        )

    def identify(self, access_token: str, instance_url: str) -> Grant:
        """Find out which org a ready token belongs to."""
        self._secrets.append(access_token)
        self._check_channel(instance_url)
        url = f"{instance_url}/services/oauth2/userinfo"
        reply = self._send("GET", url, Authorization=f"Bearer {access_token}")
        # userinfo may need a scope that queries do not. A session's id starts with its org's.
        prefix = re.match(r"(00D\w{12})!", access_token)
        refused = 400 <= reply.status_code < 500 and not is_passing(reply.status_code)
        if refused and not prefix:
            raise self._refusal(f"HTTP {reply.status_code} for the access token")
        who = {} if refused else self._json(reply)
        org_id = who.get("organization_id") or (prefix and prefix[1])
        return self._grant(access_token, instance_url, org_id, who.get("user_id"))

    def _app(self) -> dict[str, str | None]:
        settings = self._settings
        return {"client_id": settings.client_id, "client_secret": settings.client_secret}

    def _assert_at(self, now: int) -> Grant:
        settings = self._settings
        *first_tries, last = [settings.audience] if settings.audience else audiences(settings.url)
        for audience in first_tries:
            try:
                return self._assert_to(audience, now)
            except AuthError as error:
                if not re.search(_WRONG_AUDIENCE, error.code):
                    raise
        return self._assert_to(last, now)

    def _assert_to(self, audience: str, now: int) -> Grant:
        import jwt  # slow to load, and only this flow needs it

        settings = self._settings
        claims = {
            "iss": settings.client_id,
            "sub": settings.username,
            "aud": audience,
            "exp": now + _ASSERTION_LIFE,
        }
        assertion = jwt.encode(claims, str(settings.private_key), algorithm="RS256")
        self._secrets.append(assertion)
        return self._exchange(
            grant_type="urn:ietf:params:oauth:grant-type:jwt-bearer", assertion=assertion
        )

    def _exchange(self, **form: str | None) -> Grant:
        answer = self._json(self._send("POST", f"{self._settings.url}/services/oauth2/token", form))
        if "error" in answer:
            details = (answer["error"], answer.get("error_description"))
            said = ": ".join(str(detail) for detail in details if detail)
            if passing := re.search(_PASSING_CAUSES, said, re.IGNORECASE):
                raise PassingError(f"it answered: {passing[0]}")
            raise self._refusal(said)
        org_id, user_id = f"/{answer.get('id')}".rstrip("/").split("/")[-2:]
        return self._grant(
            answer.get("access_token"),
            answer.get("instance_url"),
            org_id,
            user_id,
            answer.get("refresh_token"),
        )

    def _soap_login(self, username: str, password: str) -> Grant:
        envelope = (
            '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
            f'<login xmlns="urn:partner.soap.sforce.com"><username>{escape(username)}</username>'
            f"<password>{escape(password)}</password></login></s:Body></s:Envelope>"
        )
        url = f"{self._settings.url}/services/Soap/u/{_LAST_SOAP_LOGIN}"
        headers = {"Content-Type": "text/xml; charset=UTF-8", "SOAPAction": "login"}
        reply = self._send("POST", url, envelope.encode(), **headers)
        try:
            answer = ElementTree.fromstring(reply.content)
        except ElementTree.ParseError:
            raise self._unreadable(reply) from None
        if fault := answer.findtext(".//{*}faultstring"):
            raise self._refusal(fault)
        session = answer.findtext(".//{*}sessionId") or ""
        server = urlsplit(answer.findtext(".//{*}serverUrl") or "")
        org_id = answer.findtext(".//{*}organizationId") or session.partition("!")[0]
        return self._grant(
            session, f"{server.scheme}://{server.netloc}", org_id, answer.findtext(".//{*}userId")
        )

    def _send(self, method: str, url: str, data: Any = None, **headers: str) -> requests.Response:
        with network_errors(url, AuthError):
            options = self._settings.request_options(**headers)
            reply = self._http.request(method, url, data=data, **options)
        self._clock = header_time(reply.headers.get("Date"))
        return reply

    def _json(self, reply: requests.Response) -> dict[str, Any]:
        if not is_passing(reply.status_code):
            with suppress(ValueError):
                return msgspec.json.decode(reply.content, type=dict[str, Any])
        raise self._unreadable(reply)

    def _unreadable(self, reply: requests.Response) -> Exception:
        said = f"it answered HTTP {reply.status_code}, without a token"
        if reply.status_code == 200 or is_passing(reply.status_code):
            return PassingError(said, retry_after(reply.headers))
        return AuthError(
            f"Could not sign in at {self._settings.url}: {said}. Set url to the org's My Domain "
            "address (Setup > My Domain), such as https://acme.my.salesforce.com."
        )

    def _grant(
        self, token: Any, instance: Any, org_id: Any, user_id: Any, refresh_token: Any = None
    ) -> Grant:
        if not (token and instance and re.fullmatch(r"\w{15}(\w{3})?", str(org_id))):
            raise PassingError("an incomplete answer to the sign-in")
        self._check_channel(instance)
        org_id = org_id if len(org_id) == 18 else long_id(org_id)
        instance = instance.rstrip("/")
        # Mutual TLS has a port of its own, which the org leaves out of the address that it gives.
        port = urlsplit(self._settings.url).port if self._settings.client_certificate else None
        if port and not urlsplit(instance).port:
            instance = f"{instance}:{port}"
        return Grant(token, instance, org_id, str(user_id or ""), refresh_token)

    def _check_channel(self, url: str) -> None:
        if not is_private_channel(url):
            raise AuthError(f"The org's address is {url}, and a token is only sent over https.")

    def _refusal(self, said: str) -> AuthError:
        said = redact(said, self._secrets)[:300]
        fitting = (fix for cause, fix in _REMEDIES_BY_CAUSE.items() if re.search(cause, said, re.I))
        remedy = next(fitting, _REMEDIES[self._settings.flow or "access token"])
        if key := self._settings.unfilled_key:
            remedy = f"{unfilled.explanation(key)} If the value is right: {remedy}"
        if variables := self._settings.overriding:
            remedy += f" The environment overrides the config file with {', '.join(variables)}."
        error = AuthError(f"Salesforce refused the sign-in ({said}). {remedy}")
        error.code = said
        return error

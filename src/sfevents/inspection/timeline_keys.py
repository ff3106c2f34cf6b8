"""Works out which events a key of `timeline` stands for."""

import ipaddress
import re

from sfevents.inspection.timeline_store import Match, Store
from sfevents.sinks.sqlite import SHORT_ID

KINDS_OF_KEY = (
    "a LoginKey, a SessionKey, an EventIdentifier, a username, a user id, an app's name, "
    "a ConnectedAppId, an IP address, or a range such as 203.0.113.0/24"
)
_EXACT_ROLES = ("login", "session", "address", "identifier", "related")
_ID = re.compile("[0-9A-Za-z]{15}([0-9A-Za-z]{3})?")
_USER_PREFIX = "005"
_SETUP = "SetupAuditTrail"


def matches_for(store: Store, key: str) -> list[Match]:
    """A key that is found as it stands is not also taken for an app, a user or a range."""
    exact = [Match(role, [key]) for role in _EXACT_ROLES]
    if store.has(exact):
        return exact
    user = _by_username(store, key)
    if "@" in key and store.has(user):
        return user
    direct = _by_range(store, key) or _by_user_id(key) or _by_app(key)
    # Later events of a session often lack the app, or come from another address.
    return [*user, *direct, Match("login", store.values("login", direct))]


def _by_username(store: Store, key: str) -> list[Match]:
    """A Setup change has only its author's id, which the user's other events give away."""
    named = Match("user", [key])
    ids = {str(each)[:SHORT_ID] for each in store.latest_values("user id", named)}
    return [named, Match("author id", ids, _SETUP), Match("added name", [key], _SETUP)]


def _by_user_id(key: str) -> list[Match]:
    if not (_ID.fullmatch(key) and key.startswith(_USER_PREFIX)):
        return []
    ids = [key[:SHORT_ID]]
    return [Match("user id", ids), Match("author id", ids, _SETUP)]


def _by_app(key: str) -> list[Match]:
    return [Match("app", [key]), Match("app id", [key[:SHORT_ID]] if _ID.fullmatch(key) else [])]


def _by_range(store: Store, key: str) -> list[Match]:
    try:
        network = ipaddress.ip_network(key, strict=False)
    except ValueError:
        return []
    inside = [text for text in store.every_value("address") if _is_in(network, text)]
    return [Match("address", inside)]


def _is_in(network: ipaddress.IPv4Network | ipaddress.IPv6Network, text: str) -> bool:
    try:
        return ipaddress.ip_address(text) in network
    except ValueError:  # such as "Salesforce.com IP"
        return False

"""Works out which events a key of `timeline` stands for."""

import ipaddress
import re

from sfevents.inspection.evidence.store import Match, Store
from sfevents.inspection.evidence.takings import BULK_LOGS
from sfevents.records.meanings import Role
from sfevents.sinks.sql.sqlite import SHORT_ID

KINDS_OF_KEY = (
    "a LoginKey, a SessionKey, an EventIdentifier, a username, a user id, an app's name, "
    "a ConnectedAppId, an IP address, or a range such as 203.0.113.0/24"
)
_EXACT_ROLES = (Role.LOGIN, Role.SESSION, Role.ADDRESS, Role.IDENTIFIER, Role.RELATED)
_ID = re.compile("[0-9A-Za-z]{15}([0-9A-Za-z]{3})?")
_USER_PREFIX = "005"
_WITH_ONLY_AN_ID = ("SetupAuditTrail", *BULK_LOGS)


def matches_for(store: Store, key: str) -> list[Match]:
    """A key that is found as it stands is not also taken for an app, a user or a range."""
    exact = [Match(role, [key]) for role in _EXACT_ROLES]
    if store.has(exact):
        return exact
    user = _by_username(store, key)
    as_others = _as_others(store, key)
    if "@" in key and store.has([*user, *as_others]):
        return [*user, *as_others]
    direct = _by_range(store, key) or _by_user_id(key) or _by_app(key)
    # Later events of a session often lack the app, or come from another address.
    return [*user, *as_others, *direct, Match(Role.LOGIN, store.values(Role.LOGIN, direct))]


def _by_username(store: Store, key: str) -> list[Match]:
    """A Setup change or a bulk job has only a user's id, which their other events give away."""
    ids = _ids_of(store, key)
    by_id = [Match(Role.USER_ID, ids, table) for table in _WITH_ONLY_AN_ID]
    by_added_name = [Match(Role.ADDED_NAME, [key], table) for table in _WITH_ONLY_AN_ID]
    return [Match(Role.USER_NAME, [key]), *by_id, *by_added_name]


def _ids_of(store: Store, username: str) -> set[str]:
    named = Match(Role.USER_NAME, [username])
    return {str(each)[:SHORT_ID] for each in store.latest_values(Role.USER_ID, named)}


def _as_others(store: Store, key: str) -> list[Match]:
    """What an admin did in other users' accounts."""
    if by_id := _by_user_id(key):
        names, ids = store.latest_values(Role.USER_NAME, by_id[0]), {key[:SHORT_ID]}
    else:
        names, ids = {key}, _ids_of(store, key)
    entries = [Match(Role.ADMIN_NAME, names), Match(Role.ADMIN_ID, ids)]
    return [*entries, Match(Role.LOGIN, store.values(Role.LOGIN, entries))]


def _by_user_id(key: str) -> list[Match]:
    if not (_ID.fullmatch(key) and key.startswith(_USER_PREFIX)):
        return []
    return [Match(Role.USER_ID, [key[:SHORT_ID]])]


def _by_app(key: str) -> list[Match]:
    return [
        Match(Role.APP, [key]),
        Match(Role.APP_ID, [key[:SHORT_ID]] if _ID.fullmatch(key) else []),
    ]


def _by_range(store: Store, key: str) -> list[Match]:
    try:
        network = ipaddress.ip_network(key, strict=False)
    except ValueError:
        return []
    inside = [text for text in store.every_value(Role.ADDRESS) if _is_in(network, text)]
    return [Match(Role.ADDRESS, inside)]


def _is_in(network: ipaddress.IPv4Network | ipaddress.IPv6Network, text: str) -> bool:
    try:
        return ipaddress.ip_address(text) in network
    except ValueError:  # such as "Salesforce.com IP"
        return False

"""What the integration user may see, and what to say when a source is not among it."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from sfevents.errors import AuthError, Error, SalesforceError
from sfevents.records.catalogue import CATALOGUE, Entry
from sfevents.records.families import Permission
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.describe import Description
from sfevents.salesforce.pages import all_rows

PERMISSIONS = "UserPermissionAccess"
LOGIN_HISTORY = "LoginHistory"
BETA_OBJECT = "AdminSetupEvent"

Permissions = Mapping[str, bool]
"""By field of UserPermissionAccess. One that the org does not show is left out."""

_ADD_ON = "a Shield or Event Monitoring licence"
_SOME_LOGINS = "SELECT UserId FROM LoginHistory ORDER BY LoginTime DESC LIMIT 2000"
_ALL_LOGINS = ("PermissionsMonitorLoginHistory", "PermissionsManageUsers")
_AUDIT_TRAIL = Permission("View Setup Audit Trail", "PermissionsViewSetupAuditTrail")
_BESIDES_THE_FAMILYS = {
    "IdentityVerificationEvent": [
        Permission(
            "Manage Multi-Factor Authentication in User Interface", "PermissionsDelegatedTwoFactor"
        )
    ],
    "IdentityProviderEventStore": [
        Permission("Customize Application", "PermissionsCustomizeApplication")
    ],
    "SetupAuditTrail": [
        Permission("View Setup and Configuration", "PermissionsViewSetup"),
        _AUDIT_TRAIL,
    ],
    LOGIN_HISTORY: [Permission("Monitor Login History", _ALL_LOGINS[0])],
}


def _needs(entry: Entry) -> list[Permission]:
    return [*entry.family.permissions, *_BESIDES_THE_FAMILYS.get(entry.name, ())]


_FIELDS = {need.field for entry in CATALOGUE.values() for need in _needs(entry)} | {*_ALL_LOGINS}


def read_permissions(api: Api, description: Description | Error) -> Permissions:
    """Empty if the org does not say."""
    if isinstance(description, Error):
        return {}
    fields = [name for name in description.kinds if name in _FIELDS]
    rows = _look_up(api, permissions_query(fields)) if fields else []
    return {name: row[name] for row in rows for name in fields if isinstance(row.get(name), bool)}


def permissions_query(fields: list[str]) -> str:
    return f"SELECT {','.join(filter(_FIELDS.__contains__, fields))} FROM {PERMISSIONS}"


def _look_up(api: Api, query: str) -> list[dict[str, Any]]:
    with closing(api.aside()) as aside:
        try:
            return all_rows(aside, query)
        except AuthError:
            raise
        except SalesforceError:
            return []


def hidden_logins(api: Api, permissions: Permissions) -> str | None:
    """Why LoginHistory may hold more than it shows. Without the permission, no error says so."""
    remedy = "Grant that in Setup > Permission Sets, and the same command delivers the rest."
    if known := [permissions[name] for name in _ALL_LOGINS if name in permissions]:
        if any(known):
            return None
        return (
            "It shows only this user's own logins, since the user lacks the permission "
            f"'Monitor Login History'. {remedy}"
        )
    if soql.is_id(api.user_id):
        others = f"SELECT Id FROM LoginHistory WHERE UserId != '{api.user_id}' LIMIT 1"
        if _look_up(api, others):
            return None
    elif len({row.get("UserId") for row in _look_up(api, _SOME_LOGINS)}) > 1:
        return None
    return (
        "It shows no other user's login, and the org does not say whether this user has the "
        f"permission 'Monitor Login History'. {remedy}"
    )


def soon_lacking(entry: Entry, permissions: Permissions) -> str | None:
    """For a source that is offered, and will stop once the org enforces a new permission."""
    if _AUDIT_TRAIL not in _needs(entry) or permissions.get(_AUDIT_TRAIL.field or "", True):
        return None
    return (
        f"It can be read today, but the user lacks the {_named([_AUDIT_TRAIL])}, which Salesforce "
        "is to enforce from Spring '27. Grant it in Setup > Permission Sets."
    )


def not_offered(entry: Entry, api: Api, permissions: Permissions | None = None) -> str:
    """Why the org has no such object for this user, as nearly as can be told."""
    if float(api.version) < entry.first_version <= float(api.newest_version):
        return (
            f"Not offered in API version {api.version}. Raise api_version to "
            f"{entry.first_version}.0 or later, or leave it out."
        )
    if entry.name == BETA_OBJECT:
        return (
            "Not offered. It was a beta object, which today's orgs lack whatever their licence "
            "and permissions. SetupAuditTrail has the changes in Setup."
        )
    needs = _needs(entry)
    if not needs:
        return "Not offered to this user."
    held = {need: (permissions or {}).get(need.field or "") for need in needs}
    if lacking := [need for need in needs if held[need] is False]:
        return f"Not offered to this user, who lacks the {_named(lacking)}."
    licence = f"{_ADD_ON}, and" if entry.family.needs_add_on else "no licence, but"
    return f"Not offered to this user. It needs {licence} the {_named(needs)}."


def _named(needs: list[Permission]) -> str:
    labels = " and ".join(f"'{need.label}'" for need in needs)
    return f"permission{'s' if needs[1:] else ''} {labels}"

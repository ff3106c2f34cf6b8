"""What the simulated org shows of its own set-up: permissions and Event Manager's switches."""

from collections.abc import Iterable

from sfevents.testing.behaviour import Behaviour
from sfevents.testing.tables import Row, Table

PERMISSIONS = "UserPermissionAccess"
_MONITORING = "PermissionsViewDataLeakageEvents"
_NEEDED = {
    "realtime": _MONITORING,
    "threat": _MONITORING,
    "logfile": "PermissionsViewEventLogFiles",
    "IdentityVerificationEvent": "PermissionsDelegatedTwoFactor",
    "IdentityProviderEventStore": "PermissionsCustomizeApplication",
    "SetupAuditTrail": "PermissionsViewSetup",
}


def is_permitted(table: Table, behaviour: Behaviour) -> bool:
    needed = {_NEEDED.get(table.name), _NEEDED.get(table.entry.family.name)}
    if table.name == "SetupAuditTrail" and behaviour.enforces_new_permissions:
        needed.add("PermissionsViewSetupAuditTrail")
    return behaviour.lacks.isdisjoint(needed)


def show_permissions(table: Table, behaviour: Behaviour) -> None:
    """Bring the one row of UserPermissionAccess up to date."""
    held = {name: name not in behaviour.lacks for name in table.types}
    held["PermissionsManageUsers"] = False
    held["PermissionsMonitorLoginHistory"] = behaviour.sees_all_logins
    table.clear()
    table.add(Row(0, 0, held))
    table.offered = behaviour.shows_permissions


def switches(tables: Iterable[Table]) -> list[dict[str, object]]:
    """Each event has a switch for storage, and one for streaming, which is off."""
    rows: list[dict[str, object]] = []
    for table in tables:
        is_event = table.entry.family.name in ("realtime", "threat")
        if (is_event or table.name.endswith("EventStore")) and table.offered:
            name = table.name
            stream = name.removesuffix("Store") if name.endswith("Store") else f"{name}Stream"
            rows.append({"EntityName": name, "IsEnabled": table.stored})
            rows.append({"EntityName": stream, "IsEnabled": False})
    return rows

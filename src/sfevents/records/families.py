"""How the families of sources differ. Code asks these fields, never for a family's name."""

from dataclasses import dataclass
from typing import NamedTuple

from sfevents.tools.spans import ALL_TIME, DAY

LATEST_FILE = 3 * DAY
"""How long after its events a log file may appear."""


class Permission(NamedTuple):
    label: str
    field: str | None
    """Its field in UserPermissionAccess, if that is known."""


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    module: str = "objects.source"
    """The module in `sfevents.sources` whose `find` makes its sources."""
    is_default: bool = False
    """Whether a run that names no source reads it."""
    is_described: bool = True
    """Whether its sources are objects that the org can describe."""
    needs_add_on: bool = True
    permissions: tuple[Permission, ...] = ()
    has_storage_switch: bool = False
    may_be_cut: bool = False
    """Whether a result may end before its rows do."""
    longest_query: int = ALL_TIME.seconds
    most_at_once: int | None = None
    """Requests, over all its sources. Such a family's reads are never split among workers."""
    happens_before_cursor: bool = False
    """Whether an event's own time is another field than the one that it is read along."""
    names_its_users: bool = False
    """Whether its rows have the user's name as it was then, beside the id."""
    has_proven_key: bool = True
    """Otherwise its rows are always read whole, so that two which share a key are noticed."""
    shows_lateness: bool = False
    """Whether CreatedDate says when a row was stored."""
    own_horizon: int | None = None
    """How late its events can show, if that is Salesforce's choice and not a setting."""

    def horizon(self, configured: int) -> int:
        """The age at which a span is settled."""
        return configured if self.own_horizon is None else self.own_horizon


_MONITORING = Permission("View Real-Time Event Monitoring Data", "PermissionsViewDataLeakageEvents")

REALTIME = Family(
    "realtime",
    is_default=True,
    permissions=(_MONITORING,),
    has_storage_switch=True,
    may_be_cut=True,
    names_its_users=True,
    shows_lateness=True,
)
THREAT = Family(
    "threat",
    is_default=True,
    permissions=(
        _MONITORING,
        Permission("View Threat Detection Events", "PermissionsViewAnomalyEvents"),
    ),
    has_storage_switch=True,
    happens_before_cursor=True,
    names_its_users=True,
)
AUDIT = Family("audit", is_default=True, needs_add_on=False)
LOG_OBJECTS = Family(
    "logobject",
    permissions=(Permission("View Event Log Object Data", None),),
    may_be_cut=True,
    longest_query=14 * DAY,  # the limit is 15, and how the org counts its edge is not known
    most_at_once=2,
)
# What the config declares. It may be a big object, so it is read with a big object's care.
DECLARED = Family(
    "declared", module="objects.declared", needs_add_on=False, may_be_cut=True, has_proven_key=False
)
LOG_FILES = Family(
    "logfile",
    module="logs.types",
    own_horizon=LATEST_FILE,
    permissions=(Permission("View Event Log Files", "PermissionsViewEventLogFiles"),),
)

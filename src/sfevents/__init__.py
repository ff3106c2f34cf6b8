"""Salesforce security events: every event, once, and you can check it."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from sfevents.version import __version__ as __version__

if TYPE_CHECKING:
    from sfevents.archive.check import check_seals
    from sfevents.connector import Connector
    from sfevents.errors import (
        AuthError,
        ConfigError,
        Error,
        RunError,
        SalesforceError,
        SinkError,
        StateError,
        StoppedError,
    )
    from sfevents.records.audit import LoginHistory, SetupAuditTrail
    from sfevents.records.batch import Batch
    from sfevents.records.event import Event, PolicyOutcome, SessionLevel
    from sfevents.records.realtime import (
        AdminSetupEvent,
        ApiEvent,
        BulkApiResultEventStore,
        FileEventStore,
        IdentityProviderEventStore,
        IdentityVerificationEvent,
        LightningUriEvent,
        ListViewEvent,
        LoginAsEvent,
        LoginEvent,
        LogoutEvent,
        PermissionSetEventStore,
        ReportEvent,
        UriEvent,
    )
    from sfevents.records.threat import (
        ApiAnomalyEventStore,
        CredentialStuffingEventStore,
        GuestUserAnomalyEventStore,
        LoginAnomalyEventStore,
        ReportAnomalyEventStore,
        SessionHijackingEventStore,
        UniversalAnomalyEventStore,
    )
    from sfevents.report import Report, Status
    from sfevents.sinks.user import Sink

__all__ = [
    "AdminSetupEvent",
    "ApiAnomalyEventStore",
    "ApiEvent",
    "AuthError",
    "Batch",
    "BulkApiResultEventStore",
    "ConfigError",
    "Connector",
    "CredentialStuffingEventStore",
    "Error",
    "Event",
    "FileEventStore",
    "GuestUserAnomalyEventStore",
    "IdentityProviderEventStore",
    "IdentityVerificationEvent",
    "LightningUriEvent",
    "ListViewEvent",
    "LoginAnomalyEventStore",
    "LoginAsEvent",
    "LoginEvent",
    "LoginHistory",
    "LogoutEvent",
    "PermissionSetEventStore",
    "PolicyOutcome",
    "Report",
    "ReportAnomalyEventStore",
    "ReportEvent",
    "RunError",
    "SalesforceError",
    "SessionHijackingEventStore",
    "SessionLevel",
    "SetupAuditTrail",
    "Sink",
    "SinkError",
    "StateError",
    "Status",
    "StoppedError",
    "UniversalAnomalyEventStore",
    "UriEvent",
    "check_seals",
]

# Cheapest first. Names load on first use, so that `sfevents --help` needs no HTTP client.
_HOMES = (
    "errors",
    "records.event",
    "records.realtime",
    "records.threat",
    "records.audit",
    "records.batch",
    "report",
    "sinks.user",
    "connector",
    "archive.check",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'sfevents' has no attribute {name!r}")
        homes = (_import_module(f"sfevents.{home}") for home in _HOMES)
        return next(getattr(home, name) for home in homes if hasattr(home, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

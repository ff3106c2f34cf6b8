"""The sources that sfevents knows, and what names mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sfevents.errors import ConfigError
from sfevents.records import audit, realtime, threat
from sfevents.records.event import Event
from sfevents.spans import DAY
from sfevents.text import suggestion

LOG_FILE = "EventLogFile"
DEFAULT_FAMILIES = ("realtime", "threat", "audit")


@dataclass(frozen=True)
class Retention:
    """How long Salesforce keeps a source's rows, in seconds."""

    label: str
    usual: int
    longest: int


_SIX_MONTHS = Retention("6 months", 180 * DAY, 184 * DAY)
_TEN_YEARS = Retention("10 years", 3650 * DAY, 3653 * DAY)
_THIRTY_DAYS = Retention("30 days", 30 * DAY, 30 * DAY)


@dataclass(frozen=True)
class Entry:
    name: str
    family: str
    cursor: str
    key: tuple[str, ...]
    retention: Retention | None
    """None where Salesforce does not say."""
    record: type[Event] = Event


def _realtime(record: type[Event], retention: Retention | None = _SIX_MONTHS) -> Entry:
    # A large report or list view is stored as several rows under one identifier.
    parts = ("Sequence",) if "sequence" in record.__struct_fields__ else ()
    key = ("EventIdentifier", *parts)
    return Entry(record.__name__, "realtime", "EventDate", key, retention, record)


def _threat(record: type[Event], retention: Retention | None = _SIX_MONTHS) -> Entry:
    # These rows are written after analysis, and some EventDates lack a time of day.
    return Entry(record.__name__, "threat", "CreatedDate", ("EventIdentifier",), retention, record)


def _audit(record: type[Event], cursor: str, retention: Retention) -> Entry:
    return Entry(record.__name__, "audit", cursor, ("Id",), retention, record)


_LOG_OBJECTS = """
    AnalyticsChange AnalyticsDownload AnalyticsInteract AnalyticsPerf ApexCallout ApexExecution
    ApexExtlCallout ApexRestApi ApexSoapApi ApexTrigger ApexUnexpectedExcp ApiTotalUsage
    AsyncReportRun Attachment AuraRequest BlockedRedirect BulkApi2 BulkApi BulkApiRequest
    ChangeSetOperation ConcurApexLimit ContCalloutSummary ContentDistribution ContentDocLink
    ContentTransfer CspViolation DatabaseSave DocAtchDownload FlowNavMetric GroupMembership
    InsufficientAccess InvocableAction KnowledgeArticle LightningError LightningLogger
    LightningPageView LightningPrfm LoginAs Login Logout MetadataApiOp NamedCredential
    PackageInstall PermissionUpdate QueuedExecution Report ReportExport RestApi
    SalesforceLoginAs SandboxStatus SearchClick Search Site SoapApi TransactionSecurity
    UiAgentInteraction UiTelemetryNavTm UiTelemetryRsrcTm UniqueQuery Uri VisualforceRequest
"""

# Not all that there are. They give the spelling of a type of which an org has no file yet.
_LOG_TYPES = """
    API ApexCallout ApexExecution ApexRestApi ApexSoap ApexTrigger ApexUnexpectedException
    ApiTotalUsage AsyncReportRun AuraRequest BulkApi BulkApi2 ChangeSetOperation
    ConcurrentLongRunningApexLimit Console ContentDistribution ContentDocumentLink ContentTransfer
    Dashboard DocumentAttachmentDownloads FlowExecution HostnameRedirects InsufficientAccess
    KnowledgeArticleView LightningError LightningInteraction LightningPageView
    LightningPerformance Login LoginAs Logout MetadataApiOperation MultiBlockReport
    NamedCredential PackageInstall QueuedExecution Report ReportExport RestApi Sandbox Search
    SearchClick Sites TransactionSecurity URI VisualforceRequest WaveChange WaveDownload
    WaveInteraction WavePerformance
"""
LOG_TYPES = _LOG_TYPES.split()

_ENTRIES = [
    _realtime(realtime.AdminSetupEvent, None),
    _realtime(realtime.ApiEvent),
    _realtime(realtime.LoginEvent, _TEN_YEARS),
    _realtime(realtime.LogoutEvent),
    _realtime(realtime.LoginAsEvent),
    _realtime(realtime.ReportEvent),
    _realtime(realtime.ListViewEvent),
    _realtime(realtime.UriEvent),
    _realtime(realtime.LightningUriEvent),
    _realtime(realtime.IdentityVerificationEvent, _TEN_YEARS),
    _realtime(realtime.IdentityProviderEventStore),
    _realtime(realtime.BulkApiResultEventStore),
    _realtime(realtime.FileEventStore),
    _realtime(realtime.PermissionSetEventStore),
    _threat(threat.ApiAnomalyEventStore),
    _threat(threat.ReportAnomalyEventStore),
    _threat(threat.CredentialStuffingEventStore),
    _threat(threat.SessionHijackingEventStore),
    _threat(threat.GuestUserAnomalyEventStore, None),
    _threat(threat.LoginAnomalyEventStore, None),
    _threat(threat.UniversalAnomalyEventStore, None),
    _audit(audit.SetupAuditTrail, "CreatedDate", Retention("180 days", 180 * DAY, 180 * DAY)),
    _audit(audit.LoginHistory, "LoginTime", _SIX_MONTHS),
    *(
        Entry(f"{stem}EventLog", "logobject", "Timestamp", (), _THIRTY_DAYS)
        for stem in _LOG_OBJECTS.split()
    ),
    Entry(LOG_FILE, "logfile", "CreatedDate", (), Retention("30 days+", 30 * DAY, 366 * DAY)),
]
CATALOGUE = {entry.name: entry for entry in _ENTRIES}
FAMILIES = tuple(dict.fromkeys(entry.family for entry in _ENTRIES))
_BY_LOWER_NAME = {name.lower(): entry for name, entry in CATALOGUE.items()}

SourceName = str | type[Event]


def find(name: str) -> Entry:
    """The entry for an object, or for one type of log file, in any letter case."""
    if entry := _BY_LOWER_NAME.get(name.lower()):
        return entry
    parent, _, log_type = name.partition(".")
    if parent.lower() == LOG_FILE.lower() and re.fullmatch(r"\w{1,80}", log_type, re.ASCII):
        return replace(CATALOGUE[LOG_FILE], name=f"{LOG_FILE}.{log_type}")
    if ":" in name:  # not shown, since a SPEC can hold a secret
        raise ConfigError(
            "A source has no colon in its name. Put --sink before a sink, and quotes around a "
            "date with a time."
        )
    known = [*CATALOGUE, *FAMILIES, *(f"{LOG_FILE}.{each}" for each in LOG_TYPES)]
    raise ConfigError(
        f"Unknown source {name[:80]!r}.{suggestion(name, set(known) - {name})} "
        "`sfevents sources` lists them all."
    )


@dataclass(frozen=True)
class Selection:
    """The sources that were asked for."""

    entries: tuple[Entry, ...]
    groups: dict[str, frozenset[str]]
    """Each word that was given, with the sources it stands for. The org must offer one of each."""

    def includes(self, source: str) -> bool:
        names = {entry.name.lower() for entry in self.entries}
        return bool(names & {source.lower(), source.partition(".")[0].lower()})


def select(names: SourceName | Iterable[SourceName] | None) -> Selection:
    """Objects, log types, families and record classes; with none, the default families."""
    words = [
        word
        for name in ([names] if isinstance(names, str | type) else names or ())
        for word in re.findall(r"[^\s,;]+", name.__name__ if isinstance(name, type) else str(name))
    ]
    groups: dict[str, list[Entry]] = {}
    for word in words:
        if word.lower() in FAMILIES:
            groups[word.lower()] = [entry for entry in _ENTRIES if entry.family == word.lower()]
        else:
            entry = find(word)
            groups[entry.name] = [entry]
    if not groups:
        groups["default"] = [entry for entry in _ENTRIES if entry.family in DEFAULT_FAMILIES]
    entries = {entry.name.lower(): entry for group in groups.values() for entry in group}
    return Selection(
        tuple(entries.values()),
        {word: frozenset(entry.name for entry in group) for word, group in groups.items()},
    )

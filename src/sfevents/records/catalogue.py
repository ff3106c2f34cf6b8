"""The sources that sfevents knows, and what names mean."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import msgspec

from sfevents.errors import ConfigError
from sfevents.records import audit, realtime, threat
from sfevents.records.choice import FieldChoice
from sfevents.records.event import Event, as_written
from sfevents.records.families import (
    AUDIT,
    DECLARED,
    LOG_FILES,
    LOG_OBJECTS,
    REALTIME,
    THREAT,
    Family,
)
from sfevents.tools.spans import ALL_TIME, DAY
from sfevents.tools.text import suggestion

LOG_FILE = "EventLogFile"


@dataclass(frozen=True)
class Retention:
    """How long Salesforce keeps a source's rows, in seconds."""

    label: str
    usual: int
    longest: int


_SIX_MONTHS = Retention("6 months", 180 * DAY, 184 * DAY)
_TEN_YEARS = Retention("10 years", 3650 * DAY, 3653 * DAY)
_THIRTY_DAYS = Retention("30 days", 30 * DAY, 30 * DAY)
_THIRTY_DAYS_OR_MORE = Retention("30 days+", 30 * DAY, 366 * DAY)


class Definition(msgspec.Struct, frozen=True):
    """What a declared source's coverage and `sf_id` rest on, spelled as the org spells it."""

    cursor: str
    key: tuple[str, ...]

    def __str__(self) -> str:
        key = ", ".join(f'"{name}"' for name in self.key)
        return f'cursor = "{self.cursor}", key = [{key}]'


@dataclass(frozen=True)
class Entry:
    name: str
    family: Family
    cursor: str
    """The time field that it is read along."""
    key: tuple[str, ...]
    """The fields that identify a row. With none, all its values do."""
    retention: Retention | None
    """None where Salesforce does not say."""
    record: type[Event] = Event
    first_version: int = 0
    """The first API version that has it."""
    choice: FieldChoice | None = None
    """The only fields that this read needs. A run with a ledger always needs them all."""

    @property
    def definition(self) -> Definition | None:
        return Definition(self.cursor, self.key) if self.family is DECLARED else None

    def kept_from(self, now: int) -> int:
        """Salesforce usually still has what happened since then."""
        return now - self.retention.usual if self.retention else ALL_TIME.start

    def cursor_among(self, fields: Collection[str]) -> str:
        """A declared object may leave its cursor to be chosen from the fields that it has."""
        return self.cursor or (
            "EventDate" if "eventdate" in map(str.lower, fields) else "CreatedDate"
        )


def _realtime(
    record: type[Event], version: int, retention: Retention | None = _SIX_MONTHS
) -> Entry:
    # A large report or list view is stored as several rows under one identifier.
    parts = ("Sequence",) if "sequence" in record.__struct_fields__ else ()
    key = ("EventIdentifier", *parts)
    return Entry(record.__name__, REALTIME, "EventDate", key, retention, record, version)


def _threat(record: type[Event], version: int, retention: Retention | None = _SIX_MONTHS) -> Entry:
    # These rows are written after analysis, and some EventDates lack a time of day.
    key = ("EventIdentifier",)
    return Entry(record.__name__, THREAT, "CreatedDate", key, retention, record, version)


def _audit(record: type[Event], cursor: str, retention: Retention) -> Entry:
    return Entry(record.__name__, AUDIT, cursor, ("Id",), retention, record)


# Each with its first API version.
_LOG_OBJECTS = """
    AnalyticsChange:61 AnalyticsDownload:61 AnalyticsInteract:61 AnalyticsPerf:61 ApexCallout:55
    ApexExecution:55 ApexExtlCallout:61 ApexRestApi:55 ApexSoapApi:55 ApexTrigger:55
    ApexUnexpectedExcp:61 ApiTotalUsage:61 AsyncReportRun:61 Attachment:65 AuraRequest:61
    BlockedRedirect:65 BulkApi2:61 BulkApi:61 BulkApiRequest:65 ChangeSetOperation:65
    ConcurApexLimit:61 ContCalloutSummary:65 ContentDistribution:65 ContentDocLink:65
    ContentTransfer:62 CspViolation:63 DatabaseSave:64 DocAtchDownload:65 FlowNavMetric:61
    GroupMembership:64 InsufficientAccess:61 InvocableAction:64 KnowledgeArticle:61
    LightningError:64 LightningLogger:61 LightningPageView:61 LightningPrfm:65 LoginAs:61 Login:61
    Logout:65 MetadataApiOp:62 NamedCredential:65 PackageInstall:62 PermissionUpdate:65
    QueuedExecution:65 Report:61 ReportExport:65 RestApi:61 SalesforceLoginAs:65 SandboxStatus:62
    SearchClick:61 Search:61 Site:62 SoapApi:61 TransactionSecurity:61 UiAgentInteraction:65
    UiTelemetryNavTm:64 UiTelemetryRsrcTm:64 UniqueQuery:65 Uri:61 VisualforceRequest:61
"""

# Not all that there are. They spell a type of which an org has no file yet.
_LOG_TYPES = """
    API ApexCallout ApexExecution ApexRestApi ApexSoap ApexTrigger ApexUnexpectedException
    ApiTotalUsage AsyncReportRun AuraRequest BlockedRedirect BulkApi BulkApi2 BulkApiRequest
    ChangeSetOperation CompositeApi CompositeApiSubrequest ConcurrentLongRunningApexLimit Console
    ContentDistribution ContentDocumentLink ContentTransfer ContinuationCalloutSummary CorsViolation
    CspViolation Dashboard DatabaseSave DocumentAttachmentDownloads ExternalCrossOrgCallout
    ExternalCustomApexCallout ExternalDataSourceCallout ExternalODataCallout FlowExecution
    GroupMembership HostnameRedirects InsecureExternalAssets InsufficientAccess InvocableAction
    KnowledgeArticleView LightningError LightningInteraction LightningLogger LightningPageView
    LightningPerformance Login LoginAs Logout MetadataApiOperation MultiBlockReport NamedCredential
    OneCommerceUsage PackageInstall PermissionUpdate PlatformEncryption Pricing QueuedExecution
    Report ReportExport RestApi Sandbox Search SearchClick Sites TimeBasedWorkflow
    TransactionSecurity UITelemetryNavigationTiming URI UniqueQuery VisualforceRequest WaveChange
    WaveDownload WaveInteraction WavePerformance
"""
LOG_TYPES = _LOG_TYPES.split()

_ENTRIES = [
    _realtime(realtime.AdminSetupEvent, 42, None),
    _realtime(realtime.ApiEvent, 46),
    _realtime(realtime.LoginEvent, 36, _TEN_YEARS),
    _realtime(realtime.LogoutEvent, 46),
    _realtime(realtime.LoginAsEvent, 46),
    _realtime(realtime.ReportEvent, 46),
    _realtime(realtime.ListViewEvent, 46),
    _realtime(realtime.UriEvent, 46),
    _realtime(realtime.LightningUriEvent, 46),
    _realtime(realtime.IdentityVerificationEvent, 47, _TEN_YEARS),
    _realtime(realtime.IdentityProviderEventStore, 51),
    _realtime(realtime.BulkApiResultEventStore, 50),
    _realtime(realtime.FileEventStore, 57),
    _realtime(realtime.PermissionSetEventStore, 52),
    _threat(threat.ApiAnomalyEventStore, 50),
    _threat(threat.ReportAnomalyEventStore, 49),
    _threat(threat.CredentialStuffingEventStore, 49),
    _threat(threat.SessionHijackingEventStore, 49),
    _threat(threat.GuestUserAnomalyEventStore, 60, None),
    _threat(threat.LoginAnomalyEventStore, 64, None),
    _threat(threat.UniversalAnomalyEventStore, 66, None),
    _audit(audit.SetupAuditTrail, "CreatedDate", Retention("180 days", 180 * DAY, 180 * DAY)),
    _audit(audit.LoginHistory, "LoginTime", _SIX_MONTHS),
    *(
        Entry(f"{stem}EventLog", LOG_OBJECTS, "Timestamp", (), _THIRTY_DAYS, Event, int(version))
        for stem, version in re.findall(r"(\w+):(\d+)", _LOG_OBJECTS)
    ),
    Entry(LOG_FILE, LOG_FILES, "CreatedDate", (), _THIRTY_DAYS_OR_MORE, Event, 32),
]
CATALOGUE = {entry.name: entry for entry in _ENTRIES}
FAMILIES = tuple(dict.fromkeys(entry.family.name for entry in _ENTRIES))
_BY_LOWER_NAME = {name.lower(): entry for name, entry in CATALOGUE.items()}

SourceName = str | type[Event]


def parent_of(source: str) -> str:
    """The entry that stands for this source and others like it, or the source itself."""
    return source.partition(".")[0]


def is_built_in(name: str) -> bool:
    return parent_of(name).lower() in _BY_LOWER_NAME or name.lower() in FAMILIES


def is_source_name(name: str) -> bool:
    """Whether a run can have read a source of that name."""
    is_well_formed = re.fullmatch(rf"[a-z]\w{{0,79}}|{LOG_FILE}\.\w{{1,80}}", name, re.I | re.A)
    return bool(is_well_formed) and name.lower() not in FAMILIES


def declare(name: str, cursor: str = "", key: tuple[str, ...] = ()) -> Entry:
    """An object outside the catalogue. What is left out is settled once the org describes it."""
    return Entry(name, DECLARED, cursor, key, None)


def entry_of(source: str) -> Entry:
    """For a source that a run has read, which needs no config to vouch for its name."""
    return find(source) if is_built_in(source) else declare(source)


def find(name: str, declared: Sequence[Entry] = ()) -> Entry:
    """The entry for an object, or for one type of log file, in any letter case."""
    for own in declared:
        if own.name.lower() == name.lower():
            return own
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
    known += [own.name for own in declared]
    raise ConfigError(
        f"Unknown source {name[:80]!r}.{suggestion(name, set(known) - {name})} "
        "`sfevents sources` lists them all, and [sources.NAME] in the config declares another."
    )


def _source_of(record: type) -> str:
    for entry in _ENTRIES:
        if entry.record is not Event and issubclass(record, entry.record):
            return entry.name
    raise ConfigError(
        f"The class {record.__name__} stands for no source. Derive it from a source's class, such "
        "as sfevents.LoginEvent, or give the source's name as text."
    )


@dataclass(frozen=True)
class Selection:
    """The sources that were asked for."""

    entries: tuple[Entry, ...]
    groups: dict[str, frozenset[str]]
    """Each word that was given, with the sources it stands for. The org must offer one of each."""

    def includes(self, source: str) -> bool:
        names = {entry.name.lower() for entry in self.entries}
        return bool(names & {source.lower(), parent_of(source).lower()})


def select(
    names: SourceName | Iterable[SourceName] | None, declared: Sequence[Entry] = ()
) -> Selection:
    """Objects, log types, families and record classes; with none, the default sources."""
    words = [
        word
        for name in ([names] if isinstance(names, str | type) else names or ())
        for word in re.findall(
            r"[^\s,;]+", _source_of(name) if isinstance(name, type) else str(name)
        )
    ]
    groups: dict[str, list[Entry]] = {}
    for word in words:
        if word.lower() in FAMILIES:
            groups[word.lower()] = [
                entry for entry in _ENTRIES if entry.family.name == word.lower()
            ]
        else:
            entry = find(word, declared)
            groups[entry.name] = [entry]
    if not groups:
        groups["default"] = [entry for entry in _ENTRIES if entry.family.is_default]
        groups |= {own.name: [own] for own in declared}
    entries = {entry.name.lower(): entry for group in groups.values() for entry in group}
    return Selection(
        tuple(entries.values()),
        {word: frozenset(entry.name for entry in group) for word, group in groups.items()},
    )


def select_typed(names: SourceName | Iterable[SourceName], declared: Sequence[Entry]) -> Selection:
    """As `select`, but if a class is given, the events will be instances of that very class."""
    selection = select(names, declared)
    if not isinstance(names, type):
        return selection
    record = as_written(names)
    has_required = any(field.required for field in msgspec.structs.fields(record))
    if has_required or record.__struct_config__.frozen:
        raise ConfigError(
            f"Events cannot be made of the class {record.__name__}. Give it a default for each "
            "field, and do not freeze it."
        )
    return replace(selection, entries=(replace(selection.entries[0], record=record),))

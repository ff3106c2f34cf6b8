"""What fields mean: the one table that times, names, privacy, indexes and OCSF all go by.

A name matches in any letter case, with or without its `_`s, so `UserId` is also `USER_ID`. A `*`
stands for any letters, which catches columns that Salesforce adds later. A log file's `X_DERIVED`
is the long form of its `X`, means the same, and comes first.
"""

import functools
from collections.abc import Iterable
from enum import StrEnum
from fnmatch import fnmatchcase

ADDED_NAME = "sf_username"
_DERIVED = "derived"


class Role(StrEnum):
    """Each lists the fields that can have it, best first."""

    TIME = "sf_time EventDate LoginTime Timestamp"
    CREATED = "CreatedDate"
    """When the row was stored. It stands in for a time that the row lacks."""

    USER_ID = "UserId UserIdentifier"
    """In whose account it was done. In a Login-As, that is the person acted as."""
    USER_NAME = "Username"
    ADDED_NAME = ADDED_NAME
    ADMIN_ID = "DelegatedUserId DelegatedUserIdentifier Actual*UserId Actual*UserIdentifier"
    """Who really acted, if that can be someone else."""
    ADMIN_NAME = "DelegatedUsername DelegateUser"
    CREATOR_ID = "CreatedById"
    OTHER_PEOPLE = """
        *Username *UserId *UserIds *UserIdentifier *Email IdentityUsed LastModifiedById OwnerId
        MemberId MemberIdentifier RemoteIdentifier LoginAccessChangeGranteeName SharedWith*Id
        SharedWith*Identifier"""
    TEXT_ABOUT_PEOPLE = "Display Summary SecurityEventData"

    ADDRESS = "SourceIp ClientIp IpAddress RemoteAddress"
    OTHER_ADDRESSES = "*SourceIp *ClientIp *IpAddress CurrentIp PreviousIp ForwardedForIp"
    LOCATION = """
        City Subdivision PostalCode ClientGeo ClientGeolocation LoginGeoId *Latitude *Longitude"""

    APP = "Application ConnectedAppName"
    APP_ID = "ConnectedAppId ConnectedAppIdentifier"
    LOGIN = "LoginKey"
    SESSION = "SessionKey"
    IDENTIFIER = "EventIdentifier"
    RELATED = "RelatedEventIdentifier"

    QUERY = "Query QueryString SoqlCommands"
    QUERY_PARTS = "FilterCriteria QueryFilter Filter Having QueryIdentifier Subqueries"
    SEARCH = "SearchQuery Search"
    ROWS_READ = """
        RowsReturned RowsProcessed RecordsProcessed ProcessedRecordCount RowCount RecordCount
        NumberOfRecords RowsFetched NumResults ResultCount"""

    RECORD_ID = """
        *RecordId *RecordIdentifier DocumentId DocumentIdentifier AttachmentIdentifier ArticleId
        ArticleIdentifier *EntityId *ObjectIdentifier UriId"""
    """What the event was done to. A field of the next role, or of OTHER_PEOPLE, never is."""
    OTHER_RECORD_IDS = """
        VersionId VersionIdentifier ArticleVersionId ArticleVersionIdentifier DeliveryId
        DeliveryIdentifier ParentIdentifier CaseIdentifier EffectiveAccountId ContextId
        Prev*EntityId Prev*ObjectIdentifier RelatedEntityId RelatedObjectIdentifier"""
    RECORD_TEXT = """
        Records Name FileName Data ContextMap *Message ErrorDescription *StackTrace
        ResourceSample"""


# By a pattern for the source. They take the place of the role's own list.
_EXCEPTIONS: dict[str, dict[Role, str]] = {
    "EventLogFile*": {Role.TIME: "sf_time", Role.CREATED: ""},
    "*UniqueQuery*": {Role.QUERY: "QueryIdentifier"},
    "IdentityProviderEventStore": {Role.USER_NAME: "IdentityUsed"},
    "SetupAuditTrail": {Role.USER_ID: Role.CREATOR_ID},
}

PRIVACY_GROUPS = {
    "@people": (
        *(Role.USER_ID, Role.USER_NAME, Role.ADDED_NAME, Role.ADMIN_ID, Role.ADMIN_NAME),
        *(Role.CREATOR_ID, Role.OTHER_PEOPLE, Role.TEXT_ABOUT_PEOPLE),
    ),
    "@addresses": (Role.ADDRESS, Role.OTHER_ADDRESSES, Role.LOCATION),
    "@queries": (Role.QUERY, Role.QUERY_PARTS),
    "@records": (Role.RECORD_ID, Role.OTHER_RECORD_IDS, Role.RECORD_TEXT, Role.SEARCH),
}


def fold(name: str) -> str:
    """SourceIp, source_ip and SOURCE_IP are one name."""
    return name.replace("_", "").lower()


def is_long_form(field: str) -> bool:
    return fold(field).endswith(_DERIVED)


@functools.lru_cache(maxsize=2**14)
def _matches(field: str, pattern: str) -> bool:
    name, pattern = fold(field), fold(pattern)
    return fnmatchcase(name, pattern) or fnmatchcase(name, pattern + _DERIVED)


def can_have(field: str, roles: Iterable[Role]) -> bool:
    """In any source."""
    return any(_matches(field, pattern) for role in roles for pattern in role.split())


def groups_of(field: str) -> list[str]:
    return [group for group, roles in PRIVACY_GROUPS.items() if can_have(field, roles)]


class Meanings:
    """Of one source's fields."""

    def __init__(
        self, source: str, fields: Iterable[str], cursor: str = "", dropped: Iterable[str] = ()
    ) -> None:
        """Only a declared source gives its `cursor`, which is then its time.

        `dropped` are fields that it had before a privacy rule.
        """
        self._fields = sorted(fields, key=lambda field: not is_long_form(field))
        self._patterns: dict[Role, str] = {}
        for pattern, exceptions in _EXCEPTIONS.items():
            self._patterns |= exceptions if fnmatchcase(fold(source), fold(pattern)) else {}
        if cursor:
            self._patterns |= {Role.TIME: cursor, Role.CREATED: ""}
            if not any(can_have(field, [Role.USER_ID]) for field in (*self._fields, *dropped)):
                self._patterns[Role.USER_ID] = Role.CREATOR_ID

    def fields(self, *roles: Role) -> list[str]:
        """Best first."""
        return list(dict.fromkeys(field for role in roles for field in self._having(role)))

    def named(self, name: str) -> list[str]:
        return [field for field in self._fields if _matches(field, name)]

    def _having(self, role: Role) -> list[str]:
        patterns = self._patterns.get(role, role).split()
        found = [field for each in patterns for field in self._fields if _matches(field, each)]
        others = (Role.OTHER_RECORD_IDS, Role.OTHER_PEOPLE) if role is Role.RECORD_ID else ()
        return [field for field in found if not can_have(field, others)]

    @functools.cached_property
    def times(self) -> list[str]:
        """An event's time is the first of these that has a value."""
        return self.fields(Role.TIME, Role.CREATED)


def is_log_file(source: str) -> bool:
    return source.startswith("EventLogFile")


def inner_value(cell: str) -> str:
    """Some cells of a log file come inside a second pair of quotes."""
    if len(cell) < 2 or not cell[0] == cell[-1] == '"':
        return cell
    return cell[1:-1].replace('""', '"')

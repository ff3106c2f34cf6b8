"""The groups of sensitive fields. A name matches in any letter case, with or without its `_`s.

A `*` stands for any letters, so that columns which Salesforce adds later are caught too.
"""

from fnmatch import fnmatchcase

_LISTED = {
    "@people": """
        *Username *UserId *UserIds *UserIdDerived *UserIdentifier DelegateUser IdentityUsed
        CreatedById LastModifiedById OwnerId MemberId MemberIdentifier RemoteIdentifier
        LoginAccessChangeGranteeName *Email Display Summary SecurityEventData
    """,
    "@addresses": """
        *SourceIp *ClientIp CurrentIp PreviousIp ForwardedForIp *IpAddress RemoteAddress City
        Subdivision PostalCode ClientGeo ClientGeolocation LoginGeoId *Latitude *Longitude
    """,
    "@queries": """
        Query QueryString SoqlCommands FilterCriteria QueryFilter Filter QueryIdentifier Subqueries
    """,
    "@records": """
        Records Name FileName SearchQuery RecordId RecordIdentifier ClickedRecordId
        ClickedRecordIdentifier *Message ErrorDescription *StackTrace ResourceSample
    """,
}
GROUPS = {group: names.split() for group, names in _LISTED.items()}


def is_in(group: str, field: str) -> bool:
    name = field.replace("_", "").lower()
    return any(fnmatchcase(name, pattern.lower()) for pattern in GROUPS[group])

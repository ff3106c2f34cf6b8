"""Seeded, believable activity: people log in, work and log out. Every name is made up."""

import random
import string
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

_PLACES = (
    ("Lisbon", "Portugal", "PT", "Lisboa", "1100-148", 38.7223, -9.1393),
    ("Toronto", "Canada", "CA", "Ontario", "M5H 2N2", 43.6532, -79.3832),
    ("Osaka", "Japan", "JP", "Osaka", "530-0001", 34.6937, 135.5023),
    ("Nairobi", "Kenya", "KE", "Nairobi", "00100", -1.2921, 36.8219),
)
_ROLES = ("sales", "support", "finance", "ops", "legal", "marketing")
_ENTITIES = ("Account", "Contact", "Opportunity", "Case", "Lead")
_BROWSERS = (("Chrome 141", "Windows 11"), ("Safari 26", "Mac OSX"), ("Firefox 144", "Linux"))

Values = dict[str, Any]


class Happening(NamedTuple):
    source: str
    at: float
    values: Values


def random_key(chance: random.Random, length: int = 16) -> str:
    return "".join(chance.choices(string.ascii_letters + string.digits, k=length))


def identifier(chance: random.Random) -> str:
    return str(uuid.UUID(int=chance.getrandbits(128), version=4))


def _visitor(chance: random.Random) -> tuple[Values, Values]:
    """What all of a session's events share, and what only its login says."""
    number = chance.randrange(240)
    city, country, iso, region, postcode, latitude, longitude = _PLACES[number % len(_PLACES)]
    browser, platform = _BROWSERS[number % len(_BROWSERS)]
    shared = {
        "UserId": f"0055e00000{number:05d}AAA",
        "Username": f"{_ROLES[number % len(_ROLES)]}{number}@acme.example",
        "ProfileId": f"00e5e00000{number % 6:05d}AAA",
        "RoleId": f"00E5e00000{number % 12:05d}EAA",
        "LoginKey": random_key(chance),
        "SessionKey": random_key(chance),
        "SessionLevel": "STANDARD",
        "SourceIp": f"198.51.100.{number + 1}",
        "LoginHistoryId": f"0Ya5e{random_key(chance, 10)}CAA",
    }
    login = {
        "City": city,
        "Country": country,
        "CountryIso": iso,
        "Subdivision": region,
        "PostalCode": postcode,
        "LoginLatitude": latitude,
        "LoginLongitude": longitude,
        "Browser": browser,
        "Platform": platform,
        "Application": "Browser",
        "ApiType": "N/A",
        "ApiVersion": "N/A",
        "ClientVersion": "N/A",
        "AdditionalInfo": "{}",
        "CipherSuite": "TLS_AES_256_GCM_SHA384",
        "TlsProtocol": "TLS 1.3",
        "HttpMethod": "POST",
        "LoginType": "Application",
        "LoginSubType": "UiUsernamePassword",
        "Status": "Success",
        "LoginUrl": "acme.my.salesforce.com",
        "UserType": "Standard",
        "LoginGeoId": f"04F5e{random_key(chance, 10)}EAA",
        "HttpReferer": "https://acme.example/",
        "PolicyOutcome": "NoAction",
        "EvaluationTime": float(chance.randrange(40)),
    }
    return shared, login


def _logging_in(at: float, shared: Values, login: Values) -> Iterator[Happening]:
    yield Happening("LoginEvent", at, shared | login)
    yield Happening("LoginHistory", at, shared | login | {"Id": shared["LoginHistoryId"]})


def _action(chance: random.Random) -> tuple[str, Values]:
    entity = chance.choice(_ENTITIES)
    about = {"QueriedEntities": entity, "RowsProcessed": float(chance.randrange(1, 400))}
    record = {"Operation": "Read", "RecordId": f"0015e{random_key(chance, 10)}AAA"}
    choices: list[tuple[str, Values]] = [
        *[("LightningUriEvent", record | {"PageUrl": f"/lightning/o/{entity}/home"})] * 4,
        ("UriEvent", record | {"OperationStatus": "Success"}),
        *[("ApiEvent", {"Operation": "Query", "Query": f"SELECT Name FROM {entity}"})] * 2,
        ("ListViewEvent", {"Name": f"My {entity} list"}),
        ("ReportEvent", {"Operation": "ReportRunFromLightning", "Name": f"{entity} by quarter"}),
        ("FileEventStore", {"FileAction": "UI_DOWNLOAD", "FileName": f"{entity}-notes.pdf"}),
    ]
    source, values = chance.choice(choices)
    return source, about | values


def session(chance: random.Random, at: float, until: float) -> Iterator[Happening]:
    shared, login = _visitor(chance)
    yield from _logging_in(at, shared, login)
    steps = [_action(chance) for _ in range(chance.randrange(2, 14))]
    if chance.random() < 0.05:
        change = {"Action": "PermSetAssign", "Section": "Manage Users"}
        change |= {"Display": "Assigned a permission set", "CreatedById": shared["UserId"]}
        steps.append(("SetupAuditTrail", change))
    if chance.random() < 0.02:
        steps.append(("AdminSetupEvent", {"Operation": "query", "Resource": "TenantSecret"}))
    for source, values in (*steps, ("LogoutEvent", {})):
        at += chance.expovariate(1 / 45)
        if at < until:
            yield Happening(source, at, shared | values)


def incident(chance: random.Random, at: float) -> Iterator[Happening]:
    """Over five minutes, a session moves to a new address, and policies stop its exports."""
    shared, login = _visitor(chance)
    yield from _logging_in(at, shared, login)
    moved = shared | {"SourceIp": "203.0.113.77"}
    raised = moved | {"SessionLevel": "HIGH_ASSURANCE"}
    blocked = {"PolicyOutcome": "Block", "PolicyId": "0NI5e0000000001GAA", "EvaluationTime": 31.0}
    export = {"Operation": "ReportExported", "Name": "All contacts", "RowsProcessed": 48210.0}
    steps: list[tuple[int, str, Values]] = [
        (20, "LightningUriEvent", shared | {"Operation": "Read", "QueriedEntities": "Account"}),
        (95, "ApiEvent", moved | {"Operation": "Query", "Query": "SELECT Email FROM Contact"}),
        (110, "SessionHijackingEventStore", moved | {"Score": 0.97, "Summary": "New browser"}),
        (150, "IdentityVerificationEvent", raised | {"Status": "Succeeded"}),
        (190, "ReportEvent", raised | export | blocked),
        (
            240,
            "AdminSetupEvent",
            raised | blocked | {"Operation": "query", "Resource": "TenantSecret"},
        ),
        (290, "LogoutEvent", raised),
    ]
    for after, source, values in steps:
        yield Happening(source, at + after, values)

"""An ordinary company, with the harmless things that look like attacks, and three attacks."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from sfevents.testing.stories import Happening, Values, random_key
from sfevents.tools.spans import DAY, HOUR, MINUTE

VENDOR = "Chat Connect"
OFFICE = "198.51.100.10"
_PEOPLE = 40
_OBJECTS = ("Account", "Contact", "Opportunity", "Case", "Lead")
_BY_TOKEN = {"LoginType": "Remote Access 2.0", "LoginSubType": "OAuth Refresh Token"}

Story = Iterator[Happening]


class _User(NamedTuple):
    name: str
    number: int

    @property
    def values(self) -> Values:
        return {
            "UserId": f"0055e00001{self.number:05d}AAA",
            "Username": f"{self.name}@acme.example",
        }


_STAFF = [_User(f"staff{number}", number) for number in range(_PEOPLE)]
_ADMIN, _FINANCE, _VENDOR, _BACKUP, _ETL, _DEPLOYER = (
    _User(name, 100 + at)
    for at, name in enumerate(("admin", "finance", "chat", "backup", "etl", "deploy"))
)
USERS = [user.values for user in (*_STAFF, _ADMIN, _FINANCE, _VENDOR, _BACKUP, _ETL, _DEPLOYER)]


class _Session:
    def __init__(self, chance: random.Random, at: float, user: _User, address: str) -> None:
        self.at = at
        self._chance = chance
        self._shared = user.values | {"SourceIp": address, "LoginKey": random_key(chance)}

    def login(self, app: str = "Browser", country: str = "PT", **more: str) -> Story:
        history_id = f"0Ya5e{random_key(self._chance, 10)}CAA"
        values = self._shared | {"Application": app, "CountryIso": country, "Status": "Success"}
        values |= {"LoginType": "Application", "LoginHistoryId": history_id, **more}
        if values["Status"] != "Success":
            values["LoginKey"] = None
        yield Happening("LoginEvent", self.at, values)
        yield Happening("LoginHistory", self.at, values | {"Id": history_id})

    def then(self, source: str, after: float = 20, /, **values: object) -> Happening:
        self.at += after
        return Happening(source, self.at, self._shared | values)

    def query(self, name: str, rows: int, fields: str = "Id, Name", after: float = 5) -> Story:
        about = {"Query": f"SELECT {fields} FROM {name}", "QueriedEntities": name}
        for done in range(0, rows, 2000):
            operation = "QueryMore" if done else "Query"
            sizes = {"RowsProcessed": float(rows), "RowsReturned": float(min(2000, rows - done))}
            yield self.then("ApiEvent", after, Operation=operation, **about, **sizes)

    def count(self, *names: str) -> Story:
        for name in names:
            yield from self.query(name, 1, "COUNT()")

    def export(self, report: str, rows: int) -> Happening:
        run = {"ExecutionIdentifier": random_key(self._chance), "RowsProcessed": float(rows)}
        return self.then("ReportEvent", Operation="ReportExported", Name=report, **run)

    def grant(self, permission: str, label: str) -> Story:
        user = self._shared["UserId"]
        given = {"PermissionList": f'["{permission}"]', "ImpactedUserIds": f'["{user}"]'}
        yield self.then("PermissionSetEventStore", Operation="PermsEnabled", **given)
        said = (
            f"Changed permission set Ops: {label} permission was changed from disabled to enabled"
        )
        change = {"Action": "PermSetEnableUserPerm", "Display": said, "CreatedById": user}
        yield self.then("SetupAuditTrail", 0, **change)


def ordinary_day(chance: random.Random, midnight: int) -> Story:
    yield from _integrations(chance, midnight)
    weekday = (midnight // DAY + 3) % 7
    if weekday < 5:
        yield from _staff(chance, midnight)
    if weekday in (1, 3):
        yield from _admins(chance, midnight)
    if weekday == 4:  # and more at a quarter's end
        session = _Session(chance, midnight + 15 * HOUR, _FINANCE, OFFICE)
        yield from session.login()
        is_quarters_end = midnight // DAY % 91 < 7
        yield session.export("Revenue", chance.randrange(9000, 12000) + 5000 * is_quarters_end)


def _staff(chance: random.Random, midnight: int) -> Story:
    """Most sit behind the office's one address and mistype now and then. Some travel."""
    for user in _STAFF:
        at, away = midnight + chance.uniform(8, 9) * HOUR, chance.random() < 0.2
        address = f"100.{chance.randrange(64, 128)}.{chance.randrange(256)}.9" if away else OFFICE
        country = chance.choice(("PT", "ES", "DE", "JP", "KE", "CA")) if away else "PT"
        for mistake in range(chance.choice((0, 0, 0, 1, 3))):
            typo = _Session(chance, at - 9 * (mistake + 1), user, address)
            yield from typo.login(country=country, Status="Invalid Password")
        session = _Session(chance, at, user, address)
        on_a_phone = {"app": "Salesforce for iOS", **_BY_TOKEN} if away else {}
        yield from session.login(country=country, **on_a_phone)
        yield from session.query(chance.choice(_OBJECTS), chance.randrange(1, 400))
        if chance.random() < 0.2:
            yield session.export("My pipeline", chance.randrange(10, 900))
        for _ in range(chance.randrange(4)):
            yield session.then("FileEventStore", FileAction="UI_DOWNLOAD", FileName="offer.pdf")


def errand(chance: random.Random, at: float) -> Story:
    """Someone in the office signs in and looks up one record."""
    session = _Session(chance, at, chance.choice(_STAFF), OFFICE)
    yield from (*session.login(), *session.query(chance.choice(_OBJECTS), 1, after=1))


def _integrations(chance: random.Random, midnight: int) -> Story:
    """A vendor whose address varies, a backup that reads much, and a job that counts first."""
    for hour in range(0, 24, 4):
        address = f"198.18.{chance.randrange(256)}.{chance.randrange(1, 255)}"
        session = _Session(chance, midnight + hour * HOUR + 99, _VENDOR, address)
        yield from session.login(VENDOR, "US", **_BY_TOKEN)
        yield from session.query("Lead", chance.randrange(1, 200))
    backup = _Session(chance, midnight + 2 * HOUR, _BACKUP, "192.0.2.20")
    yield from backup.login("Nightly Backup", "IE", **_BY_TOKEN)
    yield from backup.query("Contact", chance.randrange(30_000, 50_000))
    yield backup.then("BulkApiResultEventStore", Query="SELECT Id FROM Case")
    job = _Session(chance, midnight + 5 * HOUR, _ETL, "192.0.2.30")
    yield from job.login("Warehouse Loader", "IE", **_BY_TOKEN)
    yield from job.count(*_OBJECTS)
    yield from job.query("Account", chance.randrange(2000, 6000))


def _admins(chance: random.Random, midnight: int) -> Story:
    """A tool that signs in by device flow, a deployment, and now and then some planned work."""
    admin = _Session(chance, midnight + 10 * HOUR, _ADMIN, OFFICE)
    yield from admin.login("Admin Tool", LoginType="Remote Access 2.0", LoginSubType="OAuth Device")
    action = "insertTwoFactorTempCode" if chance.random() < 0.15 else "changedUserRole"
    yield admin.then("SetupAuditTrail", Action=action, CreatedById=_ADMIN.values["UserId"])
    deployment = _Session(chance, midnight + 17 * HOUR, _DEPLOYER, "192.0.2.40")
    yield from deployment.login("Release Pipeline", "IE", **_BY_TOKEN)
    yield from deployment.grant("AuthorApex", "Author Apex")


def theft(chance: random.Random, at: float) -> Story:
    """Over six days, the vendor's token looks around from a new address, and then takes Case."""

    def visit(day: int, address: str = "203.0.113.45") -> tuple[_Session, Story]:
        session = _Session(chance, at + (day - 1) * DAY, _VENDOR, address)
        return session, session.login(VENDOR, "US", **_BY_TOKEN)

    session, login = visit(1)
    yield from (*login, *session.query("EntityDefinition", 900, "QualifiedApiName"))
    session, login = visit(2)
    yield from (*login, *session.query("Case", 2000, "FIELDS(STANDARD)"))
    session, login = visit(3)
    yield from (*login, *session.count("Account", "Contact", "User"))
    yield from session.query("User", 20, after=10 * MINUTE)
    session, login = visit(5)
    yield from (*login, *session.count("Case"))
    session, login = visit(6, "203.0.113.190")
    yield from (*login, *session.count("Case"))
    yield session.then("BulkApiResultEventStore", 3 * MINUTE, Query="SELECT Description FROM Case")
    job = {"JobIdentifier": f"750{random_key(chance, 12)}", "OperationType": "query"}
    job |= {"ObjectType": "Case", "UserIdentifier": _VENDOR.values["UserId"][:15]}
    yield session.then("BulkApi2EventLog", 0, ProcessedRecordCount=86_400.0, **job)


def spray(chance: random.Random, at: float) -> Story:
    """One password is tried for everyone. It fits one user, who then gets Modify All Data."""
    for user in _STAFF[1:]:
        yield from _Session(chance, at := at + 6, user, "203.0.113.9").login(
            Status="Invalid Password"
        )
    session = _Session(chance, at + 6, _STAFF[0], "203.0.113.9")
    yield from (*session.login(), *session.grant("ModifyAllData", "Modify All Data"))


def insider(chance: random.Random, at: float) -> Story:
    session = _Session(chance, at, _STAFF[7], OFFICE)
    yield from (*session.login(), session.export("All contacts", 48_210))


ATTACKS = {"theft": theft, "spray": spray, "insider": insider}

"""A Salesforce org on loopback, as strict as the real service is documented to be."""

import csv
import io
import math
import random
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

from sfevents.connector import Connector
from sfevents.records.catalogue import LOG_FILE, SourceName, select
from sfevents.records.identity import PLACEHOLDER_ID
from sfevents.testing import company, stories
from sfevents.testing.accounts import Accounts
from sfevents.testing.behaviour import Behaviour
from sfevents.testing.faults import Fault
from sfevents.testing.server import Server, authority
from sfevents.testing.service import Service
from sfevents.testing.tables import Row, Table, salesforce_time
from sfevents.testing.wire import Request
from sfevents.tools.spans import DAY, HOUR
from sfevents.tools.times import Duration, When, parse_duration, parse_time


def _reads_rows(request: Request) -> bool:
    return request.kind in ("query", "more", "logfile")


class SimulatedOrg:
    """Use it in a `with` block. Its clock stands still until `advance` moves it.

    A time may be given as an age, such as "2h", which counts back from the org's clock.
    """

    def __init__(
        self, *, now: When | None = None, org_id: str = "00D5e000000SimAEAS", seed: int = 0
    ) -> None:
        self._now = float(parse_time(now or "now", "now").at(int(time.time())))
        self.org_id = org_id
        self._chance = random.Random(seed)
        self._accounts = Accounts(org_id, lambda: self._now)
        self._service = Service(self._accounts, lambda: self._now, seed)
        self._folder = tempfile.TemporaryDirectory(prefix="sfevents-org-")
        self._ca_bundle = Path(self._folder.name) / "ca.pem"
        authority().cert_pem.write_to_path(self._ca_bundle)
        self._servers: list[Server] = []
        self.url = self._accounts.url = self._new_address()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        for server in self._servers:
            server.stop()
        self._folder.cleanup()

    def settings(self, flow: str = "client_credentials") -> dict[str, str]:
        """`[org]` keys for client_credentials, jwt, refresh_token, access_token or password."""
        accounts = self._accounts
        app = {"client_id": accounts.client_id}
        user = {"username": accounts.username}
        credentials: dict[str, Callable[[], dict[str, str]]] = {
            "client_credentials": lambda: app | {"client_secret": accounts.client_secret},
            "jwt": lambda: app | user | {"private_key": accounts.private_key},
            "refresh_token": lambda: app | {"refresh_token": accounts.first_refresh_token},
            "access_token": lambda: {"access_token": accounts.new_session()},
            "password": lambda: (
                user | {"password": accounts.password, "security_token": accounts.security_token}
            ),
        }
        return {"url": self.url, "ca_bundle": str(self._ca_bundle), **credentials[flow]()}

    def env(self, flow: str = "client_credentials") -> dict[str, str]:
        """The same as variables, for `Connector.from_env()` or the command line."""
        return {f"SFEVENTS_{key.upper()}": value for key, value in self.settings(flow).items()}

    def connector(self, flow: str = "client_credentials") -> Connector:
        """A Connector for this org. It heeds no SFEVENTS_ variable, so it can reach no other."""
        return Connector.from_settings(**self.settings(flow))

    @property
    def now(self) -> datetime:
        return datetime.fromtimestamp(self._now, UTC)

    def advance(self, duration: Duration) -> None:
        self._now += parse_duration(duration, "duration")

    @property
    def behaviour(self) -> Behaviour:
        return self._service.behaviour

    @property
    def requests(self) -> list[Request]:
        """Every request so far, with the parts of composite ones. A test may clear the list."""
        return self._service.requests

    def add(
        self,
        source: SourceName,
        at: When,
        *,
        count: int = 1,
        every: Duration = "0s",
        late: Duration = "0s",
        **fields: Any,
    ) -> list[dict[str, Any]]:
        """Store `count` rows from `at` on, each visible `late` after its time, and return them.

        `fields` go by Salesforce's names, and may hold values of the wrong type.
        """
        table = self._table(source)
        if unknown := fields.keys() - table.types.keys():
            raise ValueError(f"{table.name} has no field {min(unknown)}. Call add_field first.")
        start, step = self._seconds(at), parse_duration(every, "every")
        delay = parse_duration(late, "late")
        return [self._store(table, start + n * step, delay, fields) for n in range(count)]

    def add_sessions(self, count: int, *, since: When, until: When = "now") -> None:
        """Seeded login sessions, each with events in several objects."""
        start, stop = self._seconds(since), self._seconds(until)
        for _ in range(count):
            self._tell(stories.session(self._chance, self._chance.uniform(start, stop - 1), stop))

    def add_incident(self, at: When) -> str:
        """A hijacked session of five minutes. Returns its LoginKey."""
        happenings = list(stories.incident(self._chance, self._seconds(at)))
        self._tell(happenings)
        return str(happenings[0].values["LoginKey"])

    def add_company(self, *, since: When, until: When = "now") -> None:
        """Forty people and their integrations at work, with much that only looks suspicious."""
        start, stop = self._seconds(since), self._seconds(until)
        for midnight in range(int(start - start % DAY), int(stop) + 1, DAY):
            day = company.ordinary_day(self._chance, midnight)
            self._tell(each for each in day if start <= each.at < stop)

    def add_attack(self, kind: str, at: When) -> None:
        """On that company: a `theft` of a token, which lasts six days; a `spray`; an `insider`."""
        self._tell(company.ATTACKS[kind](self._chance, self._seconds(at)))

    def add_log_file(
        self,
        event_type: str,
        log_date: When,
        content: bytes | Sequence[Mapping[str, str]],
        *,
        created: When = "now",
        sequence: int = 0,
        types: Mapping[str, str] | None = None,
        replaces: str | None = None,
        **fields: Any,
    ) -> str:
        """A daily file, or with `sequence` 1 and up an hourly one. Returns its Id.

        `content` is rows, or the CSV itself. A column that `types` leaves out is a String.
        """
        table = self._service.tables[LOG_FILE]
        body = content if isinstance(content, bytes) else _to_csv(content)
        header = next(csv.reader([body[: body.find(b"\n")].decode("utf-8-sig")]), [])
        start = self._seconds(log_date)
        file_id = replaces or f"0AT{table.next_number():012d}AAA"
        values = {
            "Id": file_id,
            "EventType": event_type,
            "LogDate": salesforce_time(start - start % (HOUR if sequence else DAY)),
            "Interval": "Hourly" if sequence else "Daily",
            "Sequence": sequence,
            "LogFileLength": float(len(body)),
            "LogFileFieldNames": ",".join(header),
            "LogFileFieldTypes": ",".join((types or {}).get(name, "String") for name in header),
        }
        with self._service.lock:
            table.remove(file_id)
            self._service.log_bodies[file_id] = body
            self._store(table, self._seconds(created), 0, values | fields)
        return file_id

    def add_user(self, user_id: str, username: str) -> None:
        with self._service.lock:
            self._service.tables["User"].add(Row(0, 0, {"Id": user_id, "Username": username}))

    def stored(
        self, source: SourceName, *, since: When | None = None, until: When | None = None
    ) -> list[dict[str, Any]]:
        """The rows that are visible now, oldest first."""
        start = -math.inf if since is None else self._seconds(since)
        stop = math.inf if until is None else self._seconds(until)
        with self._service.lock:
            return [row.values for row in self._table(source).between(start, stop, self._now)]

    def add_object(
        self, name: str, fields: Mapping[str, str], *, cursor: str, big: bool, index: str = "DESC"
    ) -> None:
        """An object outside the catalogue. `fields` gives Salesforce's type for each name."""
        table = Table(name, cursor)
        table.index_is_descending = index.upper() == "DESC"
        table.types, table.is_big = {"Id": "id", cursor: "datetime", **fields}, big
        with self._service.lock:
            self._service.tables[name] = table

    def add_field(self, source: SourceName, name: str, type: str = "string") -> None:
        self._table(source).types[name] = type.lower()

    def remove_field(self, source: SourceName, name: str) -> None:
        del self._table(source).types[name]

    def set_offered(self, sources: SourceName | Iterable[SourceName], offered: bool) -> None:
        """As a licence or a permission would. Families can be named."""
        for entry in select(sources).entries:
            self._service.tables[entry.name].offered = offered

    def set_storage(self, source: SourceName, on: bool) -> None:
        """As Event Manager would. While it is off, queries succeed and are empty."""
        self._table(source).stored = on

    def move(self, *, old_host: str = "redirect", rename: bool = False) -> None:
        """Go to another instance. With `rename`, `url` changes too, as a My Domain's would.

        The instance that is left answers as `old_host` says: redirect, 401, dropped or silent.
        """
        left = {self._accounts.url, self.url}
        self._accounts.url = self._new_address()
        if rename:
            self.url = self._accounts.url
        self._service.left_hosts |= dict.fromkeys(left - {self.url}, old_host)

    def refresh_sandbox(self, org_id: str) -> None:
        """The address stays. The org gets another id, and has no sessions and no events."""
        with self._service.lock:
            self.org_id = self._accounts.org_id = org_id
            self._accounts.sessions.clear()
            for table in self._service.tables.values():
                table.clear()

    def fail(
        self,
        fault: str,
        *,
        times: float = 1,
        after: int = 0,
        when: Callable[[Request], object] = _reads_rows,
        retry_after: int | None = None,
    ) -> None:
        """Fail `times` of the requests that `when` picks, after letting `after` of them pass."""
        self._service.faults.append(Fault(fault, times, after, when, retry_after))

    def heal(self) -> None:
        """Drop the faults that have not struck yet."""
        self._service.faults.clear()

    def _new_address(self) -> str:
        self._servers.append(Server(self._service.answer))
        return self._servers[-1].url

    def _table(self, source: SourceName) -> Table:
        tables = self._service.tables
        is_own_name = isinstance(source, str) and source in tables
        return tables[str(source) if is_own_name else select(source).entries[0].name]

    def _seconds(self, when: When) -> float:
        if isinstance(when, datetime):
            return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        if isinstance(when, timedelta):
            return self._now - when.total_seconds()
        return parse_time(when, "time").at(int(self._now))

    def _tell(self, happenings: Iterable[stories.Happening]) -> None:
        for source, at, values in happenings:
            table = self._service.tables[source]
            known = {name: value for name, value in values.items() if name in table.types}
            lateness = min(self._chance.uniform(0.5, 10), max(0, self._now - at))
            self._store(table, at, lateness, known)

    def _store(
        self, table: Table, at: float, late: float, fields: Mapping[str, Any]
    ) -> dict[str, Any]:
        at = math.floor(at) if table.name == "AdminSetupEvent" else round(at, 3)
        stamp = salesforce_time(at)
        defaults = {
            "Id": PLACEHOLDER_ID if table.is_big else f"0Sm{table.next_number():012d}AAA",
            "EventIdentifier": stories.identifier(self._chance),
            "Sequence": 1,
            "EventDate": stamp,
            "CreatedDate": salesforce_time(at + late) if late else stamp,
            table.entry.cursor: stamp,
        }
        values = {name: value for name, value in defaults.items() if name in table.types}
        values.update(fields)
        with self._service.lock:
            table.add(Row(at, at + late, values))
        return values


def _to_csv(rows: Sequence[Mapping[str, str]]) -> bytes:
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["TIMESTAMP"]
    writer = csv.DictWriter(text, names, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()

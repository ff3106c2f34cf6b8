"""The views that checks read. They live in temporary tables, so each source is read once.

Each has `org`, `time`, `second`, `actor` (the user's short id, or else the name), `user` (the name,
or else the id), `address`, `login_key` and `app`.
"""

from collections.abc import Collection, Iterator
from functools import partial

from sfevents.inspection.evidence.store import Store, stored_time
from sfevents.inspection.evidence.takings import STOPPING_OUTCOMES, listed, takings
from sfevents.records.catalogue import CATALOGUE
from sfevents.records.families import REALTIME, THREAT
from sfevents.records.meanings import Role
from sfevents.sinks.sql.sink import quote
from sfevents.sinks.sql.sqlite import SHORT_ID

_SHARED = "org, second, actor, own_name, address, login_key, own_app"
_COLUMNS = {
    "logins": "country, type, subtype, status, agent, history_id, is_success, is_failure, "
    "is_bad_password",
    "reads": "agent, object, query, rows, is_count",
    "exports": "kind, name, rows",
    "changes": "action, text, target",
    "alerts": "family, kind, score, text",
}
_LOGINS = ("LoginEvent", "LoginHistory", "EventLogFile_Login")  # the fullest first
_BESIDES_EVENTS = ("User", "UserPermissionAccess")
_CACHE_KILOBYTES = 20_000
_SAME_LOGIN = 2  # seconds between its copies


def _text(values: Collection[str]) -> str:
    return ", ".join("'" + value.replace("'", "''") + "'" for value in values)


class Views:
    def __init__(
        self, store: Store, until: int, own_users: Collection[str], declared: Collection[str]
    ) -> None:
        """`own_users` are those that sfevents signs in as, and `declared` its further sources."""
        self._store = store
        self._execute = store.connection.execute
        self._until = stored_time(until)
        self._own_users = [user[:SHORT_ID] for user in own_users]
        self._own_objects = [*CATALOGUE, *declared, *_BESIDES_EVENTS]

    def create(self) -> None:
        self._execute("PRAGMA query_only = OFF")  # which would forbid temporary tables too
        for schema in ("main", "temp"):  # sorting and the views then seldom need the disk
            self._execute(f"PRAGMA {schema}.cache_size = -{_CACHE_KILOBYTES}")
        for view, columns in _COLUMNS.items():
            self._execute(f"CREATE TEMP TABLE _{view} ({_SHARED}, {columns})")
        self._fill_logins()
        for view, table, values, condition in (*self._takings(), *self._changes(), *self._alerts()):
            self._insert(view, table, values, condition)
        self._create_lookups()
        self._create_events()
        for view, columns in (*_COLUMNS.items(), ("events", "source, agent")):
            app = "own_app" if view == "logins" else _APP
            self._execute(
                f"""CREATE TEMP VIEW {view} AS
                SELECT org, datetime(second, 'unixepoch') AS time, second, actor, {_USER} AS user,
                    address, login_key, {app} AS app, {columns}
                FROM _{view} AS event"""
            )
        self._execute("PRAGMA query_only = ON")

    def first_seconds(self) -> dict[str, int]:
        """Of each org's oldest event."""
        orgs = " UNION ".join(f"SELECT DISTINCT org FROM _{view}" for view in _COLUMNS)
        firsts = " UNION ALL ".join(
            f"SELECT min(second) AS second FROM _{view} WHERE org = orgs.org" for view in _COLUMNS
        )
        sql = f"SELECT org, (SELECT min(second) FROM ({firsts})) AS first FROM ({orgs}) AS orgs"
        return {org: first for org, first in self._execute(sql) if org and first}

    def _create_events(self) -> None:
        """Every event that has an address or an agent, whatever else it is. It is not copied."""
        selects = [f"SELECT {', '.join(['NULL'] * 9)} WHERE 0"]
        for table in self._store.tables:
            agent = self._store.field(table, "UserAgent", "BROWSER_TYPE")
            if agent != "NULL" or self._store.field(table, Role.ADDRESS) != "NULL":
                selects.append(self._select(table, f"sf_source, {agent}"))
        self._execute(
            f"CREATE TEMP VIEW _events ({_SHARED}, source, agent) AS {' UNION ALL '.join(selects)}"
        )

    def _select(self, table: str, values: str) -> str:
        field = partial(self._store.field, table)
        time = quote(self._store.tables[table].meanings.times[0])
        user_id, name = field(Role.USER_ID), field(Role.USER_NAME, Role.ADDED_NAME)
        return f"""SELECT sf_org, CAST(strftime('%s', {time}) AS INTEGER),
            coalesce(substr({user_id}, 1, {SHORT_ID}), {name}, 'someone unknown'), {name},
            nullif({field(Role.ADDRESS)}, 'Salesforce.com IP'), nullif({field(Role.LOGIN)}, ''),
            nullif(nullif({field(Role.APP)}, 'N/A'), 'Browser'), {values}
            FROM {quote(table)} WHERE {time} < '{self._until}'"""

    def _insert(self, view: str, table: str, values: str, condition: str) -> None:
        self._execute(f"INSERT INTO _{view} {self._select(table, values)} AND {condition}")

    def _fill_logins(self) -> None:
        """One login can be in three sources, and counts once."""
        for at, table in enumerate(table for table in _LOGINS if table in self._store.tables):
            field = partial(self._store.field, table)
            status = field("Status", "LOGIN_STATUS")
            own_id = field("Id") if table == "LoginHistory" else field("LoginHistoryId")
            history_id = f"substr({own_id}, 1, {SHORT_ID})"
            is_success = f"coalesce({status} IN ('Success', 'LOGIN_NO_ERROR'), 0)"
            is_prompt = f"({status} LIKE '%factor%req%' OR {status} LIKE '%challenge%issued%')"
            values = f"""{field("CountryIso", "Country")}, {field("LoginType")},
                {field("LoginSubType")}, {status}, {field("UserAgent", "BROWSER_TYPE", "Browser")},
                {history_id}, {is_success},
                coalesce(NOT {is_success} AND NOT {is_prompt}, 0),
                coalesce({status} LIKE '%invalid_password%', 0)"""
            [(known,)] = self._execute("SELECT coalesce(max(rowid), 0) FROM _logins")
            is_unlisted = f"coalesce({history_id} NOT IN {_HISTORY_IDS}, 1)" if at else "1"
            self._insert("logins", table, values, is_unlisted)
            if known and self._execute("SELECT max(rowid) FROM _logins").fetchone()[0] > known:
                self._drop_copies(after=known)

    def _drop_copies(self, after: int) -> None:
        self._execute("CREATE INDEX IF NOT EXISTS temp._by_actor ON _logins (actor, second)")
        self._execute(
            """DELETE FROM _logins AS copy WHERE rowid > :after AND EXISTS (
                SELECT 1 FROM _logins AS first WHERE first.rowid <= :after
                AND first.actor = copy.actor AND first.org = copy.org
                AND first.is_success = copy.is_success
                AND first.second BETWEEN copy.second - :near AND copy.second + :near)""",
            {"after": after, "near": _SAME_LOGIN},
        )

    def _takings(self) -> Iterator[tuple[str, str, str, str]]:
        for way in takings(self._store):
            field = partial(self._store.field, way.table)
            has_left = f"{way.condition} AND {way.verdict} IN ('taken', 'undecided')"
            if way.table == "ApiEvent":
                is_a_query = f"{way.name} LIKE 'select%'"
                read = f"CASE WHEN {is_a_query} THEN object_in({way.name}) ELSE {way.name} END"
                values = f"""{field("UserAgent")}, {read}, substr({field("Query")}, 1, 200),
                    {way.rows}, {way.kind} = 'count'"""
                yield "reads", way.table, values, f"{has_left} AND NOT {self._is_our_own(read)}"
                continue
            name = f"object_in({way.name})" if way.kind == "'bulk'" else way.name
            one_of_each_run = f"""rowid IN (SELECT rowid FROM (SELECT rowid, max({way.rows})
                FROM {quote(way.table)} WHERE {has_left} GROUP BY {way.run}, sf_org))"""
            condition = has_left if way.run == "NULL" else one_of_each_run
            yield "exports", way.table, f"{way.kind}, {name}, {way.rows}", condition

    def _is_our_own(self, read: str) -> str:
        """Anyone can send our user agent, so it counts only if no ledger knows our user."""
        field = partial(self._store.field, "ApiEvent")
        is_us = f"substr({field(Role.USER_ID)}, 1, {SHORT_ID}) IN ({_text(self._own_users)})"
        is_us = is_us if self._own_users else f"{field('UserAgent')} LIKE 'sfevents/%'"
        return f"coalesce({is_us} AND {read} COLLATE NOCASE IN ({_text(self._own_objects)}), 0)"

    def _changes(self) -> Iterator[tuple[str, str, str, str]]:
        for table in self._store.tables.keys() & {"SetupAuditTrail", "PermissionSetEventStore"}:
            field = partial(self._store.field, table)
            values = (field("Action", "Operation"), field("Display", "PermissionList"))
            target = f"replace(trim({field('ImpactedUserIds')}, '[]'), '\"', '')"
            outcome = f"coalesce({field('PolicyOutcome')}, '')"
            went_through = f"{outcome} NOT IN ({listed(STOPPING_OUTCOMES)})"
            yield "changes", table, f"{', '.join(values)}, nullif({target}, '')", went_through

    def _alerts(self) -> Iterator[tuple[str, str, str, str]]:
        for table in self._store.tables.keys() & CATALOGUE.keys():
            field, family = partial(self._store.field, table), CATALOGUE[table].family
            kind = table.removesuffix("Store").removesuffix("Event")
            if family is THREAT:
                values = f"'threat', '{kind}', {field('Score')}, {field('Summary')}"
                yield "alerts", table, values, "1"
            elif family is REALTIME and (outcome := field("PolicyOutcome")) != "NULL":
                values = f"'policy', 'stopped by a policy in {table}', NULL, {outcome} || '.'"
                yield "alerts", table, values, f"{outcome} IN ({listed(STOPPING_OUTCOMES)})"
            if table == "LoginAsEvent":
                by = f"'Login-As by ' || coalesce({field(Role.ADMIN_NAME)}, 'an admin')"
                yield "alerts", table, f"'login-as', {by}, NULL, NULL", "1"

    def _create_lookups(self) -> None:
        """Later events often lack the user's name, and the app. The login has both."""
        self._execute("CREATE TEMP TABLE _users (actor PRIMARY KEY, name) WITHOUT ROWID")
        for view in _COLUMNS:
            self._execute(
                f"INSERT OR IGNORE INTO _users SELECT actor, own_name FROM _{view} "
                "WHERE own_name IS NOT NULL"
            )
        self._execute("CREATE TEMP TABLE _apps (login_key PRIMARY KEY, name) WITHOUT ROWID")
        self._execute(
            "INSERT OR IGNORE INTO _apps SELECT login_key, own_app FROM _logins "
            "WHERE login_key IS NOT NULL AND own_app IS NOT NULL"
        )


_HISTORY_IDS = "(SELECT history_id FROM _logins WHERE history_id IS NOT NULL)"
_USER = "coalesce(own_name, (SELECT name FROM _users WHERE _users.actor = event.actor), actor)"
_APP = "coalesce((SELECT name FROM _apps WHERE _apps.login_key = event.login_key), own_app)"

"""Adds `sf_username` to events that have only a user's id."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing

from sfevents.errors import AuthError, Error, StoppedError
from sfevents.records.catalogue import entry_of
from sfevents.records.meanings import ADDED_NAME, Role
from sfevents.records.page import Page
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import UnavailableError
from sfevents.tools.retry import ATTEMPTS
from sfevents.tools.spans import DAY

_IDS_IN_A_QUERY = 500  # which fit a URL
_USER_PREFIX = "005"
_MISS_KEPT = DAY  # permissions are granted


class Usernames:
    def __init__(
        self,
        api: Api,
        recall: Callable[[str], tuple[str | None, int] | None],
        remember: Callable[[Mapping[str, tuple[str | None, int]]], None],
    ) -> None:
        self.has_asked = False
        self.refusal: str | None = None
        """Why the org gives no names. It is then not asked again in this run."""
        self._api = api
        self._recall = recall
        self._remember = remember
        self._names: dict[str | None, str | None] = {None: None}

    def add_to(self, page: Page) -> Page:
        fields = page.schema.meanings.fields(Role.USER_ID)
        if not fields or entry_of(page.schema.source).family.names_its_users:
            return page
        columns = page.columns()
        ids = list(map(_short_id, *(columns[field] for field in fields)))
        self._learn(set(ids) - self._names.keys())
        schema = page.schema.with_field(ADDED_NAME, "text")
        named = columns | {ADDED_NAME: list(map(self._names.get, ids))}
        return page.recast(schema, named, set())

    def _learn(self, ids: Iterable[str | None]) -> None:
        unknown = []
        for user_id in sorted(filter(None, ids)):
            name, at = self._recall(user_id) or (None, 0)
            self._names[user_id] = name
            if not name and self._api.now() - at >= _MISS_KEPT:
                unknown.append(user_id)
        # An id of another kind can make the org refuse the whole query, so those go apart.
        users = [each for each in unknown if each.startswith(_USER_PREFIX)]
        for group in (users, sorted(set(unknown) - set(users))):
            for at in range(0, len(group), _IDS_IN_A_QUERY):
                self._look_up(group[at : at + _IDS_IN_A_QUERY])

    def _look_up(self, ids: list[str]) -> None:
        if self.refusal:
            return
        listed = ",".join(f"'{user_id}'" for user_id in ids)
        rows = []
        try:
            with closing(self._api.aside(ATTEMPTS)) as aside:
                rows = all_rows(aside, f"SELECT Id,Username FROM User WHERE Id IN ({listed})")
        except Error as error:
            if error.code != "INVALID_QUERY_FILTER_OPERATOR":
                self.refusal = _why_no_names(error)
                return
        self.has_asked = True
        found = dict.fromkeys(ids) | {str(row.get("Id"))[:15]: row.get("Username") for row in rows}
        self._names.update(found.items())
        self._remember({user_id: (name, self._api.now()) for user_id, name in found.items()})


def _why_no_names(error: Error) -> str:
    cause = error.code or "no answer"
    remedy = "Give the user the permission 'View All Users', or set names = false."
    if isinstance(error, StoppedError):
        cause, remedy = "no more API calls may be used", "The next run asks again."
    elif isinstance(error, UnavailableError | AuthError):
        remedy = "The next run asks again."
    return (
        f"Names could not be looked up ({cause}), so events were delivered with a null "
        f"sf_username. {remedy}"
    )


def _short_id(*candidates: object) -> str | None:
    """Ids are case-sensitive. The long form only adds three characters that spell out the case."""
    return next(
        (each[:15] for each in candidates if isinstance(each, str) and soql.is_id(each)), None
    )

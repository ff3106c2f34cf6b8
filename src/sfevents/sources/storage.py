"""Event Manager's switches. While storage is off, a query succeeds and finds nothing."""

from collections.abc import Mapping
from contextlib import closing, suppress
from urllib.parse import quote_plus

from sfevents.errors import Error
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import decode_loosely
from sfevents.sources.base import Source
from sfevents.tools.spans import DAY

FIX = "In Setup > Event Manager, open the event's menu and choose Enable Storage."
IS_OFF = f"Storage is switched off, so queries succeed and find nothing. {FIX}"
IS_UNKNOWN = (
    "No events, and whether storage is on could not be checked. Look in Setup > Event Manager."
)
_ASKED_AT = "storage asked at"


def read_switches(api: Api) -> dict[str, bool]:
    """Each object's own switch, by its name in lower case. Empty if the org does not say."""
    return {name.lower(): is_on for name, is_on in spelled_switches(api).items()}


def spelled_switches(api: Api) -> dict[str, bool]:
    """The Tooling API can refuse in any way, which says nothing about queries."""
    query = quote_plus("SELECT EntityName, IsEnabled FROM RealTimeEvent")
    rows = []
    with closing(api.aside()) as aside, suppress(Error):
        rows = decode_loosely(aside.get(f"tooling/query?q={query}").whole()).records
    return {
        str(row.get("EntityName")): row["IsEnabled"]
        for row in rows
        if isinstance(row.get("IsEnabled"), bool)
    }


def stores_switched_on(switches: Mapping[str, bool]) -> list[str]:
    """Streaming has switches too: X beside XStore, and XStream beside X."""
    return sorted(
        name
        for name, is_on in switches.items()
        if is_on and soql.is_name(name) and (name.endswith("Store") or f"{name}Stream" in switches)
    )


def explain_silence(
    api: Api, events: Mapping[Source, int], *, is_routine: bool
) -> tuple[list[Source], list[Source]]:
    """The silent sources whose storage is off, and those for which that could not be checked.

    A routine run asks the org at most daily.
    """
    sources = [source for source in events if source.entry.family.has_storage_switch]
    for source in filter(events.get, sources):
        source.conditions["storage"] = None
    silent = [source for source in sources if not events[source]]
    asked_lately = all(source.notes.get(_ASKED_AT, 0) > api.now() - DAY for source in silent)
    if not silent or (is_routine and asked_lately):
        return [], []
    switches = read_switches(api)
    for source in sources if is_routine else ():
        source.note(_ASKED_AT, api.now())
    is_on = {source: switches.get(source.name.lower()) for source in silent}
    for source in silent:
        if is_on[source] is not None:
            source.conditions["storage"] = None if is_on[source] else IS_OFF
    off = [source for source in silent if is_on[source] is False]
    return off, [source for source in silent if is_on[source] is None]

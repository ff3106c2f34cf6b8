"""What `doctor` finds out about an org. It reads one row of each source and delivers nothing."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal, NamedTuple
from urllib.parse import quote_plus

from sfevents.errors import Error, SalesforceError, StoppedError
from sfevents.records.catalogue import LOG_FILE, Entry, Selection
from sfevents.records.schema import convert
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows, decode_loosely
from sfevents.salesforce.replies import ENDS_THE_RUN, NotOfferedError, WindowTooBigError
from sfevents.sources.discover import Offer, not_offered
from sfevents.spans import DAY, Span
from sfevents.text import count
from sfevents.times import format_duration

_CLOCK_TOLERANCE = 60
_LOOK_BACK = 14 * DAY  # within what a log object allows
_LOGINS_SAMPLED = 200
_STORAGE_FIX = "In Setup > Event Manager, open the event's menu and choose Enable Storage."


class Check(NamedTuple):
    name: str
    result: Literal["ok", "note", "warn", "fail"]
    detail: str


def check_org(api: Api, selection: Selection, flow: str) -> Iterator[Check]:
    step = "Sign-in"
    try:
        api.connect()
        yield Check(step, "ok", f"org {api.org_id}, by {flow}")
        yield Check("API version", "ok", api.version)
        yield _clock(api.client.clock_offset)
        step = "Sources"
        offer = Offer(api, selection)
        yield _allowance(api)
        yield from _sources(api, offer)
    except StoppedError as error:
        yield Check("Allowance", "fail", str(error).replace("Progress is saved; run", "Run"))
    except Error as error:
        yield Check(step, "fail", str(error))


def _clock(offset: int) -> Check:
    if abs(offset) <= _CLOCK_TOLERANCE:
        return Check("Clock", "ok", "this host agrees with the org")
    way = "behind" if offset > 0 else "ahead of"
    detail = (
        f"This host is {format_duration(abs(offset))} {way} the org. sfevents goes by the org's."
    )
    return Check("Clock", "note", detail)


def _allowance(api: Api) -> Check:
    api.gate.check_allowance()
    if api.gate.usage is None:
        return Check("Allowance", "note", "The org does not report its use of API calls.")
    return Check("Allowance", "ok", "{:,} of {:,} daily API calls used".format(*api.gate.usage))


def _sources(api: Api, offer: Offer) -> Iterator[Check]:
    logs = offer.log_sources(api.now() - _LOOK_BACK, api.now(), ())
    switches = None
    if any(source.entry.family in ("realtime", "threat") for source in offer.objects):
        switches = _storage_switches(api)
        if switches is None:
            yield Check(
                "Storage",
                "note",
                "This user cannot read the storage switches, which sync does not need. "
                "Look in Setup > Event Manager.",
            )
    for source in offer.objects:
        stream = source.name.removesuffix("Store").lower()
        off = switches and False in (switches.get(source.name.lower()), switches.get(stream))
        if off:
            detail = f"Storage is switched off, so queries succeed and find nothing. {_STORAGE_FIX}"
            yield Check(source.name, "warn", detail)
        else:
            yield _newest_event(api, source.entry, storage_known=bool(switches))
    if offer.log_entries:
        days = sum(source.file_days.seconds for source in logs) // DAY
        detail = f"files of {count(len(logs), 'type')}" if days else "no files in the last 14 days"
        yield Check(LOG_FILE, "ok" if days else "note", detail)
    for name, problem in offer.problems.items():
        yield Check(name, "fail", problem)
    failed = offer.problems.keys()
    if absent := [entry for entry in offer.absent if not {entry.name, entry.family} & failed]:
        names = absent[0].name + (f" and {len(absent) - 1} more" if absent[1:] else "")
        yield Check("Skipped", "note", f"{names}. {not_offered(absent[-1])}")


def _storage_switches(api: Api) -> dict[str, Any] | None:
    """The Tooling API can refuse in any way, which says nothing about queries."""
    query = quote_plus("SELECT EntityName, IsEnabled FROM RealTimeEvent")
    with closing(api.aside()) as aside:
        try:
            rows = decode_loosely(aside.get(f"tooling/query?q={query}").whole()).records
        except Error:
            return None
    return {str(row.get("EntityName")).lower(): row.get("IsEnabled") for row in rows}


def _newest_event(api: Api, entry: Entry, *, storage_known: bool) -> Check:
    is_history = entry.name == "LoginHistory"
    fields = [entry.cursor, *(["UserId"] if is_history else [])]
    recent = soql.within(entry.cursor, Span(api.now() + 1 - _LOOK_BACK, api.now() + 1))
    query = soql.newest_first(fields, entry.name, entry.cursor, recent)
    try:
        rows = all_rows(api, f"{query} LIMIT {_LOGINS_SAMPLED if is_history else 1}")
        newest = convert(rows[0].get(entry.cursor), "time") if rows else None
    except ENDS_THE_RUN:
        raise
    except NotOfferedError as error:
        return Check(entry.name, "fail", not_offered(entry, error))
    except (WindowTooBigError, ValueError):
        return Check(entry.name, "note", "Offered, but its newest event could not be looked up.")
    except SalesforceError as error:
        return Check(entry.name, "fail", str(error))
    if is_history and {str(row.get("UserId"))[:15] for row in rows} <= {api.user_id[:15]}:
        return Check(
            entry.name,
            "warn",
            "It shows no login but this user's own, as it silently does without the permission "
            "'Monitor Login History'. Grant that in Setup > Permission Sets.",
        )
    if newest is not None:
        age = format_duration(max(0, api.now() - newest.timestamp()))
        return Check(entry.name, "ok", f"newest event {age} ago")
    if entry.family == "realtime" and not storage_known:
        return Check(entry.name, "note", f"No events in 14 days. Is storage off? {_STORAGE_FIX}")
    return Check(entry.name, "ok", "no events in the last 14 days")

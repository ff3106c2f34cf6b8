"""What `doctor` finds out about an org. It reads one row of each source and delivers nothing."""

from collections.abc import Callable, Collection, Iterator
from typing import Literal, NamedTuple

from sfevents.errors import Error, SalesforceError, StoppedError
from sfevents.records.catalogue import LOG_FILE, Entry, Selection, is_built_in
from sfevents.records.families import LOG_FILES, REALTIME
from sfevents.records.schema import convert
from sfevents.salesforce import soql
from sfevents.salesforce.api import Api
from sfevents.salesforce.pages import all_rows
from sfevents.salesforce.replies import ENDS_THE_RUN, NotOfferedError, WindowTooBigError
from sfevents.shaping.rules import Offer
from sfevents.sources import access, storage
from sfevents.sources.base import Demand, Source
from sfevents.sources.discovery import Discovery
from sfevents.sources.logs.source import LogFileSource
from sfevents.sources.objects.source import ObjectSource
from sfevents.sources.problems import Problem, by_cause, sources_of
from sfevents.tools.spans import DAY, Span, Spans
from sfevents.tools.text import count
from sfevents.tools.times import format_duration

_CLOCK_TOLERANCE = 60
_LOOK_BACK = 14 * DAY  # within what a log object allows
_NO_LOG_FILES = (
    "No files in the last 14 days. The org makes none until Setup > Event Monitoring Settings > "
    "Generate event log files is on."
)
_UNREAD_STORE = (
    "The org stores these events, and sfevents does not read them. To read them, add the line "
    "[sources.{}] to the end of the config, and the name to any list of sources there."
)


class Check(NamedTuple):
    name: str
    result: Literal["ok", "note", "warn", "fail"]
    detail: str


def check_org(
    api: Api,
    selection: Selection,
    declared: Collection[str],
    offer: Offer,
    as_on_record: Callable[[Entry], Entry],
) -> Iterator[Check]:
    """It fills in `offer`."""
    step = "Sign-in"
    try:
        api.connect()
        yield Check(step, "ok", f"org {api.org_id}, by {api.settings.flow}")
        if api.sign_in_warning:
            yield Check("Refresh token", "warn", api.sign_in_warning)
        yield Check("API version", "ok", api.version)
        yield _clock(api.client.clock_offset)
        step = "Sources"
        discovery = Discovery(api, selection, explains=True)
        discovery.as_on_record = as_on_record
        yield _allowance(api)
        yield from _sources(api, discovery, declared)
        offer.fields, offer.log_types = discovery.offer().fields, discovery.log_types
    except StoppedError as error:
        yield Check("Allowance", "fail", str(error))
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


def _sources(api: Api, discovery: Discovery, declared: Collection[str]) -> Iterator[Check]:
    discovery.find_sources(
        lambda _: [Demand(Spans.of(api.now() - _LOOK_BACK, api.now()), api.now())]
    )
    logs = [source for source in discovery.sources if isinstance(source, LogFileSource)]
    objects = [source for source in discovery.sources if isinstance(source, ObjectSource)]
    switched = any(source.entry.family.has_storage_switch for source in objects)
    spelled = storage.spelled_switches(api)
    switches = {name.lower(): is_on for name, is_on in spelled.items()}
    if switched and not switches:
        yield Check(
            "Storage",
            "note",
            "This user cannot read the storage switches, which sync does not need. "
            "Look in Setup > Event Manager.",
        )
    problems = list(discovery.problems.values())
    for source in objects:
        try:
            yield _object(api, source, is_stored=switches.get(source.name.lower()))
            if warning := access.soon_lacking(source.entry, discovery.permissions):
                yield Check("Permission", "warn", f"{source.name}: {warning}")
        except ENDS_THE_RUN:
            raise
        except NotOfferedError:
            problems.append(Problem(source.name, discovery.why_absent(source.entry)))
        except SalesforceError as error:
            problems.append(Problem.of(source.name, error))
    if types := sum(bool(source.files) for source in logs):
        yield Check(LOG_FILE, "ok", f"files of {count(types, 'type')}")
    elif any(entry.family is LOG_FILES for entry in discovery.offered):
        yield Check(LOG_FILE, "note", _NO_LOG_FILES)
    for group in by_cause(problems):
        first, *others = names = sources_of(group)
        if others:
            yield Check("Sources", "fail", f"{', '.join(names)}: {group[0].reason}")
        else:
            yield Check(first, "fail", group[0].reason)
    for group in by_cause(discovery.skipped()):
        yield Check("Skipped", "note", f"{', '.join(sources_of(group))}: {group[0].reason}")
    for name in storage.stores_switched_on(spelled):
        if not (is_built_in(name) or name.lower() in map(str.lower, declared)):
            yield Check(name, "note", _UNREAD_STORE.format(name))


def _object(api: Api, source: Source, *, is_stored: bool | None) -> Check:
    if is_stored is False:
        return Check(source.name, "warn", storage.IS_OFF)
    try:
        age = _age_of_newest_event(api, source.entry)
    except (WindowTooBigError, ValueError):
        return Check(source.name, "note", "Offered, but its newest event could not be looked up.")
    for condition in filter(None, source.conditions.values()):
        return Check(source.name, "warn", condition)
    if age is not None:
        return Check(source.name, "ok", f"newest event {format_duration(age)} ago")
    if source.entry.family is REALTIME and is_stored is None:
        detail = f"No events in 14 days. Is storage off? {storage.FIX}"
        return Check(source.name, "note", detail)
    return Check(source.name, "ok", "no events in the last 14 days")


def _age_of_newest_event(api: Api, entry: Entry) -> float | None:
    recent = soql.within(entry.cursor, Span(api.now() + 1 - _LOOK_BACK, api.now() + 1))
    query = soql.newest_first([entry.cursor], entry.name, entry.cursor, recent)
    for row in all_rows(api, f"{query} LIMIT 1"):
        newest: float = convert(row.get(entry.cursor), "time").timestamp()
        return max(0, api.now() - newest)
    return None

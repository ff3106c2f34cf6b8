"""The loop without a ledger or sinks, for `Connector.events`, `Connector.to_arrow` and `export`."""

import logging
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace

from sfevents.engine.reader import NEWEST_FIRST, Reader
from sfevents.errors import ConfigError, SalesforceError
from sfevents.records.catalogue import Selection
from sfevents.records.choice import FieldChoice
from sfevents.records.page import Page
from sfevents.salesforce.api import Api
from sfevents.sources.base import Demand
from sfevents.sources.discovery import Discovery
from sfevents.sources.problems import summarise
from sfevents.tools.spans import Spans
from sfevents.tools.text import suggestion
from sfevents.tools.times import Range

log = logging.getLogger("sfevents")


def read_pages(
    api: Api, selection: Selection, times: Range, choice: FieldChoice | None, *, warns: bool
) -> Generator[Page, None, None]:
    """One source after another, each newest first. Closing the generator stops its workers.

    With `warns`, it also logs why the range may lack events though all of it is read.
    """
    entries = tuple(replace(entry, choice=choice) for entry in selection.entries)
    with closing(api), ExitStack() as readers:
        api.connect()
        span = times.at(api.now())
        demand = Demand(Spans([span]), api.now())
        discovery = Discovery(api, replace(selection, entries=entries))
        discovery.find_sources(lambda source: [demand])
        if discovery.problems:
            raise SalesforceError("\n".join(summarise(discovery.problems.values())))
        fields_seen = _check_fields(choice, discovery) if choice else set()
        if api.sign_in_warning:
            log.warning("%s", api.sign_in_warning)
        for caveat in discovery.caveats(span.start) if warns else ():
            log.warning("%s", caveat)
        for source in discovery.sources:
            for condition in filter(None, source.conditions.values()):
                log.warning("%s: %s", source.name, condition)
            reader = readers.enter_context(
                closing(Reader(api, source.reads([demand]), NEWEST_FIRST))
            )
            for step in filter(None, reader):
                if step.problem:
                    raise SalesforceError(f"{source.name}: {step.problem}")
                if step.page:
                    fields_seen.update(step.page.schema.kinds)
                    yield choice.apply(step.page, source.entry.cursor) if choice else step.page
        for name in choice.missing_from(fields_seen) if choice and fields_seen else ():
            log.warning("No event had a field %r.%s", name[:80], suggestion(name, fields_seen))


def _check_fields(choice: FieldChoice, discovery: Discovery) -> set[str]:
    """Returns the fields that are known so far. A log file's columns show only once it is read."""
    described = discovery.offer().fields
    known = {
        name
        for entry, fields in described.items()
        for name in (*fields, *entry.record.__struct_encode_fields__)
    }
    unknown = choice.missing_from(known)
    if unknown and described and len(described) == len(discovery.sources):
        raise ConfigError(
            f"Unknown field {unknown[0][:80]!r}.{suggestion(unknown[0], known)} "
            "`sfevents sources SOURCE` lists a source's fields."
        )
    return known

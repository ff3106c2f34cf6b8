"""The loop without a ledger or sinks, for `Connector.events` and `Connector.to_arrow`."""

import logging
from collections.abc import Generator
from contextlib import ExitStack, closing

from sfevents.engine.reader import NEWEST_FIRST, Reader
from sfevents.errors import SalesforceError
from sfevents.problems import summarise
from sfevents.records.catalogue import Selection
from sfevents.records.page import Page
from sfevents.salesforce.api import Api
from sfevents.sources.base import Demand
from sfevents.sources.discovery import Discovery
from sfevents.spans import Spans
from sfevents.times import Range

log = logging.getLogger("sfevents")


def read_pages(api: Api, selection: Selection, times: Range) -> Generator[Page, None, None]:
    """One source after another, each newest first. Closing the generator stops its workers."""
    with closing(api), ExitStack() as readers:
        api.connect()
        demand = Demand(Spans([times.at(api.now())]), api.now())
        discovery = Discovery(api, selection)
        discovery.find_sources(lambda source: [demand])
        if discovery.problems:
            raise SalesforceError("\n".join(summarise(discovery.problems.values())))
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
                    yield step.page

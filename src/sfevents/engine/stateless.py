"""Reading without a ledger, for `Connector.events` and `Connector.to_arrow`."""

import logging
from collections.abc import Generator
from contextlib import ExitStack, closing

from sfevents.engine.job import Range
from sfevents.engine.reader import NEWEST_FIRST, Reader
from sfevents.errors import SalesforceError
from sfevents.problems import summarise
from sfevents.records.batch import Batch
from sfevents.records.catalogue import Selection
from sfevents.salesforce.api import Api
from sfevents.sources.discover import Offer
from sfevents.spans import Spans, day_of

log = logging.getLogger("sfevents")


def read_batches(api: Api, selection: Selection, times: Range) -> Generator[Batch, None, None]:
    """One source after another, each newest first. Closing the generator stops its workers."""
    with closing(api):
        api.connect()
        span = times.at(api.now())
        offer = Offer(api, selection)
        sources = [*offer.objects, *offer.log_sources(day_of(span.start).start, span.stop, ())]
        if offer.problems:
            raise SalesforceError("\n".join(summarise(offer.problems.values())))
        wanted = Spans([span])
        with ExitStack() as readers:
            for source in sources:
                for condition in filter(None, source.conditions.values()):
                    log.warning("%s: %s", source.name, condition)
                reader = Reader(api, source.reads(wanted, [(wanted, {})]), NEWEST_FIRST)
                readers.callback(reader.close)
                for chunk in filter(None, reader):
                    if chunk.problem:
                        raise SalesforceError(f"{source.name}: {chunk.problem}")
                    if chunk.batch:
                        yield chunk.batch

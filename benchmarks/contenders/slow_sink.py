"""The library with a sink that takes 20 MB a second."""

import time
from pathlib import Path

from sfevents import Connector


def slow(batch):
    with Path("identifiers").open("a") as file:
        file.writelines(f"{event.event_identifier}\n" for event in batch)
    time.sleep(sum(len(event.records) for event in batch) / 20e6)


with Connector.from_env() as connector:
    connector.backfill("ApiEvent", since="31d", sinks={"slow": slow})

"""dlt's incremental cursor over the same query, into uncompressed local jsonl."""

import os
from itertools import islice
from pathlib import Path

os.environ |= {
    "RUNTIME__DLTHUB_TELEMETRY": "false",
    "RUNTIME__LOG_LEVEL": "ERROR",
    "DLT_DATA_DIR": str(Path("dlt").absolute()),
    "DATA_WRITER__DISABLE_COMPRESSION": "true",
}

import dlt
from plain import START, logins_since

CURSOR = dlt.sources.incremental("EventDate", initial_value=START)


@dlt.resource(primary_key="EventIdentifier", write_disposition="append")
def logins(cursor=CURSOR):
    records = logins_since(cursor.start_value)
    while page := list(islice(records, 2000)):
        for record in page:
            del record["attributes"]
        yield page


destination = dlt.destinations.filesystem(Path("out").absolute().as_uri())
dlt.pipeline("bench", destination=destination, dataset_name="events").run(
    logins(), loader_file_format="jsonl"
)

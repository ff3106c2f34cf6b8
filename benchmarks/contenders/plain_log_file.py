"""A log file, streamed into one format as a user's own short script would."""

import csv
import io
import sys
from pathlib import Path

from plain import sign_in, write_jsonl, write_sqlite

kind, file_id = sys.argv[1:]
salesforce = sign_in()
url = f"{salesforce.base_url}sobjects/EventLogFile/{file_id}/LogFile"
headers = {"Authorization": salesforce.headers["Authorization"]}
reply = salesforce.session.get(url, headers=headers, stream=True)
reply.raw.decode_content, reply.raw.auto_close = True, False
download = io.BufferedReader(reply.raw, 2**20)
Path("out").mkdir()
if kind == "parquet":
    import pyarrow.csv
    import pyarrow.parquet

    batches = pyarrow.csv.open_csv(download)
    with pyarrow.parquet.ParquetWriter("out/events.parquet", batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
elif kind == "sqlite":
    rows = csv.reader(io.TextIOWrapper(download, "utf-8", newline=""))
    write_sqlite(next(rows), rows)
else:
    write_jsonl(csv.DictReader(io.TextIOWrapper(download, "utf-8", newline="")))

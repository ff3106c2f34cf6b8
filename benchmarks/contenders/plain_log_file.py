"""A log file, streamed through csv.DictReader and json.dumps."""

import csv
import io
import json
import sys
from pathlib import Path

from plain import sign_in

salesforce = sign_in()
url = f"{salesforce.base_url}sobjects/EventLogFile/{sys.argv[1]}/LogFile"
headers = {"Authorization": salesforce.headers["Authorization"]}
reply = salesforce.session.get(url, headers=headers, stream=True)
reply.raw.decode_content, reply.raw.auto_close = True, False
Path("out").mkdir()
with Path("out/events.jsonl").open("w") as file:
    text = io.TextIOWrapper(io.BufferedReader(reply.raw, 2**20), "utf-8", newline="")
    for row in csv.DictReader(text):
        file.write(json.dumps(row) + "\n")

"""One run for each line that arrives, either by sfevents or by a script that saves a timestamp.

All runs share this process, so that start-up is left out of the CPU time that it prints.
"""

import json
import os
import sys
import time
from pathlib import Path

import requests
from simple_salesforce import Salesforce

import sfevents
from sfevents.records.catalogue import find

who, start, *sources = sys.argv[1:]
saved = dict.fromkeys(sources, start)


def run_sfevents():
    with sfevents.Connector.from_env() as connector:
        connector.sync(sources, since=start, sinks="jsonl:out")


def run_script():
    app = {key: os.environ[f"SFEVENTS_{key.upper()}"] for key in ("client_id", "client_secret")}
    url = f"{os.environ['SFEVENTS_URL']}/services/oauth2/token"
    grant = requests.post(url, {"grant_type": "client_credentials", **app}, timeout=30).json()
    place = {"instance_url": grant["instance_url"], "session_id": grant["access_token"]}
    salesforce = Salesforce(**place, version="68.0")
    Path("out").mkdir(exist_ok=True)
    with Path("out/events.jsonl").open("a") as out:
        for source in sources:
            cursor = find(source).cursor
            fields = [field["name"] for field in getattr(salesforce, source).describe()["fields"]]
            query = f"SELECT {','.join(fields)} FROM {source} WHERE {cursor} > {saved[source]}"
            for row in salesforce.query_all_iter(query):
                out.write(json.dumps(row) + "\n")
                saved[source] = max(saved[source], row[cursor].replace("+0000", "Z"))


started = time.process_time()
for _ in sys.stdin:
    (run_sfevents if who == "sfevents" else run_script)()
    print(time.process_time() - started, flush=True)

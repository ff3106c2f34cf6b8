"""The script that most people write first."""

import csv
import json
import os
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from pathlib import Path

import requests
from simple_salesforce import Salesforce


def sign_in():
    form = {
        "grant_type": "client_credentials",
        "client_id": os.environ["SFEVENTS_CLIENT_ID"],
        "client_secret": os.environ["SFEVENTS_CLIENT_SECRET"],
    }
    url = f"{os.environ['SFEVENTS_URL']}/services/oauth2/token"
    grant = requests.post(url, form, timeout=60).json()
    return Salesforce(
        instance_url=grant["instance_url"], session_id=grant["access_token"], version="68.0"
    )


def logins_since(since):
    salesforce = sign_in()
    fields = ",".join(field["name"] for field in salesforce.LoginEvent.describe()["fields"])
    soql = f"SELECT {fields} FROM LoginEvent WHERE EventDate >= {since} ORDER BY EventDate DESC"
    return salesforce.query_all_iter(soql)


START = f"{datetime.now(UTC) - timedelta(days=31):%Y-%m-%dT%H:%M:%SZ}"


def write_jsonl(records):
    with Path("out/events.jsonl").open("w") as file:
        for record in records:
            file.write(json.dumps(record) + "\n")


def write_csv(names, records):
    with Path("out/events.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(records)


def write_parquet(names, records):
    import pyarrow.parquet

    writer = None
    while page := list(islice(records, 2000)):
        table = pyarrow.Table.from_pylist(page).select(names)
        writer = writer or pyarrow.parquet.ParquetWriter("out/events.parquet", table.schema)
        writer.write_table(table)
    writer.close()


def write_sqlite(names, rows):
    with closing(sqlite3.connect("out/events.db")) as db, db:
        db.execute(f"CREATE TABLE events ({', '.join(names)})")
        db.executemany(f"INSERT INTO events VALUES ({', '.join('?' * len(names))})", rows)


if __name__ == "__main__":
    Path("out").mkdir()
    kind, logins = sys.argv[1], logins_since(START)
    first = next(logins)
    names, logins = [name for name in first if name != "attributes"], chain([first], logins)
    if kind == "jsonl":
        write_jsonl(logins)
    elif kind == "sqlite":
        write_sqlite(names, ([login[name] for name in names] for login in logins))
    else:
        (write_csv if kind == "csv" else write_parquet)(names, logins)

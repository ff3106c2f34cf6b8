"""The script that most people write first."""

import json
import os
from datetime import UTC, datetime, timedelta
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

if __name__ == "__main__":
    Path("out").mkdir()
    with Path("out/events.jsonl").open("w") as file:
        for record in logins_since(START):
            file.write(json.dumps(record) + "\n")

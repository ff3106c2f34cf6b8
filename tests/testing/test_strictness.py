"""The simulated org refuses what Salesforce refuses, asked without our own client."""

import pytest
import requests


@pytest.fixture
def ask(org):
    settings = org.settings("access_token")

    def get(path, token=settings["access_token"], **parameters):
        url = org.url + (path if path.startswith("/") else f"/services/data/v68.0/{path}")
        headers = {"Authorization": f"Bearer {token}"}
        return requests.get(url, parameters, headers=headers, verify=settings["ca_bundle"])

    return get


RANGE = "EventDate >= 2026-03-01T00:00:00Z"


@pytest.mark.parametrize(
    ("soql", "code"),
    [
        ("SELECT Id FROM ApiEvent ORDER BY EventDate", "BIG_OBJECT_UNSUPPORTED_OPERATION"),
        ("SELECT COUNT() FROM ApiEvent", "BIG_OBJECT_UNSUPPORTED_OPERATION"),
        ("SELECT Id FROM ApiEvent LIMIT 1 OFFSET 1", "BIG_OBJECT_UNSUPPORTED_OPERATION"),
        ("SELECT Id FROM ApiEvent WHERE Username = 'a'", "BIG_OBJECT_UNSUPPORTED_OPERATION"),
        (
            f"SELECT Id FROM ApiEvent WHERE {RANGE.replace('>', '!')}",
            "BIG_OBJECT_UNSUPPORTED_OPERATION",
        ),
        (
            f"SELECT Id FROM ApiEvent WHERE {RANGE} AND EventIdentifier = 'a'",
            "BIG_OBJECT_UNSUPPORTED_OPERATION",
        ),
        ("SELECT Id FROM ApiEvent WHERE EventDate > '2026-03-01'", "MALFORMED_QUERY"),
        ("SELECT Id FROM AdminSetupEvent", "INVALID_FIELD"),
        ("SELECT Id FROM Account", "INVALID_TYPE"),
        (
            "SELECT Uri FROM UriEventLog WHERE Timestamp >= 2026-03-01T00:00:00Z "
            "AND Timestamp < 2026-03-16T00:00:00Z",
            "MALFORMED_QUERY",
        ),
    ],
)
def test_refusals(soql, code, ask):
    reply = ask("query", q=soql)
    assert (reply.status_code, reply.json()[0]["errorCode"]) == (400, code)


def test_a_big_objects_page(org, ask):
    org.behaviour.page_size = 30
    org.add("ApiEvent", "5h", count=50, every="1s")
    org.add("ApiEvent", "1m", late="2m")
    reply = ask("query", q="SELECT Id, EventDate FROM ApiEvent")
    page = reply.json()
    times = [record["EventDate"] for record in page["records"]]
    assert times not in (sorted(times), sorted(times, reverse=True))
    assert (page["totalSize"], page["records"][0]["Id"]) == (-1, "000000000000000AAA")
    assert reply.headers["Sforce-Limit-Info"].endswith(" api-usage=1/100000")
    assert reply.headers["Date"] == "Fri, 20 Mar 2026 12:00:00 GMT"
    stranger = org.settings("access_token")["access_token"]
    assert ask(page["nextRecordsUrl"], stranger).json()[0]["errorCode"] == "INVALID_QUERY_LOCATOR"
    assert len(ask(page["nextRecordsUrl"]).json()["records"]) == 20
    assert ask("query", "forged", q="x").status_code == 401
    assert ask("query", q="x" * 17_000).status_code == 414


def test_a_log_objects_missing_bound_is_filled_in_silently(org, ask):
    org.add("UriEventLog", "20d", count=2, every="19d")
    assert len(ask("query", q="SELECT Uri FROM UriEventLog").json()["records"]) == 1


def test_a_listing_hides_hourly_files_unless_it_names_their_columns(org, ask):
    org.add_log_file("Login", "2026-03-19", [])
    org.add_log_file("Login", "5h", [], sequence=1)
    for where, files in (("", 1), (" WHERE Sequence >= 0", 2), (" WHERE Interval = 'Hourly'", 1)):
        assert ask("query", q=f"SELECT Id FROM EventLogFile{where}").json()["totalSize"] == files


def test_reusing_a_refresh_token_revokes_its_successor(org):
    settings = org.settings("refresh_token")

    def exchange(token):
        form = {"grant_type": "refresh_token", "client_id": settings["client_id"]}
        url = f"{org.url}/services/oauth2/token"
        return requests.post(url, form | {"refresh_token": token}, verify=settings["ca_bundle"])

    successor = exchange(settings["refresh_token"]).json()["refresh_token"]
    assert exchange(settings["refresh_token"]).status_code == 400
    assert exchange(successor).status_code == 400

import threading
from datetime import UTC, datetime

import pytest
import requests
import simple_salesforce
from support.outputs import assert_exact, identifiers, jsonl, requests_of, rows_served, wait_until

import sfevents
from sfevents import AdminSetupEvent, ConfigError, Connector, PolicyOutcome, RunError


def test_events_are_typed_newest_first_and_keep_no_state(org, tmp_path):
    org.add(AdminSetupEvent, "2d", PolicyOutcome="Block", Resource="TenantSecret")
    org.add(AdminSetupEvent, "1d", PolicyOutcome="NoAction")
    with Connector.from_env() as connector:
        newer, older = connector.events(AdminSetupEvent, since="7d")
    assert isinstance(older, AdminSetupEvent)
    assert older.policy_outcome is PolicyOutcome.BLOCK
    assert older.event_date == datetime(2026, 3, 18, 12, tzinfo=UTC) < newer.event_date
    assert list(tmp_path.iterdir()) == []


def test_events_read_ahead_in_parallel_and_stay_in_order(org, connector):
    org.behaviour.page_size, org.behaviour.latency = 50, 0.08
    org.add("LoginEvent", "9d", count=3000, every="4m")
    org.fail("dead_locator", times=3, after=5)
    events = list(connector.events("loginevent", since="10d"))
    assert_exact(org, events)
    times = [event.event_time for event in events]
    assert times == sorted(times, reverse=True)
    assert org._service.most_at_once > 1


def test_workers_stop_when_the_caller_stops(org, connector):
    org.behaviour.page_size, org.behaviour.latency = 10, 0.02
    org.add("LoginEvent", "9d", count=3000, every="4m")
    for number, _ in enumerate(connector.events("LoginEvent", since="10d")):
        if number == 25:
            break
    wait_until(lambda: not any(thread.name == "sfevents" for thread in threading.enumerate()))
    assert rows_served(org) < 1000


def test_events_raise_rather_than_skip_what_cannot_be_read(org, connector):
    org.add("LoginEvent", "1h")
    org.fail("unavailable", times=99)
    with pytest.raises(sfevents.SalesforceError, match="SERVER_UNAVAILABLE"):
        list(connector.events("LoginEvent", since="1d"))


def test_a_function_is_a_sink_and_goes_by_its_name(org, connector):
    org.add("LoginEvent", "5h", count=10, every="1m")
    first, second = [], []
    report = connector.sync(["LoginEvent"], sinks={"warehouse": first.extend}, since="1d")
    assert_exact(org, first)
    assert (report.complete, report.delivered) == (True, 10)
    connector.sync("LoginEvent", sinks={"warehouse": second.extend})
    assert second == []
    connector.sync("LoginEvent", sinks={"another": second.extend})
    assert second == first


def test_a_run_that_fails_in_part_finishes_the_rest_then_raises(org, connector):
    org.add("LoginEvent", "5h", count=3)

    def broken(batch):
        raise KeyError("column")

    with pytest.raises(RunError, match="Sink broken failed: KeyError") as raised:
        connector.sync("LoginEvent", sinks={"broken": broken, "files": "jsonl:out"})
    assert_exact(org, jsonl())
    assert raised.value.report.delivered == 3
    assert isinstance(raised.value.__cause__, KeyError)


def test_an_async_function_is_not_taken_to_have_stored_anything(org, connector):
    org.add("LoginEvent", "5h")

    async def store(batch):
        pass

    with pytest.raises(RunError, match="async"):
        connector.sync("LoginEvent", sinks={"async": store})


def test_a_function_needs_a_name(connector):
    with pytest.raises(ConfigError, match="needs a name"):
        connector.sync(sinks=[print])


def test_a_callers_own_salesforce_is_used_and_left_as_it_was(org, monkeypatch):
    for name in org.env():
        monkeypatch.delenv(name)
    settings = org.settings("access_token")
    org.add("LoginEvent", "1h", count=3)
    with requests.Session() as session:
        session.trust_env, session.verify = False, settings["ca_bundle"]
        own = simple_salesforce.Salesforce(
            instance_url=org.url, session_id=settings["access_token"], session=session
        )
        with Connector(own) as connector:
            assert_exact(org, connector.events("LoginEvent", since="1d"))
            assert "/v68.0/" in requests_of(org, "query")[0].path
            assert len(own.query("SELECT Id FROM LoginEvent")["records"]) == 3
            org.fail("session_end")
            with pytest.raises(sfevents.AuthError, match="could not sign in again"):
                list(connector.events("LoginEvent", since="1d"))


def test_to_arrow_is_typed_even_when_empty(org, connector):
    empty = connector.to_arrow("LoginEvent", since="1d")
    stored = org.add("LoginEvent", "1h", count=3, EvaluationTime=0)
    table = connector.to_arrow(sfevents.LoginEvent, since="1d", until="1m")
    assert identifiers(table.to_pylist()) == identifiers(stored)
    assert str(table.schema.field("EventDate").type) == "timestamp[us, tz=UTC]"
    assert (empty.num_rows, empty.schema) == (0, table.schema)


def test_the_public_names_are_pinned():
    from sfevents import testing
    from sfevents.records.catalogue import select

    records = {entry.name for entry in select(None).entries}
    assert set(sfevents.__all__) - records == {
        *("Connector", "Report", "Status", "Sink", "Batch", "Event"),
        *("PolicyOutcome", "SessionLevel", "Error", "AuthError", "ConfigError", "RunError"),
        *("SalesforceError", "SinkError", "StateError", "StoppedError", "check_seals"),
    }
    assert all(getattr(sfevents, name).__name__ == name for name in [*sfevents.__all__, *records])
    assert testing.__all__ == ["SimulatedOrg", "SinkSuite"]

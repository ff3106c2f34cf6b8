import hashlib
import pickle
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.outputs import assert_exact, jsonl, sql

from sfevents import AdminSetupEvent, Connector, PolicyOutcome, SessionLevel
from sfevents.records.arrow import to_table
from sfevents.records.catalogue import select
from sfevents.records.fingerprints import FingerprintCounter
from sfevents.records.page import PageBuilder
from sfevents.records.schema import schema_for
from sfevents.testing.tables import Table
from sfevents.tools.times import to_seconds

TYPED = select(None).entries
SAMPLES = {"double": 1.5, "int": 3, "boolean": True, "datetime": "2026-03-20T11:00:00.000+0000"}


@pytest.mark.parametrize("entry", TYPED, ids=lambda entry: entry.name)
def test_each_class_has_exactly_its_objects_fields_with_their_types(entry, org, connector):
    types = Table(entry.name).types
    org.add(entry.name, "1h", **{name: SAMPLES.get(kind, "text") for name, kind in types.items()})
    [event] = connector.events(entry.record, since="1d")
    assert isinstance(event, entry.record)
    assert event.extra == {}
    assert event.to_dict().keys() == {*types, "sf_org", "sf_source", "sf_id"}
    assert None not in event.to_dict().values()
    assert event.event_time.tzinfo is UTC


def test_what_an_older_api_version_lacks_is_none(org, monkeypatch):
    org.add(AdminSetupEvent, "1h", SessionLevel="LOW", Operation="query")
    monkeypatch.setenv("SFEVENTS_API_VERSION", "v42")
    with Connector.from_env() as connector:
        [event] = connector.events(AdminSetupEvent, since="1d")
    assert (event.session_level, event.operation) == (None, "query")


def test_unknown_fields_and_picklist_values_are_kept(org, connector):
    org.add_field(AdminSetupEvent, "RiskScore__c", "double")
    org.add_field(AdminSetupEvent, "Extra")
    values = {"PolicyOutcome": "Quarantine", "SessionLevel": "LOW", "RiskScore__c": 0.5}
    org.add(AdminSetupEvent, "1h", Extra="x", **values)
    [event] = connector.events(AdminSetupEvent, since="1d")
    assert event.extra == {"RiskScore__c": 0.5, "Extra": "x"}
    assert event.policy_outcome is PolicyOutcome("Quarantine")
    assert event.session_level is SessionLevel.LOW
    assert pickle.loads(pickle.dumps(event)) == event
    connector.sync(AdminSetupEvent, sinks=["jsonl:out", "sqlite:out.db"])
    for record in (*jsonl(), *sql("SELECT * FROM AdminSetupEvent")):
        assert values.items() <= record.items()


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("ElapsedTime", "soon"),
        ("ElapsedTime", 10**30),
        ("ElapsedTime", 1.5),
        ("ApiVersion", "nan"),
        ("Username", {"nested": [1]}),
        ("PolicyOutcome", 7),
        ("CreatedDate", "0000-00-00"),
        ("EventDate", "never"),
    ],
)
def test_a_value_that_does_not_fit_costs_nothing(field, value, org, connector):
    org.add("ApiEvent", "2h", count=3, every="50m")
    org.add("ApiEvent", "1h", Query="odd", **{field: value})
    [odd] = [event for event in connector.events("ApiEvent", since="1d") if event.query == "odd"]
    assert odd.extra == {field: value}
    for _ in range(2):
        connector.sync("ApiEvent", sinks=["jsonl:out", "sqlite:out.db", "parquet:pq", "csv:csv"])
        org.advance("9h")
    assert_exact(org, jsonl(), "ApiEvent")
    assert_exact(org, sql("SELECT * FROM ApiEvent"), "ApiEvent")
    assert [record[field] for record in jsonl() if record["Query"] == "odd"] == [value]


def test_half_a_surrogate_pair_is_replaced(org, connector):
    org.add("LoginEvent", "1h", Browser="cut \ud83d")
    [event] = connector.events("LoginEvent", since="1d")
    assert event.browser == "cut \ufffd"


def digest(text):
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def test_the_recipe_of_sf_id_never_changes(org, connector):
    org.add("LoginEvent", "1h", EventIdentifier="abc")
    org.add("ReportEvent", "1h", EventIdentifier="abc", Sequence=2)
    org.add("UriEventLog", "2026-03-20 11:00", count=2, RunTime=3.0, Uri='/é"\n', ClientIp="")
    org.add_log_file("URI", "2026-03-20", [{"URI": '/é"\n', "TIMESTAMP": "", "A": "1"}] * 2)
    org.add_log_file("UniqueQuery", "2026-03-20", [{"A": "1"}] * 2)

    def ids(source):
        return sorted(event.sf_id for event in connector.events(source, since="1d"))

    assert ids("LoginEvent") == [digest(f"{org.org_id}\nLoginEvent\nabc")]
    assert ids("ReportEvent") == [digest(f"{org.org_id}\nReportEvent\nabc\n2")]
    for source, content in {
        "UriEventLog": r'{"RunTime":"3","Timestamp":"2026-03-20T11:00:00.000+0000","Uri":"/é\"\n"}',
        "EventLogFile.URI": r'{"A":"1","URI":"/é\"\n"}',
        "EventLogFile.UniqueQuery": '2026-03-20\n{"A":"1"}',
    }.items():
        assert ids(source) == sorted(
            digest(f"{org.org_id}\n{source}\n{content}\n{n}") for n in "12"
        )


def test_the_parts_of_a_large_report_are_separate_events(org, connector):
    for sequence in (1, 2, None):
        org.add("ReportEvent", "1h", EventIdentifier="same", Sequence=sequence)
    org.add("ReportEvent", "1h", count=2, EventIdentifier=None)
    assert connector.sync("ReportEvent", sinks="sqlite:out.db").delivered == 5
    assert len(sql("SELECT * FROM ReportEvent")) == 5


@pytest.mark.parametrize("expects_many", [False, True])
@given(st.lists(st.sampled_from([hashlib.sha256(bytes(n)).digest()[:8] for n in range(4)])))
def test_a_tally_counts_like_a_counter(expects_many, fingerprints):
    tally, counter = FingerprintCounter(expects_many=expects_many), Counter()
    for fingerprint in fingerprints:
        assert (fingerprint in tally) == (fingerprint in counter)
        counter[fingerprint] += 1
        assert tally.add(fingerprint) == counter[fingerprint]


_ZONES = st.integers(-23 * 60, 23 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(st.datetimes(timezones=_ZONES))
@example(datetime.min.replace(tzinfo=timezone(timedelta(hours=1))))
@example(datetime.max.replace(tzinfo=timezone(timedelta(hours=-1))))
def test_any_time_keeps_its_instant_as_seconds_and_in_arrow(time):
    age = time - datetime(1970, 1, 1, tzinfo=UTC)
    assert to_seconds([time]) == [age // timedelta(seconds=1)]
    schema = schema_for("00D", "AdminSetupEvent", AdminSetupEvent, ())
    events = [schema.event_class(event_date=time), schema.event_class()]
    builder = PageBuilder(schema, set())
    builder.add(events, [0, 0], 0)
    column = to_table(builder.build())["EventDate"]
    assert column.cast("int64").to_pylist() == [age // timedelta(microseconds=1), None]

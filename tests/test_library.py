"""What a script writer uses: settings in code, record classes, and the forms of an event."""

import json
import pickle
from pathlib import Path

import pytest

from sfevents import ConfigError, Connector, Event, LoginEvent
from sfevents.testing import SimulatedOrg


class Login(LoginEvent):
    def is_by(self, name):
        return self.username == name


def test_settings_in_code_are_not_mixed_with_variables(org, monkeypatch):
    monkeypatch.setenv("SFEVENTS_ACCESS_TOKEN", "of another org")
    with SimulatedOrg() as other:
        other.add("LoginEvent", "1h", count=2)
        with Connector.from_settings(**other.settings(), api_limit=80, username=None) as connector:
            assert len(list(connector.events(LoginEvent, since="1d"))) == 2
    assert org.requests == []


def test_settings_in_code_are_taken_as_they_are(org):
    Path("${CA}").write_bytes(Path(org.settings()["ca_bundle"]).read_bytes())
    with Connector.from_settings(**org.settings() | {"ca_bundle": Path("${CA}")}) as connector:
        assert list(connector.events(LoginEvent, since="1d")) == []


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"client_secert": "x"}, "client_secret"),
        ({"client_secret": None}, "from_settings needs"),
        ({"url": ""}, "from_settings needs"),
        ({"client_secret": b"x"}, "client_secret must be text"),
        ({"api_limit": "lots"}, "not a percentage"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(org, wrong, message):
    with pytest.raises(ConfigError, match=message):
        Connector.from_settings(**org.settings() | wrong)


def test_a_subclass_reads_its_parents_source_and_gives_its_own_instances(org, connector):
    org.add("LoginEvent", "1h", Username="ada")
    [plain] = connector.events(LoginEvent, since="1d")
    [mine] = connector.events(Login, since="1d")
    assert isinstance(mine, Login)
    assert mine.is_by("ada")
    assert mine.to_dict() == plain.to_dict()
    assert pickle.loads(pickle.dumps(mine)) == mine
    assert list(connector.events(type(plain), since="1d")) == [plain]
    seen = []
    connector.sync(Login, sinks={"mine": seen.extend})
    assert seen == [plain]


@pytest.mark.parametrize("name", ["Audit", "LoginEvent"])
def test_a_class_is_not_matched_by_its_name(connector, name):
    for stranger in (type(name, (Event,), {}), type(name, (), {})):
        with pytest.raises(ConfigError, match=f"class {name} stands for no source"):
            connector.events(stranger, since="1d")


def test_a_subclass_that_rows_cannot_fill_is_refused(connector):
    class Demanding(LoginEvent, kw_only=True):
        ticket: str

    class Frozen(LoginEvent, frozen=True):
        pass

    for record in (Demanding, Frozen):
        with pytest.raises(ConfigError, match="default for each field"):
            connector.events(record, since="1d")


def test_a_batch_and_an_event_have_the_forms_that_sinks_write(org, connector):
    org.add("ApiEvent", "1h", Query="SELECT é")
    org.add("ApiEvent", "2h", ElapsedTime="soon")
    batches = []
    connector.sync("ApiEvent", sinks={"mine": batches.append})
    [batch] = batches
    assert [event.to_json() for event in batch] == batch.to_jsonl().decode().splitlines()
    assert json.loads(batch[1].to_json())["ElapsedTime"] == "soon"
    assert batch.to_arrow() == connector.to_arrow("ApiEvent", since="1d")


def test_a_repr_says_only_which_event_it_is(org, connector):
    org.add("LoginEvent", "1h", Username="ada")
    [event] = connector.events(LoginEvent, since="1d")
    assert repr(event) == f"<LoginEvent 2026-03-20T11:00:00+00:00 {event.sf_id}>"
    assert repr(LoginEvent()) == "<LoginEvent>"


def ids(events):
    return sorted(event.sf_id for event in events)


@pytest.mark.parametrize("source", ["ApiEvent", "ReportEvent", "ApiAnomalyEventStore"])
def test_fields_narrow_the_query_and_leave_the_id_and_the_time(org, connector, source):
    org.add(source, "5h", count=3, every="1m", Username="ada", SourceIp="203.0.113.7")
    whole = list(connector.events(source, since="1d"))
    whole_bytes = sum(request.row_bytes for request in org.requests)
    org.requests.clear()
    narrow = list(connector.events(source, since="1d", fields=["source_ip"]))
    assert ids(narrow) == ids(whole)
    assert [event.event_time for event in narrow] == [event.event_time for event in whole]
    assert {(e.source_ip, e.username, e.event_identifier) for e in narrow} == {
        ("203.0.113.7", None, None)
    }
    assert 0 < sum(request.row_bytes for request in org.requests) < whole_bytes * 0.7


def test_a_row_with_a_blank_key_keeps_its_id_under_fields(org, connector):
    org.behaviour.page_size = 4
    org.add("LoginEvent", "9h", count=30, every="10m")
    for name in ("ada", "bob", "bob"):
        org.add("LoginEvent", "7h", EventIdentifier=None, Username=name)
    whole = ids(connector.events(LoginEvent, since="1d"))
    assert len(set(whole)) == 33
    assert ids(connector.events(LoginEvent, since="1d", fields="SourceIp")) == whole


def test_logs_have_no_key_and_keep_their_ids_under_fields(org, connector, caplog):
    org.add("UriEventLog", "2d", count=2)
    org.add_log_file("API", "2d", [{"USER_NAME": "a", "N": "1"}, {"USER_NAME": "a", "N": "2"}])
    for source, fields in (("UriEventLog", "Timestamp"), ("EventLogFile.API", "user_name,NOPE")):
        narrow = list(connector.events(source, since="5d", fields=fields))
        assert ids(narrow) == ids(connector.events(source, since="5d"))
    assert [(event.user_name, event.n) for event in narrow] == [("a", None)] * 2
    assert "No event had a field 'NOPE'" in caplog.text


def test_a_table_has_only_the_chosen_columns_even_when_empty(org, connector):
    org.add("ApiEvent", "5h", ElapsedTime="soon", RowsProcessed="many")
    full, empty = (
        connector.to_arrow("ApiEvent", since=since, fields=["Username", "ElapsedTime"])
        for since in ("1d", "1h")
    )
    ours = {"sf_org", "sf_source", "sf_id", "sf_unfit"}
    assert set(full.column_names) == ours | {"EventDate", "Username", "ElapsedTime"}
    assert empty.schema == full.schema
    assert full["sf_unfit"].to_pylist() == ['{"ElapsedTime":"soon"}']


@pytest.mark.parametrize(
    ("fields", "message"), [(["Usrname"], "Username"), ([], "at least one"), (7, "at least one")]
)
def test_wrong_fields_are_refused(connector, fields, message):
    with pytest.raises(ConfigError, match=message):
        list(connector.events(LoginEvent, since="1d", fields=fields))

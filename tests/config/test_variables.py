"""A variable that is unfilled or overrides the file is named. None is ever expanded anew."""

from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl

from sfevents import SinkError
from sfevents.config.config import Config

SYNC = "sync LoginEvent --sink"


@pytest.mark.parametrize(
    "secret", ["$SF_SECRET", "${SF_SECRET:-x}", "%SF_SECRET%", "$env:SF_SECRET"]
)
def test_a_refused_sign_in_names_the_key_that_looks_like_a_variable(secret, org, cli):
    said = cli(SYNC, "stdout", env={"SFEVENTS_CLIENT_SECRET": secret}, code=1).stderr
    assert "client_secret looks like a variable" in said
    assert "SF_SECRET" not in said


def test_a_secret_that_is_only_wrong_gets_no_such_hint(org, cli):
    said = cli(SYNC, "stdout", env={"SFEVENTS_CLIENT_SECRET": "$9x!wrong"}, code=1).stderr
    assert "like a variable" not in said


@pytest.mark.parametrize(
    ("in_file", "stray", "is_named"),
    [
        ("client_secret = 'right'", "SFEVENTS_CLIENT_SECRET", True),
        ("client_secret_file = 'secret'", "SFEVENTS_CLIENT_SECRET", True),
        ("client_secret = 'right'", "SFEVENTS_ACCESS_TOKEN", True),
        ("client_secret = 'stale-one'", "SFEVENTS_CLIENT_SECRET", False),
        ("client_secret = '${SFEVENTS_CLIENT_SECRET}'", "SFEVENTS_CLIENT_SECRET", False),
        ("", "SFEVENTS_CLIENT_SECRET", False),
    ],
)
def test_a_refused_sign_in_names_a_variable_that_overrode_the_file(
    in_file, stray, is_named, org, cli
):
    Path("sfevents.toml").write_text(f"[org]\n{in_file}")
    said = cli(SYNC, "stdout", env={stray: "stale-one"}, code=1).stderr
    assert "refused the sign-in" in said
    assert (stray in said) == is_named
    assert "stale-one" not in said


@pytest.mark.parametrize(("token", "is_named"), [("$SPLUNK_TOKEN", True), ("wrong", False)])
def test_a_sinks_failure_names_it_too(token, is_named):
    [sink] = Config().destinations({"a": {"to": "splunk:https://127.0.0.1:1", "token": token}})
    assert ("looks like a variable" in sink.explain(SinkError("HTTP 403."))) == is_named


@pytest.mark.parametrize(
    "spec",
    [
        "jsonl:${OUT:-events}",
        "jsonl:%USERPROFILE%/events",
        "csv:out/$day",
        "jsonl:out-$(date)",
        "sqlite:events-$ORG.db",
    ],
)
def test_a_new_path_with_a_variable_is_refused(spec, org, cli):
    assert "looks like a variable" in cli(SYNC, spec, code=2).stderr
    assert (
        "looks like a variable"
        in cli("init --url acme.my.salesforce.com --sink", spec, code=2).stderr
    )
    assert (list(Path().iterdir()), org.requests) == ([], [])
    Path("sfevents.toml").write_text(f"[sinks]\na = '{spec}'")
    assert "looks like a variable" in cli("sync LoginEvent", code=2).stderr
    assert "looks like a variable" in cli("doctor LoginEvent --json", code=1).stdout


def test_a_path_that_the_ledger_knows_carries_on(org, cli):
    folder = Path("${OUT:-events}").resolve()
    org.add("LoginEvent", "2h")
    Path("sfevents.toml").write_text(f"[sinks.a]\nto = 'jsonl:plain'\nid = 'jsonl:{folder}'")
    cli("sync LoginEvent")
    Path("plain").rename(folder)
    Path("sfevents.toml").write_text("[sinks.a]\nto = 'jsonl:${OUT:-events}'")
    org.advance("2h")
    org.add("LoginEvent", "1h")
    cli("sync LoginEvent", env={"OUT": "elsewhere"})
    assert_exact(org, jsonl(folder))


@pytest.mark.parametrize("name", ["100% sure", "caf%C3%A9", "C$", "us$dollars"])
def test_other_dollars_and_percents_are_plain_names(name, org, cli, monkeypatch):
    org.add("LoginEvent", "1h")
    Path("in-$HERE").mkdir()
    monkeypatch.chdir("in-$HERE")
    cli(SYNC, f"jsonl:{name}")
    assert_exact(org, jsonl(name))

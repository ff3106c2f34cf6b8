"""Privacy rules do not fall off because a command has left them out."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support.outputs import jsonl
from support.steps import command_killed_at

from sfevents import ConfigError
from sfevents.sinks.files.local import LocalFolder
from sfevents.testing import SimulatedOrg

REPAIR = "verify LoginEvent --since 1d --contents --repair"


@pytest.fixture(autouse=True)
def _logins(org):
    org.add("LoginEvent", "5h", count=4, Username="ann@acme.example")


def configure(spec, options='drop = ["@people"]'):
    Path("sfevents.toml").write_text(f'[sinks.siem]\nto = "{spec}"\n{options}\n')


def more_logins(org):
    org.advance("1h")
    org.add("LoginEvent", "10m", Username="ann@acme.example")
    org.requests.clear()


@pytest.mark.parametrize("kind", ["jsonl", "csv", "parquet", "sqlite", "postgresql", "s3"])
@pytest.mark.parametrize("is_ledger_lost", [False, True])
def test_a_spec_alone_is_refused_before_anything_is_sent(kind, is_ledger_lost, request, org, cli):
    spec = f"{kind}:{Path('siem').resolve()}"
    if kind in ("postgresql", "s3"):
        spec = request.getfixturevalue("database" if kind == "postgresql" else "bucket")
        spec = spec if kind == "postgresql" else f"jsonl:{spec}"
    configure(spec)
    cli("sync LoginEvent")
    Path("sfevents.toml").unlink()
    if is_ledger_lost:
        shutil.rmtree(".sfevents")
    more_logins(org)
    for command in (REPAIR, "sync LoginEvent", "backfill LoginEvent --since 1d"):
        assert "drop @people" in cli(f"{command} --sink", spec, code=2).stderr
    assert org.requests == []
    assert "drop @people" in cli("doctor LoginEvent --json --sink", spec, code=1).stdout
    cli("verify LoginEvent --since 1d --until 1h --contents --sink", spec)


def test_an_unset_variable_of_the_config_does_not_shed_the_rules(org, cli):
    configure("jsonl:${ROOT}/siem", 'drop = ["@people"]\nid = "siem"')
    cli("sync LoginEvent", env={"ROOT": str(Path.cwd())})
    for note in Path("siem").glob("_sfevents*"):
        note.unlink()
    more_logins(org)
    cli(f"{REPAIR} --sink jsonl:siem", code=2)


def test_another_spelling_of_splunk_brings_the_rules_or_is_refused(org, splunk, cli):
    configure(f"splunk:{splunk.url}", 'drop = ["@people"]\nindex = "soc"')
    command = f"sync LoginEvent --sink splunk:{splunk.url}/services/collector"
    cli(command)
    Path("sfevents.toml").unlink()
    more_logins(org)
    cli(command, code=2)
    assert len(splunk.events) == 4
    assert "ann@" not in json.dumps(splunk.events)


def test_a_format_is_remembered_too(connector):
    connector.sync("LoginEvent", sinks={"a": {"to": "jsonl:out", "format": "ocsf"}})
    for sinks in ("jsonl:out", {"a": "jsonl:out"}):
        with pytest.raises(ConfigError, match="format ocsf"):
            connector.sync("LoginEvent", sinks=sinks, state="new.db")


def test_rules_from_variables_count(org, cli):
    for _ in range(2):
        cli("sync LoginEvent --sink jsonl:out", env={"SFEVENTS_JSONL_DROP": "Username"})
    cli("sync LoginEvent --sink jsonl:out", code=2)


def test_the_note_has_the_rules_before_the_first_event(cli):
    configure("jsonl:out")
    killed = subprocess.run(command_killed_at("write", "before", "sync LoginEvent", 1), check=False)
    assert killed.returncode == -signal.SIGKILL
    Path("sfevents.toml").unlink()
    cli("sync LoginEvent --sink jsonl:out --state new.db", code=2)


def test_a_damaged_note_is_no_licence_and_a_table_mends_it(cli):
    configure("jsonl:out")
    cli("sync LoginEvent")
    Path("out/_sfevents-jsonl-rules.note").write_text('{"hiding": ')
    Path("empty.toml").touch()
    bare = "sync LoginEvent --sink jsonl:out --state new.db --config empty.toml"
    assert "is damaged" in cli(bare, code=2).stderr
    cli("sync LoginEvent")
    assert "drop @people" in cli(bare, code=2).stderr


@pytest.mark.parametrize("is_ledger_lost", [False, True])
@pytest.mark.parametrize(
    ("before", "after", "warnings"),
    [
        ({"drop": "@people"}, {}, 1),
        ({"drop": "@people"}, {"drop": "Username"}, 1),
        ({"drop": "Username"}, {"drop": "ApiEvent.Username"}, 1),
        ({"drop": "Username"}, {"hash": "Username", "hash_key": "k3y-s3cret"}, 1),
        ({"drop": "LoginEvent.Username"}, {"drop": "@people"}, 0),
        ({"hash": "username", "hash_key": "k3y-s3cret"}, {"drop": "Username"}, 0),
    ],
)
def test_a_table_that_hides_less_is_obeyed_with_one_warning(
    before, after, warnings, is_ledger_lost, org, connector
):
    connector.sync("LoginEvent", sinks={"a": {"to": "jsonl:out", **before}})
    assert not any(b"k3y" in path.read_bytes() for path in Path().rglob("*") if path.is_file())
    if is_ledger_lost:
        shutil.rmtree(".sfevents")
    for expected in (warnings, 0):
        more_logins(org)
        report = connector.sync("LoginEvent", sinks={"a": {"to": "jsonl:out", **after}})
        assert (report.delivered, len(report.warnings)) == (1, expected)


def test_each_format_in_a_folder_has_its_own_rules(cli):
    configure("csv:out")
    cli("sync LoginEvent")
    cli("sync LoginEvent --sink jsonl:out")
    assert {row["Username"] for row in jsonl()} == {"ann@acme.example"}


def test_a_note_of_rules_that_may_not_be_read_is_no_licence(cli, monkeypatch):
    def forbidden(folder, name):
        raise PermissionError(13, "Permission denied")

    configure("jsonl:out")
    cli("sync LoginEvent")
    Path("sfevents.toml").unlink()
    monkeypatch.setattr(LocalFolder, "open", forbidden)
    assert "may not be read" in cli("sync LoginEvent --sink jsonl:out --state new", code=2).stderr


def test_a_table_for_other_credentials_does_not_speak_for_a_sinks_rules(org, receiver, cli):
    hook = f"webhook:{receiver.url}/in?token="
    configure(hook + "${TOKEN}", f'drop = "@people"\nid = "siem"\n[sinks.whole]\nto = "{hook}a"')
    cli("sync LoginEvent", env={"TOKEN": "b"})
    more_logins(org)
    cli(f"sync LoginEvent --sink {hook}b", code=2)


def test_each_org_in_a_folder_has_its_own_rules(org, connector):
    private = {"a": {"to": "jsonl:out", "drop": "@people"}}
    with SimulatedOrg(org_id="00D000000000002AAA") as other, other.connector() as sandbox:
        warnings = []
        for _ in range(2):
            warnings += connector.sync("LoginEvent", sinks=private).warnings
            warnings += sandbox.sync("LoginEvent", sinks={"a": {"to": "jsonl:out"}}).warnings
        assert len(warnings) == 1
        assert sandbox.sync("LoginEvent", sinks="jsonl:out", state="new.db").complete
    more_logins(org)
    with pytest.raises(ConfigError, match="drop @people"):
        connector.sync("LoginEvent", sinks="jsonl:out", state="newer.db")

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from support.outputs import PROGRAM, assert_exact, jsonl

import sfevents
from sfevents.cli.commands import cli as root_command


def on_a_terminal(command, typed=""):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "80", "TERM": "xterm"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen([*PROGRAM, *command.split()], env=environment, **streams):
        os.close(theirs)
        os.write(ours, typed.encode())
        seen = b""
        with suppress(OSError):
            while data := os.read(ours, 4096):
                seen += data
    os.close(ours)
    return seen.decode()


def test_the_demo_delivers_what_its_org_stores_whatever_is_configured(cli):
    unrelated = {"SFEVENTS_URL": "not an address", "SFEVENTS_SOURCES": "ApiEvent"}
    output = cli("demo --dir demo", env=unrelated).stdout
    assert "0 lost, 0 repeated" in output
    assert re.search(r"file of (\d+) logins.\n.*Found \1 missing on .*, and restored \1\.", output)
    assert "! policy: Block" in output
    assert "Changed: SessionHijackingEventStore/" in output
    assert f"{len(jsonl('demo/events')):,}" in output
    assert "not empty" in cli("demo --dir demo", code=2).stderr


def test_the_crontab_line_that_init_prints_works(org, cli):
    org.add("LoginEvent", "1h")
    Path("my 100% folder").mkdir()
    config = Path("my 100% folder/sfevents.toml")
    line = cli(f"init --url {org.url}/lightning --config", config).stdout.splitlines()[-1]
    settings = org.settings()
    assert settings["client_secret"] not in config.read_text()
    secrets = "".join(
        f"export SFEVENTS_{key.upper()}='{value}'\n" for key, value in settings.items()
    )
    config.with_suffix(".env").write_text(secrets)
    command = line.removeprefix("*/5 * * * * ").replace(r"\%", "%")
    bare = {"REQUESTS_CA_BUNDLE": settings["ca_bundle"]}
    assert subprocess.check_output(command, shell=True, env=bare, cwd="/") == b""
    assert_exact(org, jsonl("my 100% folder/events"))


def test_init_never_overwrites_unasked_and_keeps_secrets_out(cli):
    Path("sfevents.toml").write_text("mine")
    command = (
        "init --url acme.lightning.force.com --sink postgresql://u:s3cret@db/x --sink splunk:s"
    )
    assert "--force" in cli(command, code=2).stderr
    assert Path("sfevents.toml").read_text() == "mine"
    assert "SFEVENTS_POSTGRESQL_SINK" in cli(f"{command} --force --auth jwt --source threat").stdout
    text = Path("sfevents.toml").read_text()
    assert 'url = "https://acme.my.salesforce.com"' in text
    assert "s3cret" not in text


def test_init_asks_on_a_terminal_until_an_answer_is_good():
    seen = on_a_terminal("init", "acme\nacme.my.salesforce.com\n\n3d\nsqlite:events.db\n")
    assert "does not name the org's API" in seen
    assert 'since = "3d"' in Path("sfevents.toml").read_text()


def test_a_terminal_gets_progress_and_a_summary(org):
    org.behaviour.page_size, org.behaviour.latency = 10, 0.05
    org.add("LoginEvent", "20h", count=100, every="10m")
    seen = on_a_terminal("sync LoginEvent --sink jsonl:out --workers 1")
    assert all(words in seen for words in ("/s", " left", "2026-03-19 12:00:00", "100 events"))


def test_json_logs_are_one_object_a_line(org, cli):
    org.fail("unavailable")
    org.set_offered("ApiEvent", False)
    result = cli("sync LoginEvent ApiEvent --sink stdout -v --log-format json", code=1)
    assert {json.loads(line)["level"] for line in result.stderr.splitlines()} == {"info", "error"}


def test_sources_lists_the_catalogue_and_what_the_org_offers(org, cli):
    org.set_offered("AdminSetupEvent", False)
    org.add_log_file("Login", "1d", [{"A": "1"}])
    offered = {s["name"]: s["offered"] for s in json.loads(cli("sources --json").stdout)["sources"]}
    assert [name for name in offered if not offered[name]] == ["AdminSetupEvent"]
    assert offered["EventLogFile.Login"]
    assert "With an org configured" in cli("sources audit", env={"SFEVENTS_URL": None}).stdout


def test_sources_describes_an_object_that_is_named(org, cli):
    output = cli("sources apievent").stdout
    assert "ApiEvent: A read through" in output
    assert ["RowsProcessed", "double"] in [line.split() for line in output.splitlines()]
    assert "RowsProcessed" not in cli("sources realtime").stdout


def modules_loaded_by(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "sfevents", *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in imports.splitlines()}


def test_a_quiet_sync_loads_nothing_for_the_terminal(org):
    loaded = modules_loaded_by("sync LoginEvent --sink jsonl:out")
    assert "simple_salesforce.api" in loaded
    assert "rich" not in loaded


def test_help_loads_no_http_client_and_no_sink_library():
    loaded = modules_loaded_by("sync --help")
    assert "click" in loaded
    assert not loaded & {"requests", "urllib3", "http.client", "pyarrow", "psycopg", "sqlite3"}


@pytest.mark.parametrize("name", root_command.commands)
def test_each_commands_help_has_an_example(name, cli):
    assert f"Example:\n    sfevents {name}" in cli(f"{name} --help").stdout


def test_version_and_completion(cli):
    assert cli("--version").stdout == f"sfevents {sfevents.__version__}\n"
    assert "_SFEVENTS_COMPLETE" in cli("--completion zsh").stdout
    typing = {"_SFEVENTS_COMPLETE": "bash_complete", "COMP_WORDS": "x sync adm", "COMP_CWORD": "2"}
    assert cli("", env=typing).stdout == "plain,AdminSetupEvent\n"


def test_a_config_with_the_variables_of_version_0_1_0_still_works(org, cli, monkeypatch):
    org.add("LoginEvent", "1h")
    for key in ("CLIENT_ID", "CLIENT_SECRET"):
        monkeypatch.setenv(f"SF_{key}", org.env()[f"SFEVENTS_{key}"])
        monkeypatch.delenv(f"SFEVENTS_{key}")
    Path("sfevents.toml").write_text(
        '[org]\nclient_id = "${SF_CLIENT_ID}"\nclient_secret = "${SF_CLIENT_SECRET}"\n'
    )
    cli("sync LoginEvent --sink jsonl:out")
    assert_exact(org, jsonl())


def test_doctor_gives_a_hint_once_however_many_sources_need_it(org, cli):
    org.behaviour.tooling_api = False
    said = cli("doctor --sink jsonl:out").stdout
    assert said.count("Enable Storage") == 1
    assert re.search(r"note +LoginEvent +As for AdminSetupEvent", said)

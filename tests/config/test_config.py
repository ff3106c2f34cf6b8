from pathlib import Path

import pytest
from support.outputs import assert_exact, jsonl
from support.postgres import free_port

from sfevents import ConfigError, Connector
from sfevents.config.org import org_url

CLEAN = """\
# Café Zürich – security events
[sync]
sources = ["LoginEvent"]
since = "2026-03-10"

[sinks.files]
to = "jsonl:évents here"
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("[sync]\nsources", "[Sync]\nSOURCES").replace('to = "j', 'To = "J').encode(),
        CLEAN.replace('["LoginEvent"]', '"loginevent"').encode(),
        CLEAN.replace('["LoginEvent"]', '"LoginEvent, LogoutEvent"').encode(),
        CLEAN.replace('"2026-03-10"', "2026-03-10").encode(),
        CLEAN.replace('"2026-03-10"', "2026-03-10T01:00:00+01:00").encode(),
        CLEAN.replace("since = ", "since\xa0=\xa0").encode(),
        CLEAN.replace("jsonl:", "jsonl: ~/../conf/").encode(),
    ],
    ids=range(14),
)
def test_a_file_as_people_save_it_works_like_the_clean_one(saved, org, cli):
    org.add("LoginEvent", "2026-03-09 23:59:59", count=3, every="1s")
    org.add("ApiEvent", "1h")
    Path("conf").mkdir()
    Path("conf/sfevents.toml").write_bytes(saved)
    cli("sync --config conf/sfevents.toml")
    assert_exact(org, jsonl("conf/évents here"), since="2026-03-10")
    assert Path("conf/.sfevents/state.db").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('since = "7d"', "under a line [sync]"),
        ('[sync]\nstate = "data\\new"', "single quotes"),
        ("[synk]", "Did you mean sync?"),
        ('[org]\nclient_secert = "s3cret"', "Did you mean client_secret?"),
        ('[org]\nusername = "${NOT_SET}"', "NOT_SET"),
        ("[org]\nclient_secret = s3cret", "line 2"),
        ("[org]\nclient_secret = “s3cret”", "curly"),
        ('[sync]\nstate = "C:\\Users\\me"', "single quotes"),
        ("[sync]\nsince = 7", "not a time"),
        ("[sync]\nsources = 7", "must be names"),
        ("[sync]\nworkers = 1\nWorkers = 2", "twice"),
        ("[org]\napi_limit = 0.9", "90%"),
        ('[org]\naccess_token = "[REDACTED] Use sf org auth"', "show-access-token"),
        ('[org]\nprivate_key = "s3cret"', "not an RSA key"),
        ('[org]\nprivate_key_file = "missing.pem"', "missing.pem"),
        ("[sinks.a]\ngzip = true", "needs the key to"),
        ('[[sinks]]\nto = "stdout"', "must be a table"),
        ('[sinks]\na = "jsonl:x"\nb = "jsonl:./x"', "Two sinks"),
        pytest.param("#" * 2**21, "over 1 MB", id="large"),
    ],
)
def test_a_mistake_gets_one_message_without_secrets(text, words, org, cli):
    Path("sfevents.toml").write_text(text)
    [line] = cli("sync", code=2).output.splitlines()
    assert words in line
    assert "s3cret" not in line
    assert org.requests == []


@pytest.mark.parametrize(
    "typed",
    [
        "acme.my.salesforce.com",
        " HTTPS://Acme.My.Salesforce.com/ ",
        "https://acme.my.salesforce.com/services/oauth2/token?x=1",
        "https://acme.lightning.force.com/lightning/page/home",
        "acme.my.salesforce-setup.com/lightning/setup",
    ],
)
def test_addresses_as_people_copy_them(typed):
    assert org_url(typed) == "https://acme.my.salesforce.com"


def test_plain_http_is_for_loopback_only():
    assert org_url("http://localhost:8080/x") == "http://localhost:8080"
    for typed in ("http://acme.my.salesforce.com", "http://127.0.0.1.acme.invalid"):
        with pytest.raises(ConfigError, match="plain http"):
            org_url(typed)


@pytest.mark.parametrize("variable", ["SFEVENTS_PRIVATE_KEY", "SFEVENTS_PRIVATE_KEY_FILE"])
@pytest.mark.parametrize("line_break", ["\n", "\\n", "\r\n", " "])
def test_a_pem_key_in_a_variable(variable, line_break, org, cli):
    variables = org.env("jwt") | {"SFEVENTS_CLIENT_SECRET": None}
    variables[variable] = variables.pop("SFEVENTS_PRIVATE_KEY").replace("\n", line_break)
    assert (
        '"complete": true' in cli("sync LoginEvent --sink jsonl:out --json", env=variables).stdout
    )


def test_flags_beat_the_environment_which_beats_the_file(org, cli):
    Path("sfevents.toml").write_text(
        '[org]\nurl = "${NOT_SET}"\n[sync]\nstate = "file.db"\n[sinks]\na = "jsonl:out"'
    )
    for arguments, variable in (("--state flag.db", "env.db"), ("", "env.db"), ("", None)):
        before = set(Path().glob("*.db"))
        cli(f"sync LoginEvent {arguments}", env={"SFEVENTS_STATE": variable})
        [made] = set(Path().glob("*.db")) - before
        assert made.name == (arguments[8:] or variable or "file.db")


def test_a_flag_and_a_config_entry_are_one_sink_and_an_id_survives_a_move(org, cli):
    org.add("LoginEvent", "1h")
    config = Path("sfevents.toml")
    config.write_text('[sinks.archive]\nto = "jsonl:out"\ngzip = true')
    for arguments in (f"--sink jsonl:{Path.cwd()}/out", "", "--sink archive"):
        cli(f"sync LoginEvent {arguments}")
    assert [path.suffix for path in Path("out").glob("*/*/*")] == [".gz"]
    config.write_text(f'[sinks.archive]\nto = "jsonl:moved"\nid = "jsonl:{Path.cwd()}/out"')
    cli("sync LoginEvent")
    assert jsonl("moved") == []
    cli("sync LoginEvent --sink jsonl:new")
    assert_exact(org, jsonl("new"))


def test_status_needs_none_of_the_secrets(org, cli):
    text = '[org]\npassword = "${A}"\n[sinks.s]\nto = "splunk:host.invalid"\ntoken = "${B}"'
    Path("sfevents.toml").write_text(text)
    assert "Has sync run?" in cli("status --max-lag 1h", code=1).stderr


def test_no_repr_holds_a_secret(org):
    Path("c.toml").write_text(
        '[org]\nsecurity_token = "s3cret"\n[sinks]\na = "webhook:u:s3cret@h/x"'
    )
    with Connector.from_config("c.toml") as connector:
        list(connector.events("LoginEvent", since="1h"))
        config, login = connector._runner.config, connector._runner._login
        shown = repr([config, config.sink_specs(), config.destinations(None), vars(login)])
    for secret in ("s3cret", org.settings()["client_secret"], *org._accounts.sessions):
        assert secret not in shown


def test_a_proxy_is_used_as_requests_would(org, cli):
    proxy = {"HTTPS_PROXY": f"http://127.0.0.1:{free_port()}"}
    assert "proxy" in cli("sync --sink jsonl:out", env=proxy, code=1).stderr
    cli("sync --sink jsonl:out", env=proxy | {"NO_PROXY": "127.0.0.1"})


def test_a_file_in_two_encodings_is_refused_rather_than_garbled(org, cli):
    Path("sfevents.toml").write_bytes(CLEAN.encode() + "# é".encode("cp1252"))
    assert "Save it as UTF-8" in cli("sync", code=2).stderr

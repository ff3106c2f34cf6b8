"""Each secret can come from a file, as Docker, Kubernetes and systemd provide them."""

from pathlib import Path

import pytest
from support.outputs import jsonl

from sfevents.config.config import Config

SYNC = "sync LoginEvent --sink jsonl:out"
NO_SECRET = {"SFEVENTS_CLIENT_SECRET": None}


def configured(text):
    Path("conf").mkdir(exist_ok=True)
    Path("conf/secret").write_text("s3cret-from-a-file\n")
    Path("conf/sfevents.toml").write_text(text)
    return Config.load("conf/sfevents.toml")


@pytest.mark.parametrize(
    ("ending", "encoding"),
    [("", "utf-8"), ("\n", "utf-8"), (" \r\n\r\n", "utf-8-sig"), ("\r\n", "utf-16")],
)
def test_a_file_as_people_save_it_signs_in(ending, encoding, org, cli):
    org.add("LoginEvent", "1h")
    Path("secret").write_bytes((org.settings()["client_secret"] + ending).encode(encoding))
    cli(SYNC, env=NO_SECRET | {"SFEVENTS_CLIENT_SECRET_FILE": "secret"})
    assert len(jsonl("out")) == 1


@pytest.mark.parametrize(
    "key",
    ["client_id", "client_secret", "refresh_token", "access_token", "password", "security_token"],
)
def test_either_variable_beats_either_key(key, monkeypatch):
    def value_with(line):
        return getattr(configured(f"[org]\n{line}").org_settings(signs_in=False), key)

    assert value_with(f'{key}_file = "secret"') == "s3cret-from-a-file"
    monkeypatch.setenv(f"SFEVENTS_{key.upper()}", "plain")
    assert value_with(f'{key}_file = "missing"') == "plain"
    monkeypatch.delenv(f"SFEVENTS_{key.upper()}")
    monkeypatch.setenv(f"SFEVENTS_{key.upper()}_FILE", "conf/secret")
    assert value_with(f'{key} = "${{NOT_SET}}"') == "s3cret-from-a-file"


@pytest.mark.parametrize(
    "lines",
    [
        'to = "splunk:https://127.0.0.1:1"\ntoken_file = "secret"',
        'to = "elasticsearch:https://127.0.0.1:1"\napi_key_file = "secret"',
        'to = "webhook:https://127.0.0.1:1"\nsecret_file = "secret"',
        'to = "webhook:https://127.0.0.1:1"\nheaders = { Authorization_file = "secret" }',
        'to = "kafka:127.0.0.1:1/t"\nproducer = { "sasl.password_file" = "secret" }',
    ],
)
def test_a_sinks_secret_is_read_and_kept_out_of_messages(lines):
    [sink] = configured(f"[sinks.a]\n{lines}").destinations(None)
    assert sink.redact("got s3cret-from-a-file") == "got ***"


def test_a_hash_key_is_the_same_from_a_key_a_file_and_a_variable(org, cli):
    org.add("LoginEvent", "1h", Username="ann@acme.example")
    keys = {
        "jsonl:a": 'hash_key = "s3cret-from-a-file"',
        "jsonl:b": 'hash_key_file = "secret"',
        "stdout": 'hash_key = "beaten by the variable"',
    }
    configured(
        "".join(
            f'[sinks.s{at}]\nto = "{to}"\nhash = ["Username"]\n{line}\n'
            for at, (to, line) in enumerate(keys.items())
        )
    )
    variables = {"SFEVENTS_STDOUT_HASH_KEY_FILE": "conf/secret"}
    printed = cli("sync LoginEvent --config conf/sfevents.toml", env=variables).stdout
    [hashed] = {event["Username"] for folder in "ab" for event in jsonl(f"conf/{folder}")}
    assert hashed != "ann@acme.example"
    assert hashed in printed


@pytest.mark.parametrize(
    ("section", "key"),
    [("[org]", "client_secret"), ('[sinks.a]\nto = "splunk:https://127.0.0.1:1"', "token")],
)
@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('KEY_file = "s3cret"', "names no file"),
        ('KEY_file = "empty"', "is empty"),
        ('KEY_file = "lines"', "several lines"),
        ('KEY_file = "."', "Is a directory"),
        ('KEY_file = "lines"\nKEY = "s3cret"', "Remove one"),
    ],
)
def test_a_mistake_names_the_key_and_no_secret(section, key, lines, words, org, cli):
    Path("empty").write_text("\n")
    Path("lines").write_text("id\ns3cret\n")
    Path("sfevents.toml").write_text(f"{section}\n{lines.replace('KEY', key)}")
    [line] = cli("sync", env=NO_SECRET if section == "[org]" else {}, code=2).stderr.splitlines()
    assert (words in line, f"{key}_file" in line, "s3cret" in line) == (True, True, False)

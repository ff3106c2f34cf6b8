"""Absurdly large values get exit 2 and the limit, before anything is attempted."""

from pathlib import Path

import pytest

from sfevents import ConfigError
from sfevents.config.document import read_toml

MANY_PARTS = ".".join("a" * 4000)


@pytest.mark.parametrize(
    ("arguments", "variables"),
    [
        ("", {"SFEVENTS_TIMEOUT": "300y"}),
        ("", {"SFEVENTS_HORIZON": "999999999999y"}),
        ("--every 300y", {}),
    ],
)
def test_a_wait_has_a_limit(arguments, variables, org, cli):
    result = cli(f"sync LoginEvent --sink stdout {arguments}", env=variables, code=2)
    assert "at most 100y" in result.stderr
    assert org.requests == []


def test_the_longest_waits_work(org, cli):
    org.add("LoginEvent", "1h")
    longest = {"SFEVENTS_TIMEOUT": "100y", "SFEVENTS_HORIZON": "100y"}
    assert cli("sync LoginEvent --sink stdout", env=longest).stdout.count("sf_id") == 1


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (f"[sync]\nworkers = {'9' * 5000}", "at most 19 digits"),
        (f"[org]\ntimeout = 0x{'f' * 5000}", "at most 19 digits"),
        (f"[sync]\nsources = [0o{'7' * 5000}]", "at most 19 digits"),
        (f"[sync]\nworkers = '{'9' * 5000}'", "from 1 to 25"),
        (f"{MANY_PARTS} = 1", "at most 32"),
        (f"[sinks.{MANY_PARTS}]", "at most 32"),
        ("x = { " + " . ".join(['"a=b"'] * 4000) + " = 1 }", "at most 32"),
        (f"[sync]\nsources = {'[' * 400}{']' * 400}", "at most 32"),
        (f"[sync]\nsources = {'[' * 9000}{']' * 9000}", "at most 32"),
    ],
    ids=range(9),
)
def test_a_config_file_has_limits(text, limit, org, cli):
    Path("sfevents.toml").write_text(text)
    [line] = cli("sync --sink stdout", code=2).stderr.splitlines()
    assert limit in line


def test_dots_in_values_and_comments_are_not_parts_of_a_key():
    quotes = {"a": '"', "b": "'", "c": '"""', "d": "'''"}
    lines = [f"{key} = {quote}{MANY_PARTS}{quote} # {MANY_PARTS}" for key, quote in quotes.items()]
    Path("dots.toml").write_text("\n".join(lines))
    assert read_toml(Path("dots.toml")) == dict.fromkeys(quotes, MANY_PARTS)


def test_the_library_states_the_limit_on_workers(connector):
    with pytest.raises(ConfigError, match="from 1 to 25"):
        connector.sync("LoginEvent", sinks="stdout", workers=10**5000)


def test_the_flag_states_the_limit_on_workers(cli):
    error = cli(f"sync --sink stdout --workers {'9' * 5000}", code=2).stderr
    assert "from 1 to 25" in error
    assert "9999" not in error

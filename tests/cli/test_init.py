"""What `init` writes works as it stands."""

from pathlib import Path

import pytest

INIT = "init --url acme.my.salesforce.com"


@pytest.mark.parametrize("url", ["login.salesforce.com", "https://Test.Salesforce.com/"])
def test_a_login_host_is_refused_only_for_client_credentials(url, cli):
    assert "My Domain" in cli("init --url", url, code=2).stderr
    assert not Path("sfevents.toml").exists()
    cli("init --auth jwt --url", url)
    assert ".salesforce.com" in Path("sfevents.toml").read_text()


def test_timeline_works_with_the_default_sinks(org, cli):
    org.add("LoginEvent", "1h", Username="ann@acme.example")
    assert "sfevents timeline" not in cli("init --url", org.url).stdout
    cli("sync LoginEvent")
    assert "LoginEvent" in cli("timeline ann@acme.example").stdout


def test_other_sinks_get_a_word_about_timeline(cli):
    assert "sfevents timeline" in cli(f"{INIT} --sink csv:out").stdout


def test_a_variable_that_the_config_fills_in_is_kept(cli):
    assert "export OUT=" in cli(f"{INIT} --sink", "jsonl:${OUT}/events").stdout

"""A failure names the hop that failed, and only what can pass is tried again."""

import importlib.util
import re

import pytest
from support.outputs import assert_exact, jsonl
from support.postgres import free_port
from support.relay import Relay

SYNC = "sync LoginEvent --sink jsonl:out"
CASES = [
    ("http://me:hush-hush@{dead}", 200, "gave no answer", True),
    ("https://me:hush-hush@{live}", 200, "does not speak TLS", False),
    ("socks5://me:hush-hush@{live}", 200, "needs PySocks", False),
    ("htp://me:hush-hush@{live}", 200, "is not valid", False),
    ("http://me:hush[hush@{live}", 200, "is not valid", False),
    ("http://me:hush-hush@{live}", 407, "user and password", False),
    ("http://me:hush-hush@{live}", 403, "refuses to connect", False),
    ("http://me:hush-hush@{live}", 502, "could not reach", True),
]


@pytest.fixture
def proxy():
    with Relay() as relay:
        yield relay


@pytest.fixture(params=CASES, ids=lambda case: case[2])
def broken(request, proxy, waits, monkeypatch):
    """Sets the proxy, and gives a check of what was said about it."""
    template, proxy.status, words, is_retried = request.param
    assert not importlib.util.find_spec("socks")
    address = template.format(dead=f"127.0.0.1:{free_port()}", live=proxy.address)
    monkeypatch.setenv("HTTPS_PROXY", address)

    def check(said, is_tried_once=False):
        said = " ".join(said.split())
        assert f"proxy {re.sub('me:.*@', '', address)}" in said
        assert words in said
        assert "hush" not in said
        assert ("may be down" in said) == (proxy.status == 502 and "sign in" in said)
        assert bool(waits) == (is_retried and not is_tried_once)

    return check


def test_on_the_way_to_the_org(broken, org, cli):
    broken(cli(SYNC, code=1).stderr)


@pytest.mark.parametrize("command", ["sync", "doctor"])
def test_on_the_way_to_a_sink(command, broken, org, cli):
    org.add("LoginEvent", "1h")
    sink = f"webhook:https://localhost:{free_port()}"
    done = cli(f"{command} LoginEvent --sink {sink}", env={"NO_PROXY": "127.0.0.1"}, code=1)
    broken(done.output, is_tried_once=command == "doctor")


def test_a_proxy_that_dies_during_a_run_ends_it_once(org, proxy, cli, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"http://{proxy.address}")
    org.add_sessions(3, since="5h")

    def die(request):
        if request.kind == "query" and not proxy.is_down():
            proxy.is_down = lambda: True
            proxy.shutdown()
            proxy.socket.close()

    org.fail("html", when=die)
    [line] = cli("sync realtime --sink jsonl:out", code=1).stderr.splitlines()
    assert f"proxy http://{proxy.address} gave no answer" in line


def test_a_proxy_that_works_is_used(org, proxy, cli):
    org.add("LoginEvent", "1h", count=3)
    cli(SYNC, env={"HTTPS_PROXY": f"http://{proxy.address}"})
    assert_exact(org, jsonl())


def test_https_for_a_plain_server_is_not_tried_again(org, receiver, cli, waits):
    org.add("LoginEvent", "1h")
    sink = f"webhook:{receiver.url.replace('http:', 'https:')}"
    assert "does not speak TLS" in cli(f"sync LoginEvent --sink {sink}", code=1).stderr
    assert waits == []

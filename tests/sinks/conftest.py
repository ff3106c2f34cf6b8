from pathlib import Path

import pytest
from support import servers
from support.receiver import FakeSplunk, Receiver


@pytest.fixture
def plug_in(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent / "plugin")


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def splunk(monkeypatch):
    with FakeSplunk() as server:
        monkeypatch.setenv("SFEVENTS_SPLUNK_TOKEN", server.token)
        yield server


@pytest.fixture(scope="session")
def _s3_server():
    with servers.s3() as variables:
        yield variables


@pytest.fixture
def bucket(_s3_server, monkeypatch):
    for name, value in _s3_server.items():
        monkeypatch.setenv(name, value)
    return f"s3://{servers.new_bucket(_s3_server)}/some/prefix"


@pytest.fixture
def opensearch():
    with servers.opensearch() as url:
        yield url


@pytest.fixture
def kafka():
    with servers.kafka() as address:
        yield address

"""Fixtures for the servers that sinks deliver to."""

import pytest

from support import servers
from support.opensearch import OpenSearch
from support.outputs import find_server
from support.postgres import find_pgbouncer, pgbouncer
from support.receiver import FakeSplunk, Receiver
from support.seaweedfs import SeaweedFS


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
def s3_server():
    if not find_server("weed"):
        pytest.skip("SeaweedFS is not installed (make servers)")
    with SeaweedFS() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    for name, value in s3_server.variables.items():
        monkeypatch.setenv(name, value)
    return f"s3://{servers.new_bucket(s3_server.variables)}/some/prefix"


@pytest.fixture
def pooled_database(postgres, database):
    """The URL of `database` through PgBouncer in transaction mode."""
    if not find_pgbouncer():
        pytest.skip("PgBouncer is not installed (Debian: apt-get install pgbouncer)")
    with pgbouncer(postgres) as port:
        yield database.replace(f":{postgres.port}/", f":{port}/")


@pytest.fixture(scope="session")
def search_server():
    if not find_server("opensearch"):
        pytest.skip("OpenSearch is not installed (make servers)")
    with OpenSearch() as server:
        yield server


@pytest.fixture
def opensearch(search_server):
    """The URL of an empty cluster."""
    search_server.wipe()
    return search_server.url


@pytest.fixture
def kafka():
    with servers.kafka() as address:
        yield address

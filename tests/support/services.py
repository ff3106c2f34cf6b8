"""Fixtures for the servers that sinks deliver to."""

import pytest

from support import servers
from support.opensearch import OpenSearch
from support.outputs import find_server
from support.postgres import find_pgbouncer, pgbouncer
from support.receiver import FakeSplunk, Receiver
from support.seaweedfs import SeaweedFS


@pytest.fixture(scope="session")
def need_server(pytestconfig):
    def need(program, absence):
        if pytestconfig.getoption("--no-servers"):
            pytest.skip("--no-servers")
        if not program:
            pytest.skip(absence)

    return need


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
def s3_server(need_server):
    need_server(find_server("weed"), "SeaweedFS is not installed (make servers)")
    with SeaweedFS() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    for name, value in s3_server.variables.items():
        monkeypatch.setenv(name, value)
    return f"s3://{servers.new_bucket(s3_server.variables)}/some/prefix"


@pytest.fixture
def pooled_database(postgres, database, need_server):
    """The URL of `database` through PgBouncer in transaction mode."""
    need_server(find_pgbouncer(), "PgBouncer is not installed (Debian: apt-get install pgbouncer)")
    with pgbouncer(postgres) as port:
        yield database.replace(f":{postgres.port}/", f":{port}/")


@pytest.fixture(scope="session")
def search_server(need_server):
    need_server(find_server("opensearch"), "OpenSearch is not installed (make servers)")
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

import os
import subprocess

import pytest
from click.testing import CliRunner
from hypothesis import settings
from support.postgres import Postgres, find_binaries
from support.release import COMMITS, Release

from sfevents.cli.commands import cli as root_command
from sfevents.testing import SimulatedOrg
from sfevents.tools import retry

pytest_plugins = ["support.services"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-servers", action="store_true", help="skip the tests that need one")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TESTS_MAY_NOT_SKIP"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test has a folder and a home of its own, and none of the machine's settings."""
    for name in list(os.environ):
        if name.startswith(("SFEVENTS_", "AWS_", "PG", "XDG_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses between retries, which are noted instead of taken."""
    noted = []
    monkeypatch.setattr(retry, "pause", lambda unless, seconds: noted.append(seconds))
    return noted


@pytest.fixture
def org(monkeypatch):
    with SimulatedOrg(now="2026-03-20 12:00") as simulated:
        for name, value in simulated.env().items():
            monkeypatch.setenv(name, value)
        yield simulated


@pytest.fixture
def connector(org):
    with org.connector() as connected:
        yield connected


@pytest.fixture
def cli():
    """Runs a command in this process, and checks its exit code."""

    def run(*arguments, code=0, **options):
        words = arguments[0].split() + [str(word) for word in arguments[1:]]
        result = CliRunner().invoke(
            root_command, words, catch_exceptions=False, prog_name="sfevents", **options
        )
        assert code in (None, result.exit_code), result.output
        return result

    return run


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    try:
        return {each: Release(tmp_path_factory.mktemp("release"), each) for each in COMMITS}
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("The releases are not in this checkout's history (git fetch --unshallow)")


@pytest.fixture(params=COMMITS, ids="format {}".format)
def release(request, releases):
    """Each in turn."""
    return releases[request.param]


@pytest.fixture
def first_release(releases):
    return releases[1]


@pytest.fixture(scope="session")
def postgres(need_server):
    need_server(find_binaries(), "PostgreSQL is not installed (Debian: apt-get install postgresql)")
    with Postgres() as server:
        yield server


@pytest.fixture
def database(postgres):
    """The URL of a new, empty database."""
    return postgres.new_database()


@pytest.fixture(params=["sqlite", "postgresql"])
def state(request, tmp_path):
    """Each kind of ledger in turn."""
    if request.param == "sqlite":
        return tmp_path / "state.db"
    return request.getfixturevalue("database")

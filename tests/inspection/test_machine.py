"""Shares, read-only roots and containers without a home."""

import errno
import fcntl
import os
import pwd
import resource
import stat
import tempfile
from pathlib import Path

import pytest
from support.outputs import assert_exact, finish, jsonl, start

SYNC = "sync LoginEvent --sink jsonl:out"
DOCTOR = "doctor LoginEvent --sink jsonl:out"


def refusal(number):
    return OSError(number, os.strerror(number))


def fail_to_sync_folders(monkeypatch, number):
    real = os.fsync

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise refusal(number)
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_share_that_cannot_sync_a_folder_is_served(org, cli, monkeypatch):
    org.add("LoginEvent", "1h", count=50)
    fail_to_sync_folders(monkeypatch, errno.EINVAL)
    cli(DOCTOR)
    cli(SYNC)
    assert_exact(org, jsonl())


def test_a_folder_that_fails_to_sync_is_still_a_failure(org, cli, monkeypatch):
    org.add("LoginEvent", "1h")
    fail_to_sync_folders(monkeypatch, errno.EIO)
    assert "Input/output error" in cli(SYNC, code=1).stderr


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("command", [DOCTOR, SYNC])
def test_a_state_folder_without_locks_is_named(command, has_run, org, cli, monkeypatch):
    def flock(descriptor, operation):
        raise refusal(errno.ENOLCK)

    if has_run:
        cli(SYNC)
    monkeypatch.setattr(fcntl, "flock", flock)
    said = cli(command, code=1).output
    assert "file locks" in said
    assert "local disk" in said
    assert "PostgreSQL" in said


@pytest.fixture
def large_page(org):
    org.add("LoginEvent", "1h", count=30, AdditionalInfo="x" * 200_000)


@pytest.mark.parametrize("command", [DOCTOR, SYNC])
def test_a_read_only_temporary_folder_is_named(command, large_page, cli, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: ["/proc"])
    monkeypatch.setenv("TMPDIR", "/proc")
    said = cli(command, code=1).output
    assert "temporary folder /proc" in said
    assert "TMPDIR" in said
    assert command == SYNC or "Sign-in" in said, "doctor goes on with its other checks"
    cli("status --state none.db")


@pytest.mark.parametrize("command", [DOCTOR, SYNC])
def test_a_full_temporary_folder_is_named(command, large_page, tmp_path):
    def fill_at_a_megabyte():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    environment = os.environ | {"TMPDIR": str(tmp_path)}
    said = "".join(finish(start(command, env=environment, preexec_fn=fill_at_a_megabyte), code=1))
    assert f"temporary folder {tmp_path}" in said
    assert "TMPDIR" in said
    assert "Traceback" not in said


@pytest.fixture(params=["unset", "empty"])
def no_home(request, monkeypatch):
    def no_such_user(_):
        raise KeyError

    monkeypatch.setattr(pwd, "getpwuid", no_such_user)
    monkeypatch.delenv("HOME") if request.param == "unset" else monkeypatch.setenv("HOME", "")


@pytest.mark.parametrize(
    "options",
    [
        "--sink jsonl:~/events",
        "--sink jsonl:~nobody-at-all/events",
        "--sink stdout --state ~/state.db",
        "--config ~/sfevents.toml",
    ],
)
def test_a_path_whose_home_is_unknown_is_refused(options, no_home, org, cli):
    assert "home folder" in cli(f"sync LoginEvent {options}", code=2).stderr
    assert list(Path().iterdir()) == []


def test_a_refresh_token_needs_no_home(no_home, org, cli):
    org.add("LoginEvent", "1h")
    cli(SYNC, env={"SFEVENTS_CLIENT_SECRET": None} | org.env("refresh_token"))
    assert_exact(org, jsonl())
    assert sorted(path.name for path in Path().iterdir()) == [".sfevents", "out"]


def test_doctor_rehearses_dead_letters(org, cli):
    Path("taken").touch()
    said = cli(DOCTOR, env={"SFEVENTS_DEAD_LETTERS": "taken/letters"}).stdout
    assert "dead_letters" in said

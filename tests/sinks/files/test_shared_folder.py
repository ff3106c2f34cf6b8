"""Several sinks in one folder."""

import json
import signal
import subprocess
from pathlib import Path

import pytest
from support import servers
from support.outputs import assert_exact, csv_rows, hidden_files, jsonl
from support.steps import command_killed_at

from sfevents.sinks.files.local import LocalFolder


@pytest.fixture(params=["local", "s3"])
def folder(request):
    """Its place in a SPEC, and a function that brings its files to `out`."""
    if request.param == "local":
        return "out", lambda: None
    bucket = request.getfixturevalue("bucket")
    return bucket, lambda: servers.download(bucket, "out")


@pytest.fixture
def two_formats(org, folder):
    place, fetch = folder
    org.behaviour.page_size = 40
    org.add("LoginEvent", "4d", count=180, every="30m", Username="ann@acme.example")
    Path("sfevents.toml").write_text(
        f'[sinks.whole]\nto = "jsonl:{place}"\n'
        f'[sinks.private]\nto = "csv:{place}"\ndrop = ["@people"]\n'
    )

    def assert_both_exact(*, after_a_kill=False):
        fetch()
        assert_exact(org, jsonl())
        assert_exact(org, csv_rows())
        assert not any(b"ann@" in path.read_bytes() for path in Path("out").rglob("*.csv"))
        # A server may finish a dead run's upload after the next run has tidied up.
        assert hidden_files() == [] or (place != "out" and after_a_kill)

    return assert_both_exact


def test_each_format_gets_every_event_in_its_own_shape(two_formats, cli):
    report = json.loads(cli("sync LoginEvent --since 5d --json").stdout)
    two_formats()
    assert report["warnings"] == []
    cli("verify LoginEvent --since 5d --contents")


@pytest.mark.parametrize("step", ["seal", "publish"])
def test_no_sink_removes_what_a_dead_run_left_for_another(step, two_formats, cli):
    command = "backfill LoginEvent --since 5d"
    killed = subprocess.run(command_killed_at(step, "before", command, nth=3), check=False)
    assert killed.returncode == -signal.SIGKILL
    cli(f"{command} --sink private")
    cli(command)
    two_formats(after_a_kill=True)


def test_a_hidden_file_is_never_opened_twice():
    folder = LocalFolder(Path("out"))
    with folder.create(".a-1.tmp"), pytest.raises(FileExistsError):
        folder.create(".a-1.tmp").close()

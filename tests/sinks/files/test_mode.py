"""`mode` lets another user read a file sink's files."""

import os
import stat
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _strict_umask():
    before = os.umask(0o077)
    yield
    os.umask(before)


def mode_of(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("kind", ["jsonl", "csv", "parquet"])
@pytest.mark.parametrize(
    ("line", "files", "folders"),
    [("", 0o600, 0o700), ('mode = "0640"', 0o640, 0o750), ('mode = "664"', 0o664, 0o775)],
)
def test_new_files_and_folders_get_the_mode(kind, line, files, folders, org, cli):
    org.add("LoginEvent", "1h")
    Path("sfevents.toml").write_text(f'[sinks.a]\nto = "{kind}:out/events"\n{line}')
    cli("sync LoginEvent")
    made = [Path("out"), *Path("out").rglob("*")]
    assert {(path.is_dir(), mode_of(path)) for path in made} == {(False, files), (True, folders)}
    assert mode_of(".sfevents/state.db") == 0o600


def test_a_folder_that_exists_keeps_its_mode_and_hands_down_its_group(org, cli):
    org.add("LoginEvent", "1h")
    Path("out").mkdir()
    Path("out").chmod(0o2710)
    cli("sync LoginEvent --sink jsonl:out", env={"SFEVENTS_JSONL_MODE": "0640"})
    assert (mode_of("out"), mode_of("out/LoginEvent")) == (0o2710, 0o2750)


@pytest.mark.parametrize(
    ("to", "mode", "words"),
    [
        *(("out", mode, '"0640"') for mode in ("640", "0o640", '"0440"', '"4755"', '"rw-r"')),
        ("s3://bucket/x", '"0640"', "Remove mode"),
    ],
)
def test_a_mode_that_cannot_work_is_refused(to, mode, words, org, cli):
    Path("sfevents.toml").write_text(f'[sinks.a]\nto = "jsonl:{to}"\nmode = {mode}')
    assert (
        words
        in cli("sync LoginEvent", env={"AWS_ENDPOINT_URL": "http://127.0.0.1:1"}, code=2).stderr
    )

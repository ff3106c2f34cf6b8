"""The files in config/ that run sfevents somewhere, as far as they can be tried here."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import servers
from support.outputs import ROOT, assert_exact, find_server, jsonl

WORKFLOW = ROOT / "config/github-actions.yml"


def test_actionlint_accepts_the_workflow():
    if not (actionlint := find_server("actionlint")):
        pytest.skip("actionlint is not installed (make servers)")
    done = subprocess.run([actionlint, WORKFLOW], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_workflow_delivers_each_event_once_from_new_runners(org, bucket):
    step = yaml.safe_load(WORKFLOW.read_text())["jobs"]["sync"]["steps"][-1]
    search_path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"PATH": search_path, "SINK": f"jsonl:{bucket}"}
    assert step["env"].keys() <= environment.keys()
    for runner in map(Path, "abc"):
        org.add("LoginEvent", "10m", count=5)
        org.add("LoginEvent", "20h", count=5)
        runner.mkdir()
        subprocess.run(["bash", "-ec", step["run"]], cwd=runner, env=environment, check=True)
        org.advance("1h")
    assert_exact(org, jsonl(servers.download(bucket, Path("copy"))))

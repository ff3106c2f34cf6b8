"""A release, taken from git and run as a real process."""

import os
import subprocess
import sys

from support.outputs import ROOT

COMMITS = {1: "0ee9cfe", 2: "5237ffa"}
"""By the format of the ledger that each writes."""


class Release:
    def __init__(self, folder, format):
        self.format = format
        command = ["git", "archive", COMMITS[format], "src", "tests"]
        archive = subprocess.check_output(command, cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        self._folder = folder

    def _start(self, *arguments):
        environment = os.environ | {"PYTHONPATH": str(self._folder / "src")}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes)

    def start(self, command):
        return self._start("-m", "sfevents", *command.split())

    def run(self, command, code=0):
        process = self.start(command)
        out, err = process.communicate(timeout=120)
        assert process.returncode == code, err
        return out + err

    def python(self, code):
        out, err = self._start("-c", code).communicate(timeout=120)
        assert not err, err
        return out

    def kill_at(self, step, moment, command):
        steps = self._folder / "tests/support/steps.py"
        process = self._start(steps, step, moment, "2", *command.split())
        process.communicate(timeout=120)
        assert process.returncode == -9

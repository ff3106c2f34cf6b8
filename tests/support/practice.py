"""`sfevents demo --serve`, as a process of its own."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def practice_org():
    """Gives the process and its folder, once the config is there."""
    folder = Path("practice").absolute()
    command = [sys.executable, "-m", "sfevents", "demo", "--serve", "--dir", folder]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            while not (folder / "sfevents.toml").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            yield process, folder
        finally:
            process.terminate()

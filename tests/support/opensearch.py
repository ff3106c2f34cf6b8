"""A real OpenSearch node on loopback. It lives as long as its `with` block."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import requests

from support.outputs import find_server, wait_until
from support.postgres import free_ports

_SETTINGS = {
    "discovery.type": "single-node",
    "network.host": "127.0.0.1",
    "cluster.routing.allocation.disk.threshold_enabled": "false",
}
# A data stream keeps its template in use, and a template its pipeline.
_LEFTOVERS = ("_data_stream/*", "*", "_index_template/*", "_template/*", "_ingest/pipeline/*")


class OpenSearch:
    def __enter__(self):
        with ExitStack() as stack:
            self._home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="search-")))
            self._port, self._transport_port = free_ports(2)
            self.url = f"http://127.0.0.1:{self._port}"
            self._process = stack.enter_context(self._start())
            stack.callback(self._process.kill)
            wait_until(self._is_up, seconds=300, every=0.2)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def wipe(self):
        for path in _LEFTOVERS:
            assert requests.delete(f"{self.url}/{path}", timeout=120).status_code in (200, 404)
        defaults = {"persistent": {"cluster.*": None}}
        requests.put(f"{self.url}/_cluster/settings", json=defaults, timeout=120).raise_for_status()

    def _start(self):
        program = Path(find_server("opensearch"))
        installed, home = program.resolve().parents[1], self._home
        (installed / "plugins").mkdir(exist_ok=True)  # conda-forge's build lacks it
        options = shutil.copytree(installed / "config", home / "config") / "jvm.options"
        options.write_text(options.read_text().replace("logs/", f"{home}/"))
        user = "nobody" if os.geteuid() == 0 else None  # it refuses root
        for path in [home, *home.rglob("*")] if user else ():
            shutil.chown(path, user)
        java = program.parents[1] / "lib/jvm"
        environment = {
            "PATH": os.environ["PATH"],
            "OPENSEARCH_PATH_CONF": str(home / "config"),
            "OPENSEARCH_TMPDIR": str(home),
            **({"OPENSEARCH_JAVA_HOME": str(java)} if java.is_dir() else {}),
        }
        settings = _SETTINGS | {
            "http.port": self._port,
            "transport.port": self._transport_port,
            "path.data": home / "data",
            "path.logs": home / "logs",
        }
        command = [program.resolve(), *(f"-E{name}={value}" for name, value in settings.items())]
        with (home / "log").open("wb") as log:
            return subprocess.Popen(
                command, cwd=home, env=environment, user=user, stdout=log, stderr=log
            )

    def _is_up(self):
        assert self._process.poll() is None, (self._home / "log").read_text()[-2000:]
        try:
            return requests.get(f"{self.url}/_cluster/health?wait_for_status=green", timeout=60).ok
        except requests.ConnectionError:
            return False

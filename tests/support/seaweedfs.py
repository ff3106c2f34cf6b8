"""SeaweedFS, a real S3 server, on loopback. It lives as long as its `with` block."""

import json
import os
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import requests
import trustme

from support.outputs import find_server, wait_until
from support.postgres import free_ports

SECRET = "dummy-secret-key"
# What each dummy key id may do.
_KEYS = {
    "dummy-key-id": ["Read", "Write", "List"],
    "cannot-list": ["Read", "Write"],
    "cannot-write": ["Read", "List"],
}
_PORTS = [
    *(f"{part}.port{end}" for part in ("master", "volume", "filer", "s3") for end in ("", ".grpc")),
    "s3.port.https",
]
_OPTIONS = (
    "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -dir=. -master.volumeSizeLimitMB=64 "
    "-volume.max=1000 -volume.minFreeSpace=100MiB -volume.preStopSeconds=0 -s3 -s3.config=s3.json "
    "-s3.port.iceberg=0 -s3.cert.file=server.pem -s3.key.file=server.pem "
    "-filer.localSocket=filer.sock -s3.localSocket=s3.sock"
)


class SeaweedFS:
    def __enter__(self):
        with ExitStack() as stack:
            self._home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="weed-")))
            self._ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
            self.https_endpoint = f"https://127.0.0.1:{self._ports['s3.port.https']}"
            self.ca_bundle = self._home / "ca.pem"
            self.variables = {
                "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._ports['s3.port']}",
                "AWS_ACCESS_KEY_ID": "dummy-key-id",
                "AWS_SECRET_ACCESS_KEY": SECRET,
                "AWS_REGION": "us-east-1",
            }
            self._write_settings()
            self._process = stack.enter_context(self._start())
            stack.callback(self._remove_sockets)
            stack.callback(self._process.kill)
            wait_until(self._takes_files, seconds=120, every=0.1)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def _write_settings(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_bundle)
        certificate = authority.issue_cert("127.0.0.1")
        certificate.private_key_and_cert_chain_pem.write_to_path(self._home / "server.pem")
        users = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": may}
            for key, may in _KEYS.items()
        ]
        # Tests make their buckets without signing. The sink always signs.
        users.append({"name": "anonymous", "actions": ["Admin"]})
        (self._home / "s3.json").write_text(json.dumps({"identities": users}))

    def _start(self):
        ports = [f"-{name}={port}" for name, port in self._ports.items()]
        environment = {
            "PATH": os.defpath,
            "HOME": str(self._home),
            "WEED_MASTER_VOLUME_GROWTH_COPY_1": "1",  # or each bucket takes seven volumes
        }
        with (self._home / "log").open("wb") as log:
            return subprocess.Popen(
                [find_server("weed"), "-logdir=.", "server", *_OPTIONS.split(), *ports],
                cwd=self._home,
                env=environment,
                stdout=log,
                stderr=log,
            )

    def _takes_files(self):
        assert self._process.poll() is None, (self._home / "log").read_text()[-2000:]
        # Its second volume is slow to come, which would look like a sink that hangs.
        buckets = [f"{self.variables['AWS_ENDPOINT_URL']}/ready-{n}" for n in (1, 2)]
        try:
            for bucket in buckets:
                requests.put(bucket, timeout=60)
            return all(requests.put(f"{b}/file", data=b"x" * 9999, timeout=60).ok for b in buckets)
        except requests.ConnectionError:
            return False

    def _remove_sockets(self):
        """It keeps some in /tmp, named after its ports, whatever it is told."""
        for port in self._ports.values():
            for path in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                path.unlink(missing_ok=True)

"""noida-db, a Kafka emulator that enforces a topic's `max.message.bytes`, on loopback."""

import socket
import subprocess
import time
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from confluent_kafka.admin import AdminClient, NewTopic

from support.postgres import free_port
from support.servers import QUIET


class Broker:
    def __init__(self, address):
        self.address = address
        self._admin = AdminClient({"bootstrap.servers": address, **QUIET})

    def create_topic(self, name, partitions=1, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        self._admin.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result(30)

    def topics(self):
        return set(self._admin.list_topics(timeout=30).topics)

    def close(self):
        del self._admin


@contextmanager
def kafka(folder):
    port = free_port()
    # Not the script of that name, whose child would outlive it.
    binary = Path(str(files("noida_db") / "noida-db"))
    binary.chmod(0o755)
    command = [binary, "start", "--only", "kafka"]
    command += ["--host", "127.0.0.1", "--kafka-port", str(port), "--data-dir", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            _wait_for(port, server)
            broker = Broker(f"127.0.0.1:{port}")
            yield broker
            broker.close()
        finally:
            server.kill()


def _wait_for(port, server):
    deadline = time.monotonic() + 30
    while server.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.02)
    raise RuntimeError("noida-db did not start")

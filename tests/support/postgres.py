"""A real PostgreSQL server and a real PgBouncer on loopback. Each lives for its `with` block."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg

from support.outputs import wait_until

PASSWORD = "pg-s3cret-pw"


def find_binaries():
    on_path = shutil.which("initdb")
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [on_path])]
    return Path(found[0]).parent if found else None


def find_pgbouncer():
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]


def free_port():
    return free_ports(1)[0]


class Postgres:
    def __init__(self, *, fsync=False):
        self._fsync = "on" if fsync else "off"
        self._numbers = itertools.count()
        self._user = "nobody" if os.geteuid() == 0 else None  # initdb refuses root

    def __enter__(self):
        self._home = Path(tempfile.mkdtemp(prefix="sfevents-pg-"))
        (self._home / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._home, self._user)
        self.port = free_port()
        login = ["--username=tester", "--pwfile=password", "--auth=password"]
        self._run("initdb", "--pgdata=data", "--encoding=UTF8", "--locale=C", "--no-sync", *login)
        options = f"-h 127.0.0.1 -p {self.port} -k '' -c fsync={self._fsync}"
        self._run("pg_ctl", "start", "--wait", "--pgdata=data", "--log=log", "-o", options)
        return self

    def __exit__(self, *exception):
        self._run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")
        shutil.rmtree(self._home)

    def _run(self, program, *arguments):
        command = [find_binaries() / program, *arguments]
        subprocess.run(command, cwd=self._home, user=self._user, check=True, capture_output=True)

    def url(self, name):
        return f"postgresql://tester:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        name = f"db{next(self._numbers)}"
        query(self.url("postgres"), f"CREATE DATABASE {name}")
        return self.url(name)


_POOL_SETTINGS = """
[databases]
* = host=127.0.0.1 port={server}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
default_pool_size = 1
"""


@contextmanager
def pgbouncer(server):
    """In transaction mode, where all clients share one session. Yields its port."""
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="sfevents-pgbouncer-") as home:
        Path(home, "users").write_text(f'"tester" "{PASSWORD}"\n')
        Path(home, "pool.ini").write_text(_POOL_SETTINGS.format(server=server.port, port=port))
        user = "nobody" if os.geteuid() == 0 else None  # it refuses root
        if user:
            shutil.chown(home, user)
        command = [find_pgbouncer(), "--quiet", "pool.ini"]
        with subprocess.Popen(command, cwd=home, user=user) as process:

            def is_listening():
                assert process.poll() is None, "PgBouncer did not start"
                with socket.socket() as probe:
                    return probe.connect_ex(("127.0.0.1", port)) == 0

            try:
                wait_until(is_listening)
                yield port
            finally:
                process.kill()


def query(url, sql):
    with psycopg.connect(url, autocommit=True, row_factory=psycopg.rows.dict_row) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else []

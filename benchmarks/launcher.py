"""Runs a command and prints its cost.

It is a process of its own because a child's peak memory starts from its parent's, and the
benchmark's main process holds the whole simulated org.
"""

import json
import os
import sys
import time

started = time.monotonic()
to_file = [(os.POSIX_SPAWN_OPEN, 1, "stdout.jsonl", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)]
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=to_file)
_, status, usage = os.wait4(child, 0)
megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(json.dumps([time.monotonic() - started, usage.ru_utime + usage.ru_stime, megabytes]))
sys.exit(os.waitstatus_to_exitcode(status))

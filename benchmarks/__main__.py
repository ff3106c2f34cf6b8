import os
import platform
import sys

from benchmarks import backfill, cron, log_file, routine, sinks

BENCHMARKS = {
    "backfill": backfill.compare,
    "scale": backfill.scale,
    "shapes": backfill.hard_shapes,
    "shaping": backfill.shaping,
    "quiet": routine.quiet_sync,
    "cron": cron.compare,
    "sinks": sinks.each_sink,
    "pace": sinks.pace,
    "contents": sinks.contents,
    "logfile": log_file.compare,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"Unknown benchmark {min(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    BENCHMARKS[name]()

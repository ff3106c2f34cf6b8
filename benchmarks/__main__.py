import os
import platform
import sys

from benchmarks import archive, backfill, cron, log_file, paths, review, routine, sinks

BENCHMARKS = {
    "backfill": backfill.compare,
    "paths": paths.compare,
    "scale": backfill.scale,
    "shapes": backfill.hard_shapes,
    "shaping": backfill.shaping,
    "quiet": routine.quiet_sync,
    "cron": cron.compare,
    "fresh": cron.freshness,
    "sinks": sinks.each_sink,
    "pace": sinks.pace,
    "contents": sinks.contents,
    "logfile": log_file.compare,
    "key": archive.cost_of_a_key,
    "night": archive.nights,
    "million": archive.a_million,
    "review": review.a_million,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"Unknown benchmark {min(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    BENCHMARKS[name]()

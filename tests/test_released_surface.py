"""A program written against a release keeps working, and gets the same output."""

import json
import pickle
import re
from pathlib import Path

from support import surface
from support.outputs import csv_rows, jsonl, parquet_rows, sql


def test_every_released_name_argument_flag_and_key_is_still_there(release):
    released = json.loads(release.python(Path(surface.__file__).read_text()))
    assert len(released) > 1000
    assert sorted(set(released) - set(surface.surface())) == []


def keys_in(document, path=""):
    if isinstance(document, list):
        return {key for item in document for key in keys_in(item, path)}
    if isinstance(document, dict):
        return {key for name, item in document.items() for key in keys_in(item, f"{path}.{name}")}
    return {f"{path}: {type(document).__name__}"}


TABLES = "SELECT sql FROM sqlite_master WHERE type != 'index' AND name != '_sfevents_note'"


def outputs_of(run, home):
    sinks = [f"{kind}:{home}/{kind}" for kind in ("jsonl", "csv", "parquet", "sqlite")]
    common = f"--state {home}/state.db --json"
    reading = f"realtime audit logfile UriEventLog --since 5d --sink {' --sink '.join(sinks)}"
    commands = [f"backfill {reading}", f"verify {reading}", "status"]
    files = {
        "reports": [keys_in(json.loads(run(f"{command} {common}"))) for command in commands],
        "jsonl": jsonl(f"{home}/jsonl"),
        "csv": csv_rows(f"{home}/csv"),
        "parquet": parquet_rows(f"{home}/parquet"),
        "sqlite": sql("SELECT * FROM ApiEvent", f"{home}/sqlite"),
        "tables": sql(TABLES, f"{home}/sqlite"),
        "indexes": sql("SELECT sql FROM sqlite_master WHERE type = 'index'", f"{home}/sqlite"),
        "layout": [
            re.sub(r"\d{8}T\d{6}Z-[0-9a-f]{14}-\d+", "NAME", str(path.relative_to(home)))
            for path in Path(home).glob("*/*/date=*/*")
        ],
    }
    return files.pop("reports"), {name: sorted(map(str, rows)) for name, rows in files.items()}


def test_records_files_and_reports_are_as_the_release_wrote_them(org, release, cli):
    org.add_sessions(10, since="3d")
    org.add("ApiEvent", "2d", ElapsedTime="soon", Query="=1+1")
    org.add("UriEventLog", "2d", count=2)
    rows = [
        row | {"TIMESTAMP": "20260318120000.000"} for row in ({"N": "1", "A": "x"}, {"N": "n/a"})
    ]
    org.add_log_file("API", "2d", rows, types={"N": "Number"})
    old_reports, old_files = outputs_of(release.run, "old")
    new_reports, new_files = outputs_of(lambda command: cli(command).stdout, "new")
    # An added index changes no query's answer, unless it is unique.
    old_indexes, new_indexes = set(old_files.pop("indexes")), set(new_files.pop("indexes"))
    assert old_indexes <= new_indexes
    assert not any("UNIQUE" in index for index in new_indexes - old_indexes)
    assert new_files == old_files
    assert all(old_files.values())
    assert [old - new for old, new in zip(old_reports, new_reports, strict=True)] == [set()] * 3


PICKLING = """
import pickle, sfevents
with sfevents.Connector.from_env() as connector:
    sources = ("ApiEvent", "UriEventLog", "EventLogFile.API")
    events = [event for source in sources for event in connector.events(source, since="3d")]
open("events.pickle", "wb").write(pickle.dumps([(event, event.to_dict()) for event in events]))
"""


def test_events_that_a_release_pickled_still_load(org, release):
    org.add("ApiEvent", "2d", ElapsedTime="soon")
    org.add("UriEventLog", "2d")
    org.add_log_file("API", "2d", [{"TIMESTAMP": "20260318120000.000", "A": "x"}])
    release.python(PICKLING)
    loaded = pickle.loads(Path("events.pickle").read_bytes())
    assert [event.to_dict() for event, _ in loaded] == [fields for _, fields in loaded]
    assert [event.event_time.day for event, _ in loaded] == [18] * 3

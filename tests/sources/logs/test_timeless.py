"""Log files with no column of times, whose rows version 0.1.0 identified without their day."""

import json

import pytest
from support import postgres, servers
from support.outputs import jsonl, sql

RANGE = "EventLogFile.UniqueQuery --since 2026-03-14"
ROWS = [{"QUERY_IDENTIFIER": f"SELECT {n // 2}"} for n in range(20)]
TABLE = "EventLogFile_UniqueQuery"


@pytest.fixture(autouse=True)
def _five_equal_days(org):
    for day in range(14, 19):
        org.add_log_file("UniqueQuery", f"2026-03-{day}", ROWS)


@pytest.fixture(params=["jsonl", "sqlite", "postgresql", "elasticsearch"])
def sink(request):
    """Its option, and a function that gives the ids that it holds."""
    if request.param == "postgresql":
        url = request.getfixturevalue("database")
        return url, lambda: [r["sf_id"] for r in postgres.query(url, f"SELECT * FROM {TABLE}")]
    if request.param == "elasticsearch":
        url = request.getfixturevalue("opensearch")
        return f"elasticsearch:{url}", lambda: [hit["_id"] for hit in servers.search(url)]
    if request.param == "sqlite":
        return "sqlite:out.db", lambda: [row["sf_id"] for row in sql(f"SELECT * FROM {TABLE}")]
    return "jsonl:out", lambda: [row["sf_id"] for row in jsonl()]


def test_equal_rows_on_different_days_are_different_events(sink, cli):
    spec, held = sink
    cli(f"backfill {RANGE} --sink {spec}")
    assert len(set(held())) == len(held()) == 100
    cli(f"verify {RANGE} --sink {spec} --contents")


@pytest.mark.parametrize("state", [".sfevents/state.db", "lost.db"])
def test_what_a_release_stored_counts_only_for_its_own_day(state, release, sink, org, cli):
    spec, held = sink
    release.run(f"backfill {RANGE} --sink {spec}")
    before = held()
    common = f"{RANGE} --sink {spec} --state {state}"
    org.add_log_file("UniqueQuery", "2026-03-18", [*ROWS, {"QUERY_IDENTIFIER": "fuller"}])
    cli(f"backfill {common}")
    checked = cli(f"verify {common} --contents --json", code=len(held()) < 101)
    assert json.loads(checked.stdout)["missing"] == 101 - len(held())
    cli(f"verify {common} --contents --repair")
    assert len(held()) == 101
    assert set(before) <= set(held())
    cli(f"verify {common} --contents")
    cli(f"verify {common}")
    if spec != "jsonl:out":  # a key keeps out what is sent again
        cli(f"backfill {common} --again")
        assert len(held()) == 101


def test_a_monthly_index_gets_the_days_that_it_dropped(releases, opensearch, cli, tmp_path):
    config = f'[sinks.a]\nto = "elasticsearch:{opensearch}"\nperiod = "month"'
    (tmp_path / "sfevents.toml").write_text(config)
    releases[2].run(f"backfill {RANGE}")
    assert len(servers.search(opensearch)) == 20
    cli(f"verify {RANGE} --contents --repair")
    assert len(servers.search(opensearch)) == 100


def test_a_dead_letter_of_a_release_is_still_missing_until_it_is_repaired(
    releases, org, receiver, cli
):
    for day in (19, 20):
        org.add_log_file("UniqueQuery", f"2026-03-{day}", [*ROWS, {"QUERY_IDENTIFIER": "poison"}])
    common = f"{RANGE} --sink webhook:{receiver.url}"
    releases[2].run(f"backfill {common}")
    assert json.loads(cli(f"verify {common} --json", code=1).stdout)["missing"] == 2
    receiver.answer = lambda *request: (200, {})
    cli(f"verify {common} --until 2026-03-20 --repair")
    cli(f"verify {common} --since 2026-03-20", code=1)
    cli(f"verify {common} --repair")
    cli(f"verify {common}")

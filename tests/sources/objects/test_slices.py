"""A page is decoded a slice at a time, and may be held in any one form. Neither may show."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.outputs import assert_exact, jsonl

from sfevents.records.page import PageBuilder
from sfevents.records.realtime import LoginEvent
from sfevents.records.schema import schema_for
from sfevents.salesforce import pages
from sfevents.salesforce.body import Body

TRAPS = ['},{"attributes":{"type":"x"}', '"records":[', "}]}", "line\nbreak", "\\", "é", ""]


@pytest.fixture
def _tiny_slices(monkeypatch):
    monkeypatch.setattr(pages, "_SLICE", 4096)


def lines_in(folder):
    files = Path(folder).glob("*/date=*/*")
    return sorted((f.parent.name, line) for f in files for line in f.read_bytes().split(b"\n")[:-1])


@given(
    texts=st.lists(st.sampled_from(TRAPS), max_size=40),
    keys=st.permutations(["totalSize", "done", "nextRecordsUrl", "records"]),
    layout=st.sampled_from([{"separators": (",", ":")}, {}, {"indent": 2}]),
    attributes=st.sampled_from([{"type": "T", "url": "/T"}, {"url": "/T", "type": "T"}]),
    slice_size=st.integers(200, 600),
)
def test_slices_hold_each_row_once_however_the_page_is_laid_out(
    texts, keys, layout, attributes, slice_size
):
    rows = [{"attributes": attributes, "At": at, "Text": text} for at, text in enumerate(texts)]
    page = {"totalSize": -1, "done": False, "nextRecordsUrl": "/next", "records": rows}
    body = Body(json.dumps({key: page[key] for key in keys}, **layout).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "_SLICE", slice_size)
        documents, is_last = zip(*pages.slices(body), strict=True)
    parts = list(map(json.loads, documents))
    assert [row for part in parts for row in part["records"]] == rows
    assert parts[-1] | {"records": rows} == page
    assert is_last == (*[False] * (len(parts) - 1), True)
    assert len(parts) > 1 or body.size < 4 * slice_size


@pytest.mark.parametrize("form", ["json", "columns"])
@given(sizes=st.lists(st.integers(1, 5), min_size=1, max_size=5), data=st.data())
def test_any_part_of_a_page_has_the_same_forms_however_it_is_held(form, sizes, data):
    schema = schema_for("00D", "LoginEvent", LoginEvent, ())
    builders = [PageBuilder(schema, {form}), PageBuilder(schema, {"objects"})]
    numbers = iter(range(sum(sizes)))
    for size in sizes:
        seconds = [next(numbers) for _ in range(size)]
        rows = [{"City": TRAPS[n % len(TRAPS)], "EvaluationTime": n % 7 or "soon"} for n in seconds]
        for builder in builders:
            builder.add(list(map(schema.fit, rows)), seconds, size)
    pages = [builder.build() for builder in builders]
    for _ in range(2):
        positions = sorted(data.draw(st.sets(st.sampled_from(range(len(pages[0]))), min_size=1)))
        encoded, typed = pages = [page.take(positions) for page in pages]
        assert (encoded.json_lines(), encoded.seconds) == (typed.json_lines(), typed.seconds)
        assert (encoded.events(), encoded.columns()) == (typed.events(), typed.columns())
        assert len(encoded.json_lines()) == len(positions)


def test_a_sink_that_wants_objects_late_in_a_run_gets_the_same_ones(org, connector):
    org.behaviour.page_size = 10
    org.add("ApiEvent", "9d", count=100, every="2h", ApiVersion=0, PolicyOutcome="Unlisted")
    for day in (8, 2):
        org.add_log_file("API", f"{day}d", [{"N": "1.50", "A": ""}], types={"N": "Number"})
    for source in ("ApiEvent", "logfile"):
        early, late = [], []
        common = {"since": "10d", "workers": 1}
        connector.backfill(source, since="5d", sinks={"late": list})
        connector.backfill(source, sinks={"a": "jsonl:out", "late": late.extend}, **common)
        connector.backfill(source, until="5d", sinks={"early": early.extend}, **common)
        assert late == early != []


@pytest.mark.usefixtures("_tiny_slices")
def test_jsonl_is_the_same_alone_and_beside_a_sink_that_takes_events(org, connector):
    for number, text in enumerate([*TRAPS, "\ud83d"]):
        org.add("ApiEvent", f"{60 + number}h", count=30, every="2h", Query=text, RowsReturned=0)
    org.add("ApiEvent", "30h", count=3, ElapsedTime="soon")
    org.add("ApiEvent", "25h", count=30, Query=[{"attributes": {"type": "Account"}}] * 30)
    org.add("ApiEvent", "20h", count=20, late="1m", every="1s")
    org.add("ApiEvent", "0s", count=20, late="1m")
    events = []
    for _ in range(2):  # the second run must leave out most rows of each slice
        connector.sync("ApiEvent", since="4d", sinks="jsonl:alone")
        connector.sync("ApiEvent", since="4d", sinks={"a": "jsonl:beside", "b": events.extend})
        org.advance("2h")
    assert lines_in("alone") == lines_in("beside")
    assert_exact(org, jsonl("alone"), "ApiEvent")
    assert_exact(org, events, "ApiEvent")


@pytest.mark.usefixtures("_tiny_slices")
def test_identical_rows_are_counted_across_slices(org, connector):
    org.add("LoginEventLog", "2h", count=200)
    assert len({event.sf_id for event in connector.events("LoginEventLog", since="3h")}) == 200


@pytest.mark.usefixtures("_tiny_slices")
def test_rows_without_a_readable_time_can_fill_whole_slices(org, connector):
    org.add("LoginEvent", "1h")
    org.add("LoginEvent", "2h", count=50, EventDate="unknown")
    org.add("LoginEvent", "3h")
    connector.backfill("LoginEvent", since="4h", sinks="jsonl:out")
    assert_exact(org, jsonl())

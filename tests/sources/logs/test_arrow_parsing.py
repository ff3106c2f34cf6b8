"""The parser for Arrow gives exactly what the usual one does, or declines."""

import json
import random
from collections import Counter
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.outputs import jsonl, parquet_rows

from sfevents import SalesforceError
from sfevents.records import page
from sfevents.records.arrow import AsText, to_table
from sfevents.records.catalogue import select
from sfevents.salesforce.body import Body
from sfevents.sources.logs import arrow_parsing, parsing, rows
from sfevents.sources.logs.listing import LogFile
from sfevents.sources.logs.source import LogFileSource

TYPES = {
    "b": "String",
    "TIMESTAMP_DERIVED": "DateTime",
    "N": "Number",
    "A": "String",
    "OK": "Boolean",
    "SEEN": "DateTime",
    "é": "String",
}
HEADER = ('"' + '","'.join(TYPES) + '"\n').encode()
DAY = 1_773_878_400  # 2026-03-19
NOON = "2026-03-19T12:00:00.000Z"
FILE = LogFile("id", "API", "API", DAY, DAY, False, None, ",".join(TYPES), ",".join(TYPES.values()))

TEXTS = st.text('"\\\n\r\t\x1f\x7f, a/é日🙂\ufeff\u2028', max_size=5) | st.text(
    st.characters(codec="utf-8", min_codepoint=1), max_size=3
)
PLAIN_TIMES = st.from_regex(
    r"2026-03-(1[89]|20)T[01][0-9]:[0-5][0-9]:59(\.[0-9]{1,6})?Z", fullmatch=True
)
PLAIN_NUMBERS = st.from_regex(r"(0|-?[1-9][0-9]{0,14})(\.[0-9]{1,20})?|-0\.05", fullmatch=True)
PLAIN_ROWS = st.tuples(
    TEXTS,
    PLAIN_TIMES,
    PLAIN_NUMBERS | st.just(""),
    TEXTS,
    st.sampled_from(["", "0", "1", "true", "false"]),
    PLAIN_TIMES | st.just(""),
    TEXTS,
)
ODD_CELLS = (
    *("", " 1", "007", "+1", "-0", "-0.0", "1.", ".5", "1e3", "1e999", "9007199254740993", "1\n"),
    *("null", "nan", "TRUE", "2", "١", "20260319120000.000", "2026-03-19", f"{NOON}\n"),
    *("2026-02-30T00:00:00Z", "2026-03-19T24:00:00Z", "2026-03-19T23:59:60Z"),
    *("1970-06-01T00:00:00Z", "1000-01-01T00:00:00Z", "0000-01-01T00:00:00Z"),
    *("2026-03-19T12:00:00.1234567Z", "2026-03-19T12:00:00+02:00", "2026-03-19 12:00:00Z"),
)


def as_csv(table, line_end="\n"):
    lines = (",".join('"{}"'.format(cell.replace('"', '""')) for cell in row) for row in table)
    return "".join(line + line_end for line in lines).encode()


def read(data, form):
    """All that can be told of a file's rows after its first, and whether Arrow parsed them."""
    source = LogFileSource("org", select("EventLogFile.API").entries[0], [], 0, 0)
    body = Body()
    for part in (HEADER + as_csv([("", NOON, *[""] * 5)]), data):
        body.append(part)
    with mock.patch.object(page, "FULL_PAGE", 1):
        log = rows.LogRows(source, FILE, body)
        pages = log.pages()
        form(next(pages))
    try:
        with mock.patch.object(page, "FULL_PAGE", 2**30):
            pages = list(pages)
    except SalesforceError as error:
        return str(error), False
    facts = [
        (
            (each.ids, each.seconds, each.own_seconds, each.events()),
            repr((to_table(each).to_pylist(), to_table(each).schema, each.columns())),
            (each.json_lines(), each.take(range(1, len(each))).json_lines()),
        )
        for each in pages
    ]
    parts = [part for each in pages for part in each.slices_for_arrow()]
    return (facts, log.without_time), any(isinstance(part, AsText) for part in parts)


def was_parsed_alike(data):
    """Returns whether Arrow took the rows."""
    usual, by_arrow = read(data, page.Page.events), read(data, to_table)
    assert usual == (by_arrow[0], False)
    return by_arrow[1]


@settings(max_examples=200)
@given(st.lists(PLAIN_ROWS, min_size=1, max_size=4), st.sampled_from(["\n", "\r\n"]), st.booleans())
@example([("", NOON, "1.0", "", "", "", "")] * 6, "\n", True)
def test_plain_rows_are_parsed_by_arrow_and_alike(table, line_end, ends_its_last_line):
    data = as_csv([*table, table[0]], line_end)
    assert was_parsed_alike(data if ends_its_last_line else data.removesuffix(line_end.encode()))


def test_a_nul_is_left_to_the_usual_parser():
    assert not was_parsed_alike(as_csv([('a\0"b', NOON, *[""] * 5)]))


def test_plain_rows_are_parsed_alike_far_into_a_block():
    """Once it has seen long values, pyarrow changes to a quicker way of scanning."""
    chance = random.Random(1)
    letters = '"\\\n\r\t\x01,é🙂' + "abcdefgh" * 20
    texts = ("".join(chance.choices(letters, k=chance.randrange(60))) for _ in range(2000))
    table = [(text, NOON, "1", text[::-1], "", "", "x" * 100) for text in texts]
    assert was_parsed_alike(as_csv(table))


@pytest.mark.parametrize("column", ["TIMESTAMP_DERIVED", "N", "OK", "SEEN"])
def test_an_odd_value_is_parsed_alike(column):
    plain = dict.fromkeys(TYPES, "") | {"TIMESTAMP_DERIVED": NOON}
    for cell in ODD_CELLS:
        was_parsed_alike(as_csv([plain.values(), (plain | {column: cell}).values()]))


@settings(max_examples=300)
@given(
    st.lists(PLAIN_ROWS, min_size=1, max_size=2),
    st.integers(0, 200),
    st.integers(0, 2),
    st.sampled_from([b"", b'"', b",", b',""', b" ", b"x", b"\n", b"\r", b"\xff", b"\xed\xa0\x80"]),
)
def test_a_damaged_file_is_parsed_alike(table, at, removed, added):
    data = as_csv(table)
    at %= len(data)
    was_parsed_alike(data[:at] + added + data[at + removed :])


@pytest.fixture
def long_log(org, monkeypatch):
    """Many pages of rows, of which some are equal and one is odd. Gives what Arrow was offered."""
    monkeypatch.setattr(parsing, "_BLOCK", 300)
    monkeypatch.setattr(page, "FULL_PAGE", 5000)
    monkeypatch.setattr("sfevents.engine.sink_queue._MOST_ROOM", 1)
    table = [
        {"TIMESTAMP_DERIVED": f"2026-03-19T{n % 24:02}:00:00.000Z", "N": str(n % 100), "A": 'a "b"'}
        for n in range(1500)
    ]
    table[900]["N"] = "many"
    org.add_log_file("API", "2026-03-19", table, types=TYPES)
    outcomes, parse = Counter(), arrow_parsing.parse

    def counted(*arguments):
        parsed = parse(*arguments)
        outcomes["taken" if parsed else "declined"] += 1
        return parsed

    monkeypatch.setattr(arrow_parsing, "parse", counted)
    return outcomes


def test_parquet_holds_the_events_that_jsonl_does(long_log, connector):
    for sink in ("jsonl:out", "parquet:pq"):
        connector.backfill("EventLogFile.API", since="2026-03-19T06:00", sinks=sink)
    assert long_log["taken"] > long_log["declined"] == 1

    def as_in_jsonl(row):
        return (
            row["sf_id"],
            row["A"],
            json.loads(row["sf_unfit"])["N"] if row["sf_unfit"] else row["N"],
        )

    expected = {(record["sf_id"], record["A"], record["N"]) for record in jsonl()}
    assert sorted(map(as_in_jsonl, parquet_rows("pq"))) == sorted(expected)
    assert len(expected) > 1000


def test_a_column_keeps_its_first_type_in_parquet(org, long_log, connector):
    org.add_log_file("API", "2026-03-18", [{"TIMESTAMP_DERIVED": "2026-03-18T01:00:00Z", "N": "x"}])
    for day in ("2026-03-18", "2026-03-19"):
        connector.backfill("EventLogFile.API", since=day, until=f"{day}T23:30", sinks="parquet:out")
    assert {pq.read_schema(path).field("N").type for path in Path("out").rglob("*.parquet")} == {
        pa.string()
    }
    assert {row["N"] for row in parquet_rows()} == {"x", None, *map(str, range(100))}


def test_to_arrow_has_the_events_that_are_streamed(long_log, connector):
    table = connector.to_arrow("EventLogFile.API", since="3d")
    assert long_log["taken"]
    events = list(connector.events("EventLogFile.API", since="3d"))
    assert table.select(["sf_id", "sf_time", "N"]).to_pylist() == [
        {"sf_id": event.sf_id, "sf_time": event.sf_time, "N": event.n} for event in events
    ]


def test_a_sink_that_lacks_only_later_rows_gets_them_as_usual(org, connector, monkeypatch):
    monkeypatch.setattr(parsing, "_BLOCK", 300)
    monkeypatch.setattr(page, "FULL_PAGE", 5000)
    table = [
        {"TIMESTAMP_DERIVED": f"2026-03-19T{n // 20:02}:00:00.000Z", "N": ("1", "1.0")[n % 2]}
        for n in range(480)
    ]
    org.add_log_file("API", "2026-03-19", table, types=TYPES)
    tables = []
    sinks = {"arrow": lambda batch: tables.append(batch.to_arrow()), "late": "jsonl:out"}
    day = {"sources": "EventLogFile.API", "since": "2026-03-19"}
    connector.backfill(**day, until="2026-03-19T12:00", sinks={"late": "jsonl:out"})
    connector.backfill(**day, sinks=sinks)
    connector.backfill(**day, sinks="jsonl:usual")
    assert sorted(map(repr, jsonl())) == sorted(map(repr, jsonl("usual")))
    assert pa.concat_tables(tables)["sf_id"].to_pylist() == [r["sf_id"] for r in jsonl("usual")]


def test_a_lost_ledger_repeats_nothing(org, long_log, connector):
    connector.backfill("EventLogFile.API", since="2026-03-19T12:00", sinks="parquet:out")
    connector.backfill("EventLogFile.API", since="3d", sinks="parquet:out", state="new.db")
    ids = [row["sf_id"] for row in parquet_rows()]
    assert len(ids) == len(set(ids)) == 1500

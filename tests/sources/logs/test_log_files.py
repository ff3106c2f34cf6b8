import csv
import gzip
import io
import json
import math
import subprocess
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.outputs import csv_rows, jsonl, parquet_rows, requests_of, sql
from support.steps import command_killed_at

from sfevents import SalesforceError
from sfevents.salesforce import body
from sfevents.sources.logs import parsing

SYNC = "sync EventLogFile --since 2026-03-15 --sink jsonl:out"


def row(stamp, name="r", **more):
    """`stamp` is the day of March and the time, as in 19T10:00."""
    time = datetime.fromisoformat(f"2026-03-{stamp}")
    derived = time.isoformat(timespec="milliseconds") + "Z"
    return {
        "TIMESTAMP": f"{time:%Y%m%d%H%M%S}.000",
        "REQUEST_ID": name,
        "TIMESTAMP_DERIVED": derived,
        **more,
    }


def names(records=None):
    return Counter(record["REQUEST_ID"] for record in records or jsonl())


def downloads(org):
    return len(requests_of(org, "logfile"))


def test_rows_are_typed_by_the_files_own_types(org, connector):
    types = {"N": "Number", "D": "Double", "B": "Boolean", "TIMESTAMP_DERIVED": "DateTime"}
    rows = [row("19T10:00", N="7", D="1.5", B="1"), row("19T11:00", N="", D="n/a", B="false")]
    org.add_log_file("Login", "2026-03-19", rows, types=types)
    first, second = connector.events("eventlogfile.login", since="3d")
    assert (first.n, first.d, first.b, first.sf_source) == (7, 1.5, True, "EventLogFile.Login")
    assert first.event_time == first.timestamp_derived == datetime(2026, 3, 19, 10, tzinfo=UTC)
    assert (second.n, second.d, second.b, second.extra["D"]) == (None, None, False, "n/a")


def test_a_time_with_an_offset_is_written_in_utc(org, cli):
    rows = [row("19T10:00", TIMESTAMP_DERIVED="2026-03-19T12:00:00.000+02:00")]
    org.add_log_file("Login", "2026-03-19", rows, types={"TIMESTAMP_DERIVED": "DateTime"})
    cli(SYNC)
    [record] = jsonl()
    assert record["TIMESTAMP_DERIVED"] == record["sf_time"] == "2026-03-19T10:00:00Z"


def test_hourly_then_daily_then_a_fuller_daily_give_each_row_once(org, cli, state):
    a, b, c, d = (row("20T08:10", name) for name in "abcd")
    command = f"{SYNC} --state {state}"
    org.add_log_file("API", "2026-03-20 08:00", [a, b], sequence=1)
    org.add_log_file("API", "2026-03-20 08:00", [b], sequence=2)
    for _ in range(3):
        cli(command)
        org.advance("5m")
    assert (names(), downloads(org)) == (Counter("ab"), 2)
    org.advance("1d")
    daily = org.add_log_file("API", "2026-03-20", [c, b, a, a])
    cli(command)
    assert names() == Counter("aabc")
    org.advance("10d")
    cli(command)
    org.add_log_file(
        "API", "2026-03-20", [x | {"NEW": ""} for x in (a, a, b, c, d)], replaces=daily
    )
    org.add_log_file("Login", "2026-03-16", [row("16T01:00", "e")])
    org.advance("10d")
    cli(command)
    cli(command)
    assert names() == Counter("aabcde")
    assert downloads(org) == 5


def test_hourly_and_daily_files_in_one_run(org, cli):
    a, b, c = (row("19T08:10", name) for name in "abc")
    org.add_log_file("API", "2026-03-19 08:00", [a, b], sequence=1)
    org.add_log_file("API", "2026-03-19", [b, c])
    cli(SYNC)
    assert names() == Counter("abc")
    report = json.loads(cli("verify logfile --since 5d --json").stdout)
    [day] = report["deliveries"][0]["days"]
    assert day.items() >= {"day": "2026-03-19", "held": 3, "delivered": 3, "missing": 0}.items()


def test_an_old_day_is_read_from_its_daily_file_alone(org, cli):
    org.add_log_file(
        "API", "2026-03-15 08:00", [row("15T08:10")], sequence=1, created="2026-03-15 12:00"
    )
    org.add_log_file("API", "2026-03-15", [row("15T08:10")], created="2026-03-16 03:00")
    cli(SYNC)
    assert (names(), downloads(org)) == (Counter("r"), 1)


def test_since_and_until_cut_a_file_by_event_time(org, cli):
    rows = [row("18T05:59:59", "a"), row("18T06:00", "b"), row("18T12:00", "c")]
    org.add_log_file("API", "2026-03-18", [*rows, row("19T00:00:01", "d")])
    command = "backfill EventLogFile.API --sink jsonl:out"
    for _ in range(2):
        cli(f"{command} --since 2026-03-18T06:00 --until 2026-03-18T12:00")
    assert (names(), downloads(org)) == (Counter("b"), 1)
    cli(f"{command} --since 2026-03-18 --until 2026-03-19")
    assert names() == Counter("abcd")
    Path("out").rename("emptied")
    cli(f"{command} --since 2026-03-18T06:00 --until 2026-03-18T13:00 --again")
    assert names() == Counter("bc")


def test_verify_finds_and_repairs_a_file_that_came_after_the_backfill(org, cli):
    common = "EventLogFile.Login --since 5d --sink jsonl:out"
    cli(f"backfill {common}")
    org.add_log_file("Login", "2026-03-18", [row("18T06:00")])
    cli(f"verify {common}", code=1)
    cli(f"verify {common} --repair")
    cli(f"backfill {common}")
    assert names() == Counter("r")
    assert "EventLogFile.Login" in cli("status").stdout


def test_an_old_day_with_only_hourly_files_is_read_from_them(org, cli):
    for hour, name in (("08", "a"), ("09", "b")):
        rows = [row(f"15T{hour}:10", name)]
        org.add_log_file("API", f"2026-03-15 {hour}:00", rows, sequence=1, created="2026-03-16")
    cli(SYNC)
    assert names() == Counter("ab")


@pytest.mark.parametrize("columns", ["Interval", "Interval Sequence"])
def test_an_org_without_hourly_logs_and_their_columns(columns, org, cli):
    for column in columns.split():
        org.remove_field("EventLogFile", column)
    org.add_log_file("Login", "2026-03-19", [row("19T10:00")])
    cli(SYNC)
    assert names() == Counter("r")


def test_hourly_files_are_listed_where_only_interval_shows(org, cli):
    org.add_log_file("Login", "2026-03-19", [row("19T10:00", "a")])
    org.add_log_file("Login", "2026-03-20 07:00", [row("20T07:10", "b")], sequence=1)
    org.remove_field("EventLogFile", "Sequence")
    cli(SYNC)
    assert names() == Counter("ab")


def test_rows_without_a_time_take_their_files_and_come_once(org, cli):
    org.add_log_file("Odd", "2026-03-20 09:00", [{"REQUEST_ID": "a"}], sequence=1)
    cli("sync logfile --since 2026-03-20T05:00 --sink jsonl:out")
    org.advance("1d")
    org.add_log_file("Odd", "2026-03-20", [{"REQUEST_ID": "a"}, {"REQUEST_ID": "b"}])
    cli("sync logfile --sink jsonl:out")
    assert names() == Counter("ab")
    assert {record["sf_time"][:10] for record in jsonl()} == {"2026-03-20"}


@pytest.mark.parametrize("block", [7, 4096, 2**16])
def test_awkward_files_come_through_intact_at_any_block_size(block, org, cli, monkeypatch):
    monkeypatch.setattr(parsing, "_BLOCK", block)
    monkeypatch.setattr(body, "BLOCK", 100)
    monkeypatch.setattr(body, "_PART", block)
    values = [
        'say ""hi"" "',
        "a\nb\r\nc\r",
        "nul\0",
        "日本語🙂" * 9,
        "é\n" * (10 if block == 7 else 100_000),
    ]
    org.add_log_file("API", "2026-03-18", [row("18T01:00", value) for value in values])
    marked = '\ufeff"TIMESTAMP","REQUEST_ID","NEW"\r\n"20260319010203.670","z","1"\r\n'
    org.add_log_file("API", "2026-03-19", marked.encode())
    cli(f"{SYNC} --sink sqlite:out.db --sink parquet:pq --sink csv:sheets")
    stores = (
        jsonl(),
        sql("SELECT * FROM EventLogFile_API"),
        parquet_rows("pq"),
        csv_rows("sheets"),
    )
    for records in stores:
        assert names(records) == Counter([*values, "z"])
    assert (jsonl()[-1]["NEW"], jsonl()[-1]["sf_time"]) == ("1", "2026-03-19T01:02:03.670000Z")


@given(st.lists(st.lists(st.text('"\\\n\r,[] au0é'), min_size=2, max_size=2), max_size=4))
@example([["\n", ""], ["],[", "\\u0041"]])
@example([['"', "a"], ['"\n', "u"], ["a", "0"], ['"', "0"]])  # both parsers' rows keep their order
def test_any_quoted_csv_reads_back_as_it_was_written(rows):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)
    blocks = parsing.blocks_of(body.Body(text.getvalue().encode()))
    assert [row for block in blocks for row in parsing.parse(block)] == rows


@given(st.lists(st.sampled_from(['"a"', '"', '""', ",", "\n", "\r\n", "b", "\\"]), max_size=12))
@example(["b", '"', ",", '"', "\n", '"', "\n", '"a"'])
@example(['5"\n', '"a\nb",5"\n', '"t", "x"'])  # the count of quotes is misled twice
def test_a_block_is_parsed_as_the_csv_module_would_parse_it(pieces):
    data = "".join(pieces).encode()
    try:
        expected = parsing._parse_slowly(data)
    except SalesforceError:
        with pytest.raises(SalesforceError):
            parsing.parse(data)
    else:
        assert parsing.parse(data) == expected


def test_a_row_is_read_the_same_whatever_its_neighbours_hold(org, connector):
    spaced = b'"TIMESTAMP_DERIVED","A"\n"2026-03-19T01:01:01.1234567Z", "curl"\n'

    def first_row(neighbour):
        org.add_log_file(f"T{len(neighbour)}", "2026-03-19", spaced + neighbour)
        first, *_ = connector.events(f"EventLogFile.T{len(neighbour)}", since="5d")
        return first.to_dict()["A"], first.event_time

    assert first_row(b"") == first_row(b'"","say ""hi"""\n')


def test_odd_headers_ragged_rows_and_types_cut_short_cost_no_value(org, cli):
    content = b'"A","a","sf_id","class","B"\n"1","2","3","4","5"\n"6"\n"7","","","","","8"\n'
    org.add_log_file("../Odd", "2026-03-19", content, LogFileFieldTypes="Number,Numb")
    cli(f"{SYNC} --sink sqlite:out.db")
    full, short, long = jsonl()
    assert [full[name] for name in ("A", "a_", "sf_id_", "class", "B")] == [1, "2", "3", "4", "5"]
    assert (short["A"], long["sf_surplus"]) == (6, ["8"])
    assert [path.name for path in Path("out").glob("*/")] == ["EventLogFile.___Odd"]


@pytest.mark.parametrize("compressed_length", [False, True])
@pytest.mark.parametrize("fault", ["cut_body", "cut_gzip", "cut_clean", "html", "empty_body"])
def test_a_cut_download_is_fetched_again(fault, compressed_length, org, cli):
    content = b'"REQUEST_ID"\n' + b'"the same row"\n' * 200
    length = len(gzip.compress(content)) if compressed_length else len(content)
    org.add_log_file("API", "2026-03-19", content, LogFileLength=length)
    org.fail(fault, times=2, when=lambda request: request.kind == "logfile")
    cli(SYNC)
    assert (names(), downloads(org)) == ({"the same row": 200}, 3)


def test_an_unreadable_file_is_a_gap_that_holds_up_no_other(org, cli):
    ids = [org.add_log_file("API", f"2026-03-{d}", [row(f"{d}T01:00", d)]) for d in ("16", "17")]
    org.fail("cut_clean", times=math.inf, when=lambda request: ids[0] in request.path)
    assert ids[0] in cli(SYNC, code=1).stderr
    assert names() == {"17": 1}
    assert "gap from 2026-03-16 00:00:00 to 2026-03-17 00:00:00" in cli("status").stdout
    org.advance("9d")
    cli(SYNC, code=1)
    org.heal()
    cli(SYNC)
    assert names() == {"16": 1, "17": 1}


@pytest.mark.parametrize("step", ["write", "commit", "rename"])
def test_kill_9_in_mid_file(step, org, cli):
    for day in ("17", "18", "19"):
        org.add_log_file("API", f"2026-03-{day}", [row(f"{day}T01:00", day)] * 3)
    subprocess.run(command_killed_at(step, "after", SYNC), check=False)
    org.advance("9d")
    cli(SYNC)
    assert names() == {"17": 3, "18": 3, "19": 3}


def test_a_routine_sync_lists_three_days_in_one_call(org, cli):
    org.add_log_file("API", "2026-03-19", [row("19T01:00")])
    for _ in range(3):
        org.requests.clear()
        org.advance("5d")
        cli(SYNC)
    org.requests.clear()
    cli(SYNC)
    [listing] = requests_of(org, "query")
    assert org.now.timestamp() - listing.since == 3 * 86400


def test_a_misspelt_type_suggests_the_nearest(org, cli):
    assert "Did you mean Login?" in cli("sync EventLogFile.Logn --sink jsonl:out", code=1).stderr


def test_a_type_that_has_no_file_yet_keeps_its_start(org, cli):
    cli("sync eventlogfile.reportexport --sink jsonl:out")
    org.advance("9d")
    org.add_log_file("ReportExport", "2026-03-20", [row("20T01:00")], created="2026-03-21")
    cli("sync eventlogfile.reportexport --sink jsonl:out")
    assert names() == Counter("r")


def test_syncing_one_type_does_not_hide_a_new_one_from_the_family(org, cli):
    org.add_log_file("Login", "2026-03-19", [row("19T01:00", "a")])
    cli(SYNC)
    org.advance("2d")
    org.add_log_file("ReportExport", "2026-03-21", [row("21T01:00", "b")])
    org.advance("8d")
    cli("sync EventLogFile.Login --sink jsonl:out")
    cli(SYNC)
    assert names() == Counter("ab")


def test_a_listing_that_times_out_is_halved(org, cli):
    org.add_log_file("Login", "2026-03-16", [row("16T01:00")], created="2026-03-17")
    org.fail(
        "timeout", times=math.inf, when=lambda r: r.kind == "query" and r.until - r.since > 86400
    )
    cli(SYNC)
    assert names() == Counter("r")


@pytest.mark.parametrize("time", ["0001-01-01T00:00:00+01:00", "9999-12-31T23:59:59.999999Z"])
def test_a_time_at_the_end_of_the_calendar_blocks_nothing(time, org, cli):
    org.add_log_file("Login", "2026-03-19", [row("19T01:00", TIMESTAMP_DERIVED=time)])
    org.add("ApiAnomalyEventStore", "1h", EventDate=time)
    cli("sync logfile threat --since 2d --sink jsonl:out --sink parquet:pq --sink sqlite:out.db")
    assert {path.name for path in Path("out").glob("*/*")} == {"date=2026-03-19", "date=2026-03-20"}


def test_an_org_that_overstates_lengths_is_read_with_a_daily_warning(org, cli):
    outputs = []
    for hour in ("05", "06"):
        rows = [row(f"20T{hour}:10", hour)]
        org.add_log_file("API", f"2026-03-20 {hour}:00", rows, sequence=1, LogFileLength=9999)
        outputs.append(cli(SYNC).output)
    assert ["LogFileLength" in output for output in outputs] == [True, False]
    assert (names(), downloads(org)) == ({"05": 1, "06": 1}, 6 + 2)


def test_a_download_that_is_cut_between_rows_again_and_again_is_not_taken_for_whole(org, cli):
    org.add_log_file("API", "2026-03-19", b'"REQUEST_ID"\n' + b'"0123456789"\n' * 9)
    org.fail("cut_clean", times=5, when=lambda request: request.kind == "logfile")
    assert cli(SYNC).output == ""
    assert names() == {"0123456789": 9}


@pytest.mark.parametrize(
    "timeless",
    [
        row("19T10:00", "b", TIMESTAMP="soon", TIMESTAMP_DERIVED=""),
        {"REQUEST_ID": "b", "TIMESTAMP": ""},
    ],
    ids=["unreadable", "empty"],
)
def test_the_report_says_when_a_row_was_given_its_files_time(org, connector, timeless):
    org.add_log_file("API", "2026-03-17", [row("17T10:00", "a")])
    org.add_log_file("API", "2026-03-18", [row("18T10:00", "a", TIMESTAMP_DERIVED="")])
    assert not connector.sync("EventLogFile", since="5d", sinks="jsonl:out").warnings
    file = org.add_log_file("API", "2026-03-19", [timeless] * 2)
    org.add_log_file("API", "2026-03-16", [row("16T10:00", "a")])  # a sound file is read last
    [warning] = connector.sync("EventLogFile", sinks="jsonl:out").warnings
    assert f"Log file {file} has 2 rows with no readable time" in warning
    assert {r["sf_time"] for r in jsonl() if r["REQUEST_ID"] == "b"} == {"2026-03-19T00:00:00Z"}
    org.add_log_file("API", "2026-03-20 08:00", [row("20T08:10")], sequence=1)
    assert not connector.sync("EventLogFile", sinks="jsonl:out").conditions


def test_the_report_says_when_two_types_share_a_source(org, connector):
    org.add_log_file("a/b", "2026-03-19", [row("19T10:00", "a")])
    assert not connector.sync("EventLogFile", since="5d", sinks="jsonl:out").warnings
    org.add_log_file("a-b", "2026-03-19", [row("19T10:00", "b")])
    [warning] = connector.sync("EventLogFile", sinks="jsonl:out").warnings
    assert warning.startswith("EventLogFile.a_b: The org's log types 'a-b' and 'a/b' share")
    assert names() == Counter("ab")

"""In SQLite, PostgreSQL and Parquet, a column keeps the type that it had first."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from obstore.store import LocalStore, S3Store
from support import servers
from support.outputs import csv_rows, jsonl, parquet_rows, sql
from support.postgres import query

import sfevents
from sfevents.sinks.files.local import LocalFolder
from sfevents.sinks.files.s3 import S3Folder

SELECT = "SELECT * FROM EventLogFile_API"
SOURCE = "EventLogFile.API"


def agreeing_parquet_rows(folder):
    """Strict readers refuse a folder whose files disagree on a type, and so does this."""
    pa.unify_schemas([pq.read_schema(path) for path in Path(folder).rglob("*.parquet")])
    return parquet_rows(folder)


class Place:
    def __init__(self, spec, read):
        self.spec, self._read = spec, read

    def sizes(self):
        """For each row's NAME, what the column SIZE holds and what `sf_unfit` does."""
        found = {}
        for row in self._read():
            row = {name.lower(): value for name, value in row.items()}
            unfit = row["sf_unfit"] or {}
            unfit = json.loads(unfit) if isinstance(unfit, str) else unfit
            found[row["name"]] = (row["size"], *unfit.values())
        return found


@pytest.fixture(params=["sqlite", "postgresql", "parquet", "parquet on S3"])
def place(request):
    if request.param == "sqlite":
        return Place("sqlite:out.db", lambda: sql(SELECT))
    if request.param == "postgresql":
        url = request.getfixturevalue("database")
        return Place(url, lambda: query(url, SELECT))
    if request.param == "parquet":
        return Place("parquet:out", lambda: agreeing_parquet_rows("out"))
    url = request.getfixturevalue("bucket")
    return Place(f"parquet:{url}", lambda: agreeing_parquet_rows(servers.download(url, "copy")))


@pytest.fixture
def add(org):
    def add_day(day, kind, *cells, column="SIZE"):
        rows = [{"NAME": cell, column: cell} for cell in cells]
        org.add_log_file("API", f"2026-03-{day}", rows, types={column: kind})

    return add_day


@pytest.fixture
def run(connector):
    return lambda *specs: connector.backfill("logfile", since="15d", sinks=list(specs))


def test_text_that_would_change_as_a_number_is_unfit(place, add, run):
    add(17, "Number", "1")
    run(place.spec)
    changing = ["007", "1.50", "1e3", " 7", "9007199254740993", "nan", "null", "large"]
    add(18, "String", "7", "0.25", *changing)
    run(place.spec)
    kept = {"1": (1,), "7": (7,), "0.25": (0.25,)}
    assert place.sizes() == kept | {text: (None, text) for text in changing}


def test_other_kinds_are_kept_as_text_in_a_text_column(place, add, run):
    add(16, "String", "007")
    run(place.spec)
    add(17, "Number", "7", "0.1")
    add(18, "Boolean", "1")
    run(place.spec)
    assert place.sizes() == {"007": ("007",), "7": ("7",), "0.1": ("0.1",), "1": ("true",)}


def test_a_boolean_column_takes_only_what_spells_a_boolean(place, add, run):
    add(17, "Boolean", "0")
    run(place.spec)
    add(18, "String", "1", "01", "yes")
    add(19, "Number", "0.5")
    run(place.spec)
    misfits = {"01": (None, "01"), "yes": (None, "yes"), "0.5": (None, 0.5)}
    assert place.sizes() == {"0": (False,), "1": (True,), **misfits}


def test_a_time_column_takes_only_what_spells_a_time(add, run):
    add(17, "DateTime", "2026-03-17T01:00:00.000Z")
    run("parquet:out")
    add(18, "String", "2026-03-18T01:00:00.000Z", "20260318")
    run("parquet:out")
    found = Place("", lambda: pq.read_table("out").to_pylist()).sizes()
    assert found["2026-03-18T01:00:00.000Z"] == (datetime(2026, 3, 18, 1, tzinfo=UTC),)
    assert found["20260318"] == (None, "20260318")


def test_one_run_over_many_days_gives_a_column_one_type(place, add, run):
    for day in range(10, 19):
        add(day, *(("Number", f"{day}") if day % 2 else ("String", f"0{day}")))
    run(place.spec)
    found = place.sizes()
    as_text = {name: (name,) for name in found}
    as_numbers = {name: (None, name) if name[0] == "0" else (int(name),) for name in found}
    assert len(found) == 9
    assert found in (as_text, as_numbers)


def test_a_column_that_comes_back_in_another_letter_case_has_its_old_type(place, add, run):
    add(14, "Number", "1")
    run(place.spec)
    add(16, "String", "without", column="OTHER")
    run(place.spec)
    add(18, "String", "007", column="Size")
    run(place.spec)
    assert place.sizes() == {"1": (1,), "without": (None,), "007": (None, "007")}


def test_a_column_that_first_came_with_an_older_day_keeps_its_type(place, add, run):
    add(18, "String", "without", column="OTHER")
    run(place.spec)
    add(14, "Number", "1")
    run(place.spec)
    add(19, "String", "007")
    run(place.spec)
    assert place.sizes() == {"1": (1,), "without": (None,), "007": (None, "007")}


def test_what_the_first_release_wrote_sets_the_type(place, add, run, first_release):
    add(14, "Number", "1")
    add(16, "String", "without", column="OTHER")
    first_release.run(f"backfill logfile --since 15d --sink {place.spec}")
    add(18, "String", "007")
    run(place.spec)
    assert place.sizes() == {"1": (1,), "without": (None,), "007": (None, "007")}


def test_json_and_csv_beside_them_get_each_value_as_it_came(add, run):
    specs = ("sqlite:out.db", "parquet:lake", "jsonl:out", "csv:sheets")
    add(17, "Number", "1")
    run(*specs)
    add(18, "String", "007", "7")
    run(*specs)
    assert {row["SIZE"] for row in jsonl()} == {1, "007", "7"}
    assert {row["SIZE"] for row in csv_rows("sheets")} == {"1", "007", "7"}


@pytest.fixture(params=["local", "S3"])
def lake(request):
    """A Parquet sink's SPEC, and a store over its files."""
    if request.param == "local":
        return "parquet:out", LocalStore("out", mkdir=True)
    url = request.getfixturevalue("bucket")
    return f"parquet:{url}", S3Store.from_url(url, client_options={"allow_http": True})


def parquet_file(**columns):
    buffer = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue().to_pybytes()


def put_old_file(store, day, made, content):
    store.put(f"{SOURCE}/date=2026-03-{day}/{made}T000000Z-abc-1.parquet", content)


def size_type_on(store, day):
    [entry] = store.list(f"{SOURCE}/date=2026-03-{day}").collect()
    content = bytes(store.get(entry["path"]).bytes())
    return str(pq.read_schema(pa.BufferReader(content)).field("SIZE").type)


def test_where_old_files_disagree_the_one_made_first_counts(lake, add, run):
    spec, store = lake
    put_old_file(store, 10, "20200102", parquet_file(sf_source=["x"], SIZE=["text"]))
    put_old_file(store, 11, "20200101", parquet_file(sf_source=["x"], SIZE=[1.0]))
    put_old_file(store, 12, "20200103", parquet_file(sf_source=["x"], SIZE=["text"]))
    add(18, "String", "007")
    run(spec)
    assert size_type_on(store, 18) == "double"


def test_cut_and_foreign_files_are_passed_over(lake, add, run):
    spec, store = lake
    ours = parquet_file(sf_source=["x"], SIZE=[True])
    damaged = [b"", b"PAR1", ours[:-9], ours[-30:], b"\xff" * 99 + b"PAR1", b"\0" * 99 + b"PAR1"]
    for number, content in enumerate([*damaged, parquet_file(SIZE=[True])], 1):
        put_old_file(store, 10, f"2020010{number}", content)
        put_old_file(store, 19, f"2999010{number}", content)
    store.put(f"{SOURCE}/date=2026-03-10/_copy.parquet", ours)
    long_footer = {f"column{number}": [1] for number in range(1000)}
    put_old_file(store, 11, "20210101", parquet_file(sf_source=["x"], SIZE=[1.0], **long_footer))
    add(18, "String", "007")
    assert run(spec).delivered == 1
    assert size_type_on(store, 18) == "double"


def test_a_later_run_reads_one_footer_and_lists_one_day(lake, add, run, monkeypatch):
    spec, store = lake
    for number in range(100):
        put_old_file(store, 10, f"{1900 + number}0101", parquet_file(sf_source=["x"], SIZE=[1.0]))
    add(16, "String", "without", column="OTHER")
    run(spec)
    asked = []

    def spy_on(folder, name):
        original = getattr(folder, name)

        def spy(self, path, *more):
            asked.append(path)
            return original(self, path, *more)

        monkeypatch.setattr(folder, name, spy)

    for folder in (LocalFolder, S3Folder):
        spy_on(folder, "files")
        spy_on(folder, "tail")
    add(18, "String", "007")
    run(spec)
    assert size_type_on(store, 18) == "double"
    assert [path.split("/")[1] for path in asked] == ["date=2026-03-16"] * 2


def test_a_folder_that_cannot_be_read_now_is_not_taken_for_an_empty_one(add, run, monkeypatch):
    add(17, "Number", "1")
    run("parquet:out")
    add(18, "String", "007")

    def fail(*arguments):
        raise OSError(5, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "tail", fail)
        with pytest.raises(sfevents.RunError, match="Input/output"):
            run("parquet:out")
    run("parquet:out")
    assert {row["SIZE"] for row in agreeing_parquet_rows("out")} == {1, None}

"""`archive`: merging and expiry, on every kind of sink, and under kills and races."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support import postgres, servers
from support.archives import CHECK, SEALED, configure, configure_all, event_files, run_cron
from support.outputs import assert_exact, csv_rows, hidden_files, jsonl, parquet_rows, sql
from support.steps import ARCHIVE_STEPS, command_killed_at, dying_at

from sfevents.archive import merging
from sfevents.sinks.files.local import LocalFolder
from sfevents.testing import SimulatedOrg

VERIFY = "verify --since 2026-03-19 --contents"
READERS = {"jsonl": jsonl, "csv": csv_rows, "parquet": parquet_rows}


def filled(rows):
    return sorted(
        str(sorted((k, v) for k, v in row.items() if v not in (None, ""))) for row in rows
    )


@pytest.mark.parametrize(
    ("kind", "options"), [("jsonl", {}), ("jsonl", {"gzip": True}), ("csv", {}), ("parquet", {})]
)
def test_past_days_become_one_file_with_the_same_values(kind, options, org, cli, state):
    configure(f"{kind}:out", merge=True, **options, **SEALED)
    with_state = {"SFEVENTS_STATE": str(state)}

    def run(command, **more):
        return cli(command, env=with_state, **more)

    run_cron(org, run, runs=3, City='a;"b"\r\n\ufeffc', EvaluationTime="slow")
    org.add_field("LoginEvent", "New__c", "double")
    run_cron(org, run, runs=4, New__c=0.5, City="=1")
    before = filled(READERS[kind]())
    [done] = json.loads(run("archive --json").stdout)["sinks"]
    assert (done["merged_files"], done["merged_into"], done["waiting_files"]) == (5, 2, 2)
    assert len(event_files()) == 4
    assert filled(READERS[kind]()) == before
    run(VERIFY)
    run(CHECK)
    assert hidden_files() == []


def test_what_is_not_ours_or_not_alike_is_never_merged(org, cli):
    configure(merge=True)
    run_cron(org, cli, runs=2, every="1h")
    configure(merge=True, format="ocsf")
    run_cron(org, cli, runs=2, every="1h")
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:
        run_cron(
            other, lambda command: cli(f"{command} --state other.db", env=other.env()), 2, "1h"
        )
    theirs = event_files()[0].with_name("mine.jsonl")
    theirs.write_text("")
    org.advance("1d")
    cli("sync")
    [done] = json.loads(cli("archive --json").stdout)["sinks"]
    assert (done["merged_files"], done["merged_into"], len(done["left_alone"])) == (4, 2, 3)
    assert theirs.exists()


def test_parquet_files_that_disagree_on_a_type_stay_apart(org, cli):
    configure("parquet:out", merge=True)
    for folder, kind, value in (("out", "double", 1.5), ("elsewhere", "string", "007")):
        org.add_field("LoginEvent", "Size__c", kind)
        run_cron(
            org,
            lambda command, to=folder: cli(f"{command} --sink parquet:{to}"),
            2,
            "1h",
            Size__c=value,
        )
    for file in event_files("elsewhere")[1:]:
        shutil.copy(file, event_files()[0].parent)
    org.advance("1d")
    cli("backfill --since 1m")
    cli("archive")
    assert len(event_files()) == 2


def test_a_large_day_becomes_a_few_files_and_a_settled_one_is_not_read_again(org, cli, monkeypatch):
    configure(merge=True)
    run_cron(org, cli, runs=6, every="1h")
    org.advance("1d")
    cli("sync")
    monkeypatch.setattr(merging, "LARGEST", 3 * event_files()[0].stat().st_size)
    cli("archive")
    assert len(event_files()) == 2
    monkeypatch.delattr(merging, "examine")
    assert "Nothing to do" in cli("archive").stdout


@pytest.fixture(params=["jsonl", "sealed", "sqlite", "postgresql"])
def kept(request, org, cli):
    """Ten days in a sink that keeps five. It gives a function that counts the sink's events."""
    if request.param == "postgresql":
        configure(url := request.getfixturevalue("database"), keep="5d")
        held = lambda: postgres.query(url, "SELECT * FROM LoginEvent")  # noqa: E731
    elif request.param == "sqlite":
        configure("sqlite:out.db", keep="5d")
        held = lambda: sql("SELECT * FROM LoginEvent")  # noqa: E731
    else:
        configure(keep="5d", **SEALED if request.param == "sealed" else {})
        held = jsonl
    org.add("LoginEvent", "9d", count=10, every="23h")
    cli("sync --since 10d")
    return lambda: len(held())


def test_removed_days_are_neither_missing_nor_brought_back(kept, cli):
    assert "Removed 4 expired events" in cli("archive --dry-run").stdout
    assert kept() == 10
    cli("archive")
    assert kept() == 6
    assert "before 2026-03-15 was left out" in cli("verify --since 10d --contents").stderr
    for _ in range(2):
        cli("verify --since 10d --contents --repair")
        cli("sync --since 10d")
        cli("status --max-lag 1h")
        assert kept() == 6
        shutil.rmtree(".sfevents")
    assert "next `archive` will remove" in cli("backfill --since 10d").stderr
    cli("archive")
    assert kept() == 6


def test_a_host_clock_that_jumps_ahead_removes_nothing_extra(kept, cli, monkeypatch):
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + 365 * 86400)
    cli("archive")
    assert kept() == 6


def test_keep_is_never_less_than_twice_the_horizon_and_needs_a_unit(org, cli):
    configure(keep="1h")
    org.add("LoginEvent", "4d", count=4, every="1d")
    cli("sync --since 5d")
    assert "twice the horizon" in cli("archive").stderr
    assert len(jsonl()) == 2
    for wrong in (400, "400", "0d", "-3d", "soon"):
        configure(keep=wrong)
        assert "keep" in cli("archive", code=2).stderr
    configure()
    assert "Set merge, keep" in cli("archive", code=2).stderr


def test_an_event_that_was_read_a_day_after_its_own_is_not_missing_once_removed(org, cli):
    configure(keep="5d")
    org.add("ApiAnomalyEventStore", "2026-03-15 00:10", EventDate="2026-03-14T23:50:00.000+0000")
    cli("sync threat --since 9d")
    cli("archive")
    cli("verify threat --since 9d --contents --repair")
    assert jsonl() == []


def test_rows_of_another_org_and_sinks_that_are_twins_stay(org, cli):
    configure("sqlite:out.db", keep="5d")
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:
        for each, state in ((org, ".sfevents/state.db"), (other, "other.db")):
            each.add("LoginEvent", "9d")
            cli(f"sync --since 10d --state {state}", env=each.env())
    cli("archive")
    assert [row["sf_org"] for row in sql("SELECT * FROM LoginEvent")] == [other.org_id]
    configure_all(a={"to": "jsonl:out", "keep": "5d"}, b={"to": "jsonl:out", "id": "b"})
    cli("sync --since 10d")
    assert "shares its place" in cli("archive", code=1).stderr
    assert len(jsonl()) == 2


@pytest.mark.parametrize("kind", ["jsonl", "parquet"])
def test_all_of_it_on_s3(kind, org, cli, bucket):
    configure(f"{kind}:{bucket}", merge=True, keep="5d", **SEALED)
    org.add("LoginEvent", "9d")
    cli("sync --since 10d")
    run_cron(org, cli)
    for _ in range(2):
        cli("archive")
    cli("verify --since 12d --contents")
    cli(f"check-seals {bucket} --key seal.pub")
    servers.download(bucket, "out")
    cli(CHECK)
    assert (len(event_files()), len(READERS[kind]())) == (3, 18)


@pytest.mark.parametrize("step", ARCHIVE_STEPS)
@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_kill_at_any_step_loses_and_repeats_nothing(step, moment, org, cli):
    configure(merge=True, keep="5d", **SEALED)
    org.add("LoginEvent", "5d")
    cli("sync --since 10d")
    cli("archive")
    run_cron(org, cli)
    killed = subprocess.run(command_killed_at(step, moment, "archive", nth=1), capture_output=True)
    assert killed.returncode == -9, killed.stderr
    for command in ("verify --since 9d --contents --repair", CHECK, "archive", CHECK):
        cli(command)
    assert_exact(org, jsonl(), since="2026-03-19")
    assert (len(event_files()), hidden_files(), list(Path().rglob("*.swap"))) == (3, [], [])


def test_a_half_done_swap_is_finished_without_its_ledger_and_a_false_one_is_not(org, cli):
    configure(merge=True)
    run_cron(org, cli)
    subprocess.run(command_killed_at("finish", "before", "archive", nth=1))
    shutil.rmtree(".sfevents")
    cli("sync")
    cli("archive")
    assert_exact(org, jsonl())
    run_cron(org, cli, runs=2, every="1m")
    output, *inputs = (str(path.relative_to("out")) for path in event_files()[-2:])
    swap = merging.Swap(output, tuple(inputs))
    Path("out", swap.path).write_text(json.dumps({"output": output, "inputs": inputs}))
    assert "does not fit" in cli("archive", code=1).stderr
    assert all(Path("out", path).exists() for path in inputs)


@pytest.mark.parametrize("read", ["files", "open"])
def test_a_check_that_an_archive_overtakes_stays_right(read, org, cli, monkeypatch):
    configure(merge=True)
    run_cron(org, cli)
    original, overtaken = getattr(LocalFolder, read), []

    def overtake(folder, name, **options):
        result = original(folder, name, **options)
        if "date=2026-03-21" in name and not overtaken:
            overtaken.append(subprocess.run(command_killed_at("floor", "before", "archive")))
        return result

    monkeypatch.setattr(LocalFolder, read, overtake)
    assert json.loads(cli(f"{VERIFY} --repair --json").stdout)["delivered"] == 0
    assert (overtaken[0].returncode, len(event_files())) == (0, 3)


@pytest.mark.parametrize("step", ["write", "publish", "renamed"])
def test_an_archive_in_the_middle_of_a_sync(step, org, cli):
    configure(merge=True, **SEALED)
    run_cron(org, cli)
    org.add("LoginEvent", "20h")
    codes = []

    def archive_meanwhile():
        time.sleep(1.1)  # so that the seal is of a later second than the sync's first file
        command = command_killed_at("floor", "before", "archive")
        codes.append(subprocess.run(command).returncode)

    with dying_at(step, "before", 1, archive_meanwhile):
        cli("verify --since 3d --repair")
    for command in (CHECK, "archive", CHECK, VERIFY):
        cli(command)
    assert set(codes) == {0}


def test_a_second_archive_leaves_the_work_to_the_first(org, cli):
    configure(merge=True)
    run_cron(org, cli)
    codes = []
    second = command_killed_at("floor", "before", "archive")
    with dying_at("join", "after", 1, lambda: codes.append(subprocess.run(second).returncode)):
        cli("archive")
    assert set(codes) == {75}
    assert_exact(org, jsonl())


def test_raising_keep_lets_a_repair_bring_days_back(kept, cli):
    cli("archive")
    config = Path("sfevents.toml")
    config.write_text(config.read_text().replace('"5d"', '"400d"'))
    cli("verify --since 10d --contents --repair")
    cli("archive")
    assert kept() == 10


def test_files_that_are_restored_stay_once_keep_is_gone_and_timeline_knows_the_floor(org, cli):
    configure_all(
        a={"to": "jsonl:out", "keep": "5d", **SEALED}, b={"to": "sqlite:out.db", "keep": "5d"}
    )
    org.add("LoginEvent", "9d", count=10, every="23h", LoginKey="k")
    cli("sync --since 10d")
    shutil.copytree("out/LoginEvent", "backup")
    cli("archive")
    assert "Covers 2026-03-15 00:00" in cli("timeline k").stdout
    configure(**SEALED)
    shutil.copytree("backup", "out/LoginEvent", dirs_exist_ok=True)
    cli("archive", code=1)
    for command in ("archive --adopt", "archive", CHECK):
        cli(command)
    assert len(jsonl()) == 10

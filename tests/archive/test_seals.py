"""What seals show, and what `archive` refuses to bless."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support.archives import CHECK, SEALED, configure, configure_all, event_files, new_key, run_cron
from support.outputs import ROOT

import sfevents
from sfevents.testing import SimulatedOrg

OLD_NAME = "20200101T000000Z-0123456789abcd-1.jsonl"


@pytest.fixture
def sealed(org, cli):
    """Two seals. It gives the second's SHA-256."""
    configure(merge=True, **SEALED)
    for _ in range(2):
        run_cron(org, cli, runs=4)
        digest = json.loads(cli("archive --json").stdout)["sinks"][0]["seal"]
    return digest


def rewrite(path):
    path.write_bytes(path.read_bytes().replace(b'"SourceIp":null', b'"SourceIp":"::"'))


def relative(path):
    return str(path.relative_to("out"))


def test_a_read_only_copy_elsewhere_is_checked_with_nothing_else(sealed, org, cli):
    run_cron(org, cli, runs=1)
    shutil.copytree("out", "elsewhere/copy")
    for path in (Path("sfevents.toml"), Path("seal.pem")):
        path.unlink()
    shutil.rmtree(".sfevents")
    org.close()
    said = cli(f"check-seals elsewhere/copy --key seal.pub --seal {sealed.upper()}").stdout
    assert "The archive is as sealed. 2 seals for 2 files with 15 events." in said
    assert "Not yet sealed: 4 files." in said
    assert "covers 2026-03-19 12:01 to 2026-03-22 20:08\n  LoginEvent" in said
    assert "Signatures were not checked" in cli("check-seals elsewhere/copy").stdout


@pytest.mark.parametrize("at", [0, -1], ids=["sealed", "waiting"])
def test_each_changed_missing_and_slipped_in_file_is_named(at, sealed):
    changed, missing = event_files()[at], event_files()[at - 1 if at else 1]
    slipped = [changed.with_name(name) for name in (OLD_NAME, "notes.txt", "_x.jsonl")]
    for path in slipped:
        shutil.copy(changed, path)
    rewrite(changed)
    missing.unlink()
    found = sfevents.check_seals("out", key="seal.pub")
    assert (found.ok, found.changed, found.missing) == (
        False,
        [relative(changed)],
        [relative(missing)],
    )
    assert found.slipped_in == sorted(map(relative, slipped))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda: Path("out/_seals/000001.json").unlink(), "000001.json is missing"),
        (lambda: Path("out/_seals/000002.json").unlink(), "chain was cut"),
        (lambda: Path("out/_seals/000002.sig").unlink(), "wrong or missing"),
        (lambda: Path("out/_seals/000001.json").write_text("[" * 10**5), "damaged"),
        (lambda: os.truncate("out/_seals/000002.json", 2**28), "larger than"),
        (lambda: edit_seal(1, '"rows": 6', '"rows": 7'), "does not follow"),
        (lambda: edit_seal(2, '"format": 1', '"format": 2'), "cannot read"),
        (lambda: edit_seal(2, '"path": "', '"path": "../'), "out of the folder"),
        (lambda: edit_seal(2, '"path": "', '"path": "/'), "out of the folder"),
        (lambda: shutil.rmtree("out/_seals"), "no seals"),
        (new_key, "Wrong key"),
    ],
)
def test_a_chain_that_does_not_hold_is_refused(harm, words, sealed, cli):
    harm()
    assert words in cli(f"{CHECK} --seal {sealed}", code=1).stdout


def edit_seal(number, old, new):
    path = Path(f"out/_seals/{number:06d}.json")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("part", ["file", "folder"])
def test_a_link_is_never_followed(part, sealed, cli):
    path = event_files()[0] if part == "file" else event_files()[0].parent
    path.symlink_to(path.rename("outside").resolve())
    assert relative(path) in cli(CHECK, code=1).stdout


def test_a_stale_seal_is_said(sealed, cli, monkeypatch):
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + 9 * 86400)
    assert "9 days old" in cli(CHECK).stdout


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (rewrite, "has changed"),
        (Path.unlink, "has vanished"),
        (lambda path: shutil.copy(path, path.with_name(OLD_NAME)), "no recorded hash"),
    ],
)
def test_an_edit_at_noon_is_not_blessed_at_night(harm, words, sealed, org, cli):
    run_cron(org, cli, runs=5)
    harm(victim := event_files()[-4])
    for _ in range(2):
        done = cli("archive", code=1)
        assert words in done.stderr
        assert relative(victim.parent) in cli(CHECK, code=1).stdout
    assert json.loads(Path("out/_seals/000003.json").read_text())["added"]
    for command in ("archive --adopt", "archive", CHECK):
        cli(command)


def test_a_sealed_file_that_is_lost_has_a_way_back(sealed, org, cli):
    event_files()[0].unlink()
    assert "has vanished" in cli("archive", code=1).stderr
    for command in ("verify --since 9d --contents --repair", "archive --adopt", CHECK):
        cli(command)
    assert "Lost, and on record as that" in cli(CHECK).stdout


def test_an_archive_of_a_release_can_start_sealing(release, org, cli):
    configure()
    run_cron(org, release.run, runs=3)
    configure(merge=True, **SEALED)
    assert "Adopted 3 files" in cli("archive").stdout
    run_cron(org, lambda command: cli(f"{command} --sink jsonl:out"), runs=1)
    Path("sfevents.toml").rename("away.toml")
    run_cron(org, lambda command: cli("sync LoginEvent --sink jsonl:out"), runs=2)
    cli("archive --config away.toml")
    assert "Adopted, so vouched for only since then: 2 files" in cli(CHECK).stdout


def test_a_key_can_be_replaced(sealed, cli):
    Path("seal.pub").rename("old.pub")
    new_key()
    cli("archive")
    assert "2 seals with an earlier key" in cli(CHECK).stdout
    assert "earlier key" not in cli(f"{CHECK} --key old.pub").stdout
    cli("check-seals out --key old.pub", code=1)


def test_a_cut_chain_or_a_strangers_seal_is_not_carried_on(sealed, cli):
    shutil.copytree("out/_seals", "saved")
    Path("out/_seals/000002.json").unlink()
    assert "lacks the last seal" in cli("archive", code=1).stderr
    shutil.copytree("saved", "out/_seals", dirs_exist_ok=True)
    shutil.copytree(".sfevents", "ledger")
    new_key("theirs")
    configure(seal_key_file="theirs.pem")
    cli("archive --state ledger/state.db")
    configure(**SEALED)
    assert "not signed with this key" in cli("archive", code=1).stderr


def test_the_chain_outlasts_its_ledger_and_binds_without_the_key(sealed, org, cli):
    shutil.rmtree(".sfevents")
    run_cron(org, cli, runs=3)
    cli("archive")
    assert "covers 2026-03-19 12:01" in cli(CHECK).stdout
    before = event_files()
    org.advance("9d")
    cli("sync")
    configure(merge=True, keep="3d")
    assert "only with the key" in cli("archive").stderr
    assert all(path.exists() for path in before)


def test_two_formats_in_one_folder_share_one_chain(org, cli):
    tables = {kind: {"to": f"{kind}:out", "merge": True} for kind in ("jsonl", "csv")}
    configure_all(jsonl=tables["jsonl"] | SEALED, csv=tables["csv"])
    run_cron(org, cli)
    cli("archive")
    assert cli(CHECK).stdout.count("No seal covers") == 3
    configure_all(**{kind: table | SEALED for kind, table in tables.items()})
    cli("archive")
    run_cron(org, cli, runs=2)
    time.sleep(1.1)  # so that the seal is of a later second than the other format's files
    for command in ("archive --sink csv", CHECK, "archive", CHECK):
        assert "No seal covers" not in cli(command).stdout
    new_key("other")
    configure_all(
        jsonl=tables["jsonl"] | SEALED, csv=tables["csv"] | {"seal_key_file": "other.pem"}
    )
    assert "one key" in cli("archive", code=2).stderr


def test_a_dry_run_changes_nothing_and_a_wrong_key_is_named(sealed, org, cli):
    run_cron(org, cli, runs=4)
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    assert "Merged" in cli("archive --dry-run").stdout
    Path("seal.pem").write_text(Path("seal.pem").read_text().replace("\n", "\r\n"), "utf-16")
    cli("archive --dry-run")
    shutil.copy("seal.pub", "seal.pem")
    assert "not an Ed25519 private key" in cli("archive", code=2).stderr
    assert {path: path.read_bytes() for path in Path("out").rglob("*.*")} == before


@pytest.mark.parametrize("harm", [None, rewrite, Path.unlink, lambda _: edit_seal(1, " ", "  ")])
def test_the_auditors_recipe(harm, sealed, org, cli):
    if not (shutil.which("jq") and shutil.which("openssl")):
        pytest.skip("jq or openssl is not installed")
    configure(merge=True, keep="2d", **SEALED)
    run_cron(org, cli, runs=2)
    assert "Removed" in cli("archive").stdout
    if harm:
        harm(event_files()[0])
    Path("out").rename("events")
    page = (ROOT / "docs/reference/seals.md").read_text().partition("## For an auditor")[2]
    recipe = re.search(r"```bash\n(.*?)```", page, re.DOTALL)[1]
    done = subprocess.run(["sh", "-c", recipe], capture_output=True, text=True)
    assert (done.returncode == 0) == (harm is None), done.stdout + done.stderr


def test_disguises_do_not_pass(sealed, org, cli):
    day, waiting = event_files()[0].parent, event_files()[-1]
    ours = event_files()[0].read_text()
    (day / OLD_NAME).write_text(ours.replace(org.org_id, "00D5e000000TwoAEAS", 1))
    (day / OLD_NAME.replace("2020", "2099")).write_text(ours)
    (day / OLD_NAME.replace("-1.", "-2.")).write_text("[" * 10**5)
    day.with_name("date=2026-03-01").symlink_to(day.resolve())
    waiting.unlink()
    waiting.with_name(
        f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{'0' * 14}-0.jsonl"
    ).touch()
    found = sfevents.check_seals("out")
    assert (len(found.slipped_in), found.missing) == (4, [relative(waiting)])
    (day / os.fsdecode(b"\xff.jsonl")).write_text(ours)
    assert "cannot be read" in cli("archive --adopt", code=1).stderr
    assert "udcff" in cli("archive --json", code=1).stdout
    assert "udcff" in cli("check-seals out --json", code=1).stdout


def test_two_ledgers_and_an_inner_sink_raise_no_alarm(org, cli):
    configure_all(a={"to": "jsonl:out", "merge": True, **SEALED}, b={"to": "jsonl:out/inner"})
    with SimulatedOrg(now=org.now, org_id="00D5e000000TwoAEAS") as other:

        def theirs(command):
            return cli(f"{command} --sink a --state other.db", env=other.env())

        for _ in range(2):
            run_cron(other, theirs, runs=3)
            run_cron(org, cli, runs=3)
            time.sleep(1.1)  # so that the seal is of a later second than the other org's files
            for run, command in ((cli, "archive"), (cli, CHECK), (theirs, "archive"), (cli, CHECK)):
                run(command)

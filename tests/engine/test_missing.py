"""What plain `verify` calls missing: dead letters are, and what sync will still bring is not."""

import json
from pathlib import Path

import pytest
from support.outputs import assert_exact
from support.receiver import Receiver


@pytest.fixture
def hook(org):
    org.add("LoginEvent", "5h", count=20, every="1m")
    org.add("LoginEvent", "290m", count=2, Status="poison")
    with Receiver() as server:
        server.sink = f"LoginEvent --sink webhook:{server.url}"
        yield server


def letters():
    return [x for file in Path().glob("*/dead-letters/*") for x in file.read_text().splitlines()]


def waiting(cli):
    [line] = [x for x in cli("status --prometheus").stdout.splitlines() if "_letters{" in x]
    return int(line.split()[-1])


def take_everything(hook):
    hook.answer = lambda path, headers, body: Receiver.answer(
        hook, path, headers, body.replace(b"poison", b"fine")
    )


@pytest.mark.parametrize("writer", ["this version", "the release"])
def test_dead_letters_are_missing_until_a_repair_gets_them_in(writer, org, hook, cli, request):
    (cli if writer == "this version" else request.getfixturevalue("first_release").run)(
        f"sync {hook.sink}"
    )
    output = cli("verify LoginEvent --since 1d", code=1).stdout
    assert ("Missing: 2 events" in output, "refused 2 of these" in output) == (True, True)
    org.advance("9h")
    hook.requests.clear()
    cli(f"sync {hook.sink}")
    assert (hook.requests, waiting(cli)) == ([], 2)
    repair = f"verify {hook.sink} --since 1d --repair --json"
    report = json.loads(cli(repair, code=1).stdout)
    assert (report["missing"], report["errors"]) == (2, [])
    assert (len(letters()), waiting(cli)) == (2, 2)
    take_everything(hook)
    assert json.loads(cli(repair).stdout)["delivered"] == 2
    assert_exact(org, hook.events)
    cli("verify LoginEvent --since 1d")
    assert (waiting(cli), json.loads(cli("status --json").stdout)["streams"][0]["delivered"]) == (
        0,
        22,
    )


def test_again_neither_stores_a_dead_letter_twice_nor_keeps_one_that_got_in(hook, cli):
    for _ in range(2):
        cli(f"backfill {hook.sink} --since 1d --again")
    assert (len(letters()), waiting(cli)) == (2, 2)
    take_everything(hook)
    cli(f"backfill {hook.sink} --since 1d --again")
    assert waiting(cli) == 0


def test_the_releases_dead_letters_without_their_files_get_a_warning(hook, cli, first_release):
    first_release.run(f"sync {hook.sink}")
    Path(".sfevents/dead-letters").rename("elsewhere")
    assert "once refused 2 events" in cli("verify LoginEvent --since 1d").stderr


def test_what_a_running_sync_will_still_read_is_pending(org, cli):
    def verify(code, more=""):
        report = json.loads(cli(f"verify LoginEvent --since 9d --json {more}", code=code).stdout)
        return report["missing"], report["pending"], report["delivered"]

    cli("sync LoginEvent --since 5d --sink jsonl:out")
    org.advance("10m")
    org.add("LoginEvent", "5m", count=3)
    org.add("LoginEvent", "20h")
    assert verify(0) == (0, 4, 0)
    for settled_or_before_the_start in ("3d", "6d"):
        org.add("LoginEvent", settled_or_before_the_start)
    assert verify(1) == (2, 4, 0)
    org.advance("1h")
    cli("backfill LoginEvent --since 1m --sink jsonl:out")
    assert verify(1) == (6, 0, 0)
    cli("sync ApiEvent --sink jsonl:out")
    assert verify(0, "--repair --sink jsonl:out") == (0, 0, 6)


def test_nothing_is_pending_while_sync_fails(org, hook, cli):
    sink = f"logfile --sink webhook:{hook.url}"
    cli(f"sync {sink}")
    org.add_log_file("API", "2026-03-20 09:00", [{"TIMESTAMP": "20260320091000.000"}], sequence=1)
    hook.script = [404]
    cli(f"sync {sink}", code=1)
    assert "Missing: 1 event" in cli("verify logfile --since 1d", code=1).stdout

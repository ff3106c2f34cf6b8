"""Each sink works at its own pace, and the ledger still moves last."""

import itertools
import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.outputs import assert_exact, finish, identifiers, jsonl, rows_served, start, wait_until
from support.receiver import FakeSplunk, Receiver
from support.steps import command_killed_at

import sfevents
from sfevents.engine import pacing, sink_queue
from sfevents.ledger.stream import Stream
from sfevents.sinks.files.sink import FileParcel

BACKFILL = "backfill LoginEvent --since 9d"


@pytest.fixture(autouse=True)
def _history(org, monkeypatch):
    monkeypatch.setattr(sink_queue, "_MOST_ROOM", 100_000)
    org.behaviour.page_size = 20
    org.add("LoginEvent", "8d", count=800, every="10m")


@pytest.fixture
def hook():
    with Receiver() as server:
        server.spec, server.released = f"webhook:{server.url}", threading.Event()
        yield server
        server.released.set()


def backfill(connector, **sinks):
    return connector.backfill("LoginEvent", since="9d", sinks=sinks, workers=2)


def test_a_sink_that_hangs_is_left_with_a_gap_while_the_others_publish(
    org, connector, hook, monkeypatch
):
    monkeypatch.setattr(pacing, "LONGEST_STALL", 1)
    hook.hold = lambda body: hook.released.wait(100)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(backfill, connector, files="jsonl:out", hook=hook.spec)
        wait_until(lambda: len(jsonl()) == 800)
        hook.released.set()
        with pytest.raises(sfevents.RunError, match="hook made no progress") as raised:
            run.result()
    assert raised.value.report.delivered == 800 + len(hook.events) == 820
    backfill(connector, files="jsonl:out", hook=hook.spec)
    assert_exact(org, hook.events)
    assert_exact(org, jsonl())


def test_a_stalled_sink_stops_the_reader_and_is_kept_while_no_other_waits(
    org, connector, hook, monkeypatch
):
    monkeypatch.setattr(pacing, "LONGEST_STALL", 0.1)
    served = []

    def hold(body):
        if not served:
            hook.released.wait(1)
            served.append(rows_served(org))

    hook.hold = hold
    backfill(connector, hook=hook.spec)
    assert served[0] <= 200
    assert_exact(org, hook.events)


def test_a_slow_sink_that_moves_is_never_dropped(org, connector, hook, monkeypatch):
    monkeypatch.setattr(pacing, "LONGEST_STALL", 1)
    hook.hold = lambda body: hook.released.wait(0.05)
    backfill(connector, files="jsonl:out", hook={"to": hook.spec, "requests": 1})
    assert_exact(org, hook.events)


@pytest.mark.parametrize(("options", "at_once"), [({}, 4), ({"requests": 2}, 2)])
def test_requests_are_kept_in_flight(options, at_once, org, connector, hook):
    numbers, inside, most = itertools.count(), [], []
    together = threading.Barrier(at_once, timeout=30)

    def hold(body):
        inside.append(body)
        most.append(len(inside))
        if 1 <= next(numbers) <= at_once:
            together.wait()
        inside.remove(body)

    hook.hold = hold
    backfill(connector, hook={"to": hook.spec, **options})
    assert max(most) == at_once
    assert_exact(org, hook.events)


def test_a_wait_for_acknowledgements_is_no_hang(org, connector, splunk, monkeypatch):
    monkeypatch.setattr(pacing, "LONGEST_STALL", 2)
    monkeypatch.setattr("sfevents.sinks.http.splunk._LONGEST_POLL", 0.1)
    splunk.acknowledges = splunk.loses_events = True
    threading.Timer(5, setattr, [splunk, "loses_events", False]).start()
    backfill(connector, files="jsonl:out", siem={"to": f"splunk:{splunk.url}", "ack": True})
    assert_exact(org, splunk.events)


def test_splunk_goes_on_sending_while_it_waits_for_acknowledgements(org, connector):
    with FakeSplunk() as splunk:
        splunk.acknowledges = True

        def hold(body):
            splunk.loses_events = sum(path.endswith("event") for path, *_ in splunk.requests) < 10

        splunk.hold = hold
        options = {"token": splunk.token, "ack": True, "ack_timeout": 30}
        backfill(connector, siem={"to": f"splunk:{splunk.url}", **options})
        assert_exact(org, splunk.events)


def test_answers_in_any_order_cover_nothing_past_a_failure(org, connector, hook, monkeypatch):
    lost = org.stored("LoginEvent")[-50]["EventIdentifier"].encode()
    answer, commit, threads = hook.answer, Stream.commit, set()

    def fail_late(path, headers, body):
        if lost not in body:
            return answer(path, headers, body)
        wait_until(lambda: len(hook.events) >= 100)
        return 404, {}

    def noting_thread(*arguments):
        threads.add(threading.current_thread())
        commit(*arguments)

    hook.answer = fail_late
    monkeypatch.setattr(Stream, "commit", noting_thread)
    with pytest.raises(sfevents.RunError, match="404") as raised:
        connector.backfill("LoginEvent", since="9d", sinks=hook.spec, workers=1)
    assert raised.value.report.delivered == len(hook.events)
    hook.answer = answer
    backfill(connector, hook=hook.spec)
    assert_exact(org, hook.events)
    assert threads == {threading.current_thread()}


def test_a_users_function_runs_on_the_callers_thread(connector, hook):
    threads = set()
    backfill(connector, hook=hook.spec, mine=lambda batch: threads.add(threading.current_thread()))
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize("step", ["post", "commit"])
def test_kill_9_with_requests_in_flight_loses_nothing(step, moment, org, hook, cli):
    delays = itertools.cycle([0.1, 0, 0.03])
    hook.hold = lambda body: hook.released.wait(next(delays))
    command = f"{BACKFILL} --sink {hook.spec} --sink jsonl:out"
    killed = subprocess.run(command_killed_at(step, moment, command, nth=5), check=False)
    assert killed.returncode == -signal.SIGKILL
    cli(command)
    assert sorted(set(identifiers(hook.events))) == identifiers(org.stored("LoginEvent"))
    assert_exact(org, jsonl())


def test_a_signal_ends_a_run_whose_sink_hangs_with_its_report(org, hook):
    hook.hold = lambda body: hook.released.wait(100)
    with start(f"{BACKFILL} --sink {hook.spec} --sink jsonl:out --json") as process:
        wait_until(lambda: hook.requests and jsonl())
        process.send_signal(signal.SIGINT)
        out, _ = finish(process, code=75)
    assert json.loads(out)["delivered"] == len(jsonl())


def test_a_file_that_is_sealed_just_as_time_runs_out_is_not_discarded(org, connector, monkeypatch):
    released, seal, drain = threading.Event(), FileParcel.seal, pacing.drain

    def late_seal(parcel):
        released.wait(100)
        return seal(parcel)

    def give_up_at_once(queues, tend, deadline):
        if released.is_set():
            return drain(queues, tend)
        released.set()
        return wait_until(lambda: not any(queue.unfinished for queue in queues))

    def interrupted(batch):
        raise KeyboardInterrupt

    monkeypatch.setattr(FileParcel, "seal", late_seal)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(pacing, "drain", give_up_at_once)
        backfill(connector, files="jsonl:out", mine=interrupted)
    backfill(connector, files="jsonl:out")
    assert_exact(org, jsonl())


def test_a_pipe_that_nobody_reads_does_not_keep_the_run_alive(org):
    program = "from sfevents.engine import pacing, sink_queue; pacing.LONGEST_STALL = 1; "
    program += "sink_queue._MOST_ROOM = 10**5; from sfevents.cli import main; main()"
    command = [sys.executable, "-c", program, *f"{BACKFILL} --sink stdout --sink jsonl:out".split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.wait(60) == 1
    assert_exact(org, jsonl())

"""Whatever happens, in whatever order: what is delivered equals what is stored."""

import itertools
import shutil
import sqlite3
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import sfevents
from sfevents.ledger.ledger import Ledger
from sfevents.testing import SimulatedOrg
from support.archives import new_key
from support.outputs import hidden_files, identifiers, jsonl, sql
from support.receiver import Receiver
from support.steps import ARCHIVE_STEPS, STEPS, dying_at

FAULTS = ["session_end", "dead_locator", "timeout", "cut_body", "html", "empty_page", "daily_limit"]
minutes = st.sampled_from([1, 4, 30, 300, 1380])
crashes = st.tuples(
    st.sampled_from(list(STEPS)), st.sampled_from(["before", "after"]), st.integers(1, 2)
)


class Crash(BaseException):
    pass


def die():
    raise Crash


class Collector(RuleBasedStateMachine):
    """Its sinks stay where they are, and a lost ledger is rebuilt at once."""

    def __init__(self):
        super().__init__()
        self.resources = ExitStack()
        self.home = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))
        self.org = self.resources.enter_context(SimulatedOrg(now="2026-03-20 23:50"))
        self.connector = self.resources.enter_context(self.org.connector())
        self.org.behaviour.page_size = 4
        self.org.add("LoginEvent", "47h", count=12, every="4h")
        self.place = Path(tempfile.mkdtemp(dir=self.home))
        self.orphans = set()  # hidden files that no ledger may know of any longer
        self.needs_rebuilding = False
        self.hook = self.resources.enter_context(Receiver())

    @property
    def out(self):
        return self.place / "out"

    @property
    def sinks(self):
        return [f"jsonl:{self.out}", f"sqlite:{self.place}/out.db", f"webhook:{self.hook.url}"]

    def run(self, method, crash=None, sinks=None, **arguments):
        with ExitStack() as stack:
            stack.enter_context(suppress(Crash, sfevents.RunError, sfevents.StoppedError))
            if crash:
                stack.enter_context(dying_at(*crash, die))
                stack.enter_context(mock.patch.object(Ledger, "release_claims"))
            method("LoginEvent", sinks=sinks or self.sinks, state=self.home / "state", **arguments)

    @rule(count=st.integers(1, 9), late=minutes, apart=st.sampled_from(["0s", "1s", "3m"]))
    def events_happen(self, count, late, apart):
        self.org.add("LoginEvent", "30m", count=count, every=apart, late=f"{30 + late}m")
        self.org.add("LoginEvent", "now", count=count)

    @rule(step=minutes)
    def time_passes(self, step):
        self.org.advance(f"{step}m")

    @rule(fault=st.sampled_from(FAULTS), times=st.sampled_from([1, 2, 7]), after=st.integers(0, 3))
    def org_misbehaves(self, fault, times, after):
        self.org.fail(fault, times=min(times, 2) if fault == "session_end" else times, after=after)

    @rule(delays=st.permutations([0, 0.002, 0.01]), statuses=st.lists(st.sampled_from([200, 404])))
    def receiver_answers_out_of_order_and_fails(self, delays, statuses):
        turns, answer = itertools.cycle(delays), Receiver.answer
        fates = iter(statuses)
        self.hook.hold = lambda body: time.sleep(next(turns))
        self.hook.answer = lambda *request: (
            answer(self.hook, *request) if next(fates, 200) == 200 else (404, {})
        )

    @rule(files_only=st.booleans())
    def sync(self, files_only):
        self.run(self.connector.sync, sinks=self.sinks[:1] if files_only else None, since="2d")

    @rule(crash=crashes)
    def sync_crashes_with_work_in_hand(self, crash):
        self.org.add("LoginEvent", "now", count=6)
        self.org.advance("1s")
        self.run(self.connector.sync, crash, since="2d")

    @rule(crash=st.none() | crashes, since=st.integers(2, 60), until=st.sampled_from(["now", "1h"]))
    def backfill(self, crash, since, until):
        self.run(self.connector.backfill, crash, since=f"{since}h", until=until)

    @rule(crash=st.none() | crashes)
    def repair(self, crash):
        self.run(self.connector.verify, crash, since="1d", repair=True)

    @rule(nth=st.integers(0, 9), rows=st.integers(0, 3))
    def sinks_are_damaged(self, nth, rows):
        self.needs_rebuilding = True
        for file in sorted(self.out.glob("*/date=*/*"))[nth:][:1]:
            file.unlink()
        with suppress(sqlite3.OperationalError):  # there may be no table yet
            sql(f"DELETE FROM LoginEvent WHERE rowid % 4 = {rows}", self.place / "out.db")

    @rule(crash=st.none() | crashes)
    def ledger_is_lost_and_rebuilt(self, crash):
        for lost in [*self.home.glob("state*"), *hidden_files(self.out)]:
            shutil.rmtree(lost) if lost.is_dir() else lost.unlink()
        self.rebuild(crash)
        self.org.heal()
        self.rebuild()

    def rebuild(self, crash=None):
        options = {"since": "2026-03-18", "contents": True, "repair": True}
        self.run(self.connector.verify, crash, self.sinks[:2], **options)

    @invariant()
    def nothing_is_repeated(self):
        delivered = identifiers(jsonl(self.out))
        assert len(delivered) == len(set(delivered))

    def teardown(self):
        with self.resources:
            self.org.heal()
            self.receiver_answers_out_of_order_and_fails([0], [])
            for _ in range(2):
                self.run(self.connector.sync, since="2026-03-18")
                self.org.advance("31h")
            if self.needs_rebuilding:
                self.rebuild()
            stored = identifiers(self.org.stored("LoginEvent"))
            assert identifiers(jsonl(self.out)) == stored
            assert identifiers(sql("SELECT * FROM LoginEvent", self.place / "out.db")) == stored
            assert sorted(set(identifiers(self.hook.events))) == stored
            assert {path.name for path in hidden_files(self.out)} <= self.orphans


class CarelessCollector(Collector):
    @rule()
    def ledger_is_lost(self):
        for lost in self.home.glob("state*"):
            shutil.rmtree(lost) if lost.is_dir() else lost.unlink()
        self.orphans |= {path.name for path in hidden_files(self.out)}

    @rule(way=st.sampled_from(["rename", "link", "copy"]))
    def sinks_move(self, way):
        old, self.place = self.place, Path(tempfile.mkdtemp(dir=self.home))
        shutil.copytree(old, self.place, dirs_exist_ok=True)
        self.orphans |= {path.name for path in hidden_files(self.out)}
        if way != "copy":
            shutil.rmtree(old)
        if way == "link":
            old.symlink_to(self.place)


class Archivist(CarelessCollector):
    @rule(step=st.none() | st.sampled_from(list(ARCHIVE_STEPS)), is_after=st.booleans())
    def night_falls(self, step, is_after):
        self.org.heal()
        for pause in ("1m", "1d"):
            self.org.add("LoginEvent", "now", count=2)
            self.org.advance(pause)
            self.sync(files_only=True)
        with suppress(Crash), dying_at(step or "floor", "after" if is_after else "before", 1, die):
            self.archive()
        options = {"since": "9d", "sinks": self.sinks[:1], "state": self.home / "state"}
        assert not self.connector.verify("LoginEvent", contents=True, **options).repeated
        assert self.archive().complete
        assert sfevents.check_seals(self.out, key=self.home / "seal.pub").ok

    def archive(self):
        """Its other rules delete files and lose the ledger, so it must adopt what it finds."""
        if not (key := self.home / "seal.pem").exists():
            new_key(self.home / "seal")
        table = {"to": self.sinks[0], "merge": True, "seal_key_file": key}
        return self.connector.archive(sinks={"it": table}, state=self.home / "state", adopt=True)


SETTINGS = settings(
    settings.get_profile("seeded"),
    max_examples=30,
    stateful_step_count=14,
    suppress_health_check=list(HealthCheck),
)

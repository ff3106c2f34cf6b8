"""One run of sync, backfill or verify, from sign-in to report."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import closing

from sfevents.engine.job import Controls, Job
from sfevents.engine.lane import INTERRUPTED, Lane
from sfevents.engine.outcome import Outcome
from sfevents.engine.outlet import Outlet
from sfevents.engine.plan import Plan
from sfevents.engine.reader import SAMPLE, Reader
from sfevents.engine.silence import explain_silence
from sfevents.errors import ConfigError, Error, StateError, StoppedError
from sfevents.ledger import conditions
from sfevents.ledger.ledger import Ledger
from sfevents.problems import Problem
from sfevents.report import Report
from sfevents.salesforce.api import Api
from sfevents.sinks.base import Target
from sfevents.sources.base import Read, Source
from sfevents.times import format_span

log = logging.getLogger("sfevents")


class Run:
    def __init__(
        self, job: Job, api: Api, ledger: Ledger, targets: Sequence[Target], controls: Controls
    ) -> None:
        self._job = job
        self._api = api
        self._ledger = ledger
        self._controls = controls
        self._outlets = [Outlet(target, ledger) for target in targets]
        self._plan: Plan | None = None
        self._lanes: dict[Source, list[Lane]] = {}
        self._problems: list[Problem] = []
        self._report = Report(command=job.command)

    def execute(self) -> Report:
        """Finishes all that it can. Then it raises, with the report, unless all went well."""
        started = time.monotonic()
        ending: Error | KeyboardInterrupt | None = None
        try:
            try:
                self._work()
            except (Error, KeyboardInterrupt) as error:
                ending = error
            if not isinstance(ending, StateError | ConfigError):
                self._save(ending)
                if self._plan:
                    self._note_conditions(self._plan)
        except StateError as error:
            ending = error
        finally:
            self._api.close()
            for lane in self._all_lanes():
                lane.abandon()
            for outlet in self._outlets:
                outlet.close()
        if isinstance(ending, KeyboardInterrupt) and not self._controls.stop.is_set():
            raise ending
        self._report.seconds = round(time.monotonic() - started, 3)
        self._report.api_calls = self._api.gate.calls
        outcome = Outcome(self._job, self._report, self._plan, self._outlets, self._problems)
        return outcome.conclude(_stopped() if isinstance(ending, KeyboardInterrupt) else ending)

    def _all_lanes(self) -> list[Lane]:
        return self._plan.lanes if self._plan else []

    def _work(self) -> None:
        try:
            self._api.connect()
        finally:
            if self._api.org_id:  # signed in, which is all that keeping the start needs
                self._report.org = self._api.org_id
                if self._job.command == "verify" and not self._outlets:
                    self._outlets = self._known_outlets()
                plan = self._plan = Plan(self._job, self._api, self._ledger, self._outlets)
                plan.keep_starts()
        plan.make()
        self._report.org = self._api.org_id
        self._problems = list(plan.problems.values())
        for lane in plan.lanes:
            self._lanes.setdefault(lane.source, []).append(lane)
            for span in lane.due:
                log.info(
                    "%s to %s: %s", lane.source.name, lane.outlet.target.name, format_span(span)
                )
        if self._job.dry_run:
            self._report.estimated_calls = self._estimate(plan.reads())
            return
        if self._job.delivers:
            for outlet in self._outlets:
                outlet.settle()
        self._read(Reader(self._api, plan.reads(), is_wanted=self._is_wanted))
        for lane in plan.lanes:
            lane.checkpoint(final=True)
        plan.warnings += explain_silence(self._job, self._api, self._ledger, plan.lanes)

    def _note_conditions(self, plan: Plan) -> None:
        """Sync warns of a lasting condition when it is new, and then daily. Others always do."""
        findings = {
            (source.name, name): text
            for source in self._lanes
            for name, text in source.conditions.items()
        }
        found = [conditions.Condition(*key, text) for key, text in findings.items() if text]
        self._report.conditions = conditions.sentences(found)
        reminds = self._job.command == "sync"
        due = []
        if self._job.delivers and findings:
            with self._ledger.transaction():
                notes = self._ledger.notes(self._api.org_id)
                due = conditions.record(notes, findings, plan.now, reminds=reminds)
        plan.warnings += conditions.sentences(due if reminds else found)

    def _known_outlets(self) -> list[Outlet]:
        """A plain verify touches no sink, so the ledger's names for them are enough."""
        states = [state for state in self._ledger.states(self._api.org_id) if state.is_active]
        sinks = sorted({s.sink for s in states if self._job.selection.includes(s.source)})
        if not sinks:
            raise ConfigError(
                "The state knows no sink for these sources, so there is nothing to compare with. "
                "Check --state, or name the sink with --sink."
            )
        return [Outlet(Target.name_only(sink, sink), self._ledger) for sink in sinks]

    def _is_wanted(self, read: Read) -> bool:
        return any(lane.is_up and lane.due & [read.span] for lane in self._lanes[read.source])

    def _read(self, reader: Reader) -> None:
        lanes = [lane for lane in self._all_lanes() if lane.due]
        total = sum(lane.due.seconds for lane in lanes) or 1
        done = events = 0
        with closing(reader):
            for chunk in reader:
                if chunk:
                    if chunk.problem:
                        self._problems.append(chunk.problem)
                    if chunk.learned and self._job.delivers:
                        with self._ledger.transaction():
                            notes = self._ledger.notes(chunk.source.org, chunk.source.name)
                            notes.set("memory", chunk.source.memory)
                    for lane in self._lanes[chunk.source]:
                        done += (chunk.complete & lane.left).seconds
                        lane.take(chunk)
                    events += len(chunk.seconds)
                    self._controls.on_progress(done / total, events)
                for lane in lanes:
                    lane.checkpoint()
                if self._controls.stop.is_set():
                    raise _stopped()

    def _estimate(self, reads: list[Read]) -> int:
        """Reads each window's first page, and assumes that the rest is as dense."""
        windows = [read for read in reads if read.calls_left() is None]
        with closing(Reader(self._api, windows, SAMPLE)) as reader:
            for chunk in reader:
                if chunk and chunk.problem:
                    self._problems.append(chunk.problem)
        forecasts = [read.calls_left() for read in reads if not read.done]
        return self._api.gate.calls + sum(1 if n is None else math.ceil(n) for n in forecasts)

    def _save(self, ending: BaseException | None) -> None:
        if not self._job.delivers:
            return
        for lane in self._all_lanes():
            lane.checkpoint(final=True)
            lane.abandon()
        if self._all_lanes():
            for outlet in self._outlets:
                outlet.settle()
        self._note_errors(None if isinstance(ending, StoppedError | KeyboardInterrupt) else ending)

    def _note_errors(self, fatal: BaseException | None) -> None:
        """For `status`. After a failed sign-in, the org is known only by its address."""
        lanes = {
            (lane.source.name, lane.outlet.target.identity): lane for lane in self._all_lanes()
        }
        sinks = {outlet.target.identity for outlet in self._outlets}
        org = self._api.org_id
        clocks = {org: self._api.now()} if org else self._ledger.clocks(self._api.settings.url)
        with self._ledger.transaction():
            for state in self._ledger.states():
                if not (state.is_active and state.org in clocks and state.sink in sinks):
                    continue
                lane = lanes.get((state.source, state.sink))
                names = (state.source, state.source.partition(".")[0])
                problems = [
                    *([lane.failure or lane.outlet.failure] if lane else []),
                    *(str(problem) for problem in self._problems if problem.source in names),
                    str(fatal) if fatal and self._job.selection.includes(state.source) else None,
                ]
                message = next((text for text in problems if text and text != INTERRUPTED), None)
                if message or (state.error and lane and not lane.unrecorded):
                    stream = self._ledger.stream(state.org, state.source, state.sink)
                    stream.note_error(message, clocks[state.org])


def _stopped() -> StoppedError:
    return StoppedError("Stopped on request. Progress is saved; run again to carry on.")

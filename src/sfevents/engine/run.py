"""The loop that every command runs:

    spans wanted - coverage -> reads -> pages - receipts -> shaping -> sinks -> ledger

Worker threads wait for the org, and each built-in sink has threads of its own. Every
decision, and every write to the ledger, is made here, on the caller's thread.
"""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from sfevents.engine import pacing
from sfevents.engine.delivery import Delivery
from sfevents.engine.introductions import Introductions
from sfevents.engine.job import Controls, Job
from sfevents.engine.outcome import Outcome
from sfevents.engine.plan import Plan
from sfevents.engine.reader import SAMPLE, Reader
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import ConfigError, Error, StateError, StoppedError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import registrations
from sfevents.report import Report
from sfevents.salesforce.api import Api
from sfevents.sinks.base import Destination
from sfevents.sources.base import Read, Source, Step
from sfevents.sources.discovery import Discovery
from sfevents.tools.times import format_span

log = logging.getLogger("sfevents")

# In seconds, once the run is told to stop. The command line interrupts it after two.
_TIME_TO_SAVE, _TIME_TO_TIDY = 1.3, 0.3


class Run:
    def __init__(
        self, job: Job, api: Api, ledger: Ledger, sinks: Sequence[Destination], controls: Controls
    ) -> None:
        self._job = job
        self._command = job.command
        self._api = api
        self._ledger = ledger
        self._controls = controls
        self._queues = [SinkQueue(sink, ledger) for sink in sinks]
        self._deliveries: list[Delivery] = []
        self._has_claimed = False
        self._deadline = math.inf
        self._by_source: dict[Source, list[Delivery]] = {}
        self._introductions = Introductions(job, ledger, self._queues, self._heed_stop)
        self._outcome = Outcome(
            job, api, ledger, self._queues, self._deliveries, self._introductions
        )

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
        except StateError as error:
            ending = error
        except BaseException:
            self._hurry()
            raise
        finally:
            self._close()
        if isinstance(ending, KeyboardInterrupt):
            if not self._controls.stop.is_set():
                raise ending
            ending = StoppedError(self._controls.stop.reason)
        return self._outcome.conclude(ending, seconds=time.monotonic() - started)

    def _work(self) -> None:
        plan, discovery = self._plan()
        if self._command.only_estimates:
            self._estimate()
            return
        if self._command.delivers:
            for queue in self._queues:
                queue.settle()  # finish what dead runs left
            self._introductions.remember_rules(self._api.org_id)
            self._introductions.keep_notes()  # before the first event that they speak of
        self._loop()
        self._look_into_silence(discovery)
        if self._command.delivers:
            plan.note_refused_grouping()

    def _plan(self) -> tuple[Plan, Discovery]:
        """Sign in, find the sources, and claim what is due for each source and sink."""
        self._introductions.name_sinks()
        try:
            self._api.connect()
        finally:
            if self._api.org_id:
                self._queues += [] if self._queues else self._sinks_on_record()
                plan = self._outcome.plan = Plan(self._job, self._api, self._ledger, self._queues)
                plan.recall()  # a first sync that fails from here on still starts where it meant to
        discovery = plan.discover(self._introductions.meet)
        self._outcome.problems += discovery.problems.values()
        plan.claim(discovery)
        self._has_claimed = True
        self._deliveries += plan.deliveries
        for delivery in self._deliveries:
            source, sink = delivery.source, delivery.queue.sink
            self._by_source.setdefault(source, []).append(delivery)
            for span in delivery.due:
                log.info("%s to %s: %s", source.name, sink.name, format_span(span))
        return plan, discovery

    def _loop(self) -> None:
        with closing(Reader(self._api, self._reads(), is_wanted=self._is_wanted)) as reader:
            for step in reader:  # None while it waits for the org
                if step:
                    self._take_in(step)
                self._tend_unless_stopped()
                while pacing.is_held_up(self._queues, self._deliveries):
                    pacing.wait_a_moment(self._queues)
                    self._tend_unless_stopped()
        self._seal_all()
        pacing.drain(self._queues, self._tend_unless_stopped)

    def _take_in(self, step: Step) -> None:
        if step.problem:
            self._outcome.problems.append(step.problem)
        self._keep_notes(step.source)
        for delivery in self._by_source[step.source]:
            if delivery.is_up:
                with delivery.guarded():  # a sink that fails holds back only itself
                    self._deliver(step, delivery)
        self._outcome.events_read += len(step.page or ())
        self._controls.on_progress(self._outcome.fraction_read, self._outcome.events_read)

    def _deliver(self, step: Step, delivery: Delivery) -> None:
        findings = None
        if step.page:
            page = delivery.due_in(step.page)
            findings = delivery.comparison.compare(page, step.scope)  # usually, with the receipts
            if delivery.tally:
                delivery.tally.add(page, findings)
            if self._command.delivers:
                delivery.make_good(page, findings, step.lateness)
        delivery.advance(step, findings)

    def _tend(self) -> None:
        for delivery in self._deliveries:
            delivery.checkpoint()  # now and then, seal parcels that are still open
            delivery.record()  # put what is durable on record, then have it published
        for queue in self._queues:
            queue.record()

    def _tend_unless_stopped(self) -> None:
        self._tend()
        self._heed_stop()

    def _heed_stop(self) -> None:
        if self._controls.stop.is_set():
            raise StoppedError(self._controls.stop.reason)

    def _seal_all(self) -> None:
        for delivery in self._deliveries:
            delivery.checkpoint(final=True)

    def _reads(self) -> list[Read]:
        """One read feeds every sink that needs it."""
        return [
            read
            for source, deliveries in self._by_source.items()
            for read in source.reads(
                [replace(each.demand, needs_whole=each.needs_whole) for each in deliveries]
            )
        ]

    def _is_wanted(self, read: Read) -> bool:
        return any(each.is_up and each.due & [read.span] for each in self._by_source[read.source])

    def _keep_notes(self, source: Source) -> None:
        """What a source has learned goes on record before the coverage that rests on it."""
        if self._command.delivers and source.has_new_notes:
            with self._ledger.transaction():
                self._ledger.notes(source.org, source.name).set("memory", source.notes)
            source.has_new_notes = False

    def _look_into_silence(self, discovery: Discovery) -> None:
        """A source that showed no events may be hiding them."""
        is_routine = self._command.goal.is_routine
        events = {
            source: sum(each.read for each in deliveries)
            for source, deliveries in self._by_source.items()
            if any(each.due and not each.unrecorded for each in deliveries)
        }
        had_events = {each.source for each in self._deliveries if each.assignment.had_events}
        hiding, doubts = discovery.explain_silence(events, had_events, is_routine=is_routine)
        self._outcome.warnings += doubts
        self._outcome.conditions += doubts
        for source in events:
            self._keep_notes(source)
        if self._command.delivers and not is_routine:
            for delivery in self._deliveries:
                if delivery.source in hiding:
                    delivery.take_back()  # so that the same command reads the range again

    def _estimate(self) -> None:
        """Read the first page of each span, and assume that the rest is as dense."""
        reads = self._reads()
        unknown = [read for read in reads if read.calls_left() is None]
        with closing(Reader(self._api, unknown, SAMPLE)) as reader:
            self._outcome.problems += [step.problem for step in reader if step and step.problem]
        forecasts = [read.calls_left() for read in reads if not read.done]
        calls_left = sum(1 if calls is None else math.ceil(calls) for calls in forecasts)
        self._outcome.estimated_calls = self._api.gate.calls + calls_left

    def _sinks_on_record(self) -> list[SinkQueue]:
        """A check that is given no sink takes those that the ledger knows."""
        states = [state for state in self._ledger.states(self._api.org_id) if state.is_active]
        sinks = sorted({s.sink for s in states if self._job.selection.includes(s.source)})
        if not sinks:
            raise ConfigError(
                "The state knows no sink for these sources, so there is nothing to compare with. "
                "Check --state, or name the sink with --sink."
            )
        known = registrations(self._ledger)
        addresses = {sink: known[sink].address if sink in known else sink for sink in sinks}
        return [SinkQueue(self._job.sink_named(*each), self._ledger) for each in addresses.items()]

    def _save(self, ending: BaseException | None) -> None:
        """However the work ended, keep what is durable and leave nothing half done."""
        if isinstance(ending, KeyboardInterrupt) or self._controls.stop.is_set():
            self._hurry()
        if self._command.delivers and self._has_claimed:
            self._seal_all()
            pacing.drain(self._queues, self._tend, self._deadline)
            idle = [queue for queue in self._queues if not queue.unfinished]
            self._tend()  # so all that they sealed is on record, before leftovers are removed
            for delivery in self._deliveries:
                delivery.abandon()
            self._introductions.keep_notes()
            for queue in idle:
                queue.settle()
            pacing.drain(idle, self._tend, self._deadline + _TIME_TO_TIDY)
            self._introductions.take_leave([d.queue for d in self._deliveries if d.failure])
        stopped = isinstance(ending, StoppedError | KeyboardInterrupt)
        self._outcome.record(failure=None if stopped else ending)

    def _hurry(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + _TIME_TO_SAVE)

    def _close(self) -> None:
        self._api.close()
        for queue in self._queues:
            queue.give_up()
        for delivery in self._deliveries:
            delivery.abandon()
        for queue in self._queues:
            queue.close()
        pacing.drain(self._queues, lambda: None, self._deadline + _TIME_TO_TIDY)

"""What became of a run: for the caller in its report, and for `status` in the ledger."""

from dataclasses import dataclass, field

from sfevents.engine.delivery import Delivery
from sfevents.engine.introductions import Introductions
from sfevents.engine.job import Job
from sfevents.engine.plan import Plan
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import Error, RunError, StoppedError
from sfevents.ledger import conditions
from sfevents.ledger.conditions import Condition
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.records.catalogue import entry_of, parent_of
from sfevents.report import DeliveryReport, Report
from sfevents.salesforce.api import Api
from sfevents.sources.problems import Problem, summarise
from sfevents.tools.spans import Span, Spans, day_of
from sfevents.tools.text import count
from sfevents.tools.times import format_day, format_span, periods, to_datetime


@dataclass
class Outcome:
    job: Job
    api: Api
    ledger: Ledger
    queues: list[SinkQueue]
    deliveries: list[Delivery]
    introductions: Introductions
    plan: Plan | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)
    events_read: int = 0
    estimated_calls: int | None = None

    @property
    def fraction_read(self) -> float:
        due = sum(delivery.due.seconds for delivery in self.deliveries)
        return 1 - sum(delivery.unread.seconds for delivery in self.deliveries) / (due or 1)

    def record(self, failure: BaseException | None) -> None:
        self._note_conditions()
        if self.job.command.delivers:
            self._note_errors(failure)

    def _note_conditions(self) -> None:
        """A routine run warns of a lasting condition when it is new, and then daily."""
        findings = {
            (delivery.source.name, name): text
            for delivery in self.deliveries
            for name, text in delivery.source.conditions.items()
        }
        for sink in (queue.sink for queue in self.queues):
            findings |= {(sink.identity, name): text for name, text in sink.conditions.items()}
        if self.plan and self.api.client.is_confirmed:
            findings |= self.plan.shaper.findings()
            findings |= self.introductions.findings()
            findings |= self.plan.idle_sinks()
            findings[conditions.SIGN_IN, "exchange"] = self.api.sign_in_warning
        found = [Condition(*key, text) for key, text in findings.items() if text]
        notes = self.ledger.notes(self.api.org_id)
        sources = {delivery.source.name for delivery in self.deliveries}
        found += [
            each
            for each in conditions.conditions_in(notes)
            if each.source in sources and (each.source, each.name) not in findings
        ]
        self.conditions += self._sentences([each for each in found if each.name != "idle"])
        is_routine, due = self.job.command.goal.is_routine, []
        if self.job.command.delivers and findings:
            with self.ledger.transaction():
                due = conditions.record(notes, findings, self.api.now(), reminds=is_routine)
        self.warnings += self._sentences(due if is_routine else found)

    def _sentences(self, found: list[Condition]) -> list[str]:
        names = {queue.sink.identity: queue.sink.name for queue in self.queues}
        return conditions.sentences(found, names)

    def _note_errors(self, failure: BaseException | None) -> None:
        """After a failed sign-in, the org is known only by its address."""
        by_stream = {(each.source.name, each.queue.sink.identity): each for each in self.deliveries}
        sinks = {queue.sink.identity for queue in self.queues}
        org = self.api.org_id
        clocks = {org: self.api.now()} if org else self.ledger.clocks(self.api.settings.url)
        with self.ledger.transaction():
            for state in self.ledger.states():
                if not (state.org in clocks and state.sink in sinks):
                    continue
                if not state.is_active:
                    self._note_failed_start(state, clocks[state.org])
                    continue
                delivery = by_stream.get((state.source, state.sink))
                message = self._error_of(state, delivery, failure)
                if message or (state.error and delivery and not delivery.unrecorded):
                    stream = self.ledger.stream(state.org, state.source, state.sink)
                    stream.note_error(message, clocks[state.org])

    def _note_failed_start(self, state: StreamState, now: int) -> None:
        """A source that was asked for by name fails. One of the defaults is just skipped."""
        if not (self.plan and self.plan.has_looked and self.job.selection.includes(state.source)):
            return
        message = self._problem_of(state.source)
        if message or state.error:
            stream = self.ledger.stream(state.org, state.source, state.sink)
            stream.note_error(message, now)
            if message and state.sync_start is not None:
                kept_from = entry_of(state.source).kept_from(now)
                stream.expiry.reach_back_to(max(state.sync_start, kept_from))

    def _problem_of(self, source: str) -> str | None:
        families = (word for word, names in self.job.selection.groups.items() if source in names)
        names = {name.lower() for name in (source, parent_of(source), *families)}
        return next((str(each) for each in self.problems if each.source.lower() in names), None)

    def _error_of(
        self, state: StreamState, delivery: Delivery | None, failure: BaseException | None
    ) -> str | None:
        if delivery and (message := delivery.failure or delivery.queue.failure):
            return message
        if delivery and delivery.unrecorded and (unreadable := _unreadable(delivery)):
            return unreadable[0]
        if message := self._problem_of(state.source):
            return message
        return str(failure) if failure and self.job.selection.includes(state.source) else None

    def conclude(self, ending: Error | None, seconds: float) -> Report:
        """The report if all went well. Otherwise it is raised, attached to an error."""
        report = self._report(ending, seconds)
        error: Error
        if report.errors and ending and not isinstance(ending, StoppedError):
            error = ending
        elif report.errors:
            error = RunError("\n".join(report.errors))
            # The caller's own function may have raised, and they will want its traceback.
            own = (each.cause for each in self.deliveries if each.queue.sink.is_callers_own)
            error.__cause__ = next(filter(None, own), None)
        elif report.stopped:
            error = StoppedError(report.stopped)
        else:
            return report
        error.report = report
        raise error

    def _report(self, ending: Error | None, seconds: float) -> Report:
        rows = [_row(delivery, repairs=self.job.command.delivers) for delivery in self.deliveries]
        report = Report(
            command=self.job.command.name,
            org=self.api.org_id or None,
            delivered=sum(row.delivered for row in rows),
            dead_letters=sum(row.dead_letters for row in rows),
            missing=sum(row.missing for row in rows),
            repeated=sum(row.repeated for row in rows),
            pending=sum(row.pending for row in rows),
            api_calls=self.api.gate.calls,
            api_bytes=self.api.gate.bytes,
            estimated_calls=self.estimated_calls,
            seconds=round(seconds, 3),
            stopped=self._why_stopped(ending),
            errors=self._errors(ending),
            warnings=self._warnings(),
            conditions=self.conditions,
            deliveries=rows,
        )
        if self.plan:
            start = min(
                (each.assignment.since for each in self.deliveries), default=self.plan.span.start
            )
            report.left_to_other_sinks = self.plan.left_to_others
            report.since, report.until = to_datetime(start), to_datetime(self.plan.span.stop)
        # To a routine run, hidden rows are a lasting condition. Others asked for that very range.
        hidden = not self.job.command.goal.is_routine and any(
            d.assignment.hidden for d in self.deliveries
        )
        is_short = report.missing or report.repeated or hidden
        report.complete = not (report.errors or report.stopped or is_short)
        return report

    def _why_stopped(self, ending: Error | None) -> str | None:
        if isinstance(ending, StoppedError):
            return f"{ending} Progress is saved."
        if busy := sorted(
            {each.source.name for each in self.deliveries if each.assignment.held_by_others}
        ):
            return (
                f"Another run is working on part of {', '.join(busy)}. This one did the rest; "
                "what that run leaves is read next time."
            )
        return None

    def _errors(self, ending: Error | None) -> list[str]:
        # What ended the run is said once, and not again for each source that it struck first.
        others = [each for each in self.problems if not ending or each.reason != str(ending)]
        errors = [
            *summarise(others),
            *(delivery.failure for delivery in self.deliveries),
            *(queue.failure for queue in self.queues),
            *(text for delivery in self.deliveries for text in _unreadable(delivery)),
            str(ending) if ending and not isinstance(ending, StoppedError) else None,
        ]
        return [text for text in dict.fromkeys(errors) if text]

    def _about_keep(self, queue: SinkQueue) -> str | None:
        goal, sink = self.job.command.goal, queue.sink
        removed = Spans.union(d.assignment.removed for d in self.deliveries if d.queue is queue)
        if goal.is_routine or not self.plan:
            return None
        if goal.heeds_keep and removed:
            return (
                f"Sink {sink.name}: the time before {format_day(removed.hull.stop)} was left out, "
                "because `archive` has removed it."
            )
        edge = day_of(self.plan.now - sink.upkeep.keep).start if sink.upkeep.keep else None
        if goal.heeds_keep or not (removed or (edge and self.plan.span.start < edge)):
            return None
        return (
            f"Sink {sink.name} keeps no days before {format_day(edge or removed.hull.stop)}. The "
            "next `archive` will remove what a backfill puts there, unless keep is raised."
        )

    def _warnings(self) -> list[str]:
        command = self.job.command
        planned = self.plan.warnings if self.plan else ()
        warnings = [*self.introductions.warnings, *planned, *self.warnings]
        for queue in self.queues:
            warnings += queue.sink.warnings
            if refused := sum(each.dead_letters for each in self.deliveries if each.queue is queue):
                warnings.append(
                    f"Sink {queue.sink.name} refused {count(refused, 'event')} for good. "
                    f"The dead letters are in {self.job.dead_letters.path}. Once the cause is "
                    "mended, `verify --repair` offers them again."
                )
        warnings += [
            f"Sink {each.queue.sink.name} was taken over, and could not be read back here, so "
            "earlier events that it holds count as missing. Give it with --sink or in the config."
            for each in self.deliveries
            if each.comparison.is_blind and command.counts
        ]
        warnings += filter(None, map(self._about_keep, self.queues))
        warnings += _expired_unread(self.deliveries, self.plan.expired if self.plan else {})
        unfinished = command.delivers and any(
            each.unread or each.failure for each in self.deliveries
        )
        if unfinished and command.goal.starts_over:
            warnings.append("To finish, leave out --again, which would start all over.")
        return list(dict.fromkeys(warnings))


def _expired_unread(deliveries: list[Delivery], by_parent: dict[str, Spans]) -> list[str]:
    sources: dict[Span, set[str]] = {}
    for delivery in filter(lambda each: each.expired, deliveries):
        sources.setdefault(delivery.expired.hull, set()).add(delivery.source.name)
    for parent, spans in by_parent.items():
        sources.setdefault(spans.hull, set()).add(parent)
    return [
        f"{', '.join(sorted(names))}: {format_span(span)} expired unread. It was past Salesforce's "
        "retention when it was read, so any events of that time are lost. `status` shows it."
        for span, names in sources.items()
    ]


def _unreadable(delivery: Delivery) -> list[str]:
    comparison = delivery.comparison
    return [
        f"Sink {delivery.queue.sink.name}: cannot read {place} ({reason}), so "
        f"{comparison.cost_of_unreadable}. Restore it, or move it out of the folder."
        for place, reason in comparison.unreadable.items()
    ]


def _row(delivery: Delivery, *, repairs: bool) -> DeliveryReport:
    tally = delivery.tally
    days = [tally.days[day] for day in sorted(tally.days)] if tally else []
    missing, pending = sum(day.missing for day in days), sum(day.pending for day in days)
    if repairs:  # what it was to deliver and did not is missing, whoever else might have
        missing, pending = max(0, missing + pending - delivery.delivered), 0
    return DeliveryReport(
        source=delivery.source.name,
        sink=delivery.queue.sink.name,
        since=to_datetime(delivery.assignment.since),
        read=delivery.read,
        delivered=delivery.delivered,
        dead_letters=delivery.dead_letters,
        missing=missing,
        repeated=sum(day.repeated for day in days),
        pending=pending,
        contents_checked=bool(tally and tally.contents),
        covered_before=delivery.assignment.covered_before,
        unread=periods(
            delivery.unrecorded | delivery.assignment.held_by_others | delivery.assignment.hidden
        ),
        days=days,
    )

"""What became of a run: for the caller in its report, and for `status` in the ledger."""

from dataclasses import dataclass, field

from sfevents.engine.delivery import Delivery
from sfevents.engine.job import Job
from sfevents.engine.plan import Plan
from sfevents.engine.sink_queue import SinkQueue
from sfevents.errors import Error, RunError, StoppedError
from sfevents.ledger import conditions
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import StreamState
from sfevents.problems import Problem, summarise
from sfevents.records.catalogue import parent_of
from sfevents.report import DeliveryReport, Report, periods
from sfevents.salesforce.api import Api
from sfevents.text import count
from sfevents.times import to_datetime


@dataclass
class Outcome:
    job: Job
    api: Api
    ledger: Ledger
    queues: list[SinkQueue]
    deliveries: list[Delivery]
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
        if self.plan and self.api.client.is_confirmed:
            findings |= self.plan.shaper.findings()
        found = [conditions.Condition(*key, text) for key, text in findings.items() if text]
        notes = self.ledger.notes(self.api.org_id)
        sources = {delivery.source.name for delivery in self.deliveries}
        found += [
            each
            for each in conditions.conditions_in(notes)
            if each.source in sources and (each.source, each.name) not in findings
        ]
        self.conditions += conditions.sentences(found)
        is_routine, due = self.job.command.goal.is_routine, []
        if self.job.command.delivers and findings:
            with self.ledger.transaction():
                due = conditions.record(notes, findings, self.api.now(), reminds=is_routine)
        self.warnings += conditions.sentences(due if is_routine else found)

    def _note_errors(self, failure: BaseException | None) -> None:
        """After a failed sign-in, the org is known only by its address."""
        by_stream = {(each.source.name, each.queue.sink.identity): each for each in self.deliveries}
        sinks = {queue.sink.identity for queue in self.queues}
        org = self.api.org_id
        clocks = {org: self.api.now()} if org else self.ledger.clocks(self.api.settings.url)
        with self.ledger.transaction():
            for state in self.ledger.states():
                if not (state.is_active and state.org in clocks and state.sink in sinks):
                    continue
                delivery = by_stream.get((state.source, state.sink))
                message = self._error_of(state, delivery, failure)
                if message or (state.error and delivery and not delivery.unrecorded):
                    stream = self.ledger.stream(state.org, state.source, state.sink)
                    stream.note_error(message, clocks[state.org])

    def _error_of(
        self, state: StreamState, delivery: Delivery | None, failure: BaseException | None
    ) -> str | None:
        if delivery and (message := delivery.failure or delivery.queue.failure):
            return message
        for problem in self.problems:
            if problem.source in (state.source, parent_of(state.source)):
                return str(problem)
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
            start = min((each.since for each in self.deliveries), default=self.plan.span.start)
            report.since, report.until = to_datetime(start), to_datetime(self.plan.span.stop)
        # To a routine run, hidden rows are a lasting condition. Others asked for that very range.
        hidden = not self.job.command.goal.is_routine and any(d.hidden for d in self.deliveries)
        is_short = report.missing or report.repeated or hidden
        report.complete = not (report.errors or report.stopped or is_short)
        return report

    def _why_stopped(self, ending: Error | None) -> str | None:
        if isinstance(ending, StoppedError):
            return f"{ending} Progress is saved."
        if busy := sorted({each.source.name for each in self.deliveries if each.held_by_others}):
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

    def _warnings(self) -> list[str]:
        command = self.job.command
        warnings = [*(self.plan.warnings if self.plan else ()), *self.warnings]
        for queue in self.queues:
            warnings += queue.sink.warnings
            if refused := sum(each.dead_letters for each in self.deliveries if each.queue is queue):
                warnings.append(
                    f"Sink {queue.sink.name} refused {count(refused, 'event')} for good. "
                    f"The dead letters are in {self.job.dead_letters.path}. Once the cause is "
                    "mended, `verify --repair` offers them again."
                )
        unfinished = command.delivers and any(
            each.unread or each.failure for each in self.deliveries
        )
        if unfinished and command.goal.starts_over:
            warnings.append("To finish, leave out --again, which would start all over.")
        return list(dict.fromkeys(warnings))


def _unreadable(delivery: Delivery) -> list[str]:
    contents = delivery.tally and delivery.tally.contents
    return [
        f"Sink {delivery.queue.sink.name}: cannot read {place} ({reason}), so its day was not "
        "checked, and gets no repair. Restore it, or move it out of the folder."
        for place, reason in (contents.unreadable.items() if contents else ())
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
        since=to_datetime(delivery.since),
        read=delivery.read,
        delivered=delivery.delivered,
        dead_letters=delivery.dead_letters,
        missing=missing,
        repeated=sum(day.repeated for day in days),
        pending=pending,
        contents_checked=bool(tally and tally.contents),
        covered_before=delivery.covered_before,
        unread=periods(delivery.unrecorded | delivery.held_by_others | delivery.hidden),
        days=days,
    )
